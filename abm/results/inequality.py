"""Weighted statistics of who holds what. Each costs one sort of the players."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from abm.control.paths import Array
from abm.control.plans import Plans
from abm.results.timeline import Timeline

HOLDINGS = ("a", "k", "wealth")
PERCENTILES = (10, 25, 50, 75, 90, 99)
STATISTICS = ("gini", *(f"p{n}" for n in PERCENTILES), "bottom50", "top10", "top1", "negative")
MOST_SORTED = 11_000_000  # players × default times
_MOST_HELD = 4_000_000  # players × times in memory at once
_ON_BOUND = 1e-9


class Ranking:
    """Players in rising order of a holding. All its statistics are NaN if a holding is not finite."""

    def __init__(self, values: Array, weight: Array) -> None:
        if not weight.all():
            values, weight = values[weight > 0], weight[weight > 0]
        if not np.isfinite(values).all():
            values, weight = np.array([np.nan]), np.ones(1)
        self.values = np.sort(values)
        self.weight = (weight[np.argsort(values)] if np.ptp(weight) else weight) / weight.sum()

        # The Lorenz curve joins the points (people, held). A mean that is zero up to rounding has no shares.
        amounts = self.values * self.weight
        total = amounts.sum()
        self.people = np.concatenate([[0], np.cumsum(self.weight)])
        self.held = np.concatenate([[0], np.cumsum(amounts)])
        self.held /= total if total > 1e-12 * np.abs(amounts).sum() else np.nan

    def gini(self) -> float:
        """Σᵢ Σⱼ wᵢ wⱼ |xᵢ - xⱼ| / (2 mean), which is 1 less twice the area under the Lorenz curve."""
        return float(np.maximum(1 - self.weight @ (self.held[1:] + self.held[:-1]), 0))

    def quantiles(self, shares: Array) -> Array:
        """The least holding that so many players do not exceed."""
        return self.values[np.searchsorted(self.people[1:-1], shares - 1e-10)]

    def lorenz(self, shares: Array) -> Array:
        """The part of the total that the poorest so many hold. A player on the boundary is split."""
        return np.interp(shares, self.people, self.held)

    def statistics(self) -> list[float]:
        bottom, *rest = self.lorenz(np.array([0.5, 0.9, 0.99]))
        negative = np.nan if np.isnan(self.values[0]) else self.weight[self.values < 0].sum()
        quantiles = self.quantiles(np.array(PERCENTILES) / 100)
        return [self.gini(), *quantiles, bottom, *(1 - share for share in rest), negative]


def holdings(timeline: Timeline, times: Array) -> Iterator[dict[str, Array]]:
    """Every player's `HOLDINGS`, one time after another."""
    size = max(1, _MOST_HELD // len(timeline.last))
    for first in range(0, len(times), size):
        part = times[first : first + size]
        a, k = timeline.read(_held, part)
        for n, price in enumerate(timeline.price(part)):
            with np.errstate(invalid="ignore"):  # with no horizon, the limits may be infinite
                wealth = a[:, n] + price * k[:, n]
            yield {"a": a[:, n].copy(), "k": k[:, n].copy(), "wealth": wealth}


def _held(plans: Plans, times: Array) -> Array:
    """Whoever rests on a bound is put exactly on it, or rounding errors would have a Gini coefficient of their own."""
    held, limits = plans.sample(times, ("a", "k")), plans.problem.limits
    for name, side in zip(*np.nonzero(np.isfinite(limits))):
        held[name][np.abs(held[name] - limits[name, side]) < _ON_BOUND] = limits[name, side]
    return held


def table(timeline: Timeline, weight: Array, times: Array) -> pd.DataFrame:
    rows = [
        [t, *(x for name in HOLDINGS for x in Ranking(held[name], weight).statistics())]
        for t, held in zip(times, holdings(timeline, times))
    ]
    columns = ["t", *(f"{statistic}_{name}" for name in HOLDINGS for statistic in STATISTICS)]
    return pd.DataFrame(rows, columns=columns, dtype=float)
