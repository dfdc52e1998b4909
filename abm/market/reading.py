"""The market at some times: the price, the players' means, and how far it is from clearing."""

from functools import cached_property

import numpy as np

from abm.control.problem import Array, Problem


class Reading:
    def __init__(self, problem: Problem, t: Array, means: Array) -> None:
        self.t, self.price, self.floor = t, problem.price(t), problem.price.floor
        self.a, self.k, self.c, self.i, self.imbalance, _, _, self.slope = means
        self.importance, self.stated = problem.importance(t), t <= problem.end

    def slope_within(self, reach: Array) -> Array:
        """∂ι/∂p, made steep enough that the price that clears the market lies within `reach`."""
        least = np.abs(self.imbalance) / reach + 1e-14 * np.abs(self.slope).max(initial=1e-200)
        return np.where(np.abs(self.slope) > least, self.slope, -least)

    @cached_property
    def safe_slope(self) -> Array:
        return self.slope_within(1 + np.abs(self.price))

    @cached_property
    def target(self) -> Array:
        """The price that would clear the market at each time, if states and costates stayed as they are."""
        return np.maximum(self.price - self.imbalance / self.safe_slope, self.floor)

    @property
    def uncleared(self) -> Array:
        """The imbalance, less the excess supply that is discarded at the floor."""
        return np.where(self.target > self.floor, self.imbalance, (self.price - self.target) * self.safe_slope)

    @property
    def volume(self) -> Array:
        """What an imbalance is relative to."""
        return np.maximum(1, np.abs(self.i))

    @property
    def worst(self) -> float:
        """The largest relative imbalance, over the times at which accuracy is stated."""
        return float(np.abs(self.uncleared / self.volume)[self.stated].max(initial=0))

    @property
    def total(self) -> float:
        """The size of the imbalance, integrated over time."""
        return float(np.trapezoid(np.abs(self.uncleared) * self.importance, self.t) / np.ptp(self.t))

    @property
    def price_weight(self) -> Array:
        """Turns a change of price into a relative error."""
        return self.importance / (1 + np.abs(self.price))

    @property
    def weight(self) -> Array:
        """Turns a change of price into the relative error of the price or of the imbalance, whichever is more."""
        return np.maximum(self.price_weight, self.importance * np.abs(self.safe_slope) / self.volume)

    @property
    def gap(self) -> float:
        """How far the price is from its target."""
        return float(np.abs((self.target - self.price) * self.weight).max(initial=0))
