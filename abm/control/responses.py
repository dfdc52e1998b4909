"""Which method answers for whom: shooting or the compiled engine where paths are smooth, else the interior point."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from abm.control.answer import Answer, Group
from abm.control.choice import Choose
from abm.control.course import NoPath
from abm.control.engine import ABREAST, Engine
from abm.control.failure import PlayerFailure, require
from abm.control.following import follow
from abm.control.plans import RADAU_BATCH, Plan, Plans, batches
from abm.control.problem import Problem
from abm.control.start import Start
from abm.control.trajectories import Array, Hermite
from abm.util.clock import Clock

# `auto` shoots for up to this many players. Beyond it the compiled engine is sooner, even for new formulas, once its
# kernels are cached. The choice ignores the cache, so that a scenario gives the same numbers on every run.
_MOST_SHOOTERS = 50
_MOST_COPIES = 400  # beyond which the errors that all players have in common outweigh a shared plan's
_FINEST_SHARED = 1e-8  # the tolerance that such a plan is held to at most, unless everybody's is finer


def choose_engine(name: str, players: int, threads: int | None = None) -> Engine:
    if name == "shooting" or (name == "auto" and players <= _MOST_SHOOTERS):
        return Engine()
    from abm.control.batched import cache
    from abm.control.batched.engine import CompiledEngine

    return CompiledEngine(threads) if name == "compiled" or cache.available() else Engine()


@dataclass(frozen=True, eq=False)
class Announcement:
    """The players' problems. Each aims at `tolerance`, and raises `PlayerFailure` if it misses `enough` too.

    The `company` are those, in rising order, who are expected to ask for a best response one after another.
    """

    problem: Problem
    tolerance: float
    enough: float
    start: Start | None
    engine: Engine
    clock: Clock
    company: tuple[int, ...] = ()
    copies: Array | None = None  # by player, for how many its answer serves
    _ready: dict[int, Answer] = field(default_factory=dict, init=False)

    def best_response(self, player: int) -> Plan:
        """The first to ask has the plans of the next of the company sought with its own."""
        if player not in self._ready:
            first = bisect_right(self.company, player)
            for players, found in self._answers(np.array([player, *self.company[first : first + ABREAST - 1]])):
                self._ready.update((int(n), found.take(np.array([row]))) for row, n in enumerate(players))
        answer = self._ready.pop(player)
        require(self.problem, Group(np.array([player]), answer), self.enough)
        return self._plan(player, answer)

    def outcome(self, player: int, choose: Choose) -> Plan:
        """The plan of a player who follows a rule. Raises `BrokenRule` if the rule is at fault."""
        try:
            answer = follow(self.problem.take([player]), choose, self.tolerance)
        except NoPath as error:
            raise PlayerFailure(self.problem, player, np.inf, str(error)) from None
        require(self.problem, Group(np.array([player]), answer), self.enough)
        return self._plan(player, answer)

    def twins(self, players: Array) -> Array | None:
        """For everybody, whose answer serves: among these `players`, that of the first with the same problem.

        Surveys have many alike, with nothing or at a limit. None if nobody shares, or smooth plans cost too little.
        """
        if self.problem.smooth or not players.size:
            return None
        twins = np.arange(len(self.problem))
        twins[players] = self.problem.twins(players)
        return twins if (twins[players] != players).any() else None

    def parts(self, players: Array) -> list[Array]:
        """Into which the players are parted for threads. The interior-point method's are small, and slower."""
        if self.problem.smooth or (self.start and self.start.plans.are(Hermite).all()):
            return batches(players)
        return batches(players, RADAU_BATCH)

    def best_responses(self, players: Array) -> list[Group]:
        groups = []
        for group in self._answers(players):
            require(self.problem, group, self.enough)
            groups.append(group)
        return groups

    def _answers(self, players: Array) -> Iterator[Group]:
        """Whoever has no smooth path, or none that is found, goes to the interior-point method."""
        self.clock.check()
        if (smooth := self._smooth(players)) is not None:
            yield smooth
            players = np.setdiff1d(players, smooth.players, assume_unique=True)
        yield from map(self._by_interior_point, batches(players, RADAU_BATCH))

    def _smooth(self, players: Array) -> Group | None:
        start = self.start
        if start:
            players = players[start.tries_smooth(self.problem, players)]
        if not (players.size and (start or self.problem.smooth)):
            return None
        problem = self.problem.take(players)
        answer = self.engine.respond(problem, start.hermite(problem, players) if start else None, self.tolerance)
        is_found = (answer.error <= self.enough) & (problem.smooth or answer.paths.stay_within(problem.limits))
        if is_found.all():
            return Group(players, answer)
        return Group(players[is_found], answer.take(np.flatnonzero(is_found))) if is_found.any() else None

    def _by_interior_point(self, players: Array) -> Group:
        from abm.control.interior_point.method import best_responses, nearest_best_responses

        problem = self.problem.take(players)
        tolerance = self._tolerances(players)
        if self.start is None:
            return Group(players, best_responses(problem, None, tolerance, self.clock))
        if self.start.is_predicted and problem.has_flat_control:
            predicted = self.start.plans.take(players).groups[0].answer.paths
            return Group(players, nearest_best_responses(problem, predicted, self.tolerance, self.enough, self.clock))
        guess = self.start.radau(problem, players, players[0] // RADAU_BATCH)
        return Group(players, best_responses(problem, guess, tolerance, self.clock, self.start.distance))

    def _tolerances(self, players: Array) -> Array | float:
        """In the market's sums, n players' errors partly cancel. One plan for all n must be √n times as exact."""
        if self.copies is None:
            return self.tolerance
        shared = self.tolerance / np.sqrt(np.minimum(self.copies[players], _MOST_COPIES))
        return np.maximum(shared, min(self.tolerance, _FINEST_SHARED))

    def _plan(self, player: int, answer: Answer) -> Plan:
        return Plan(Plans(self.problem.take([player]), (Group(np.array([0]), answer),), self.engine), 0)
