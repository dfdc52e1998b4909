"""The paper's rule: raise the price where demand exceeds supply."""

from dataclasses import replace

import numpy as np

from abm.control.failure import PlayerFailure
from abm.market.iterate import Iterate
from abm.market.options import TERMINATION
from abm.market.rule import Announce, Proposal, Rule
from abm.market.status import Status, Stop, Verdict

_SWINGS = 10  # reversals in a row that count as an oscillation
_UNDAMPED = 0.99  # of the residual, that is left after those
_EXPLOSIVE = 30  # times the first residual, after two reversals
_PATIENCE = 100  # updates that may bring nothing


class Tatonnement(Rule):
    """p ← p + μ ι at the nodes. Each mean goes the share μ, at most 1, of the way to the players' own."""

    name = "tâtonnement"
    default_limit = 1000
    price_slack = 10
    player_share = 0.1  # more would cost updates, as each gains so little
    mesh_share = 0.1
    swings = 0

    def propose(self, now: Iterate) -> Proposal:
        goal = self.horizon.goal(now)
        size = self.settings.step_size
        if self.adaptive and now.at_nodes.worst < self.tolerance:
            self.sharpen(now, self.price_slack * goal)
        announced = self.refined(now, goal)
        before = now.read(announced.nodes)
        change = np.where(before.is_price, size, min(size, 1)) * before.miss
        return Proposal(announced.with_free(announced.free + change), before)

    def move(self, now: Iterate, proposal: Proposal, announce: Announce) -> Iterate:
        try:
            new = announce(replace(now.problem, announced=proposal.announced), self.player_tolerance)
        except PlayerFailure as failure:
            if now.announced.has_market and self.settings.step_size * np.abs(proposal.before.price_slope).max() > 2:
                raise Stop(Verdict(Status.DIVERGED, self._too_large())) from failure
            raise
        self.swings = self.swings + 1 if np.vdot(new.at_nodes.uncleared, proposal.before.uncleared) < 0 else 0
        return new

    def trouble(self, now: Iterate) -> Verdict | None:
        residuals = self.residuals
        has_swung = min(self.swings, len(residuals) - 1) >= _SWINGS
        oscillates = has_swung and residuals[-1] > max(_UNDAMPED * residuals[-1 - _SWINGS], self.tolerance)
        explodes = self.swings > 1 and residuals[-1] > _EXPLOSIVE * residuals[0]
        if oscillates or explodes or np.abs(now.at_nodes.values).max(initial=0) > TERMINATION.runaway:
            return Verdict(Status.DIVERGED, self._too_large())
        return self.stuck(now, _PATIENCE)

    def advice(self) -> str:
        return 'Try rule = "newton", another `step_size`, or more `max_iterations`.'

    def _too_large(self) -> str:
        return (
            f"The price oscillates without settling, because `step_size` = {self.settings.step_size:g} "
            'overshoots. Lower it, or use rule = "newton".'
        )
