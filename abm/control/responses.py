"""Which method answers for whom: shooting or the compiled engine where paths are smooth, else transcription."""

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from abm.control.answer import Answer, Group
from abm.control.course import Choose, NoPath
from abm.control.engine import ABREAST, Engine
from abm.control.failure import PlayerFailure, require
from abm.control.following import follow
from abm.control.plans import Plan, Plans
from abm.control.problem import Problem
from abm.control.start import Start
from abm.control.trajectories import Array
from abm.util.clock import Clock

# `auto` shoots for up to this many players. Beyond it the compiled engine is sooner, even for new formulas, once its
# kernels are cached. The choice ignores the cache, so that a scenario gives the same numbers on every run.
_MOST_SHOOTERS = 50
_TRANSCRIBED_NODES = 10_000  # at a time, which bounds the memory, and the work lost if a player fails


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
    _ready: dict[int, Answer | None] = field(default_factory=dict, init=False)

    def best_response(self, player: int) -> Plan:
        """The first to ask has the smooth paths of the next of the company sought with its own."""
        if player not in self._ready:
            first = bisect_right(self.company, player)
            self._ready.update(dict.fromkeys(together := (player, *self.company[first : first + ABREAST - 1])))
            for players, found in self._smooth(np.array(together)):
                self._ready.update((int(n), found.take(np.array([row]))) for row, n in enumerate(players))
        return self._plan(player, self._ready.pop(player) or self._transcribed(np.array([player])).answer)

    def outcome(self, player: int, choose: Choose) -> Plan:
        """The plan of a player who follows a rule. Raises `BrokenRule` if the rule is at fault."""
        try:
            answer = follow(self.problem.take([player]), choose, self.tolerance)
        except NoPath as error:
            raise PlayerFailure(self.problem, player, np.inf, str(error)) from None
        require(self.problem, Group(np.array([player]), answer), self.enough)
        return self._plan(player, answer)

    def best_responses(self, players: Array) -> list[Group]:
        """Every player whose smooth path is not found gets a second try, by transcription."""
        self.clock.check()
        groups, size = self._smooth(players), 1 + _TRANSCRIBED_NODES // len(self.problem.nodes)
        left = np.setdiff1d(players, groups[0].players, assume_unique=True) if groups else players
        return groups + [self._transcribed(left[first : first + size]) for first in range(0, len(left), size)]

    def _smooth(self, players: Array) -> list[Group]:
        """The group of those whose smooth paths are found, if there are any."""
        start = self.start
        if not self.problem.smooth or not (players := players[~start.transcribed(players)] if start else players).size:
            return []
        problem = self.problem.take(players)
        answer = self.engine.respond(problem, start.paths(problem, players) if start else None, self.tolerance)
        if not (kept := np.flatnonzero(answer.error <= self.enough)).size:
            return []
        return [Group(players[kept], answer.take(kept) if len(kept) < len(players) else answer)]

    def _transcribed(self, players: Array) -> Group:
        from abm.control.interior_point.method import best_responses

        problem = self.problem.take(players)
        guess = self.start.pieces(problem, players) if self.start else None
        group = Group(players, best_responses(problem, guess, self.tolerance, self.clock))
        require(self.problem, group, self.enough)
        return group

    def _plan(self, player: int, answer: Answer) -> Plan:
        return Plan(Plans(self.problem.take([player]), (Group(np.array([0]), answer),), self.engine), 0)
