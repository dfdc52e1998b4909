"""The interface of an engine, and the shooting engine behind it."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from abm.control import sampling, shooting
from abm.control.adaptive import Answer, joined
from abm.control.paths import Array, Paths
from abm.control.problem import Problem

# `auto` shoots for up to this many players. Beyond it the compiled engine is sooner, even for new formulas, once its
# kernels are cached. The choice ignores the cache, so that a scenario gives the same numbers on every run.
_MOST_SHOOTERS = 50


class Engine:
    """Solves and reads batches of players. This one shoots, a player at a time."""

    name = "shooting"

    def respond(self, problem: Problem, guess: Paths | None, tolerance: float) -> Answer:
        return joined(
            [
                shooting.best_response(problem.take([n]), guess and guess.take(np.array([n])), tolerance)
                for n in range(len(problem))
            ]
        )

    def sample(self, problem: Problem, paths: Paths, times: Array) -> Array:
        """`sampling.FIELDS` by (field, player, time), at rising times."""
        return sampling.sample(problem, paths, times)

    def sums(self, problem: Problem, paths: Paths, times: Array, weight: Array) -> Array:
        """The weighted sums of `sample` over the players."""
        return weight @ self.sample(problem, paths, times)

    def gains(self, problem: Problem, paths: Paths) -> Array:
        """The utility gained along each cell, discounted to time 0."""
        return sampling.gains(problem, paths)

    def map(self, function: Callable[[Any], Any], batches: Iterable[Any]) -> Iterator[Any]:
        return map(function, batches)


def choose_engine(name: str, players: int, threads: int | None = None) -> Engine:
    if name == "shooting" or (name == "auto" and players <= _MOST_SHOOTERS):
        return Engine()
    from abm.control.compiled import CompiledEngine

    return CompiledEngine(threads)
