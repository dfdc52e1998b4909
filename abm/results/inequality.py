"""Weighted statistics of who holds what. Each costs one sort of the players."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abm.control.trajectories import Array
from abm.errors import ScenarioError
from abm.results import bounds, columns
from abm.results.columns import Columns
from abm.results.solution import Solution
from abm.util.checks import listing, suggest, wrong

PERCENTILES = (10, 25, 50, 75, 90, 99)
STATISTICS = ("gini", *(f"p{n}" for n in PERCENTILES), "bottom50", "top10", "top1", "negative")
MOST_SORTED = 11_000_000  # players × default times
_MOST_HELD = 3 * MOST_SORTED  # values in memory at once: a, k and wealth at the default times
_ROUNDING = 1e-12
_CLEARING = 30  # times the tolerance: what may be left of bonds that sum to zero, relative to their size
_MOST_NOISE = 0.01  # a larger net holding is taken for real, however loose the tolerance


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

    def __init__(self, values: Array, weight: Array | Queue, noise: float = _ROUNDING) -> None:
        if isinstance(weight, Queue):
            values, queue = np.sort(values), weight
        else:
            order = np.argsort(values)
            order = order if weight.all() else order[weight[order] > 0]
            values, queue = values[order], Queue(weight[order])
        if not np.isfinite(values[[0, -1]]).all():
            values, queue = np.array([np.nan]), Queue(np.ones(1))
        self.values = values
        self.queue = queue
        self.amounts = values * queue.weight

        # A mean that is zero up to the relative `noise` has no shares.
        self.debtors = int(np.searchsorted(values, 0))
        debts, credit = self.amounts[: self.debtors].sum(), self.amounts[self.debtors :].sum()
        self.total = credit + debts if credit + debts > noise * (credit - debts) else np.nan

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


def ranker(weight: Array, tolerance: float = 0.0) -> Callable[[Array], Ranking]:
    """What ranks any holdings of the players who have these weights, and were solved to this tolerance."""
    noise = float(np.clip(_CLEARING * tolerance, _ROUNDING, _MOST_NOISE))
    return partial(Ranking, weight=weight if np.ptp(weight) else Queue(weight), noise=noise)


def usual(result: Solution) -> list[str]:
    """The columns whose inequality is tabled by default."""
    holdings = (name for stage in result.stages for name in stage.scenario.formulas.variables.holdings)
    return [*dict.fromkeys(holdings), "wealth"]


def chosen(result: Solution, of: Any) -> list[str]:
    """The columns that a user's `of` names."""
    if of is None:
        return usual(result)
    names = list(of) if isinstance(of, Iterable) and not isinstance(of, str) else [of]
    if not names or not all(isinstance(name, str) for name in names):
        raise wrong("of", 'a column of the players or a list of them, as in of=["c", "wealth"]', of)
    known = dict.fromkeys(name for stage in result.stages for name in columns.definitions(stage.scenario))
    for name in names:
        if name not in known:
            raise ScenarioError(f"of: the players have no {name!r}{suggest(name, known)}. They have {listing(known)}")
    return list(dict.fromkeys(names))


class CrossSections:
    """Reads columns of all the players. Those of the start, the middle and the end are kept, as figures show them."""

    def __init__(self, result: Solution) -> None:
        self._result = result
        self._kept: dict[tuple[str, float], Array] = {}

    def at(self, names: Sequence[str], times: Array) -> list[Array]:
        """For each name, values by (time, player)."""
        if len(times) and all((name, t) in self._kept for name in names for t in times):
            return [np.array([self._kept[name, t] for t in times]) for name in names]
        found = columns.joined(self._result, times, partial(_read, names))
        for n in np.flatnonzero(np.isin(times, self._result.timeline.even(2))):
            self._kept |= {(name, times[n]): found[name][:, n].copy() for name in names}
        return [found[name].T for name in names]

    def ranked(self, names: Sequence[str], times: Array, read: Callable[[Ranking], Any]) -> Iterator[list[Any]]:
        """For each time, what is `read` off the ranking by each of these columns."""
        weight = self._result.scenario.population.weight
        rank = ranker(weight, self._result.scenario.market.tolerance)
        size = max(1, _MOST_HELD // (len(weight) * len(names)))

        def each(moment: tuple[Array, ...]) -> list[Any]:
            return [read(rank(np.ascontiguousarray(values))) for values in moment]

        for first in range(0, len(times), size):
            yield from self._result.plans.engine.map(each, zip(*self.at(names, times[first : first + size])))


def _read(names: Sequence[str], stage: Solution, t: Array) -> Columns:
    """Those columns that the stage has, with formulas taken at holdings that are rounded to their bounds."""
    known = columns.definitions(stage.scenario)
    wanted = {name: known[name] for name in names if name in known}
    limits = bounds.bounds(stage.scenario)
    if not limits:
        return columns.sample(stage, wanted, t)
    held = columns.sample(stage, {name: name for name in ("c", *(bound.holding for bound in limits))}, t)
    for bound in limits:
        held[bound.holding] = bounds.rounded(bound, held[bound.holding], held["c"], bounds.margin(stage, bound))
    return columns.sample(stage, wanted, t, known=held)


def table(sections: CrossSections, names: Sequence[str], times: Array) -> pd.DataFrame:
    rows = [np.hstack([t, *row]) for t, row in zip(times, sections.ranked(names, times, Ranking.statistics))]
    titles = ["t", *(f"{statistic}_{name}" for name in names for statistic in STATISTICS)]
    return pd.DataFrame(rows, columns=titles, dtype=float)
