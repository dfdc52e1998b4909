"""The announced price: a cubic spline through values at nodes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

Array = np.ndarray


@dataclass(frozen=True, eq=False)
class PricePath:
    """A not-a-knot cubic spline, never below `floor`.

    The price may jump at `dates`. Each is a node with a sliver of an interval on either side; the
    splines on its left and right are independent.
    """

    nodes: Array
    values: Array
    floor: float = -np.inf
    dates: tuple[float, ...] = ()

    def __call__(self, t: Any) -> Array:
        return np.maximum(self.spline(t), self.floor)

    @cached_property
    def spline(self) -> PPoly:
        return self.through(self.values)

    @cached_property
    def slivers(self) -> Array:
        """Which intervals touch a date."""
        on_date = np.isin(self.nodes, self.dates)
        return on_date[:-1] | on_date[1:]

    def through(self, values: Array) -> PPoly:
        """The same kind of spline through other values. The identity matrix gives the basis."""
        if not np.isfinite(values).all():
            return PPoly.construct_fast(np.full((4, len(values) - 1, *values.shape[1:]), np.nan), self.nodes)
        cuts = np.flatnonzero(self.slivers)
        ends = np.unique([0, *cuts, *(cuts + 1), len(self.nodes) - 1])
        pieces = [CubicSpline(self.nodes[m : n + 1], values[m : n + 1]).c for m, n in zip(ends, ends[1:])]
        return PPoly.construct_fast(np.concatenate(pieces, axis=1), self.nodes)

    def with_values(self, values: Array) -> "PricePath":
        return PricePath(self.nodes, np.maximum(values, self.floor), self.floor, self.dates)

    def on(self, nodes: Array) -> "PricePath":
        """The same price on a finer mesh."""
        return PricePath(nodes, self(nodes), self.floor, self.dates)
