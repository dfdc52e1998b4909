"""One player's best response by direct maximisation of its discretised utility, with no costates.

It shares only the formulas with the solvers, so it can test them.
"""

from collections.abc import Iterator

import numpy as np

from abm.control.problem import Array, Problem
from abm.verification.direct.ascent import climb
from abm.verification.direct.programme import Plan, Programme

__all__ = ["Plan", "maximise", "regret"]


@np.errstate(all="ignore")
def maximise(problem: Problem, t: Array) -> tuple[Plan, float]:
    """The best plan found on the mesh `t` from holdings that stay put, and its utility: NaN if none is."""
    programme = Programme(problem, t)
    return climb(programme, programme.cold_start())


@np.errstate(all="ignore")
def regret(problem: Problem, t: Array, own: Plan) -> float:
    """The most utility found, less that of the player's own plan. NaN if no search ends in a feasible plan.

    The searches start from that plan, from holdings that stay put, and from much more and much less capital.
    Each cell's budget is shifted by the mesh's error along the own plan. That plan is then exactly one of
    the candidates, and the error of the mesh cancels from the difference.
    """
    programme = Programme(problem, t, own)
    best = climb(programme, own, programme.cold_start(), *_departures(programme, own))[1]
    return float(np.maximum(best - programme.utility(own), 0))


def _departures(programme: Programme, own: Plan) -> Iterator[Plan]:
    """Capital soon goes far above the own path, and far below it: past zero, if the formulas allow."""
    (a, k), way = own.holdings.T, -np.expm1(-5 * np.append(0, programme.weight.cumsum()) / programme.weight.sum())
    size = np.maximum(np.abs(k), np.abs(k[0]) or 1)
    above, below, near_zero = (
        Plan(np.column_stack([a, k + way * change]), own.controls) for change in (2 * size, -2 * size, -0.9 * k)
    )
    yield above
    yield below if np.isfinite(programme.utility(below)) else near_zero
