"""The market at some times: what is announced, the players' means, and how far the two are from agreeing."""

from functools import cached_property

import numpy as np

from abm.control.problem import Array, Problem

_ROUNDING = 1e-13  # of a sum over the players
_SLIGHT = 1e-3  # of the volume: an imbalance that may be the players' own error, while they are solved roughly
_STOCK_ALLOWANCE = 5
_FLATTEST = 1e-14  # of the volume, for a unit change of a price


class Residuals:
    """Arrays are by time, or by time and unknown path. `totals` has the rows of `Plans.means`, then `price_terms`.

    An unknown's `miss` is the imbalance for a price, and the players' mean less the announced one for a mean. Its
    `residual` is the same while small, but grows like a logarithm for a mean, in which a wrong guess compounds over
    time; `compression` is its derivative by the miss. Its `slope` is the direct effect of the path on its own residual,
    and its `volume` is what the miss is relative to.

    `has_kinks` says whether some plan is not smooth, and `has_corners` whether such a plan is an optimiser's.
    """

    def __init__(self, problem: Problem, t: Array, totals: Array, has_kinks: bool, has_corners: bool) -> None:
        announced = problem.announced
        variables = problem.variables
        self.t = t
        self.has_kinks = has_kinks
        self.has_corners = has_corners
        self.importance = problem.ending.importance(t)[:, None]
        self.stated = t <= problem.ending.end
        self.floors = announced.floors[announced.unknown]
        self.ceilings = announced.ceilings[announced.unknown]
        self.is_price = ~announced.is_mean
        self._fields = dict(zip(problem.fields, totals))

        counts = len(problem.fields), len(variables.means), len(variables.prices), len(variables.prices)
        _, means, excess, excess_slopes, gross = (rows.T for rows in np.split(totals, np.cumsum(counts)))
        paths = announced(t)
        self.price, told, prices, _ = np.split(paths, np.cumsum([1, *counts[1:3]]), axis=1)
        self.price = self.price[:, 0]
        self.values = paths[:, announced.unknown]
        self.price_slope = self.mean("slope")

        def by_path(for_p: Array, for_means: Array, for_prices: Array) -> Array:
            return np.column_stack([for_p, for_means, for_prices])[:, announced.unknown]

        traded = np.maximum(1, np.abs(self._fields.get("i", 0 * t)))
        follows = np.isnan(self.mean("q_a"))  # rules of thumb, which have no costates, may ignore a price
        is_nil = (self.price_slope == 0) & follows & (np.abs(self.mean("e")) < _ROUNDING * traded)
        self.imbalance = np.where(is_nil, 0.0, self.mean("e"))
        self.miss = by_path(self.imbalance, means - told, excess)
        self.residual = by_path(self.imbalance, (np.arcsinh(means) - np.arcsinh(told)) * np.hypot(1, told), excess)
        self.compression = by_path(np.ones_like(t), np.hypot(1, told) / np.hypot(1, means), np.ones_like(excess))
        self.slope = by_path(self.price_slope, -np.ones_like(means), excess_slopes)
        self.volume = by_path(
            traded, 1 + np.abs(told), np.maximum(np.maximum(1, gross), np.abs(excess_slopes * prices))
        )

        outside, levels = problem.outside_supply(t)
        self.miss -= outside * (self.values - levels)
        self.residual -= outside * (self.values - levels)
        self.slope -= outside
        self.is_stock = np.isin(variables.markets, problem.hamiltonian.derivation.stock_markets)[announced.unknown]
        self.is_idle = (self.slope == 0) & follows[:, None]

    def mean(self, name: str) -> Array:
        """Of one of the problem's `fields`."""
        return self._fields[name]

    def slope_within(self, reach: Array) -> Array:
        """The slopes, with each price's made steep enough that the one that clears its market lies within `reach`.

        A stock has no direct slope, and its price is a derivative of its imbalance. It is lent one, which leaves the
        lasting part of a step as it is, and damps the brief part (Lavrentiev's regularisation).
        """
        pull = np.maximum(np.abs(self.residual), _SLIGHT * self.volume * self.is_idle)
        least = pull / reach + _FLATTEST * self.volume
        least = np.where(self.is_stock, np.maximum(least, self.volume / (1 + np.abs(self.values))), least)
        return np.where((np.abs(self.slope) > least) | ~self.is_price, self.slope, -least)

    @cached_property
    def safe_slope(self) -> Array:
        """Where a market is idle, the error of its price is taken to be just the imbalance."""
        return np.where(self.is_idle, -self.volume, self.slope_within(1 + np.abs(self.values)))

    @cached_property
    def target(self) -> Array:
        """The values that would be right at each time, if states and costates stayed as they are."""
        return np.clip(self.values - self.residual / self.safe_slope, self.floors, self.ceilings)

    @property
    def on_bound(self) -> Array:
        return (self.target <= self.floors) | (self.target >= self.ceilings)

    @property
    def uncleared(self) -> Array:
        """The misses, less what a price on its bound may leave."""
        return np.where(self.on_bound, (self.values - self.target) * self.safe_slope, self.miss)

    @property
    def allowance(self) -> Array:
        """What the tolerance is relative to. Among corners an imbalance counts as the price change that ends it.

        That of a stock adds up the players' errors over time, and is allowed a few times more.
        """
        steep = np.maximum(self.volume, np.abs(self.slope)) * np.where(self.is_stock, _STOCK_ALLOWANCE, 1)
        return steep if self.has_corners else self.volume

    @property
    def stiffness(self) -> float:
        """The typical factor by which that exceeds the volume."""
        return float(np.median((self.allowance / self.volume).max(1, initial=1)))

    def relative(self, scale: Array) -> Array:
        """By time, the largest residual relative to `scale`. It is 0 where no accuracy is stated."""
        return np.where(self.stated, np.abs(self.uncleared / scale).max(1, initial=0), 0)

    def largest(self, scale: Array) -> float:
        return float(self.relative(scale).max(initial=0))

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
