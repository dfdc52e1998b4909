"""Checks on solved paths."""

import numpy as np

from abm.control.paths import Array, Paths
from abm.control.pieces import Pieces
from abm.control.plans import Plans
from abm.control.problem import Problem

_MIXTURES = 6


def defects(plans: Plans) -> dict[str, float]:
    """The worst player's relative error from missing its differential equations, and its boundary conditions."""
    return {"ode_defect": float(plans.error.max()), "boundary_defect": max(plans.each(_boundary_defect))}


def _boundary_defect(_: Array, problem: Problem, paths: Paths | Pieces) -> float:
    if isinstance(paths, Pieces):  # they begin at the endowment, and their last cell's equations hold φ
        return 0.0
    y = paths.final
    miss = y[:, 2:] - problem.terminal("terminal", y)[:2].T
    if extension := problem.ending.extension:
        miss += extension * problem.at(y, paths.t[paths.last], np.arange(len(y))).field()[:, 2:]
    first = (paths.y[paths.first, :2] - problem.endowment) / (1 + np.abs(problem.endowment))
    return float(max(np.abs(miss / (1 + np.abs(y[:, 2:]))).max(), np.abs(first).max()))


@np.errstate(all="ignore")
def is_concave(plans: Plans) -> bool:
    """Whether h and φ are concave at the optimisers' holdings and controls, and at other mixtures of them."""
    problem, h, random = plans.problem, plans.problem.hamiltonian, np.random.default_rng(0)
    times = problem.nodes[problem.nodes <= problem.ending.end]
    *held, q_a, q_k = plans.sample(times, ("a", "k", "c", "i", "q_a", "q_k")).reshape(6, -1)
    owner = np.arange(len(problem)).repeat(len(times))
    given, optimises = problem.given(np.tile(times, len(problem)), owner), ~np.isnan(q_a)
    for _ in range(_MIXTURES):
        a, k, c, i = held
        running = h.evaluate("curvature", a, k, q_a, q_k, c, i, *given)[:, optimises]
        bequest = problem.terminal("terminal", np.column_stack([a, k]), owner)
        terminal = (bequest[[2, 3, 3, 4]] + 0 * bequest[0])[:, optimises & (not problem.ending.endless)]
        for hessians in (running.T.reshape(-1, 4, 4), terminal.T.reshape(-1, 2, 2)):
            hessians = hessians[np.isfinite(hessians).all((1, 2))]
            slack = 1e-9 * np.abs(hessians).sum((1, 2), keepdims=True) + 1e-14
            try:
                np.linalg.cholesky(slack * np.eye(hessians.shape[1]) - hessians)
            except np.linalg.LinAlgError:
                return False
        held = list(random.permuted(held, axis=1))
    return True
