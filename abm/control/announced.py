"""The paths that players take as given: the price, the means and the series, as splines on shared nodes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

Array = np.ndarray

_ROUNDING = 1e-12  # by which a spline may miss a node that is on a bound


@dataclass(frozen=True, eq=False)
class Announced:
    """Not-a-knot cubic splines through `values` (node, path). The first path is the price, never below `floor`.

    The market moves the paths `unknown`; the others are data. All may bend at the nodes `corners`, and jump at
    `dates`. A date is a node with a sliver of an interval on either side. `gaps` are the first nodes of
    other slivers, each around a jump whose time is still being found.
    """

    nodes: Array
    values: Array
    unknown: slice
    floor: float = -np.inf
    dates: tuple[float, ...] = ()
    corners: tuple[float, ...] = ()
    gaps: tuple[float, ...] = ()
    price_bounds: tuple[tuple[float, float], ...] = ()  # of the further prices, which are the last of the unknown paths

    def __call__(self, t: Any) -> Array:
        """The values at these times, with the paths along the last axis."""
        return self.within_bounds(self.spline(t))

    @cached_property
    def _bounds(self) -> Array:
        bounds = np.tile([-np.inf, np.inf], (self.values.shape[1], 1))
        bounds[0, 0] = self.floor
        bounds[self.unknown.stop - len(self.price_bounds) : self.unknown.stop] = np.reshape(self.price_bounds, (-1, 2))
        return bounds.T.copy()

    @property
    def floors(self) -> Array:
        return self._bounds[0]

    @property
    def ceilings(self) -> Array:
        return self._bounds[1]

    @cached_property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self._bounds).any())

    def within_bounds(self, values: Array) -> Array:
        return np.minimum(np.maximum(values, self.floors), self.ceilings) if self.is_bounded else values

    def is_free(self, t: Array) -> Array:
        """By time and unknown path: whether no bound cuts the spline off, so that a change of it has an effect."""
        values = self.spline(t)
        return (np.abs(values - self.within_bounds(values)) <= _ROUNDING)[..., self.unknown]

    @cached_property
    def is_mean(self) -> Array:
        """By unknown path. The others are prices."""
        paths = np.arange(self.unknown.stop)
        return ((paths > 0) & (paths < self.unknown.stop - len(self.price_bounds)))[self.unknown]

    @property
    def has_market(self) -> bool:
        """Whether the price is among the unknowns."""
        return self.unknown.start == 0

    @property
    def free(self) -> Array:
        """The values that the market moves."""
        return self.values[:, self.unknown]

    @cached_property
    def spline(self) -> PPoly:
        return self.through(self.values)

    def integrals(self, t: Array) -> Array:
        """From each time to the next, if that is later, and before any bound cuts the splines off.

        Each is summed on its own, as a path may shrink by many orders of magnitude.
        """
        nodes = self.nodes
        intervals = np.clip(np.searchsorted(nodes, t, side="right") - 1, 0, len(nodes) - 2)

        def since_node(intervals: Array, t: Array) -> Array:
            elapsed = (t - nodes[intervals])[:, None]
            total = np.zeros((len(t), self.values.shape[1]))
            for power, coefficients in zip((4, 3, 2, 1), self.spline.c):
                total = (total + coefficients[intervals] / power) * elapsed
            return total

        whole = np.add.reduceat(since_node(np.arange(len(nodes) - 1), nodes[1:]), intervals)[:-1]
        return np.diff(since_node(intervals, t), axis=0) + whole * (np.diff(intervals) > 0)[:, None]

    @cached_property
    def slivers(self) -> Array:
        """Which intervals hold a jump."""
        on_date = self._are_at(self.dates)
        return on_date[:-1] | on_date[1:] | self._are_at(self.gaps)[:-1]

    @cached_property
    def breaks(self) -> Array:
        """The nodes at which one spline ends and the next begins."""
        cuts = np.concatenate([[True], self.slivers, [True]])
        return np.flatnonzero(cuts[:-1] | cuts[1:] | self._are_at(self.corners))

    def in_gaps(self, t: Array) -> Array:
        """Which times are strictly inside one."""
        return np.isin(self.nodes[np.searchsorted(self.nodes, t) - 1], self.gaps) & ~np.isin(t, self.nodes)

    def _are_at(self, times: tuple[float, ...]) -> Array:
        return np.isin(self.nodes, times) if times else np.zeros(len(self.nodes), dtype=bool)

    def through(self, values: Array) -> PPoly:
        """The same kind of spline through other values. The identity matrix gives the basis."""
        if not np.isfinite(values).all():
            return PPoly.construct_fast(np.full((4, len(values) - 1, *values.shape[1:]), np.nan), self.nodes)
        ends = self.breaks
        columns = values.reshape(len(values), -1)
        pieces = [_cubics(self.nodes[m : n + 1], columns[m : n + 1]) for m, n in zip(ends, ends[1:])]
        return PPoly.construct_fast(np.concatenate(pieces, axis=1).reshape(4, -1, *values.shape[1:]), self.nodes)

    def with_values(self, values: Array) -> "Announced":
        return replace(self, values=self.within_bounds(values))

    def with_free(self, free: Array) -> "Announced":
        values = self.values.copy()
        values[:, self.unknown] = free
        return self.with_values(values)

    def on(self, nodes: Array) -> "Announced":
        """The same paths on another mesh."""
        return replace(self, nodes=nodes, values=self(nodes))


def _cubics(nodes: Array, values: Array) -> Array:
    """By falling power, interval and column. Time is counted from the first node, in units of the whole stretch."""
    span = nodes[-1] - nodes[0]
    return CubicSpline((nodes - nodes[0]) / span, values).c / span ** np.arange(3.0, -1, -1)[:, None, None]
