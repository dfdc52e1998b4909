"""Checks on solved paths."""

import numpy as np

from abm.control.paths import Paths
from abm.control.plans import Plans
from abm.control.problem import Problem

_MIXTURES = 6


def defects(plans: Plans) -> dict[str, float]:
    """The worst player's relative error from missing its differential equations, and its boundary conditions."""
    return {"ode_defect": float(plans.error.max()), "boundary_defect": max(plans.each(_boundary_defect))}


def _boundary_defect(_: slice, problem: Problem, paths: Paths) -> float:
    y = paths.y[paths.last]
    miss = y[:, 2:] - problem.hamiltonian.evaluate("terminal", y[:, 0], y[:, 1], problem.constants)[:2].T
    if problem.grace:
        miss += problem.grace * problem.at(y, paths.t[paths.last], np.arange(len(y))).field()[:, 2:4]
    first = (paths.y[paths.first, :2] - problem.endowment) / (1 + np.abs(problem.endowment))
    return float(max(np.abs(miss / (1 + np.abs(y[:, 2:]))).max(), np.abs(first).max()))


@np.errstate(all="ignore")
def is_concave(problem: Problem, paths: Paths) -> bool:
    """Whether h and φ are concave at the paths' holdings and controls, and at other mixtures of them."""
    points = problem.at(paths.y, paths.t, paths.owner)
    y, p, t, x, controls = points.arguments
    held, random = np.stack([y[:, 0], y[:, 1], controls.c, controls.i]), np.random.default_rng(0)
    for _ in range(_MIXTURES):
        a, k, c, i = held
        running = problem.hamiltonian.evaluate("curvature", a, k, y[:, 2], y[:, 3], c, i, p, t, x)
        terminal = problem.hamiltonian.evaluate("terminal", a, k, x)[[2, 3, 3, 4]]
        for hessians in (running.T.reshape(-1, 4, 4), terminal.T.reshape(-1, 2, 2)):
            hessians = hessians[np.isfinite(hessians).all((1, 2))]
            slack = 1e-9 * np.abs(hessians).sum((1, 2), keepdims=True) + 1e-14
            try:
                np.linalg.cholesky(slack * np.eye(hessians.shape[1]) - hessians)
            except np.linalg.LinAlgError:
                return False
        held = random.permuted(held, axis=1)
    return True
