"""Smooth best responses to a stated accuracy: finer meshes where needed, and continuation when a guess fails."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abm.control.answer import Answer, unsolved
from abm.control.pontryagin.newton import Attempt
from abm.control.problem import Problem
from abm.control.trajectories import Hermite

Method = Callable[[Problem, Hermite, float], Attempt]

_MOST_CELLS = 3000  # beyond those of the announced paths; a patient player with quick dynamics needs most
_ROUGH = 1e-2  # the accuracy of a path that only serves as a guess
_MOST_HALVINGS = 3  # of a cell in one round, as the estimate from a coarse cell is rough

# Continuation in `Problem.progress`. A stride is the factor from one stage to the next.
_MOST_STAGES = 16
_SLOWED = 0.25  # the first stage, once a cold start at full speed has failed
_RETREAT = 6  # the factor by which time is slowed after each further failure
_SLOWEST = 1e-7
_FIRST_STRIDE = 3.0
_LONGEST_STRIDE = 4.0
_SHORTEST_STRIDE = 1.005
_AFTER_SUCCESS = 1.5  # the power to which a stride is raised
_AFTER_FAILURE = 0.4


def respond(problem: Problem, guess: Hermite | None, tolerance: float, method: Method, starter: Method) -> Answer:
    """Solve by `method` from `guess`. Where that fails, or there is none, `starter` finds a new guess.

    The guess's meshes must include the problem's own.
    """
    first = 1.0
    if guess is not None:
        answer = _adapt(problem, guess, tolerance, method)
    elif method is starter:
        answer = _adapt(problem, problem.cold_guess(), tolerance, method)
        first = _SLOWED
    else:
        answer = unsolved(problem)
    lost = np.flatnonzero(np.isinf(answer.error))
    if not lost.size:
        return answer
    start = _continuation(problem.take(lost), starter, first)
    found = np.flatnonzero(np.isfinite(start.error))
    if not found.size:
        return answer
    part = problem.take(lost[found])
    paths = start.paths.take(found)
    if method is not starter:
        paths = _adapt(part, paths, max(tolerance, _ROUGH**2), starter).paths
    return answer.put(lost[found], _adapt(part, paths, tolerance, method))


def _adapt(problem: Problem, guess: Hermite, tolerance: float, method: Method, rounds: int = 24) -> Answer:
    """Solve, and halve the cells that hold too much error, until none does."""
    paths, local, drift = method(problem, guess, tolerance)
    error = paths.worst(local)
    answer = Answer(paths, error, drift)
    rough = np.flatnonzero((error > tolerance) & np.isfinite(error) & (paths.counts < _MOST_CELLS + len(problem.nodes)))
    if not rough.size or rounds == 1:
        return answer
    excess = np.maximum(local[paths.nodes_of(rough)] / (tolerance / 2), 1)
    halvings = np.minimum(np.ceil(np.log2(excess) / 4), _MOST_HALVINGS).astype(int)  # the error is of fourth order
    guess = paths.take(rough)
    halvings[guess.last] = 0
    return answer.put(rough, _adapt(problem.take(rough), guess.halved(halvings), tolerance, method, rounds - 1))


def _continuation(problem: Problem, method: Method, first: float) -> Answer:
    """Slow time down until a cold start works, then speed it up again in steps that each player sets."""
    answer = unsolved(problem)
    active = np.arange(len(problem))
    reached = np.zeros(len(problem))
    stride = np.full(len(problem), _FIRST_STRIDE)
    trial = np.full(len(problem), first)
    for _ in range(_MOST_STAGES):
        stage = replace(problem, progress=trial).take(active)
        guess = answer.paths.take(active)
        cold = np.flatnonzero(reached[active] == 0)
        if cold.size:
            guess = guess.put(cold, stage.take(cold).cold_guess())
        attempt = _adapt(stage, guess, _ROUGH, method, rounds=3)
        good = attempt.error <= _ROUGH
        if good.any():
            kept = np.flatnonzero(good)
            answer = answer.put(active[kept], attempt.take(kept))
        won = active[good]
        lost = active[~good & (reached[active] > 0)]
        reached[won] = trial[won]
        stride[won] = np.minimum(stride[won] ** _AFTER_SUCCESS, _LONGEST_STRIDE)
        stride[lost] = (trial[lost] / reached[lost]) ** _AFTER_FAILURE
        trial = np.where(reached > 0, np.minimum(1, reached * stride), trial / _RETREAT)
        active = np.flatnonzero((reached < 1) & (stride > _SHORTEST_STRIDE) & (trial > _SLOWEST))
        if not active.size:
            break
    return answer._replace(error=np.where(reached == 1, answer.error, np.inf))
