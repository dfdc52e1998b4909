"""One player's best response by direct maximisation of its discretised utility, with no costates.

It shares only the formulas with the solvers, so it can test them.
"""

import numpy as np

from abm.control.problem import Array, Problem
from abm.verification.direct.ascent import climb
from abm.verification.direct.programme import Plan, Programme
from abm.verification.direct.starts import departures, excursions

__all__ = ["Plan", "maximise", "regret"]


@np.errstate(all="ignore")
def maximise(problem: Problem, t: Array) -> tuple[Plan, float]:
    """The best plan found on the mesh `t` from holdings that stay put, and its utility: NaN if none is."""
    programme = Programme(problem, t)
    plan, utility = climb(programme, programme.cold_start())
    return plan, utility * np.exp(-programme.last.x[0] * t[0])


@np.errstate(all="ignore")
def regret(problem: Problem, t: Array, own: Plan, between: Array | None = None, widely: bool = False) -> float:
    """The most utility found, less the own plan's, discounted to `t[0]`. NaN if no search ends in a feasible plan.

    The searches start from that plan, from holdings that stay put, and from much more and much less capital; `widely`,
    also from `excursions`. The equations are shifted by the mesh's error along the own plan, whose holdings at the
    middles of the cells are `between`. That plan is then exactly one of the candidates, and the error of the mesh
    cancels from the difference.
    """
    programme = Programme(problem, t, own, between)
    starts = [own, programme.cold_start(), *departures(programme, own)]
    if widely:
        starts += excursions(programme, own)
    best = climb(programme, *starts)[1]
    return float(np.maximum(best - programme.utility(own), 0))
