"""What the rules for moving the announced paths share: their levels and meshes, and when a run is over."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from abm.control.announced import Announced
from abm.control.plans import Plans
from abm.control.problem import Problem
from abm.market import easing, mesh
from abm.market.causes import bounds_cause, branch_cause, horizon_cause, mesh_cause
from abm.market.horizons import Limit
from abm.market.iterate import Iterate
from abm.market.jumps import are_located, around_jumps, switch_cause
from abm.market.residuals import Residuals
from abm.market.status import Status, Stop, Verdict
from abm.scenario.schema import MarketSettings
from abm.util.clock import Clock

# Has the players answer a problem to a tolerance. May raise `PlayerFailure`.
Announce = Callable[[Problem, float], Iterate]

CROWD = 1000  # players, beyond which it pays to avoid work on all of them
_FINEST = 1e-12  # rounding error defeats a smaller tolerance
_PATIENCE = 5  # updates that may leave an imbalance unmoved
_OWN_RULE = "The market's own `next_price` may be at fault: see whether the plain `Market` finds an equilibrium."


@dataclass(frozen=True, eq=False)
class Proposal:
    """The paths that a rule would announce next, and the market as it stands on their nodes."""

    announced: Announced
    before: Residuals


class Rule(ABC):
    default_limit: int
    price_slack: float  # the multiple of the tolerance that the price's error may be
    player_share: float  # of the tolerance, that a player's own error may be at first
    mesh_share: float  # and that the spline may miss between its nodes
    margin = 1.0  # and that the imbalance between them may be

    def __init__(self, settings: MarketSettings, limit: Limit) -> None:
        self.settings, self.limit, self.tolerance = settings, limit, settings.tolerance
        self.adaptive = settings.intervals is None
        self.player_tolerance = settings.tolerance * self.player_share
        self.updates = -1
        self.gaps: list[float] = []  # at each iterate of this level, the largest residual at a node
        self.last_gaps: list[float] = []  # and the imbalance at T
        self.is_overruled = False  # whether the Market has announced a price of its own

    def open(self, problem: Problem, announce: Announce, gap: float = 1.0) -> Iterate:
        """The players' answer to the first paths of a level, which are about `gap` from an equilibrium."""
        self.gaps, self.last_gaps = [], []
        return announce(problem, self.player_tolerance)

    def goal(self, now: Iterate) -> float:
        """The accuracy that this level deserves."""
        return max(self.limit.goal(now), easing.goal(now))

    def next_level(self, now: Iterate) -> Problem | None:
        """The problem to open next, if this level is solved and is not the last. May raise `Stop`."""
        goal = self.goal(now)
        if easing.tells(now, self.limit.goal(now)):
            return None if now.foreseen is not None else easing.next_stage(now, goal)
        if (singular := easing.with_unbounded_end(now)) is not None:
            return singular
        if not self.limit.has_levels or now.at_nodes.gap > goal or now.price_error > self.price_slack * goal:
            return None
        if self.limit.is_last(now):
            return None
        if isinstance(after := self.limit.after(now), Verdict):
            raise Stop(*after)
        return after

    def foresee(self, now: Iterate, is_stuck: bool, clock: Clock) -> tuple[Plans, float] | None:
        """If the rule's updates do not serve: other paths, with the plans expected in answer, and their error."""
        return None

    @abstractmethod
    def propose(self, now: Iterate) -> Proposal: ...

    @abstractmethod
    def move(self, now: Iterate, proposal: Proposal, announce: Announce) -> Iterate:
        """Announce the proposal, or part of the way to it. May raise `Stop` or `PlayerFailure`."""

    def overruled(self, now: Iterate, announced: Announced, announce: Announce) -> Iterate:
        """Announce these paths just as they are."""
        self.is_overruled = True
        return announce(replace(now.problem, announced=announced), self.player_tolerance)

    @abstractmethod
    def trouble(self, now: Iterate) -> Verdict | None:
        """Why more of the rule's own updates would not help, if they would not."""

    @abstractmethod
    def advice(self) -> str:
        """What to try, when nothing more specific is known."""

    def judge(self, now: Iterate) -> Verdict:
        """Whether to go on. Call it once for each iterate."""
        nodes, settings, self.updates = now.at_nodes, self.settings, self.updates + 1
        if not np.isfinite(nodes.residual).all() or not np.isfinite(nodes.imbalance).all():
            return Verdict(Status.DIVERGED, "The imbalance is not finite. " + self.advice())
        self.gaps.append(nodes.worst)
        self.last_gaps.append(np.abs(nodes.uncleared[-1, :1]).sum())
        if settings.iterations is not None:
            if self.updates < settings.iterations:
                return Verdict(Status.RUNNING)
            return Verdict(Status.STOPPED, horizon_cause(now, self.tolerance) * now.announced.has_market)
        if self.converged(now):
            return Verdict(Status.CONVERGED)
        if verdict := self._own_rule_trouble(now) if self.is_overruled else self.trouble(now):
            return verdict
        if self.updates >= (settings.max_iterations or (1000 if self.is_overruled else self.default_limit)):
            gaps = self.gaps
            falling = gaps[-1] < min(gaps[:-1], default=np.inf) and gaps[-1] < 0.7 * gaps[(len(gaps) - 1) // 2]
            hope = "The imbalance is still falling: raise `max_iterations`."
            return Verdict(Status.MAX_ITERATIONS, hope if falling else self.cause(now))
        return Verdict(Status.RUNNING)

    def converged(self, now: Iterate) -> bool:
        """The market clears, and not merely because demand is too flat to tell a wrong price from a right one."""
        tolerance = self.tolerance
        if now.plans.error.max() > tolerance or now.at_nodes.worst > tolerance or self.goal(now) > tolerance:
            return False
        if easing.with_unbounded_end(now) is not None:
            return False
        if not self.adaptive:
            return now.errors["update"] + now.errors["players"] <= self.price_slack * tolerance
        if now.between.worst > self.margin * tolerance:
            return False
        if not are_located(now, tolerance) or not self.limit.is_last(now):
            return False
        return now.price_error + self.limit.error(now) * self.limit.has_levels <= self.price_slack * tolerance

    def cause(self, now: Iterate) -> str:
        """The most specific reason that can be given for an imbalance, and what to do about it."""
        causes = (bounds_cause, horizon_cause, branch_cause) * now.announced.has_market + (switch_cause, mesh_cause)
        advice = _OWN_RULE if self.is_overruled else self.advice()
        return next(filter(None, (explain(now, self.tolerance) for explain in causes)), advice)

    def stuck(self, now: Iterate, window: int) -> Verdict | None:
        """Stop where the price has no hold on the imbalance, or so many updates have brought nothing."""
        gaps, cause = self.gaps, ""
        if len(gaps) > _PATIENCE and now.announced.has_market:
            if gaps[-1] > 0.9 * gaps[-1 - _PATIENCE]:
                cause = bounds_cause(now, self.tolerance)
            if not self.limit.has_levels and self.last_gaps[-1] > 0.5 * self.last_gaps[-1 - _PATIENCE]:
                cause = cause or horizon_cause(now, self.tolerance)
        if not cause and len(gaps) > window and min(gaps[-window:]) > 0.995 * min(gaps[:-window]):
            cause = "The imbalance has stopped falling. " + self.cause(now)
        return Verdict(Status.STALLED, cause) if cause else None

    def _own_rule_trouble(self, now: Iterate) -> Verdict | None:
        if np.abs(now.at_nodes.price).max() > 1e12 or self.gaps[-1] > 1e3 * max(self.gaps[0], 1e-2):
            return Verdict(Status.DIVERGED, "The price runs away under the market's own `next_price`.")
        return self.stuck(now, 40)

    def sharpen(self, now: Iterate, goal: float) -> None:
        """Ask more of the mesh and of the players, in an economy that amplifies their errors."""
        errors = now.errors
        if errors["players"] > 0.15 * goal and now.plans.error.max() <= self.player_tolerance:
            self.player_tolerance *= np.clip(0.08 * goal / errors["players"], 0.03, 0.5)
        elif now.at_nodes.is_stiff and errors["mesh"] > 0.5 * goal > 10 * errors["update"]:  # noise hides the misfit
            self.player_tolerance *= 0.5
        if self.adaptive and errors["spread"] > 0.2 * goal and errors["mesh"] < 3 * self.mesh_share * goal:
            self.mesh_share *= np.clip(0.1 * goal / errors["spread"], 0.03, 0.5)
        self.mesh_share = max(self.mesh_share, _FINEST / self.tolerance)
        loosest = self.mesh_share * self.tolerance * now.at_nodes.stiffness
        self.player_tolerance = max(_FINEST, min(self.player_tolerance, loosest))

    def refined(self, now: Iterate, goal: float) -> Announced:
        """The paths, on a mesh as fine as the progress so far can use."""
        if not self.adaptive:
            return now.announced
        announced, gap = around_jumps(now, self.tolerance), now.at_nodes.gap
        if gap > 0.3 and not now.at_nodes.is_stiff:
            return announced
        noise = float(now.weight @ now.plans.error) / (2 if now.at_nodes.is_stiff else 10)
        # A corner is known no better than the price is, whereas smooth paths converge quadratically.
        allowed = max(
            self.mesh_share * goal, 0.1 * min(gap, 0.3) if now.at_nodes.is_stiff else min(0.05 * gap, 10 * gap**2)
        )
        allowed = max(allowed, 0 if now.at_nodes.is_stiff else 10 * noise)
        brief = max(allowed, type(self).mesh_share * goal)
        if len(now.weight) > CROWD and gap > goal:  # everybody is read before the run ends
            finer = mesh.refine(announced, now.sample.read, allowed, brief, noise)
            if len(finer.nodes) <= 1.3 * len(announced.nodes):  # more may be for corners that the crowd smooths out
                return finer
        return mesh.refine(announced, now.read, allowed, brief, noise)
