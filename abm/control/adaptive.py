"""Best responses to a stated accuracy: finer meshes where needed, and continuation when a guess fails."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm.control.newton import Attempt
from abm.control.paths import Array, Paths, join
from abm.control.price import PricePath
from abm.control.problem import Problem

Method = Callable[[Problem, Paths, float], Attempt]

MOST_CELLS = 20_000
_ROUGH = 1e-2  # the accuracy of a path that only serves as a guess
_MOST_STAGES = 40


class Answer(NamedTuple):
    """A batch of best responses. By player: relative errors, infinite if unsolved, and who needed a second engine."""

    paths: Paths
    error: Array
    drift: Array
    rescued: Array

    def put(self, players: Array, others: "Answer") -> "Answer":
        """These answers, with those of `players` (in rising order) replaced."""
        columns = [column.copy() for column in self[1:]]
        for column, values in zip(columns, others[1:]):
            column[players] = values
        return Answer(self.paths.put(players, others.paths), *columns)


def joined(answers: Sequence[Answer]) -> Answer:
    paths, *columns = zip(*answers)
    return Answer(join(paths), *map(np.concatenate, columns))


def unsolved(problem: Problem) -> Answer:
    """Paths that are NaN throughout."""
    count = len(problem)
    times = np.column_stack([problem.start, np.full(count, problem.horizon)]).ravel()
    paths = Paths(2 * np.arange(count + 1), times, np.full((2 * count, 4), np.nan))
    return Answer(paths, np.full(count, np.inf), np.full(count, np.inf), np.zeros(count, dtype=bool))


def respond(problem: Problem, guess: Paths | None, tolerance: float, method: Method, starter: Method) -> Answer:
    """Solve by `method` from `guess`. Where that fails, or there is none, `starter` finds a new guess.

    The guess's meshes must include the problem's own.
    """

    def restart(answer: Answer, search: Callable[[Array], Answer]) -> Answer:
        if not (lost := np.flatnonzero(np.isinf(answer.error))).size:
            return answer
        start = search(lost)
        if not (found := np.flatnonzero(np.isfinite(start.error))).size:
            return answer
        part, paths = problem.take(lost[found]), start.paths.take(found)
        if method is not starter:
            paths = _adapt(part, paths, max(tolerance, _ROUGH**2), starter).paths
        return answer.put(lost[found], _adapt(part, paths, tolerance, method))

    first = 1.0
    if guess is not None:
        answer = _adapt(problem, guess, tolerance, method)
        if former := problem.former_price:
            answer = restart(answer, lambda lost: _approach(problem.take(lost), former, guess.take(lost), starter))
    elif method is starter:
        answer, first = _adapt(problem, problem.cold_guess(), tolerance, method), 0.25
    else:
        answer = unsolved(problem)
    return restart(answer, lambda lost: _continuation(problem.take(lost), starter, first))


def _adapt(problem: Problem, guess: Paths, tolerance: float, method: Method, rounds: int = 24) -> Answer:
    """Solve, and halve the cells that hold too much error, until none does."""
    paths, local, drift = method(problem, guess, tolerance)
    error = paths.worst(local)
    answer = Answer(paths, error, drift, np.zeros(len(paths), dtype=bool))
    rough = np.flatnonzero((error > tolerance) & np.isfinite(error) & (paths.counts < MOST_CELLS))
    if not rough.size or rounds == 1:
        return answer
    excess = np.maximum(local[paths.nodes_of(rough)] / (tolerance / 2), 1)
    halvings = np.minimum(np.ceil(np.log2(excess) / 4), 3).astype(int)  # the error is of fourth order
    guess = paths.take(rough)
    halvings[guess.last] = 0
    return answer.put(rough, _adapt(problem.take(rough), guess.halved(halvings), tolerance, method, rounds - 1))


def _approach(problem: Problem, former: PricePath, guess: Paths, method: Method, depth: int = 6) -> Answer:
    """From paths that answer a former price. A player that cannot jump to the new one goes by the price halfway."""
    answer, price = _adapt(problem, guess, _ROUGH, method), problem.price
    lost, old = np.flatnonzero(np.isinf(answer.error)), former(price.nodes)
    if not lost.size or not depth or np.allclose(old, price.values, rtol=1e-9):
        return answer
    halfway = price.with_values((old + price.values) / 2)
    stage = _approach(replace(problem, price=halfway).take(lost), former, guess.take(lost), method, depth - 1)
    if not (found := np.flatnonzero(np.isfinite(stage.error))).size:
        return answer
    rest = _approach(problem.take(lost[found]), halfway, stage.paths.take(found), method, depth - 1)
    return answer.put(lost[found], rest)


def _continuation(problem: Problem, method: Method, first: float) -> Answer:
    """Slow time down until a cold start works, then speed it up again in steps that each player sets."""
    answer, active = unsolved(problem), np.arange(len(problem))
    reached, stride, trial = np.zeros(len(problem)), np.full(len(problem), 3.0), np.full(len(problem), first)
    for _ in range(_MOST_STAGES):
        stage = replace(problem, progress=trial).take(active)
        guess, cold = answer.paths.take(active), np.flatnonzero(reached[active] == 0)
        if cold.size:
            guess = guess.put(cold, stage.take(cold).cold_guess())
        attempt = _adapt(stage, guess, _ROUGH, method)
        good = attempt.error <= _ROUGH
        if good.any():
            kept = np.flatnonzero(good)
            answer = answer.put(active[kept], Answer(attempt.paths.take(kept), *(x[kept] for x in attempt[1:])))
        won, lost = active[good], active[~good & (reached[active] > 0)]
        reached[won], stride[won] = trial[won], np.minimum(stride[won] ** 1.5, 4)
        stride[lost] = (trial[lost] / reached[lost]) ** 0.4
        trial = np.where(reached > 0, np.minimum(1, reached * stride), trial / 6)
        active = np.flatnonzero((reached < 1) & (stride > 1.005) & (trial > 1e-7))
        if not active.size:
            break
    return answer._replace(error=np.where(reached == 1, answer.error, np.inf))
