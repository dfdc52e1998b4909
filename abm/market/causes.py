"""Signs that a market will not clear, and what to tell the user."""

import numpy as np

from abm.control.radau import Radau
from abm.control.singular import is_singular
from abm.market.iterate import Iterate

_NUMB = 1e-3  # of the typical response of demand to the price
_NIL = 1e-6  # a distance from a bound, or a response, that is as good as none


def horizon_cause(now: Iterate, tolerance: float) -> str:
    """Explain an imbalance at T that the price there cannot move. Empty if there is none."""
    nodes = now.at_nodes
    numb = abs(nodes.price_slope[-1]) < _NUMB * np.median(np.abs(nodes.price_slope[:-1]))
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
    nodes = now.at_nodes
    low, high = now.problem.control_bounds[1]
    glut = (
        np.isclose(nodes.mean("i"), high, _NIL, _NIL) & (nodes.imbalance < -tolerance) & np.isinf(now.announced.floor)
    )
    shortage = np.isclose(nodes.mean("i"), low, _NIL, _NIL) & (nodes.imbalance > tolerance)
    if not (stuck := (glut | shortage) & (np.abs(nodes.price_slope) < _NIL)).any():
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


def stock_caution(now: Iterate, is_solved: bool) -> str:
    """What is to be said of the price of a stock. Empty if there is none."""
    problem = now.problem
    names = " and ".join(problem.hamiltonian.derivation.stock_markets)
    if names and (problem.announced.dates or not problem.ending.endless):
        outcome = "is a narrow spike in its path" if is_solved else "may be why this run found no equilibrium"
        return (
            f"The price {names} clears a market for a stock. At a finite horizon, and where income jumps at a foreseen "
            f"date, such a price needs an impulse in general, which {outcome}. With `horizon = inf` and gradual "
            "changes there is none."
        )
    return (
        names and f"The price {names} may jump where a player meets a bound, so its error is that of a short average."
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
