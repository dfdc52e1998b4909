"""Newton's method on the whole price path, within a trust region."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from abm.control.failure import PlayerFailure
from abm.control.horizon import is_singular
from abm.control.price import PricePath
from abm.control.problem import Array, Problem
from abm.market.iterate import Iterate
from abm.market.reading import Reading
from abm.market.rule import CROWD, Rule
from abm.market.singular import Levels
from abm.market.status import Status, Stop, Verdict
from abm.market.step import Step
from abm.market.trouble import branch_account, stagnant

_LOOSEST = 1e-3  # the players' tolerance while the price is far from clearing the market
_OTHER_PRICES = (0.1, 10.0, 0.0)  # to open with, if the players cannot answer the initial one
_MOST_TRIALS = 7
_MOST_SETBACKS = 4  # before the price follows the imbalance, where Newton's step would go against it
_SMALL_MOVE = 0.02  # so short a move of the price may raise the imbalance, whose measure is rough


class Newton(Rule):
    """p ← p - (dι/dp)⁻¹ ι at the nodes, shortened until it brings the market closer to clearing."""

    default_limit = 200
    player_share, mesh_share = 0.8, 0.4
    radius = 0.7  # the largest relative move of the price
    levels: Levels | None = None
    postponed: Array | None = None  # the first mesh, while a crowd far from equilibrium uses a quarter of it
    fresh = 0  # the iteration at which the mesh or the grace last changed
    refined_at = np.inf  # the gap when the mesh last changed
    setbacks = 0  # updates far from equilibrium that gained next to nothing
    previous: Reading | None = None  # the market before the last update

    def prepare(self, problem: Problem) -> Problem:
        problem = super().prepare(problem)
        if self.adaptive and is_singular(problem):
            self.levels = Levels(problem)
            return self.levels.first(problem)
        price = problem.price
        if self.adaptive and len(problem) > CROWD and self.settings.iterations is None and not price.dates:
            self.postponed = price.nodes
            return replace(problem, price=price.on(np.union1d(price.nodes[::4], problem.horizon)))
        return problem

    def open(self, problem: Problem) -> Iterate:
        try:
            return self.announce(problem, self._player_tolerance(1.0))
        except PlayerFailure:
            for level in _OTHER_PRICES:
                price = problem.price.with_values(np.full_like(problem.price.values, level))
                with suppress(PlayerFailure):
                    return self.announce(replace(problem, price=price), self._player_tolerance(1.0))
            raise

    def update(self, now: Iterate) -> Iterate:
        if self.levels and self._level_is_done(now) and not self.levels.exhausted(now):
            new = self.announce(self.levels.after(now), self._player_tolerance(1.0))
            self.levels.record(now)
            self.fresh, self.radius, self.previous = len(self.gaps), max(self.radius, 8), None
            return new
        goal = self._goal(now)
        if now.at_nodes.gap < 10 * goal:
            self.sharpen(now, goal)
        damping = self._damping(now.at_nodes)
        price = self._next_mesh(now, goal, settled=damping.min() > 0.8)
        if price is not now.price:
            self.fresh = len(self.gaps)
        new = self._search(now, price, np.interp(price.nodes, now.price.nodes, damping))
        before = now.read(price.nodes).gap
        slow = 3 * goal < before < 0.02 and new.at_nodes.gap > 0.3 * before
        return new.better_represented() if slow else new

    def _next_mesh(self, now: Iterate, goal: float, settled: bool) -> PricePath:
        """The price, on more nodes if the progress since they last changed deserves them."""
        price, gap = now.price, now.at_nodes.gap
        if self.postponed is not None:
            if gap < 0.05 or len(self.gaps) > 2:
                price, self.postponed = price.on(self.postponed), None
        elif gap < 0.01 or (settled and gap < 0.7 * self.refined_at):
            price = self.refined(now, goal)
            self.refined_at = self.refined_at if price is now.price else gap
        return price

    def _damping(self, nodes: Reading) -> Array:
        """Where the last update jumped across the clearing price and little was gained, trust the secant."""
        if self.previous is None:
            return np.ones_like(nodes.t)
        old, new = self.previous, nodes
        jumped = (old.imbalance * new.imbalance < 0) & (np.abs(new.imbalance) > 0.5 * np.abs(old.imbalance))
        jumped &= np.abs(new.imbalance) > max(0.3 * np.abs(new.imbalance).max(), self.tolerance)
        with np.errstate(all="ignore"):
            share = new.slope * (new.price - old.price) / (new.imbalance - old.imbalance)
        return np.where(jumped & (share > 0), np.clip(share, 0.1, 1), 1)

    def _search(self, now: Iterate, price: PricePath, damping: Array) -> Iterate:
        """Take the Newton step on the nodes of `price`, or the longest part of it that helps."""
        before = now.read(price.nodes)
        step = Step(price, before, now.response(price), self.radius, 10 * now.plans.error.max() + self.tolerance)
        turned = self.setbacks >= _MOST_SETBACKS and step.system.stabilise()
        change, tolerance = step.change(damping), self._player_tolerance(before.gap, now)
        reach = np.abs(change / step.size).max()
        length = min(1.0, 1.5 * self.radius / reach) if reach else 1.0
        for trial in range(_MOST_TRIALS):
            moved, taken, new = price.with_values(price.values + length * change), length * reach, None
            length /= 3
            try:
                new = self.announce(replace(now.problem, price=moved), tolerance)
            except PlayerFailure:
                if trial == _MOST_TRIALS - 1 or (trial and taken < 3e-3):
                    raise
                continue
            rise, closer = step.rise(new.at_nodes), step.comes_closer(moved, new.at_nodes)
            if turned and new.at_nodes.uncleared @ before.uncleared > 0:
                rise, closer, self.fresh = 1.0, True, len(self.gaps)  # the way may lead uphill for a while
            if closer and (rise < 1.3 or taken < _SMALL_MOVE):
                self.setbacks += rise > 0.9 and before.gap > 1e-3
                self._resize(taken, rise, shortened=trial > 0)
                self.previous = before
                return new
        raise Stop(Status.STALLED, "No move of the price reduces the imbalance. " + self.account(now))

    def _resize(self, taken: float, rise: float, shortened: bool) -> None:
        """Set the radius after a move of this relative size, which multiplied the imbalance by `rise`."""
        if shortened:
            self.radius = max(taken, 1e-3)
        elif rise > 1.05:
            self.radius = max(min(self.radius, taken) / 2, _SMALL_MOVE)
        else:
            self.radius = min(max(self.radius, 2 * taken), 2 * self.radius, 30)

    def _goal(self, now: Iterate) -> float:
        return max(self.tolerance, self.levels.goal(now)) if self.levels else self.tolerance

    def _player_tolerance(self, gap: float, now: Iterate | None = None) -> float:
        """The players need be no more exact than the next price will be."""
        if self.settings.iterations is not None:
            return self.player_tolerance
        least = self.player_tolerance * (self._goal(now) / self.tolerance if now else 1)
        return max(self.player_tolerance, min(_LOOSEST, max(least, 0.03 * gap**2)))

    def _level_is_done(self, now: Iterate) -> bool:
        goal = self._goal(now)
        if now.at_nodes.gap > goal or now.price_error > goal:
            return False
        return goal > self.tolerance or self.truncation_error(now) > 0.2 * self.tolerance

    def truncation_error(self, now: Iterate) -> float:
        return self.levels.error(now) if self.levels else super().truncation_error(now)

    def converged(self, now: Iterate) -> bool:
        if self.postponed is not None or now.plans.error.max() > self.tolerance or not self.cleared(now, 0.8):
            return False
        if not self.adaptive:
            return now.errors["update"] + now.errors["players"] <= self.tolerance
        return now.price_error + self.truncation_error(now) <= self.tolerance

    def trouble(self, now: Iterate) -> Verdict | None:
        if self.levels and self.levels.exhausted(now) and self._level_is_done(now):
            return Verdict(Status.STALLED, self.levels.account(now))
        if verdict := self.stuck(now, at_horizon=not self.levels):
            return verdict
        if self.adaptive and len(now.price.nodes) > 200 and (account := branch_account(now, self.tolerance)):
            return Verdict(Status.STALLED, account)  # no mesh would be fine enough
        if np.abs(now.at_nodes.price[now.at_nodes.stated]).max() > 1e12:
            return Verdict(Status.DIVERGED, "The price runs away without clearing the market. " + self.advice())
        if stagnant(self.gaps[self.fresh :], 15):
            return Verdict(Status.STALLED, "The imbalance has stopped falling. " + self.account(now))
        return None

    def advice(self) -> str:
        return (
            "There may be no equilibrium: check that `bounds` let demand meet supply, or allow excess supply with "
            "`price_floor`. Otherwise try another `initial_price`, a larger `tolerance`, or `tatonnement` as the "
            "`rule` with a small `step_size`."
        )
