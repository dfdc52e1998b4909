"""What the rules for moving the announced paths share: their stages and meshes, and when a run is over."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from abm.control.announced import Announced
from abm.control.ending import Singular
from abm.control.problem import Problem
from abm.control.singular import shows_unbounded_end
from abm.market import causes, mesh
from abm.market.horizons import Horizon
from abm.market.iterate import Iterate
from abm.market.jumps import are_located, around_jumps, switch_cause
from abm.market.options import ACCURACY, PREDICTION, TERMINATION, TRUST
from abm.market.residuals import Residuals
from abm.market.status import Status, Stop, Verdict
from abm.scenario.schema import MarketSettings

# Has the players answer a problem to a tolerance. May raise `PlayerFailure`.
Announce = Callable[[Problem, float], Iterate]

CROWD = 1000  # players, beyond which it pays to avoid work on all of them
_LOG = logging.getLogger("abm")
_OWN_RULE = "The market's own `next_price` may be at fault: see whether the plain `Market` finds an equilibrium."


@dataclass(frozen=True, eq=False)
class Proposal:
    """The paths that a rule would announce next, and the market as it stands on their nodes."""

    announced: Announced
    before: Residuals


class Rule(ABC):
    name: str
    default_limit: int
    price_slack: float  # the multiple of the tolerance that the price's error may be
    player_share: float  # of the tolerance, that a player's own error may be at first
    mesh_share: float  # and that the spline may miss between its nodes
    margin = 1.0  # and that the imbalance between them may be

    def __init__(self, settings: MarketSettings, horizon: Horizon) -> None:
        self.settings = settings
        self.horizon = horizon
        self.tolerance = settings.tolerance
        self.adaptive = settings.intervals is None
        self.player_tolerance = settings.tolerance * self.player_share
        self.updates = -1
        self.residuals: list[float] = []  # at each iterate of this stage, the largest at a node
        self.final_imbalances: list[float] = []  # and the imbalance at T
        self.is_overruled = False  # whether the Market has announced a price of its own

    # Stages

    def open(self, problem: Problem, announce: Announce, gap: float = 1.0) -> Iterate:
        """The players' answer to the first paths of a stage, which are about `gap` from an equilibrium."""
        self.forget()
        return announce(problem, self.player_tolerance)

    def forget(self, kept: int = 0) -> None:
        """Keep so many of the last residuals, as the earlier ones no longer compare."""
        self.residuals = self.residuals[len(self.residuals) - kept :]
        self.final_imbalances = self.final_imbalances[len(self.final_imbalances) - kept :]

    def expect(self, error: float) -> None:
        """Undo `sharpen`, for predicted paths with this error. If they were sharpened, so are the players' answers."""
        share = min(1.0, error / (PREDICTION.goal_share * self.tolerance))
        self.player_tolerance = max(share * self.player_share * self.tolerance, ACCURACY.finest)
        self.mesh_share = type(self).mesh_share

    def has_solved_stage(self, now: Iterate) -> bool:
        """Whether this stage is solved, and is not the last."""
        if not self.horizon.has_stages:
            return False
        goal = self.horizon.goal(now)
        is_solved = min(now.at_nodes.gap, now.at_nodes.worst) <= goal and now.price_error <= self.price_slack * goal
        return is_solved and not self.horizon.is_last(now)

    def next_stage(self, now: Iterate) -> Problem | None:
        """The problem to open next, if one is due. May raise `Stop`."""
        if shows_unbounded_end(now.sample.plans):
            return replace(now.problem, ending=Singular.slight(now.problem.ending))
        if not self.has_solved_stage(now):
            return None
        if isinstance(after := self.horizon.after(now), Verdict):
            raise Stop(after)
        return after

    # Updates

    @abstractmethod
    def propose(self, now: Iterate) -> Proposal: ...

    @abstractmethod
    def move(self, now: Iterate, proposal: Proposal, announce: Announce) -> Iterate:
        """Announce the proposal, or part of the way to it. May raise `Stop` or `PlayerFailure`."""

    def overruled(self, now: Iterate, announced: Announced, announce: Announce) -> Iterate:
        """Announce these paths just as they are."""
        self.is_overruled = True
        return announce(replace(now.problem, announced=announced), self.player_tolerance)

    def sharpen(self, now: Iterate, goal: float) -> None:
        """Ask more of the mesh and of the players, in an economy that amplifies their errors."""
        errors = now.errors

        def tightening(source: str, share: float) -> float:
            """The factor that would bring this source's error to half of its share of the goal."""
            return float(np.clip(share / 2 * goal / errors[source], ACCURACY.hardest, 0.5))

        if errors["players"] > ACCURACY.players_share * goal and now.plans.error.max() <= self.player_tolerance:
            self.player_tolerance *= tightening("players", ACCURACY.players_share)
        elif now.at_nodes.has_kinks and errors["mesh"] > goal / 2 > ACCURACY.closing * errors["update"]:
            self.player_tolerance /= 2  # their noise hides the misfit
        is_mesh_done = errors["mesh"] < 3 * self.mesh_share * goal
        if self.adaptive and errors["spread"] > ACCURACY.spread_share * goal and is_mesh_done:
            self.mesh_share *= tightening("spread", ACCURACY.spread_share)
        self.mesh_share = max(self.mesh_share, ACCURACY.finest / self.tolerance)
        loosest = self.mesh_share * self.tolerance * now.at_nodes.stiffness / min(1, 2 * now.averaging)
        self.player_tolerance = max(ACCURACY.finest, min(self.player_tolerance, loosest))

    def refined(self, now: Iterate, goal: float) -> Announced:
        """The paths, on a mesh as fine as the progress so far can use."""
        if not self.adaptive:
            return now.announced
        announced = around_jumps(now, self.tolerance)
        gap = now.at_nodes.gap
        error = float(now.weight @ now.plans.error)
        if now.at_nodes.has_kinks:  # a kink is known no better than the price is
            noise = ACCURACY.corner_noise * error * min(1, 2 * now.averaging)
            useful = ACCURACY.corner_lead * min(gap, ACCURACY.rough_gap)
        elif gap <= ACCURACY.rough_gap:  # whereas smooth paths converge quadratically
            noise = ACCURACY.noise * error
            useful = max(min(ACCURACY.mesh_lead * gap, ACCURACY.closing * gap**2), error)
        else:
            return announced
        allowed = max(self.mesh_share * goal, useful)
        brief = max(allowed, type(self).mesh_share * goal)
        # A subsample's kinks are not its crowd's. Either way, everybody is read before the run ends.
        if len(now.weight) > CROWD and gap > goal and not now.at_nodes.has_kinks:
            finer = mesh.refine(announced, now.sample.read, allowed, brief, noise)
            if len(finer.nodes) <= ACCURACY.trusted_growth * len(announced.nodes):
                return finer
        return mesh.refine(announced, now.read, allowed, brief, noise)

    # Termination

    @abstractmethod
    def trouble(self, now: Iterate) -> Verdict | None:
        """Why more of the rule's own updates would not help, if they would not."""

    @abstractmethod
    def advice(self) -> str:
        """What to try, when nothing more specific is known."""

    def judge(self, now: Iterate) -> Verdict:
        """Whether to go on. Call it once for each iterate."""
        nodes = now.at_nodes
        settings = self.settings
        self.updates += 1
        if not np.isfinite(nodes.residual).all() or not np.isfinite(nodes.imbalance).all():
            return Verdict(Status.DIVERGED, "The imbalance is not finite. " + self.advice(), is_explained=False)
        self.residuals.append(nodes.worst)
        self.final_imbalances.append(np.abs(nodes.uncleared[-1, :1]).sum())
        _LOG.debug("%s %3d: intervals %d, residual %.1e", self.name, self.updates, len(nodes.t) - 1, nodes.worst)
        if settings.iterations is not None:
            if self.updates < settings.iterations:
                return Verdict(Status.RUNNING)
            return Verdict(Status.STOPPED, causes.horizon_cause(now, self.tolerance) * now.announced.has_market)
        if self.converged(now):
            return Verdict(Status.CONVERGED)
        if verdict := self._own_rule_trouble(now) if self.is_overruled else self.trouble(now):
            return verdict
        usual_limit = TERMINATION.own_rule_limit if self.is_overruled else self.default_limit
        if self.updates < (settings.max_iterations or usual_limit):
            return Verdict(Status.RUNNING)
        *earlier, last = self.residuals
        if last < min(earlier, default=np.inf) and last < TERMINATION.falling * self.residuals[len(earlier) // 2]:
            return Verdict(Status.MAX_ITERATIONS, "The imbalance is still falling: raise `max_iterations`.")
        return self.ended(Status.MAX_ITERATIONS, "", now)

    def converged(self, now: Iterate) -> bool:
        """The market clears, and not merely because demand is too flat to tell a wrong price from a right one."""
        tolerance = self.tolerance
        if max(now.plans.error.max(), now.at_nodes.worst, self.horizon.goal(now)) > tolerance:
            return False
        if shows_unbounded_end(now.sample.plans):
            return False
        if not self.adaptive:
            return now.errors["update"] + now.errors["players"] <= self.price_slack * tolerance
        if now.between.worst > self.margin * tolerance:
            return False
        if not are_located(now, tolerance) or not self.horizon.is_last(now):
            return False
        to_limit = self.horizon.error(now)
        if not self.horizon.has_stages:  # then nothing could lessen it
            to_limit = min(to_limit, tolerance / 2)
        return now.price_error + to_limit <= self.price_slack * tolerance

    def ended(self, status: Status, finding: str, now: Iterate) -> Verdict:
        """With the most specific reason that can be given for an imbalance, and what to do about it.

        Among corners, the cause that is found may be only the corrections' own.
        """
        for_capital = (causes.bounds_cause, causes.horizon_cause, causes.branch_cause) * now.announced.has_market
        for explain in (*for_capital, switch_cause, causes.mesh_cause):
            if cause := explain(now, self.tolerance):
                return Verdict(status, finding + cause, is_explained=not now.plans.has_corners)
        return Verdict(status, finding + (_OWN_RULE if self.is_overruled else self.advice()), is_explained=False)

    @property
    def is_slow(self) -> bool:
        """Whether the last few updates on this mesh have together gained less than one should."""
        last = self.residuals[-1 - TERMINATION.slow_updates :]
        return len(last) > TERMINATION.slow_updates and last[-1] > TRUST.slow * last[0]

    def stuck(self, now: Iterate, window: int) -> Verdict | None:
        """Stop where the price has no hold on the imbalance, or so many updates have brought nothing."""
        residuals = self.residuals
        cause = ""
        if len(residuals) > TERMINATION.patience and now.announced.has_market:
            earlier = -1 - TERMINATION.patience
            if residuals[-1] > TERMINATION.unmoved * residuals[earlier]:
                cause = causes.bounds_cause(now, self.tolerance)
            is_unmoved = self.final_imbalances[-1] > TERMINATION.unmoved_at_horizon * self.final_imbalances[earlier]
            if is_unmoved and not self.horizon.has_stages:
                cause = cause or causes.horizon_cause(now, self.tolerance)
        if cause:
            return Verdict(Status.STALLED, cause, is_explained=not now.plans.has_corners)
        if len(residuals) > window and min(residuals[-window:]) > TERMINATION.no_progress * min(residuals[:-window]):
            return self.ended(Status.STALLED, "The imbalance has stopped falling. ", now)
        return None

    def _own_rule_trouble(self, now: Iterate) -> Verdict | None:
        growth = self.residuals[-1] / max(self.residuals[0], TERMINATION.least_residual)
        if np.abs(now.at_nodes.price).max() > TERMINATION.runaway or growth > TERMINATION.own_rule_growth:
            return Verdict(Status.DIVERGED, "The price runs away under the market's own `next_price`.")
        return self.stuck(now, TERMINATION.own_rule_patience)
