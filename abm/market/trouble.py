"""Signs that a market will not clear, and what to tell the user."""

import numpy as np

from abm.control.horizon import is_singular
from abm.market.iterate import Iterate


def horizon_account(now: Iterate, tolerance: float) -> str:
    """Explain an imbalance at T that the price there cannot move. Empty if there is none."""
    nodes = now.at_nodes
    numb = abs(nodes.slope[-1]) < 1e-3 * np.median(np.abs(nodes.slope[:-1]))
    floor_helps = np.isfinite(nodes.floor) and nodes.imbalance[-1] < 0
    if not numb or floor_helps or abs(nodes.imbalance[-1]) <= tolerance or not is_singular(now.problem):
        return ""
    return (
        "No bounded price clears the market at the horizon T: goods have no value then, so demand does not "
        "respond to the price. Give them one with `terminal_value`, or discard the excess supply with "
        '`price_floor`; or use rule = "newton" without `intervals`, which looks for an equilibrium on [0, T).'
    )


def bounds_account(now: Iterate, tolerance: float) -> str:
    """Explain an imbalance that every player's bound on i keeps open. Empty if there is none."""
    nodes, (low, high) = now.at_nodes, now.problem.constants[3:5]
    glut = np.isclose(nodes.i, high, 1e-12, 1e-12) & (nodes.imbalance < -tolerance) & np.isinf(nodes.floor)
    shortage = np.isclose(nodes.i, low, 1e-12, 1e-12) & (nodes.imbalance > tolerance)
    if not (stuck := (glut | shortage) & (nodes.slope == 0)).any():
        return ""
    where = f"At t = {nodes.t[stuck][0]:.4g} supply does not respond to the price, and every player invests"
    if glut[stuck][0]:
        return (
            f"{where} the most that `bounds` allows, which is too little. Raise that bound, or discard the "
            "excess supply with `price_floor`."
        )
    return f"{where} the least that `bounds` allows, which is too much. Lower that bound."


def branch_account(now: Iterate, tolerance: float) -> str:
    """Explain a price that hops between several that clear the market at one time. Empty if it does not."""
    nodes = now.at_nodes
    turns = np.flatnonzero(nodes.slope[:-1] * nodes.slope[1:] < 0)
    if not turns.size or now.between.worst <= np.sqrt(tolerance):
        return ""
    return (
        f"Near t = {nodes.t[turns[0]]:.4g} excess demand rises with the price in places and falls in others, so "
        "several prices may clear the market at one time, and the path jumps between them. Try another "
        "`initial_price`."
    )


def mesh_account(now: Iterate, tolerance: float) -> str:
    """Explain an error that remains although the market clears at the nodes. Empty if it does not."""
    if now.at_nodes.worst > tolerance:
        return ""
    worst = now.between.t[np.argmax(np.abs(now.between.uncleared * now.between.importance))]
    return (
        f"The market clears at the nodes, but the price's error stays near {now.price_error:.1e} and the imbalance "
        f"between them near {now.between.worst:.1e}, most of all at t = {worst:.4g}. The price may jump there, or "
        "demand may hardly respond to it. Raise `tolerance`."
    )


def stagnant(gaps: list[float], window: int) -> bool:
    """Whether the last `window` iterates are no better than the best before them."""
    return len(gaps) > window and min(gaps[-window:]) > 0.995 * min(gaps[:-window])
