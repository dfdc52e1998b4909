"""Newton's method on the announced paths, within a trust region."""

from dataclasses import dataclass, replace

import numpy as np

from abm.control.announced import Announced
from abm.control.failure import PlayerFailure
from abm.control.plans import Plans
from abm.control.problem import Array, Problem
from abm.market import easing
from abm.market.causes import branch_cause
from abm.market.foresight import Foresight
from abm.market.iterate import Iterate
from abm.market.jacobian import MOST_COLUMNS
from abm.market.jumps import around_jumps
from abm.market.residuals import Residuals
from abm.market.rule import CROWD, Announce, Proposal, Rule
from abm.market.status import Status, Stop, Verdict
from abm.market.step import Step
from abm.util.clock import Clock

_LOOSEST = 1e-3  # the players' tolerance while the price is far from clearing the market
_MOST_TRIALS = 7
_MOST_SETBACKS = 4  # before the price follows the imbalance, where Newton's step would go against it
_SMALL_MOVE = 0.02  # so short a move of the price may raise the imbalance, whose measure is rough
_SLIGHT_MOVE = 1e-3  # and this changes the Jacobian of smooth plans by less than the representatives miss


@dataclass(frozen=True, eq=False)
class NewtonProposal(Proposal):
    step: Step | None = None
    aim: Array | float = 0.0  # the part of the move that answers each node's own residual
    turned: bool = False  # whether it follows the imbalance rather than Newton's own direction


