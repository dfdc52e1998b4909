"""The market at some times: what is announced, the players' means, and how far the two are from agreeing."""

from functools import cached_property

import numpy as np

from abm.control.pontryagin.sampling import FIELDS
from abm.control.problem import Array, Problem

_ROUNDING = 1e-13  # of a sum over the players
_SLIGHT = 1e-3  # of the volume: an imbalance that may be the players' own error, while they are solved roughly


class Residuals:
    """Arrays are by time, or by time and unknown path.

    An unknown's `miss` is the imbalance for the price, and the players' mean less the announced one for a mean. Its
    `residual` is the same while small, but grows like a logarithm for a mean, in which a wrong guess compounds over
    time; `compression` is its derivative by the miss. Its `slope` is the direct effect of the path on its own residual.
    """

    def __init__(self, problem: Problem, t: Array, totals: Array, is_stiff: bool = False) -> None:
        announced, self.t, self.is_stiff = problem.announced, t, is_stiff
        paths, unknown, self.means = announced(t), announced.unknown, totals[len(FIELDS) :].T
        self.a, self.k, self.c, self.i, imbalance, q_a, _, self.price_slope, self.output = totals[: len(FIELDS)]
        self.is_idle = (self.price_slope == 0) & np.isnan(q_a)  # rules of thumb, which have no q, ignore the price
        is_nil = self.is_idle & (np.abs(imbalance) < _ROUNDING * (1 + np.abs(self.i)))
        self.imbalance = np.where(is_nil, 0.0, imbalance)
        self.price, self.values, self.floors = paths[:, 0], paths[:, unknown], announced.floors[unknown]
        told = paths[:, 1 : unknown.stop]
        self.miss = np.column_stack([self.imbalance, self.means - told])[:, unknown]
        compressed = (np.arcsinh(self.means) - np.arcsinh(told)) * np.hypot(1, told)
        self.residual = np.column_stack([self.imbalance, compressed])[:, unknown]
        self.compression = np.column_stack([np.ones_like(t), np.hypot(1, told) / np.hypot(1, self.means)])[:, unknown]
        self.slope = np.column_stack([self.price_slope, -np.ones_like(self.means)])[:, unknown]
        self.is_price = np.arange(unknown.stop)[unknown] == 0
        self.importance, self.stated = problem.ending.importance(t)[:, None], t <= problem.ending.end

    def slope_within(self, reach: Array) -> Array:
        """The slopes, with the price's made steep enough that the one that clears the market lies within `reach`."""
        pull = np.maximum(np.abs(self.residual), _SLIGHT * self.volume * self.is_idle[:, None])
        least = pull / reach + 1e-14 * np.abs(self.slope).max(0, initial=1e-200)
        return np.where((np.abs(self.slope) > least) | ~self.is_price, self.slope, -least)

    @cached_property
    def safe_slope(self) -> Array:
        """Where nobody responds to the price, none is better than another, and its error is just the imbalance."""
        return np.where(self.is_idle[:, None] & self.is_price, -self.volume, self.slope_within(1 + np.abs(self.values)))

    @cached_property
    def target(self) -> Array:
        """The values that would be right at each time, if states and costates stayed as they are."""
        return np.maximum(self.values - self.residual / self.safe_slope, self.floors)

    @property
    def uncleared(self) -> Array:
        """The misses, less the excess supply that is discarded at the floor."""
        return np.where(self.target > self.floors, self.miss, (self.values - self.target) * self.safe_slope)

    @property
    def volume(self) -> Array:
        """What a residual is relative to."""
        return np.where(self.is_price, np.maximum(1, np.abs(self.i))[:, None], 1 + np.abs(self.values))

    @property
    def allowance(self) -> Array:
        """What the tolerance is relative to. In a stiff market an imbalance counts as the price change that ends it."""
        return np.maximum(self.volume, np.abs(self.slope)) if self.is_stiff else self.volume

    @property
    def stiffness(self) -> float:
        """The typical factor by which that exceeds the volume."""
        return float(np.median((self.allowance / self.volume).max(1, initial=1)))

    def largest(self, scale: Array) -> float:
        """The largest residual relative to `scale`, over the times at which accuracy is stated."""
        return float(np.abs(self.uncleared / scale)[self.stated].max(initial=0))

    @property
    def worst(self) -> float:
        return self.largest(self.allowance)

    def total(self, scale: Array) -> float:
        """The size of the residuals relative to `scale`, integrated over time."""
        sizes = np.abs(np.where(self.is_price, self.uncleared, self.residual)) * self.importance / scale
        return float(np.trapezoid(sizes.sum(1), self.t) / np.ptp(self.t))

    @property
    def value_weight(self) -> Array:
        """Turns a change of the values into a relative error."""
        return self.importance / (1 + np.abs(self.values))

    @property
    def weight(self) -> Array:
        """Turns a change of the values into their relative error or that of the residuals, whichever is more."""
        return np.maximum(self.value_weight, self.importance * np.abs(self.safe_slope) / self.allowance)

    @property
    def gap(self) -> float:
        """How far the values are from their targets."""
        return float(np.abs((self.target - self.values) * self.weight).max(initial=0))
