"""The paper's rule: raise the price where demand exceeds supply."""

from dataclasses import replace

import numpy as np

from abm.control.failure import PlayerFailure
from abm.market.iterate import Iterate
from abm.market.rule import Rule
from abm.market.status import Status, Stop, Verdict
from abm.market.trouble import stagnant

_SWINGS = 10  # reversals in a row that count as an oscillation


class Tatonnement(Rule):
    """p ← p + μ ι at the nodes."""

    default_limit = 1000
    player_share, mesh_share = 0.1, 0.1  # more would cost updates, as each gains so little
    swings = 0

    def update(self, now: Iterate) -> Iterate:
        if self.adaptive and now.at_nodes.worst < self.tolerance:
            self.sharpen(now, 10 * self.tolerance)
        price = self.refined(now, self.tolerance)
        before = now.read(price.nodes)
        price = price.with_values(price.values + self.settings.step_size * before.imbalance)
        try:
            new = self.announce(replace(now.problem, price=price), self.player_tolerance)
        except PlayerFailure as failure:
            if self.settings.step_size * np.abs(before.slope).max() > 2:
                raise Stop(Status.DIVERGED, self._too_large()) from failure
            raise
        self.swings = self.swings + 1 if new.at_nodes.uncleared @ before.uncleared < 0 else 0
        return new

    def converged(self, now: Iterate) -> bool:
        """The market clears, and not merely because demand is too flat to tell a wrong price from a right one."""
        if not self.cleared(now):
            return False
        return (now.price_error if self.adaptive else now.errors["update"]) <= 10 * self.tolerance

    def trouble(self, now: Iterate) -> Verdict | None:
        gaps = self.gaps
        swinging = self.swings >= _SWINGS and gaps[-1] > 0.99 * gaps[-1 - _SWINGS] and gaps[-1] > self.tolerance
        if swinging or np.abs(now.price.values).max() > 1e12 or (self.swings > 1 and gaps[-1] > 30 * gaps[0]):
            return Verdict(Status.DIVERGED, self._too_large())
        if verdict := self.stuck(now):
            return verdict
        if stagnant(gaps, 100):
            return Verdict(Status.STALLED, "The imbalance has stopped falling. " + self.account(now))
        return None

    def advice(self) -> str:
        return 'Try rule = "newton", another `step_size`, or more `max_iterations`.'

    def _too_large(self) -> str:
        return (
            f"The price oscillates without settling, because `step_size` = {self.settings.step_size:g} "
            'overshoots. Lower it, or use rule = "newton".'
        )
