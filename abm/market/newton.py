"""Newton's method on the announced paths, within a trust region."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from abm.control.announced import Announced
from abm.control.failure import PlayerFailure
from abm.control.problem import Array, Problem
from abm.market.causes import branch_cause
from abm.market.iterate import Iterate
from abm.market.jumps import around_jumps
from abm.market.options import ACCURACY, TERMINATION, TRUST
from abm.market.residuals import Residuals
from abm.market.rule import Announce, Proposal, Rule
from abm.market.status import Status, Stop, Verdict
from abm.market.step import Step

_LOG = logging.getLogger("abm")
_TRIAL = "Newton: step length %.2g, radius %.2g, rise %.2g, players' tolerance %.1e%s"
_MANY_NODES = 200  # from which a price that hops between branches is past helping by a finer mesh
_TELLING = 0.1  # of a node's own step: a shorter move cannot be what took it across the clearing price


@dataclass(frozen=True, eq=False)
class NewtonProposal(Proposal):
    step: Step | None = None
    aim: Array | float = 0.0  # the part of the move that answers each node's own residual
    turned: bool = False  # whether it follows the imbalance rather than Newton's own direction


class Newton(Rule):
    """The step that cancels the residuals at the nodes, shortened until it brings the market closer to clearing."""

    name = "Newton"
    default_limit = 200
    price_slack = 1
    player_share = 0.8
    mesh_share = 0.4
    margin = 0.8

    radius = TRUST.first_radius
    refined_at = np.inf  # the gap when the mesh last changed
    setbacks = 0  # updates far from equilibrium that gained next to nothing
    previous: tuple[Array, Array | float] | None = None  # the residuals before the last update, and its `aim`

    def open(self, problem: Problem, announce: Announce, gap: float = 1.0) -> Iterate:
        if self.updates >= 0:
            self.radius = max(self.radius, TRUST.singular_radius if problem.ending.unbounded else TRUST.first_radius)
        self.forget()
        self.previous = None
        self.refined_at = np.inf
        if not problem.announced.free.size or problem.hamiltonian.derivation.stock_markets:
            gap = 0  # nothing is to come of rough answers: a stock adds up their errors
        return announce(problem, self._player_tolerance(problem.smooth, gap))

    def propose(self, now: Iterate) -> Proposal:
        announced = now.announced
        nodes = now.at_nodes
        if not announced.free.size:
            return NewtonProposal(announced, nodes)
        goal = self.horizon.goal(now)
        is_closing = nodes.gap < ACCURACY.closing * goal
        if is_closing:
            self.sharpen(now, goal)
        if is_closing or nodes.gap < max(TRUST.good_rise * self.refined_at, 0 if nodes.has_kinks else TRUST.near / 2):
            announced = self.refined(now, goal)
            self.refined_at = self.refined_at if announced is now.announced else nodes.gap
        elif self.adaptive:
            announced = around_jumps(now, self.tolerance)

        before = now.read(announced.nodes)
        jacobian = now.own_jacobian if announced is now.announced else now.jacobian(announced)
        step = Step(before, jacobian, self.radius, ACCURACY.closing * now.plans.error.max() + self.tolerance)
        turned = self.setbacks >= TRUST.most_setbacks and now.problem.smooth and step.system.stabilise()
        damping = np.column_stack([np.interp(before.t, nodes.t, x) for x in self._damping(nodes).T])
        change = step.change(damping)
        length = min(1.0, TRUST.overreach * self.radius / (np.abs(change / step.size).max() + 1e-300))
        moved = announced.with_free(announced.free + length * change)
        return NewtonProposal(moved, before, step, length * damping * before.residual / step.system.slope, turned)

    def _damping(self, nodes: Residuals) -> Array:
        """Where the last update jumped across the clearing price, the next goes back no further than the secant."""
        if self.previous is None or self.is_overruled:
            return np.ones_like(nodes.values)
        before, aim = self.previous
        if not nodes.has_kinks and np.abs(nodes.residual).max() < _TELLING * np.abs(before).max():
            return np.ones_like(nodes.values)  # the update gained much, whatever it did at one node
        jumped = (before * nodes.residual < 0) & (np.abs(nodes.residual) > TRUST.slow * np.abs(before)) & nodes.is_price
        with np.errstate(all="ignore"):
            share = nodes.slope * aim / (before - nodes.residual)
        is_telling = np.abs(aim) > _TELLING * np.abs(nodes.residual / nodes.safe_slope)
        return np.where(jumped & is_telling & (share > 0), np.minimum(share, 1), 1)

    def move(self, now: Iterate, proposal: Proposal, announce: Announce) -> Iterate:
        """A backtracking line search."""
        assert isinstance(proposal, NewtonProposal)
        before = proposal.before
        step = proposal.step
        if step is None:
            return announce(now.problem, self.player_tolerance)
        if len(before.t) != len(now.problem.nodes):
            self.forget(kept=1)
        goal = self.horizon.goal(now)
        change = proposal.announced.free - before.values
        gap = max(before.gap, np.abs(change * before.value_weight).max())
        tolerance = self._player_tolerance(not before.has_corners, gap / min(1, 2 * now.averaging), goal)
        if before.has_corners:  # a wider barrier would shift everybody's plan alike, and their meshes stay anyway
            tolerance = min(tolerance, max(now.plans.error.max(), self.player_tolerance))
        for trial in range(TRUST.most_trials):
            length = TRUST.backtracking**-trial
            moved = proposal.announced.with_free(before.values + length * change)
            taken = length * np.abs(change / step.size).max()
            try:
                new = announce(replace(now.problem, announced=moved), tolerance)
            except PlayerFailure as failure:
                _LOG.debug("Newton: step length %.2g, refused as player %d has no answer", length, failure.index)
                if trial == TRUST.most_trials - 1 or taken < TRUST.shortest:
                    raise
                continue
            rise = self._rise(now, proposal, new, trial, taken)
            _LOG.debug(
                _TRIAL, length, self.radius, rise, tolerance, ", following the imbalance" if proposal.turned else ""
            )
            if np.isfinite(rise):
                self.setbacks += rise > TRUST.poor_rise and before.gap > TRUST.far
                self._resize(taken, rise, shortened=trial > 0)
                self.previous = before.residual, length * proposal.aim
                return self._with_jacobian(new, step, taken, goal)
        raise Stop(self.ended(Status.STALLED, "No move of the price reduces the imbalance. ", now))

    def _rise(self, now: Iterate, proposal: NewtonProposal, new: Iterate, trial: int, taken: float) -> float:
        """The factor by which a trial has multiplied the residuals. Infinite if it is refused."""
        assert proposal.step
        before = proposal.before
        if new.announced.gaps != now.announced.gaps:
            return 1.0  # moving a gap changes the price however short the step
        if proposal.turned and np.vdot(new.at_nodes.uncleared, before.uncleared) > 0:
            self.forget()
            return 1.0  # the way may lead uphill for a while
        if before.has_corners and taken < TRUST.small_move and now.plans.error.max() > 2 * new.plans.error.max():
            return 1.0  # the rougher answers hid some of the imbalance
        if now.predicted_error is not None and now.problem.has_flat_control:
            return 1.0  # and so did answers that kept to a prediction
        rise = proposal.step.rise(new.at_nodes)
        if before.has_kinks:
            is_tolerable = rise < TRUST.level_rise or trial >= TRUST.small_trial
        else:
            is_tolerable = rise < TRUST.smooth_rise or taken < TRUST.small_move
        is_accepted = rise < TRUST.good_rise or (is_tolerable and proposal.step.comes_closer(new.at_nodes))
        return rise if is_accepted else np.inf

    def _with_jacobian(self, new: Iterate, step: Step, taken: float, goal: float) -> Iterate:
        """The last Jacobian is kept after a slight move, and a better one is sought after a slow one."""
        before = step.before
        after = new.at_nodes
        if TRUST.backtracking * goal < before.gap < TRUST.near and after.gap > TRUST.slow * before.gap:
            return new.with_better_jacobian()
        if taken < TRUST.slight_move and (before.has_corners or not (before.has_kinks or after.has_kinks)):
            return replace(new, inherited=step.jacobian + np.diag((after.slope - before.slope).ravel()))
        return new

    def overruled(self, now: Iterate, announced: Announced, announce: Announce) -> Iterate:
        self.radius = min(2 * self.radius, TRUST.most_radius)  # the market's own rule decides how far to go
        return super().overruled(now, announced, announce)

    def _resize(self, taken: float, rise: float, shortened: bool) -> None:
        """Set the radius after a move of this relative size, which multiplied the imbalance by `rise`."""
        if shortened:
            self.radius = max(taken, TRUST.least_radius)
        elif rise > TRUST.level_rise:
            self.radius = max(min(self.radius, taken) / 2, TRUST.small_move)
        else:
            self.radius = min(max(self.radius, 2 * taken), 2 * self.radius, TRUST.most_radius)

    def _player_tolerance(self, is_smooth: bool, gap: float, goal: float = 0.0) -> float:
        """The players need be no more exact than the next price will be."""
        if self.settings.iterations is not None:
            return self.player_tolerance
        least = self.player_tolerance * max(1, goal / self.tolerance)
        expected = max(least, ACCURACY.quadratic * gap**2) if is_smooth else ACCURACY.linear * gap
        return max(self.player_tolerance, min(ACCURACY.loosest, expected))

    def trouble(self, now: Iterate) -> Verdict | None:
        nodes = now.at_nodes
        is_refined = now.announced.has_market and self.adaptive and len(nodes.t) > _MANY_NODES
        if is_refined and (cause := branch_cause(now, self.tolerance)):
            return Verdict(Status.STALLED, cause)
        if np.abs(nodes.values[nodes.stated][:, nodes.is_price]).max(initial=0) > TERMINATION.runaway:
            return Verdict(Status.DIVERGED, "The price runs away without clearing the market. " + self.advice(), False)
        return self.stuck(now, TRUST.patience)

    def advice(self) -> str:
        return (
            "The solver did not finish, and there may still be an equilibrium. Check that `bounds` let demand meet "
            "supply, or allow excess supply with `price_floor`. Otherwise try another `initial_price`, a larger "
            "`tolerance`, or `tatonnement` as the `rule` with a small `step_size`."
        )