class Newton(Rule):
    """The step that cancels the residuals at the nodes, shortened until it brings the market closer to clearing."""

    default_limit, price_slack = 200, 1
    player_share, mesh_share, margin = 0.8, 0.4, 0.8
    radius = 0.7  # the largest relative move of a path
    refined_at = np.inf  # the gap when the mesh last changed
    stage, last_goal = 0, 1.0  # of easing
    columns = MOST_COLUMNS  # of the Jacobian; more, like more representatives, if the updates gain little
    setbacks = 0  # updates far from equilibrium that gained next to nothing
    previous: tuple[Array, Array] | None = None  # the residuals before the last update, and its `aim`
    foresight: Foresight | None = None

    def open(self, problem: Problem, announce: Announce, gap: float = 1.0) -> Iterate:
        if self.updates >= 0:
            self.radius = max(self.radius, 8 if problem.ending.unbounded else 0.7)
        if self.foresight is None or problem.ending != self.foresight.problem.ending:
            self.foresight = Foresight(problem)
        if problem.easing.stage > self.stage:  # a new stage moves the equilibrium less than the last did
            gap, self.stage = 3 * self.last_goal, problem.easing.stage
        is_blind = gap >= 1 and self.updates < 0 and self.settings.iterations is None
        if is_blind and not problem.smooth and problem.announced.has_market:
            problem = replace(problem, easing=easing.FIRST)
        self.gaps, self.last_gaps, self.previous, self.refined_at = [], [], None, np.inf
        return announce(problem, self._player_tolerance(problem, gap if problem.announced.free.size else 0))

    def foresee(self, now: Iterate, is_stuck: bool, clock: Clock) -> tuple[Plans, float] | None:
        if self.foresight is None or self.is_overruled or self.settings.iterations is not None or not self.adaptive:
            return None
        if not (is_stuck or self.foresight.is_due(now)):
            return None
        if found := self.foresight.next(now, goal := self.limit.goal(now), clock):
            self.player_tolerance, self.mesh_share = self.player_share * self.tolerance, type(self).mesh_share
            self.last_goal = goal
        return found

    def propose(self, now: Iterate) -> Proposal:
        goal, gap, announced = self.goal(now), now.at_nodes.gap, now.announced
        self.last_goal = goal
        if not announced.free.size:
            return NewtonProposal(announced, now.at_nodes)
        if gap < (30 if now.at_nodes.is_stiff else 10) * goal and not now.problem.easing.rounding:
            self.sharpen(now, goal)
        damping = self._damping(now.at_nodes)
        if gap < 0.7 * self.refined_at or gap < 10 * goal or (gap < 0.01 and not now.at_nodes.is_stiff):
            announced = self.refined(now, goal)
            self.refined_at = self.refined_at if announced is now.announced else gap
        elif self.adaptive:
            announced = around_jumps(now, self.tolerance)
        before = now.read(announced.nodes)
        is_own = announced is now.announced and (self.columns == MOST_COLUMNS or len(before.t) <= MOST_COLUMNS)
        jacobian = now.own_jacobian if is_own else now.jacobian(announced, self.columns)
        step = Step(before, jacobian, self.radius, 10 * now.plans.error.max() + self.tolerance)
        turned = self.setbacks >= _MOST_SETBACKS and now.problem.smooth and step.system.stabilise()
        damping = np.column_stack([np.interp(before.t, now.problem.nodes, x) for x in damping.T])
        change = step.change(damping)
        length = min(1.0, 1.5 * self.radius / (np.abs(change / step.size).max() + 1e-300))
        moved = announced.with_free(announced.free + length * change)
        return NewtonProposal(moved, before, step, length * damping * before.residual / step.system.slope, turned)

    def _damping(self, nodes: Residuals) -> Array:
        """Where the last update jumped across the clearing price, the next goes back no further than the secant."""
        if self.previous is None or self.is_overruled:
            return np.ones_like(nodes.values)
        before, aim = self.previous
        if not nodes.is_stiff and np.abs(nodes.residual).max() < 0.1 * np.abs(before).max():
            return np.ones_like(nodes.values)  # the update gained much, whatever it did at one node
        jumped = (before * nodes.residual < 0) & (np.abs(nodes.residual) > 0.3 * np.abs(before)) & nodes.is_price
        with np.errstate(all="ignore"):
            share = nodes.slope * aim / (before - nodes.residual)
        is_telling = np.abs(aim) > 0.1 * np.abs(nodes.residual / nodes.safe_slope)  # or the others' moves did it
        return np.where(jumped & is_telling & (share > 0), np.minimum(share, 1), 1)

    def move(self, now: Iterate, proposal: Proposal, announce: Announce) -> Iterate:
        assert isinstance(proposal, NewtonProposal) and self.foresight
        before, step, goal = proposal.before, proposal.step, self.goal(now)
        if step is None:
            return announce(now.problem, self.player_tolerance)
        if len(before.t) != len(now.problem.nodes):
            self.gaps, self.last_gaps = self.gaps[-1:], self.last_gaps[-1:]
        change = proposal.announced.free - before.values
        gap = max(before.gap, np.abs(change * before.value_weight).max())
        if not now.problem.smooth and len(now.weight) > CROWD and now.plans.error.max() > self.tolerance:
            gap = max(gap, 10 * now.errors["mesh"])  # meshes are dear, and are fitted to corners that have yet to move
        tolerance = self._player_tolerance(now.problem, gap, goal)
        for trial in range(_MOST_TRIALS):
            moved = proposal.announced.with_free(before.values + change / 3**trial)
            taken, new = np.abs(change / step.size).max() / 3**trial, None
            self.foresight.rounds += 1
            try:
                new = announce(replace(now.problem, announced=moved), tolerance)
            except PlayerFailure:
                if trial == _MOST_TRIALS - 1 or taken < 3e-3:
                    raise
                continue
            if taken < _SLIGHT_MOVE and not (before.is_stiff or new.at_nodes.is_stiff):
                new = replace(new, inherited=step.jacobian + np.diag((new.at_nodes.slope - before.slope).ravel()))
            rise, closer = step.rise(new.at_nodes), step.comes_closer(new.at_nodes)
            if moved.gaps != now.announced.gaps:
                rise, closer = 1.0, True  # moving a gap changes the price however short the step
            if proposal.turned and np.vdot(new.at_nodes.uncleared, before.uncleared) > 0:
                rise, closer, self.gaps, self.last_gaps = 1.0, True, [], []  # the way may lead uphill for a while
            is_small = trial > 2 if before.is_stiff else taken < _SMALL_MOVE
            if rise < 0.7 or (closer and (rise < (1.05 if before.is_stiff else 1.3) or is_small)):
                self.setbacks += rise > 0.9 and before.gap > 1e-3
                self._resize(taken, rise, shortened=trial > 0)
                self.previous = before.residual, proposal.aim / 3**trial
                is_slow = 3 * goal < before.gap < 0.02 and new.at_nodes.gap > 0.3 * before.gap
                if is_slow and new.at_nodes.gap > 0.6 * before.gap and now.problem.smooth:
                    self.columns = min(2 * self.columns, 8 * MOST_COLUMNS)
                return new.better_represented() if is_slow else new
        raise Stop(Status.STALLED, "No move of the price reduces the imbalance. " + self.cause(now))

    def overruled(self, now: Iterate, announced: Announced, announce: Announce) -> Iterate:
        self.radius = min(2 * self.radius, 30)  # the market's own rule decides how far to go
        return super().overruled(now, announced, announce)

    def _resize(self, taken: float, rise: float, shortened: bool) -> None:
        """Set the radius after a move of this relative size, which multiplied the imbalance by `rise`."""
        if shortened:
            self.radius = max(taken, 1e-3)
        elif rise > 1.05:
            self.radius = max(min(self.radius, taken) / 2, _SMALL_MOVE)
        else:
            self.radius = min(max(self.radius, 2 * taken), 2 * self.radius, 30)

    def _player_tolerance(self, problem: Problem, gap: float, goal: float = 0.0) -> float:
        """The players need be no more exact than the next price will be."""
        if self.settings.iterations is not None:
            return self.player_tolerance
        least = self.player_tolerance * max(1, goal / self.tolerance)
        expected = max(least, 0.03 * gap**2) if problem.smooth else 0.01 * gap  # corners are closed in on linearly
        return max(self.player_tolerance, min(_LOOSEST, expected), 0.05 * problem.easing.rounding)

    def trouble(self, now: Iterate) -> Verdict | None:
        if now.announced.has_market and self.adaptive and len(now.problem.nodes) > 200:  # noqa: SIM102
            if cause := branch_cause(now, self.tolerance):
                return Verdict(Status.STALLED, cause)  # no mesh would be fine enough
        if np.abs(now.at_nodes.price[now.at_nodes.stated]).max() > 1e12:
            return Verdict(Status.DIVERGED, "The price runs away without clearing the market. " + self.advice())
        return self.stuck(now, 15)

    def advice(self) -> str:
        return (
            "There may be no equilibrium: check that `bounds` let demand meet supply, or allow excess supply with "
            "`price_floor`. Otherwise try another `initial_price`, a larger `tolerance`, or `tatonnement` as the "
            "`rule` with a small `step_size`."
        )
