"""Players' best responses, by multiple shooting with SciPy's integrator.

Every cell of the mesh is a shooting segment: the path is integrated from the cell's first node, and
Newton's method closes the gaps at the next. Errors grow only across one cell, so any horizon is stable.
One call of the integrator advances the segments of several players, for little more than the cost of one.
"""

from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

from abm.control.answer import Answer
from abm.control.pontryagin.adaptive import respond
from abm.control.pontryagin.linear import Linearisation, product
from abm.control.pontryagin.newton import Attempt, collocate
from abm.control.problem import Problem
from abm.control.trajectories import Array, Hermite, join

_MOST_GROWTH = 1.5  # errors may grow by e to this power along a segment
_MOST_SEGMENTS = 8  # for each announced node; a path that needs more is stiff
_MOST_EVALUATIONS = 600
_COST_OF_LEAVING = 30  # what an evaluation outside the domain counts for, so that a lost segment is given up soon
_INTEGRATORS_SHARE = 1 / 50  # of the tolerance


def best_response(problem: Problem, guess: Hermite | None, tolerance: float) -> Answer:
    """Shoot from `guess`. If there is none, or it fails, collocation supplies one. It also solves a stiff path."""
    return respond(problem, guess, tolerance, _shoot, collocate)


def _shoot(problem: Problem, guess: Hermite, tolerance: float) -> Attempt:
    pieces = _pieces(problem, guess)
    is_stiff = guess.total(pieces) > _MOST_SEGMENTS * max(len(problem.nodes), 50)
    if is_stiff.all():
        return collocate(problem, guess, tolerance)
    if not is_stiff.any():
        segments = guess.halved(np.ceil(np.log2(np.maximum(pieces, 1))).astype(int))
        return collocate(problem, segments, tolerance, partial(_gaps, tolerance=tolerance))
    kinds = np.flatnonzero(is_stiff), np.flatnonzero(~is_stiff)
    parts, local, drift = zip(*(_shoot(problem.take(rows), guess.take(rows), tolerance) for rows in kinds))
    paths = join(parts)
    order = np.argsort(np.concatenate(kinds))
    return Attempt(paths.take(order), np.concatenate(local)[paths.nodes_of(order)], np.concatenate(drift)[order])


def _pieces(problem: Problem, paths: Hermite) -> Array:
    """How many segments each cell needs, lest errors grow too much along one."""
    rate = _spectral_radius(problem.at(paths.y, paths.t, paths.owner).jacobian())
    return paths.width * np.minimum(rate, rate[paths.following]) / _MOST_GROWTH


@np.errstate(all="ignore")
def _spectral_radius(slopes: Array) -> Array:
    """The eigenvalues of a Hamiltonian system are ρ/2 ± λ. Two traces give up to two λ², far sooner than LAPACK."""
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    size = slopes.shape[1]
    if size > 4:
        return np.abs(np.linalg.eigvals(slopes)).max(1)
    centre = np.einsum("nii->n", slopes) / size
    for state in range(size):
        slopes[:, state, state] -= centre
    square = product(slopes, slopes)
    mean = np.einsum("nii->n", square) / size
    spread = np.sqrt(np.einsum("nij,nji->n", square, square) / size - mean**2 + 0j)
    return np.nan_to_num(np.abs(np.abs(centre) + np.sqrt([mean + spread, mean - spread])).max(0))


class _Lost(Exception):
    """A segment left the formulas' domain, or is too stiff to integrate."""


def _gaps(system: Linearisation, tolerance: float) -> Array:
    """Where each segment should end less where it does, scaled to match the system's matrices. NaN if it is lost."""
    problem = system.problem
    paths = system.paths
    try:
        ends = _ends(system, tolerance)
    except _Lost:
        if len(paths) == 1:
            return np.full_like(paths.y, np.nan)
        alone = (Linearisation(problem.take([n]), paths.take([n])) for n in range(len(paths)))
        return np.vstack([_gaps(own, tolerance) for own in alone])
    gaps = np.einsum("nij,nj->ni", system.right, system.at_ends(paths.y) - ends)
    gaps[paths.last] = system.residual[paths.last]
    return gaps


def _ends(system: Linearisation, tolerance: float) -> Array:
    problem = system.problem
    paths = system.paths
    unit = system.scale / problem.ending.importance(paths.t)[:, None]
    start = system.cubic[0]
    pace = system.h / unit
    budget = _MOST_EVALUATIONS if np.isfinite(system.residual).all() else 0

    def slope(share: float, moved: Array) -> Array:
        """All segments advance together, each on a clock from 0 to 1."""
        nonlocal budget
        f = system.f
        if share > 0:
            y = start + moved.reshape(-1, len(unit)).T * unit
            t = paths.t + share * system.width
            f = problem.at(y, t, system.owner, system.controls).field()
        budget -= 1 if np.isfinite(f).all() else _COST_OF_LEAVING  # the integrator then shortens its step
        if budget < 0:
            raise _Lost
        return (pace * f).T.ravel()

    # The integrator bounds the mean square of all errors, and one player may have the whole of it.
    allowed = _INTEGRATORS_SHARE * tolerance * np.sqrt(paths.counts.min() / len(unit))
    flow = solve_ivp(slope, (0, 1), np.zeros(unit.size), first_step=1, rtol=1e-13, atol=allowed)
    if not flow.success:
        raise _Lost
    return start + flow.y[:, -1].reshape(-1, len(unit)).T * unit
