"""Checks on solved paths."""

import numpy as np

from abm.control.plans import Plans
from abm.control.problem import Problem
from abm.control.radau import Radau
from abm.control.trajectories import Array, Hermite

_MIXTURES = 6
_MOST_POINTS = 20_000  # tested at once, unless one mixture has more


def defects(plans: Plans) -> dict[str, float]:
    """The worst player's relative error from missing its differential equations, and its boundary conditions."""
    return {"ode_defect": float(plans.error.max()), "boundary_defect": max(plans.each(_boundary_defect))}


def _boundary_defect(_: Array, problem: Problem, paths: Hermite | Radau) -> float:
    if isinstance(paths, Radau):  # they begin at the endowment, and their last cell's equations hold φ
        return 0.0
    n = len(problem.variables.holdings)
    y = paths.final
    at_end = y[:, n:] - problem.terminal("terminal", y)[:n].T
    if problem.ending.extension:
        at_end += problem.ending.extension * problem.at(y, paths.t[paths.last], np.arange(len(y))).field()[:, n:]
    at_start = (paths.y[paths.first, :n] - problem.endowment) / (1 + np.abs(problem.endowment))
    return float(max(np.abs(at_end / (1 + np.abs(y[:, n:]))).max(), np.abs(at_start).max()))


@np.errstate(all="ignore")
def is_concave(plans: Plans) -> bool:
    """Whether h and φ are concave at the optimisers' holdings and controls, and at other mixtures of them."""
    problem, h, random = plans.problem, plans.problem.hamiltonian, np.random.default_rng(0)
    times = problem.nodes[problem.nodes <= problem.ending.end]
    sampled = plans.sample(times, ("a", "k", "c", "i", "q_a", "q_k")).reshape(6, -1)
    held, (q_a, q_k), owner = [sampled[:4]], sampled[4:], np.arange(len(problem)).repeat(len(times))
    while len(held) < _MIXTURES:
        held.append(random.permuted(held[-1], axis=1))
    given, last = problem.given(np.tile(times, len(problem)), owner), problem.given(problem.horizon, owner)
    for mixtures in np.array_split(held, min(_MIXTURES, 1 + _MIXTURES * len(owner) // _MOST_POINTS)):
        a, k, c, i = mixtures.swapaxes(0, 1)
        is_bad = _curves_upwards(h.evaluate("curvature", a, k, q_a, q_k, c, i, *given).reshape(4, 4, *a.shape))
        if not problem.ending.endless:
            bequest = h.evaluate("terminal", a, k, *last)
            is_bad |= _curves_upwards(bequest[[[2, 3], [3, 4]]] + 0 * bequest[0])
        if (is_bad & ~np.isnan(q_a)).any():  # those who follow a rule have no costates
            return False
    return True


def _curves_upwards(hessians: Array) -> Array:
    """Which are finite and, by their pivots, not negative semidefinite. Rows and columns are the first two axes."""
    slack = 1e-9 * np.abs(hessians).sum((0, 1)) + 1e-14
    is_negative = np.ones(slack.shape, dtype=bool)
    while len(hessians):
        pivot = hessians[0, 0] - slack
        is_negative &= pivot < 0
        hessians = hessians[1:, 1:] - hessians[1:, :1] * (hessians[:1, 1:] / pivot)
    return np.isfinite(slack) & ~is_negative
