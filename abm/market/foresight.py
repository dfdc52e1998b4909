"""When the search at one level turns from Newton's updates to forecasts."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from abm.control.plans import Plans
from abm.control.problem import Problem
from abm.market.iterate import Iterate
from abm.util.clock import Clock

if TYPE_CHECKING:
    from abm.market.forecast import Forecast

_MOST_PLAYERS = 48
_MOST_TRIES = 3


@dataclass(eq=False)
class Foresight:
    """The `problem` as the level opened, the `rounds` of answers since, and the `tries` at a forecast."""

    problem: Problem
    rounds: int = 0
    tries: int = 0
    last: "Forecast | None" = None

    def is_due(self, now: Iterate) -> bool:
        """Once a search among corners has cost about what a forecast would, and always after a forecast."""
        return self.last is not None or (now.at_nodes.is_stiff and self.rounds >= 10 + len(now.weight) ** 2 / 8)

    def next(self, now: Iterate, goal: float, clock: Clock) -> tuple[Plans, float] | None:
        """As `Forecast.announcement`, each time more exact. Once there is none, there never is."""
        if self.tries == _MOST_TRIES or len(now.weight) > _MOST_PLAYERS or not now.announced.free.size:
            return None
        from abm.control.batched import cache
        from abm.market.forecast import Forecast

        rough = (self.last or Forecast.first(self.problem, now, clock)) if cache.available() else None
        self.last = rough.within(goal / 2 / 3**self.tries, clock) if rough else None
        found = self.last.announcement(now, clock) if self.last else None
        self.tries = self.tries + 1 if found else _MOST_TRIES
        return found
