"""One Newton step of the price, and whether a trial along it has helped."""

import numpy as np

from abm.control.price import PricePath
from abm.control.problem import Array
from abm.market.reading import Reading


class NewtonSystem:
    """dι/dp, with each row divided by its direct effect `slope`."""

    def __init__(self, response: Array, slope: Array) -> None:
        self.slope, self.matrix = slope, response / slope[:, None] + np.eye(len(slope))

    def step(self, imbalance: Array, price: PricePath) -> Array:
        """The change of the price at its nodes that cancels `imbalance`, or stops at the floor."""
        room, direct = price.floor - price.values, -imbalance / self.slope
        on_floor = direct <= room
        for _ in range(8):  # nodes join and leave the floor until the step agrees with its own assumption
            step = self.solve(np.where(on_floor, room, direct), on_floor)
            pressed = step - self.matrix @ step + direct <= room
            if (pressed == on_floor).all():
                break
            on_floor = pressed
        return step

    def stabilise(self) -> bool:
        """Make steps follow the imbalance, as tâtonnement's do, where demand bends backwards. Say whether it does."""
        if len(self.slope) > 300 or not np.isfinite(self.matrix).all():
            return False
        least = np.linalg.eigvals(self.matrix).real.min()
        if least < 0:
            self.matrix = self.matrix - 2 * least * np.eye(len(self.slope))
        return bool(least < 0)

    def solve(self, right: Array, fixed: Array) -> Array:
        """The `fixed` unknowns equal their right-hand side. NaN if the system is singular."""
        try:
            return np.linalg.solve(np.where(fixed[:, None], np.eye(len(right)), self.matrix), right)
        except np.linalg.LinAlgError:
            return np.full_like(right, np.nan)


class Step:
    """The Newton step from `price`, at whose nodes the market is `before`. `noise` is the error in one reading."""

    def __init__(self, price: PricePath, before: Reading, response: Array, radius: float, noise: float) -> None:
        self.price, self.before, self.noise = price, before, noise * np.sqrt(len(price.nodes))
        self.size = np.abs(price.values) + 0.1 * (np.median(np.abs(price.values)) or 10)
        self.system = NewtonSystem(response, before.slope_within(radius * self.size))

    def change(self, damping: Array) -> Array:
        """The full step. If the Jacobian is singular, each node answers its own imbalance alone."""
        change = self.system.step(damping * self.before.imbalance, self.price)
        if not np.isfinite(change).all():
            self.system.matrix = np.eye(len(change))
            change = self.system.step(damping * self.before.imbalance, self.price)
        return change

    def rise(self, after: Reading) -> float:
        """The factor by which the imbalance has grown."""
        return after.total / (self.before.total + 1e-3 * self.noise)

    def comes_closer(self, moved: PricePath, after: Reading) -> bool:
        """By either distance. It may even grow a little, if the price has not overshot."""
        old, new = self._distances(self.price, self.before), self._distances(moved, after)
        allowed = np.where((new * old).sum(1) < 0, 1, 1.5) * np.linalg.norm(old, axis=1) + self.noise
        return bool((np.linalg.norm(new, axis=1) <= allowed).any())

    def _distances(self, price: PricePath, market: Reading) -> Array:
        """How far the price is from clearing the market: by the Newton step, and node by node."""
        direct = np.maximum(-market.imbalance / self.system.slope, price.floor - price.values)
        return np.stack([self.system.step(market.imbalance, price), direct]) * self.before.importance / self.size
