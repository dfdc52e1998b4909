"""Newton's method on the whole price path, within a trust region."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from abm.control.failure import PlayerFailure
from abm.control.horizon import is_singular
from abm.control.price import PricePath
from abm.control.problem import Array, Problem
from abm.market.iterate import Iterate, NewtonSystem
from abm.market.rule import Rule, horizon_account, stagnant
from abm.market.singular import Levels
from abm.market.status import Status, Stop, Verdict

_LOOSEST = 1e-3  # the players' tolerance while the price is far from clearing the market
_OTHER_PRICES = (0.1, 10.0, 0.0)  # to open with, if the players cannot answer the initial one
_MOST_TRIALS = 7


class Newton(Rule):
    """p ← p - (dι/dp)⁻¹ ι at the nodes, shortened until it brings the market closer to clearing."""

    default_limit = 200
    radius = 0.7  # the largest relative move of the price
    levels: Levels | None = None
    level_start = 0  # the iteration at which the grace was last shortened

    def prepare(self, problem: Problem) -> Problem:
        problem = super().prepare(problem)
        if self.adaptive and is_singular(problem):
            self.levels = Levels(problem)
            return self.levels.first(problem)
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
            self.level_start, self.radius = len(self.gaps), max(self.radius, 8)
            return new
        goal = self._goal(now)
        if now.at_nodes.gap < 10 * goal:
            self.sharpen(now, goal)
        return self._search(now, self.refined(now, goal))

    def _search(self, now: Iterate, price: PricePath) -> Iterate:
        """Take the Newton step on the nodes of `price`, or the longest part of it that helps."""
        before = now.read(price.nodes)
        size = np.abs(price.values) + 0.1 * (np.median(np.abs(price.values)) or 10)
        system = NewtonSystem(now.response(price), before.slope_within(self.radius * size))
        step = system.step(before.imbalance, price)
        if not np.isfinite(step).all():
            system = NewtonSystem(np.zeros_like(system.matrix), system.slope)
            step = system.step(before.imbalance, price)
        reach = np.abs(step / size).max()
        length = min(1.0, 1.5 * self.radius / reach) if reach else 1.0

        def distances(price: PricePath, imbalance: Array) -> Array:
            """How far the price is from clearing the market: by the Newton step, and node by node."""
            direct = np.maximum(-imbalance / system.slope, price.floor - price.values)
            return np.stack([system.step(imbalance, price), direct]) * before.importance / size

        old, tolerance = distances(price, before.imbalance), self._player_tolerance(before.gap, now)
        noise = (10 * now.plans.error.max() + self.tolerance) * np.sqrt(len(step))
        for trial in range(_MOST_TRIALS):
            moved, new = price.with_values(price.values + length * step), None
            try:
                new = self.announce(replace(now.problem, price=moved), tolerance)
            except PlayerFailure:
                if trial == _MOST_TRIALS - 1:
                    raise
            else:
                left = distances(moved, new.at_nodes.imbalance)
                allowed = np.where((left * old).sum(1) < 0, 1, 1.5) * np.linalg.norm(old, axis=1) + noise
                if (np.linalg.norm(left, axis=1) <= allowed).any():
                    self.radius = max(length * reach, 1e-3) if trial else min(2 * self.radius, 30)
                    return new
            length /= 3
        account = horizon_account(now, self.tolerance)
        raise Stop(Status.STALLED, account or "No move of the price reduces the imbalance. " + self.advice())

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
        return goal > self.tolerance or self.truncation_error(now) > 0.3 * self.tolerance

    def truncation_error(self, now: Iterate) -> float:
        return self.levels.error(now) if self.levels else super().truncation_error(now)

    def converged(self, now: Iterate) -> bool:
        if now.plans.error.max() > self.tolerance or not self.cleared(now):
            return False
        if not self.adaptive:
            return now.errors["update"] + now.errors["players"] <= self.tolerance
        return now.price_error + self.truncation_error(now) <= self.tolerance

    def trouble(self, now: Iterate) -> Verdict | None:
        if self.levels and self.levels.exhausted(now) and self._level_is_done(now):
            return Verdict(Status.STALLED, self.levels.account(now))
        if not self.levels and (verdict := self.stuck_at_horizon(now)):
            return verdict
        if np.abs(now.at_nodes.price[now.at_nodes.stated]).max() > 1e12:
            return Verdict(
                Status.DIVERGED, "The price runs away without clearing the market. " + self.advice()
            )
        if stagnant(self.gaps[self.level_start :], 25):
            return Verdict(Status.STALLED, "The imbalance has stopped falling. " + self.advice())
        return None

    def advice(self) -> str:
        return (
            "There may be no equilibrium: check that `bounds` let demand meet supply, or allow excess supply with "
            "`price_floor`. Otherwise try another `initial_price`, a larger `tolerance` or more `max_iterations`."
        )
