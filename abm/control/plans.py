"""Every player's best response to one price path, held in batches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from abm.control.adaptive import Answer, joined, unsolved
from abm.control.engine import Engine
from abm.control.failure import require
from abm.control.paths import Array, Paths, join
from abm.control.problem import Problem
from abm.control.sampling import FIELDS
from abm.control.welfare import lifetime_utility

BATCH = 2560  # players; fixed, so that sums do not depend on the number of threads
_MOST_POINTS = 1_000_000  # sampled at once


@dataclass(frozen=True, eq=False)
class Plans:
    """`batches[n]` answers for the players `n * BATCH` onwards."""

    problem: Problem
    batches: tuple[Answer, ...]
    engine: Engine
    _last_read: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def solve(cls, problem: Problem, last: "Plans", tolerance: float, engine: Engine, enough: float = 0) -> "Plans":
        """Solve a batch at a time. Raises `PlayerFailure` for the first that misses both `tolerance` and `enough`."""

        def respond(n: int) -> Answer:
            answer = engine.respond(problem.take(_span(n)), last._fitted(last.batches[n].paths, problem), tolerance)
            require(problem, answer, n * BATCH, max(tolerance, enough))
            return answer

        return cls(problem, tuple(engine.map(respond, _batches(problem))), engine)

    @classmethod
    def gather(cls, problem: Problem, answers: list[Answer], engine: Engine) -> "Plans":
        """Collect one answer from each player."""
        return cls(problem, tuple(joined(answers[_span(n)]) for n in _batches(problem)), engine)

    @classmethod
    def none(cls, problem: Problem) -> "Plans":
        """Plans that are NaN throughout."""
        return cls(problem, tuple(unsolved(problem.take(_span(n))) for n in _batches(problem)), Engine())

    @cached_property
    def error(self) -> Array:
        return np.concatenate([batch.error for batch in self.batches])

    @property
    def drift(self) -> Array:
        return np.concatenate([batch.drift for batch in self.batches])

    @cached_property
    def solved(self) -> bool:
        return bool(np.isfinite(self.error).all())

    def paths(self, players: Array) -> Paths:
        """The paths of some players, given in rising order."""
        numbers, rows = np.divmod(players, BATCH)
        return join([self.batches[n].paths.take(rows[numbers == n]) for n in np.unique(numbers)])

    def guess(self, player: int, problem: Problem) -> Paths | None:
        """One player's path, if there is one, as a start for another problem."""
        return self._fitted(self.paths(np.array([player])), problem)

    def _fitted(self, paths: Paths, problem: Problem) -> Paths | None:
        if not self.solved:
            return None
        mesh = problem.mesh()
        return paths if np.array_equal(mesh, self.problem.mesh()) else paths.including(mesh)

    def at_nodes(self, player: int, name: str) -> Array:
        """One field of one player at the price's nodes. Reading the players in order samples each batch once."""
        n, row = divmod(player, BATCH)
        if (values := self._last_read.get(n)) is None:
            values = self.engine.sample(self.problem.take(_span(n)), self.batches[n].paths, self.problem.price.nodes)
            self._last_read.clear()
            self._last_read[n] = values
        return values[FIELDS.index(name), row].copy()

    def each(self, function: Callable[[slice, Problem, Paths], Any]) -> Iterator[Any]:
        """Apply a function to each batch's players, problem and paths."""
        return self.engine.map(
            lambda n: function(_span(n), self.problem.take(_span(n)), self.batches[n].paths),
            range(len(self.batches)),
        )

    def sample(self, times: Array, fields: tuple[str, ...] = FIELDS) -> Array:
        """Values by (field, player, time), at rising times."""
        values, rows = (
            np.empty((len(fields), len(self.problem), len(times))),
            [FIELDS.index(x) for x in fields],
        )

        def fill(players: slice, problem: Problem, paths: Paths) -> None:
            for part in _parts(len(times), len(paths)):
                values[:, players, part] = self.engine.sample(problem, paths, times[part])[rows]

        list(self.each(fill))
        return values

    def means(self, times: Array, weight: Array) -> Array:
        """Weighted means by (field, time), at rising times."""

        def sums(players: slice, problem: Problem, paths: Paths) -> Array:
            parts = _parts(len(times), len(paths))
            return np.hstack([self.engine.sums(problem, paths, times[part], weight[players]) for part in parts])

        return sum(self.each(sums), np.zeros((len(FIELDS), len(times))))

    def utility(self) -> Array:
        """Each player's utility, discounted to time 0, and the error of its tail at a singular horizon."""
        return np.hstack(
            list(
                self.each(lambda _, problem, paths: lifetime_utility(problem, paths, self.engine.gains(problem, paths)))
            )
        )


def _batches(problem: Problem) -> range:
    return range(-(-len(problem) // BATCH))


def _span(batch: int) -> slice:
    return slice(batch * BATCH, (batch + 1) * BATCH)


def _parts(times: int, players: int) -> list[slice]:
    size = max(1, _MOST_POINTS // players)
    return [slice(n, n + size) for n in range(0, max(times, 1), size)]
