"""Signs that a market will not clear, and what to tell the user."""

import numpy as np

from abm.control.radau import Radau
from abm.control.singular import is_singular
from abm.market.iterate import Iterate


def horizon_cause(now: Iterate, tolerance: float) -> str:
    """Explain an imbalance at T that the price there cannot move. Empty if there is none."""
    nodes = now.at_nodes
    numb = abs(nodes.price_slope[-1]) < 1e-3 * np.median(np.abs(nodes.price_slope[:-1]))
    floor_helps = np.isfinite(now.announced.floor) and nodes.imbalance[-1] < 0
    if not numb or floor_helps or abs(nodes.imbalance[-1]) <= tolerance or not is_singular(now.problem):
        return ""
    return (
        "No bounded price clears the market at the horizon T: goods have no value then, so demand does not "
        "respond to the price. Give them one with `terminal_value`, or discard the excess supply with "
        '`price_floor`; or use rule = "newton" without `intervals`, which looks for an equilibrium on [0, T).'
    )


def bounds_cause(now: Iterate, tolerance: float) -> str:
    """Explain an imbalance that every player's bound on i keeps open. Empty if there is none."""
    nodes, (low, high) = now.at_nodes, now.problem.constants[3:5]
    glut = np.isclose(nodes.i, high, 1e-6, 1e-6) & (nodes.imbalance < -tolerance) & np.isinf(now.announced.floor)
    shortage = np.isclose(nodes.i, low, 1e-6, 1e-6) & (nodes.imbalance > tolerance)
    if not (stuck := (glut | shortage) & (np.abs(nodes.price_slope) < 1e-6)).any():
        return ""
    where = f"At t = {nodes.t[stuck][0]:.4g} supply does not respond to the price, and every player invests"
    if glut[stuck][0]:
        return (
            f"{where} the most that `bounds` allows, which is too little. Raise that bound, or discard the "
            "excess supply with `price_floor`."
        )
    return f"{where} the least that `bounds` allows, which is too much. Lower that bound."


def branch_cause(now: Iterate, tolerance: float) -> str:
    """Explain a price that hops between several that clear the market at one time. Empty if it does not."""
    nodes = now.at_nodes
    turns = np.flatnonzero(nodes.price_slope[:-1] * nodes.price_slope[1:] < 0)
    if not turns.size or now.between.worst <= np.sqrt(tolerance) or now.plans.has(Radau):
        return ""
    return (
        f"Near t = {nodes.t[turns[0]]:.4g} excess demand rises with the price in places and falls in others, so "
        "several prices may clear the market at one time, and the path jumps between them. Try another "
        "`initial_price`."
    )


def mesh_cause(now: Iterate, tolerance: float) -> str:
    """Explain an error that remains although the market clears at the nodes. Empty if it does not."""
    if now.at_nodes.worst > tolerance:
        return ""
    worst = now.between.t[np.argmax(np.abs(now.between.uncleared * now.between.importance).max(1))]
    return (
        f"The market clears at the nodes, but the price's error stays near {now.price_error:.1e} and the imbalance "
        f"between them near {now.between.worst:.1e}, most of all at t = {worst:.4g}. The price may jump there, or "
        "demand may hardly respond to it. Raise `tolerance`."
    )
