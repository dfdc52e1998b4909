"""The paper's rule: raise the price where demand exceeds supply."""

from dataclasses import replace

import numpy as np

from abm.control.failure import PlayerFailure
from abm.market.iterate import Iterate
from abm.market.rule import Announce, Proposal, Rule
from abm.market.status import Status, Stop, Verdict

_SWINGS = 10  # reversals in a row that count as an oscillation


class Tatonnement(Rule):
    """p ← p + μ ι at the nodes. Each mean goes the share μ, at most 1, of the way to the players' own."""

    default_limit, price_slack = 1000, 10
    player_share, mesh_share = 0.1, 0.1  # more would cost updates, as each gains so little
    swings = 0

    def propose(self, now: Iterate) -> Proposal:
        goal, size = self.limit.goal(now), self.settings.step_size
        if self.adaptive and now.at_nodes.worst < self.tolerance:
            self.sharpen(now, 10 * goal)
        announced = self.refined(now, goal)
        before = now.read(announced.nodes)
        change = np.where(before.is_price, size, min(size, 1)) * before.miss
        return Proposal(announced.with_free(announced.free + change), before)

    def move(self, now: Iterate, proposal: Proposal, announce: Announce) -> Iterate:
        try:
            new = announce(replace(now.problem, announced=proposal.announced), self.player_tolerance)
        except PlayerFailure as failure:
            if now.announced.has_market and self.settings.step_size * np.abs(proposal.before.price_slope).max() > 2:
                raise Stop(Status.DIVERGED, self._too_large()) from failure
            raise
        self.swings = self.swings + 1 if np.vdot(new.at_nodes.uncleared, proposal.before.uncleared) < 0 else 0
        return new

    def trouble(self, now: Iterate) -> Verdict | None:
        gaps = self.gaps
        swinging = min(self.swings, len(gaps) - 1) >= _SWINGS and gaps[-1] > max(
            0.99 * gaps[-1 - _SWINGS], self.tolerance
        )
        if swinging or np.abs(now.at_nodes.price).max() > 1e12 or (self.swings > 1 and gaps[-1] > 30 * gaps[0]):
            return Verdict(Status.DIVERGED, self._too_large())
        return self.stuck(now, 100)

    def advice(self) -> str:
        return 'Try rule = "newton", another `step_size`, or more `max_iterations`.'

    def _too_large(self) -> str:
        return (
            f"The price oscillates without settling, because `step_size` = {self.settings.step_size:g} "
            'overshoots. Lower it, or use rule = "newton".'
        )
