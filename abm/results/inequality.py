"""Weighted statistics of who holds what. Each costs one sort of the players."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abm.control.plans import Plans
from abm.control.trajectories import Array
from abm.results.timeline import Timeline

HOLDINGS = ("a", "k", "wealth")
PERCENTILES = (10, 25, 50, 75, 90, 99)
STATISTICS = ("gini", *(f"p{n}" for n in PERCENTILES), "bottom50", "top10", "top1", "negative")
MOST_SORTED = 11_000_000  # players × default times
_MOST_HELD = MOST_SORTED  # players × times in memory at once
_ON_BOUND = 1e-9


class Queue:
    """Weights in some order, as shares that add up to 1."""

    def __init__(self, weight: Array) -> None:
        self.weight = weight / weight.sum()
        self.people = np.concatenate([[0], np.cumsum(self.weight)])  # the share before each place
        self.lead = (self.people[:-1] + self.people[1:] - 1) * self.weight  # those before less those after, weighted


class Ranking:
    """Players in rising order of a holding. All its statistics are NaN if a holding is not finite.

    Equal weights make the same queue in any order, so `ranker` gives it in their place.
    """

    def __init__(self, values: Array, weight: Array | Queue) -> None:
        if isinstance(weight, Queue):
            values, queue = np.sort(values), weight
        else:
            order = np.argsort(values)
            order = order if weight.all() else order[weight[order] > 0]
            values, queue = values[order], Queue(weight[order])
        if not np.isfinite(values[[0, -1]]).all():
            values, queue = np.array([np.nan]), Queue(np.ones(1))
        self.values, self.queue, self.amounts = values, queue, values * queue.weight

        # A mean that is zero up to rounding has no shares.
        self.debtors = int(np.searchsorted(values, 0))
        debts, credit = self.amounts[: self.debtors].sum(), self.amounts[self.debtors :].sum()
        self.total = credit + debts if credit + debts > 1e-12 * (credit - debts) else np.nan

    def gini(self) -> float:
        """Σᵢ Σⱼ wᵢ wⱼ |xᵢ - xⱼ| / (2 mean). Measured from the median, equal holdings give exactly 0."""
        above = self.values - self.quantiles(np.array(0.5))
        spread = np.einsum("i,i", above, self.queue.lead)  # The threads of BLAS would compete with ours.
        return float(np.maximum(spread / self.total, 0))

    def quantiles(self, shares: Array) -> Array:
        """The least holding that so many players do not exceed."""
        return self.values[np.searchsorted(self.queue.people[1:-1], shares - 1e-10)]

    def lorenz(self, shares: Array) -> Array:
        """The part of the total that the poorest so many hold, for rising shares. A player on the boundary is split."""
        people = self.queue.people
        split = np.searchsorted(people[1:-1], shares)
        ends = np.append(0, split)
        whole = np.cumsum(np.where(np.diff(ends) > 0, np.add.reduceat(self.amounts, ends)[:-1], 0))
        return (whole + (shares - people[split]) * self.values[split]) / self.total

    def statistics(self) -> list[float]:
        bottom, *rest = self.lorenz(np.array([0.5, 0.9, 0.99]))
        negative = np.nan if np.isnan(self.values[0]) else self.queue.weight[: self.debtors].sum()
        quantiles = self.quantiles(np.array(PERCENTILES) / 100)
        return [self.gini(), *quantiles, bottom, *(1 - share for share in rest), negative]


def ranker(weight: Array) -> Callable[[Array], Ranking]:
    """What ranks any holdings of the players who have these weights."""
    return partial(Ranking, weight=weight if np.ptp(weight) else Queue(weight))


class Holdings:
    """Reads every player's a and k. Those of the start, the middle and the end are kept, as figures show them."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self._kept: dict[float, Array] = {}

    def at(self, times: Array) -> Array:
        """By (time, holding, player)."""
        if all(t in self._kept for t in times):
            return np.array([self._kept[t] for t in times])
        held = self.timeline.read(_held, times).transpose(2, 0, 1)
        for n in np.flatnonzero(np.isin(times, self.timeline.even(2))):
            self._kept[times[n]] = held[n].copy()
        return held

    def ranked(self, times: Array, weight: Array, read: Callable[[Ranking], Any]) -> Iterator[list[Any]]:
        """For each time, what is `read` off the ranking of each of the `HOLDINGS`."""
        rank, size = ranker(weight), max(1, _MOST_HELD // len(weight))

        def each(moment: tuple[float, Array]) -> list[Any]:
            price, (a, k) = moment[0], moment[1].copy()  # which puts the players side by side
            with np.errstate(invalid="ignore"):  # with no horizon, the limits may be infinite
                wealth = a + price * k
            return [read(rank(values)) for values in (a, k, wealth)]

        for first in range(0, len(times), size):
            part = times[first : first + size]
            yield from self.timeline.stages[-1].engine.map(each, zip(self.timeline.price(part), self.at(part)))


def _held(plans: Plans, times: Array) -> Array:
    """Whoever rests on a bound is put exactly on it, or rounding errors would have a Gini coefficient of their own."""
    held, limits = plans.sample(times, ("a", "k")), plans.problem.limits
    for name, side in zip(*np.nonzero(np.isfinite(limits))):
        held[name][np.abs(held[name] - limits[name, side]) < _ON_BOUND] = limits[name, side]
    return held


def table(holdings: Holdings, weight: Array, times: Array) -> pd.DataFrame:
    rows = [np.hstack([t, *row]) for t, row in zip(times, holdings.ranked(times, weight, Ranking.statistics))]
    columns = ["t", *(f"{statistic}_{name}" for name in HOLDINGS for statistic in STATISTICS)]
    return pd.DataFrame(rows, columns=columns, dtype=float)
