"""Smooth best responses to a stated accuracy: finer meshes where needed, and continuation when a guess fails."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abm.control.answer import Answer, unsolved
from abm.control.pontryagin.newton import Attempt
from abm.control.problem import Problem
from abm.control.trajectories import Hermite

Method = Callable[[Problem, Hermite, float], Attempt]

_MOST_CELLS = 1500  # beyond those of the announced paths
_ROUGH = 1e-2  # the accuracy of a path that only serves as a guess
_MOST_STAGES = 16


def respond(problem: Problem, guess: Hermite | None, tolerance: float, method: Method, starter: Method) -> Answer:
    """Solve by `method` from `guess`. Where that fails, or there is none, `starter` finds a new guess.

    The guess's meshes must include the problem's own.
    """
    first = 1.0
    if guess is not None:
        answer = _adapt(problem, guess, tolerance, method)
    elif method is starter:
        answer, first = _adapt(problem, problem.cold_guess(), tolerance, method), 0.25
    else:
        answer = unsolved(problem)
    if not (lost := np.flatnonzero(np.isinf(answer.error))).size:
        return answer
    start = _continuation(problem.take(lost), starter, first)
    if not (found := np.flatnonzero(np.isfinite(start.error))).size:
        return answer
    part, paths = problem.take(lost[found]), start.paths.take(found)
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
    halvings = np.minimum(np.ceil(np.log2(excess) / 4), 3).astype(int)  # the error is of fourth order
    guess = paths.take(rough)
    halvings[guess.last] = 0
    return answer.put(rough, _adapt(problem.take(rough), guess.halved(halvings), tolerance, method, rounds - 1))


def _continuation(problem: Problem, method: Method, first: float) -> Answer:
    """Slow time down until a cold start works, then speed it up again in steps that each player sets."""
    answer, active = unsolved(problem), np.arange(len(problem))
    reached, stride, trial = np.zeros(len(problem)), np.full(len(problem), 3.0), np.full(len(problem), first)
    for _ in range(_MOST_STAGES):
        stage = replace(problem, progress=trial).take(active)
        guess, cold = answer.paths.take(active), np.flatnonzero(reached[active] == 0)
        if cold.size:
            guess = guess.put(cold, stage.take(cold).cold_guess())
        attempt = _adapt(stage, guess, _ROUGH, method, rounds=3)
        good = attempt.error <= _ROUGH
        if good.any():
            kept = np.flatnonzero(good)
            answer = answer.put(active[kept], attempt.take(kept))
        won, lost = active[good], active[~good & (reached[active] > 0)]
        reached[won], stride[won] = trial[won], np.minimum(stride[won] ** 1.5, 4)
        stride[lost] = (trial[lost] / reached[lost]) ** 0.4
        trial = np.where(reached > 0, np.minimum(1, reached * stride), trial / 6)
        active = np.flatnonzero((reached < 1) & (stride > 1.005) & (trial > 1e-7))
        if not active.size:
            break
    return answer._replace(error=np.where(reached == 1, answer.error, np.inf))
