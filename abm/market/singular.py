"""An equilibrium with a singular horizon, as the limit of equilibria with ever shorter graces δ."""

from dataclasses import replace

import numpy as np

from abm.control.problem import MARGIN, Array, Problem, graded
from abm.market.iterate import Iterate

# Graces as shares of the horizon. The shortest leaves a few digits in T - t.
_LONGEST, _SHRINK, _SHORTEST = 2.0**-7, 32, 2.0**-42


class Levels:
    """The equilibria found so far, one for each grace, as the price and the means at fixed times."""

    def __init__(self, problem: Problem) -> None:
        start = problem.price.nodes[0]
        self.span, self.controls_unbounded = problem.horizon - start, problem.unbounded
        self.times = np.append(start + self.span * np.linspace(0, 1 - MARGIN, 12), problem.horizon)
        self.found: list[Array] = []

    def first(self, problem: Problem) -> Problem:
        return _with_grace(problem, _LONGEST * self.span)

    def after(self, now: Iterate) -> Problem:
        """The next level. The price is unbounded if it still moves at T as the grace shrinks."""
        unbounded = self.controls_unbounded
        if self.found:
            before = self.found[-1][0, -1]
            unbounded |= bool(abs(now.price.values[-1] - before) > 0.1 * (1 + abs(before)))
        return _with_grace(replace(now.problem, unbounded=unbounded), now.problem.grace / _SHRINK)

    def record(self, now: Iterate) -> None:
        self.found.append(self._summary(now))

    def exhausted(self, now: Iterate) -> bool:
        return now.problem.grace < 2 * _SHORTEST * self.span

    def goal(self, now: Iterate) -> float:
        """The accuracy that this level deserves."""
        return min(0.01, 10 * now.problem.grace / self.span)

    def error(self, now: Iterate) -> float:
        """The distance to the limit, if the changes between levels go on shrinking at their last rate."""
        if len(self.found) < 2:
            return np.inf
        levels = np.array([*self.found[-2:], self._summary(now)])[..., self.times <= now.problem.end + 1e-9 * self.span]
        earlier, later = (np.abs(np.diff(levels, axis=0)) / (1 + np.abs(levels[-1]))).max((1, 2))
        rate = np.clip(later / (earlier + 1e-300), 1 / _SHRINK, 0.95)
        return float(later * rate / (1 - rate))

    def account(self, now: Iterate) -> str:
        return (
            "Goods have no value at the horizon T, and the equilibria that stop ever closer to T do not settle: "
            f"the last may still be {self.error(now):.1e} from their limit, if they have one. "
            "Give goods a value at T with `terminal_value`, or discard excess supply with `price_floor`."
        )

    def _summary(self, now: Iterate) -> Array:
        market = now.read(self.times)
        return np.stack([market.price, market.a, market.k, market.c])


def _with_grace(problem: Problem, grace: float) -> Problem:
    price = problem.price
    if problem.unbounded:
        price = price.on(np.union1d(price.nodes, graded(price.nodes[-2], problem.horizon, grace)))
    return replace(problem, grace=grace, price=price)
