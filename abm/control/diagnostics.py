"""Checks on solved paths."""

import numpy as np

from abm.control.concavity import is_concave
from abm.control.plans import Plans
from abm.control.problem import Problem
from abm.control.radau import Radau
from abm.control.trajectories import Array, Hermite

__all__ = ["defects", "is_concave"]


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
