"""One player's best response, by multiple shooting with SciPy's integrator.

Every cell of the mesh is a shooting segment: the path is integrated from the cell's first node, and
Newton's method closes the gaps at the next. Errors grow only across one cell, so any horizon is stable.
"""

from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

from abm.control.adaptive import respond
from abm.control.answer import Answer
from abm.control.linear import Linearisation
from abm.control.newton import Attempt, collocate
from abm.control.paths import Array, Paths
from abm.control.problem import Problem

_MOST_GROWTH = 1.5  # errors may grow by e to this power along a segment
_MOST_SEGMENTS = 8  # for each announced node; a path that needs more is stiff
_MOST_EVALUATIONS = 600


def best_response(problem: Problem, guess: Paths | None, tolerance: float) -> Answer:
    """Shoot from `guess`. If there is none, or it fails, collocation supplies one. It also solves a stiff path."""
    return respond(problem, guess, tolerance, _shoot, collocate)


def _shoot(problem: Problem, guess: Paths, tolerance: float) -> Attempt:
    if (segments := _segments(problem, guess)) is None:
        return collocate(problem, guess, tolerance)
    return collocate(problem, segments, tolerance, partial(_gaps, tolerance=tolerance))


def _segments(problem: Problem, paths: Paths) -> Paths | None:
    """Halve the cells along which errors would grow too much. None if the path is too stiff for that."""
    slopes = problem.at(paths.y, paths.t, paths.owner).jacobian()
    rate = np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max(1)
    pieces = paths.width * np.minimum(rate, rate[paths.following]) / _MOST_GROWTH
    if pieces.sum() > _MOST_SEGMENTS * max(len(problem.nodes), 50):
        return None
    return paths.halved(np.ceil(np.log2(np.maximum(pieces, 1))).astype(int))


class _Lost(Exception):
    """A segment left the formulas' domain, or is too stiff to integrate."""


def _gaps(system: Linearisation, tolerance: float) -> Array:
    """Where each segment should end less where it does, scaled to match the system's matrices."""
    problem, paths = system.problem, system.paths
    unit = system.scale / problem.ending.importance(paths.t)[:, None]
    budget = _MOST_EVALUATIONS if np.isfinite(system.residual).all() else 0

    def slope(share: float, moved: Array) -> Array:
        """All segments advance together, each on a clock from 0 to 1."""
        nonlocal budget
        f = system.f
        if share > 0:
            y, t = paths.y + moved.reshape(-1, 4) * unit, paths.t + share * system.width
            f = problem.at(y, t, system.owner, system.controls).field()
        budget -= 1 if np.isfinite(f).all() else 30  # the integrator shortens a step that leaves the domain
        if budget < 0:
            raise _Lost
        return (system.h * f / unit).ravel()

    try:
        flow = solve_ivp(slope, (0, 1), np.zeros(unit.size), first_step=1, rtol=1e-13, atol=tolerance / 50)
    except _Lost:
        return np.full_like(unit, np.nan)
    ends = paths.y + flow.y[:, -1].reshape(-1, 4) * unit if flow.success else np.nan
    gaps = np.einsum("nij,nj->ni", system.right, paths.y[system.following] - ends)
    gaps[paths.last] = system.residual[paths.last]
    return gaps
