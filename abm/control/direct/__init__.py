"""One player's best response by direct maximisation of its discretised utility, with no costates.

It shares only the formulas with the solvers, so it can test them.
"""

import numpy as np

from abm.control.direct.ascent import climb
from abm.control.direct.programme import Plan, Programme
from abm.control.problem import Array, Problem

__all__ = ["Plan", "maximise", "regret"]


@np.errstate(all="ignore")
def maximise(problem: Problem, t: Array) -> tuple[Plan, float]:
    """The best plan found on the mesh `t` from holdings that stay put, and its utility: NaN if none is."""
    programme = Programme(problem, t)
    return climb(programme, programme.cold_start())


@np.errstate(all="ignore")
def regret(problem: Problem, t: Array, own: Plan) -> float:
    """The most utility found, less that of the player's own plan. NaN if no search ends in a feasible plan.

    The searches start from that plan, from holdings that stay put, and from capital that moves the other way.
    Each cell's budget is shifted by the mesh's error along the own plan. That plan is then exactly one of
    the candidates, and the error of the mesh cancels from the difference.
    """
    programme = Programme(problem, t, own)
    best = climb(programme, own, programme.cold_start(), _contrary(own))[1]
    return float(np.maximum(best - programme.utility(own), 0))


def _contrary(own: Plan) -> Plan:
    a, k = own.holdings.T
    mirrored = k[0] ** 2 / k if (k > 0).all() else 2 * k[0] - k
    return Plan(np.column_stack([a, mirrored]), own.controls)
