"""The interface of an engine, and the shooting engine behind it."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from abm.control.answer import Answer, joined
from abm.control.pontryagin import sampling, shooting
from abm.control.problem import Problem
from abm.control.trajectories import Array, Hermite

ABREAST = 64  # players who shoot together; more would save little, and share each other's short steps


class Engine:
    """Solves and reads the smooth paths of batches of players. This one shoots."""

    name = "shooting"

    def respond(self, problem: Problem, guess: Hermite | None, tolerance: float) -> Answer:
        rows = np.split(np.arange(len(problem)), range(ABREAST, len(problem), ABREAST))
        return joined([shooting.best_response(problem.take(n), guess and guess.take(n), tolerance) for n in rows])

    def sample(self, problem: Problem, paths: Hermite, times: Array, rows: Any = slice(None)) -> Array:
        """These `rows` of `problem.fields` by (field, player, time), at rising times."""
        return sampling.sample(problem, paths, times)[rows]

    def sums(self, problem: Problem, paths: Hermite, times: Array, weight: Array) -> Array:
        """The weighted sums of `sample` over the players."""
        return weight @ self.sample(problem, paths, times)

    def gains(self, problem: Problem, paths: Hermite) -> Array:
        """The utility gained along each cell, discounted to time 0."""
        return sampling.gains(problem, paths)

    def map(self, function: Callable[[Any], Any], batches: Iterable[Any]) -> Iterator[Any]:
        return map(function, batches)
