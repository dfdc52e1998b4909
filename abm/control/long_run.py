"""Paths beyond the time for which they were solved.

Each variable of each player, and each price, is given the trend that it has come to follow. A player's trends count
only if they meet its own conditions for an optimum at a ladder of ever later times, and the prices' only if the
markets clear at those times. The means are the players' own. Whatever is not confirmed in this way is NaN.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abm.control.conditions import Trial
from abm.control.cut import MOST_GROWTH, STEPS, Cut
from abm.control.ending import Ending
from abm.control.plans import Plans
from abm.control.problem import Array, Given, Problem
from abm.control.trends import SAMPLES, Trend
from abm.economy.hamiltonian import select
from abm.scenario import Scenario
from abm.scenario.opening import price_bounds

Read = Callable[[Array], Array]  # from rising times to values, with time along the last axis

_NOISE = 3  # times the tolerance: how far a path may be from its trend
_FINEST = 1e-8  # the least tolerance that trends are held to, as their differences lose digits
_SLACK = 10  # times that noise: how far a trend may miss the conditions. It grows as the rates' errors compound
_MOST_SLACK = 0.03
_REACH = 100  # a trend is followed until it has grown or shrunk by the factor exp(100)
_FARTHEST = 1e6  # steps, for which it is followed if it does neither
_RUNG = 3.0  # the ratio of successive times on the ladder
_MOST_POINTS = 100_000  # evaluated at once
_MOST_RUNGS = 2000
_CLEAR_FACTOR = 2.7  # between two far times: growth by this is without limit, and decay by it is to nothing
_CYCLE_SAMPLES = 97
_SHAKE = 1e-3  # a difference of growing terms that is less than this share of them may be nothing but their errors


class Trends(NamedTuple):
    """Those of the players by (variable, player), and those of the markets' paths, with what is confirmed."""

    players: Trend
    paths: Trend
    confirmed: Array  # by player
    paths_confirmed: bool


@dataclass(frozen=True, eq=False)
class LongRun:
    """What follows `plans` for an infinite horizon. Nothing is known of it unless the plans are `trusted`."""

    plans: Plans
    scenario: Scenario
    trusted: bool = True

    @property
    def problem(self) -> Problem:
        return self.plans.problem

    @property
    def end(self) -> float:
        """The end of the solved stretch."""
        return self.problem.ending.end

    @property
    def noise(self) -> float:
        return _NOISE * max(self.scenario.market.tolerance, _FINEST)

    @cached_property
    def cut(self) -> Cut:
        return Cut(self.plans, self.noise)

    @property
    def is_settled(self) -> bool:
        return bool(self.trends.confirmed.all() and self.trends.paths_confirmed)

    # Values at times after `end`, which may be inf

    def sample(self, times: Array, fields: tuple[str, ...], players: Array | None = None) -> Array:
        """Values by (field, player, time)."""
        players = self._chosen(players)
        variables = self.problem.variables
        own = self.trends.players[:, players].at(times - self.end)
        found = dict(zip((*variables.held, *variables.costates), own))
        if {"e", "output"} & set(fields):
            found["e"], *_, found["output"], _ = self.evaluate("observe", times, players)
        values = np.array([found[name] for name in fields])
        values[:, ~self.trends.confirmed[players]] = np.nan
        return values

    def evaluate(self, name: str, times: Array, players: Array | None = None) -> Array:
        """A derived function of the holdings and the controls, by (row, player, time)."""
        players = self._chosen(players)
        is_finite = np.isfinite(times)
        finite = self._trial(self.trends, players, times[is_finite], self.announced(times[is_finite])).evaluate(name)
        values = np.empty((len(finite), len(players), len(times)))
        values[..., is_finite] = finite
        if not is_finite.all():
            values[..., ~is_finite] = self.limits(lambda trial: trial.evaluate(name), players)[..., None]
        values[:, ~self.trends.confirmed[players]] = np.nan
        return values

    def announced(self, times: Array) -> Array:
        """The announced paths by (path, time)."""
        is_finite = np.isfinite(times)
        values = np.empty((len(self.problem.variables.announced), len(times)))
        values[:, is_finite] = self._paths(self.trends, times[is_finite])
        if not is_finite.all():
            values[:, ~is_finite] = self._limits_of_paths[:, None]
        return values

    def trial(self, times: Array, players: Array, paths: Array) -> Trial:
        """Some players on their trends at finite times, facing these announced paths."""
        return self._trial(self.trends, players, times, paths)

    @cached_property
    def growth(self) -> float:
        """The rate at which mean k, or else mean a, grows in the end: that of its fastest part, however small."""
        holding = int(self.problem.variables.has_capital)
        weight = self.scenario.population.weight
        if not self.trends.confirmed[weight > 0].all():
            return np.nan
        trend = self.trends.players[holding]
        rates = np.where(weight > 0, trend.growth, -np.inf)
        parts = weight * np.where(rates == 0, np.where(trend.slope == 0, trend.base, trend.slope), trend.amplitude)
        values = self.cut.values[holding]
        negligible = _SLACK * self.noise * np.abs(values).max(1)
        rates[(rates == 0) & (trend.slope == 0) & (np.abs(trend.base) < negligible)] = -np.inf
        while np.isfinite(rates.max()):
            is_fastest = rates >= rates.max() - self.noise / self.cut.step
            sizes = np.abs(parts[is_fastest])
            if abs(parts[is_fastest].sum()) > _SLACK * self.noise * sizes.sum():  # else debts cancel the claims
                return float(sizes @ rates[is_fastest] / sizes.sum())
            rates[is_fastest] = -np.inf
        has_shrunk = np.abs(weight @ values).max() > weight @ negligible  # too fast for its rate to be read
        return np.nan if has_shrunk else 0.0

    def _chosen(self, players: Array | None) -> Array:
        return np.arange(len(self.problem)) if players is None else np.asarray(players)

    def _trial(self, trends: Trends, players: Array, times: Array, paths: Array) -> Trial:
        constants = select(self.problem.constants, players[:, None])
        values = trends.players[:, players].at(times - self.end)
        return Trial(self.problem, values, Given(paths[0], times, [*constants, *paths[1:]]))

    def in_parts(self, times: Array) -> list[Array]:
        """All the players, in parts that are small enough to read at so many times."""
        count = len(self.problem)
        return np.array_split(np.arange(count), min(count, 1 + count * len(times) // _MOST_POINTS))

    @np.errstate(all="ignore")
    def _paths(self, trends: Trends, times: Array) -> Array:
        """The announced paths at finite times. A mean may use another, so they are summed once for each."""
        variables, announced = self.problem.variables, self.problem.announced
        series = [np.interp(times, *rows) for rows in self.scenario.series()]
        paths = np.vstack([trends.paths.at(times - self.end), *series])
        if not announced.has_market:
            paths[0] = self.scenario.initial_price(times)
        if not trends.paths_confirmed:
            paths[announced.unknown] = np.nan
            return paths
        derivation, means = self.problem.hamiltonian.derivation, slice(1, 1 + len(variables.means))
        nested = sum(term.has(*derivation.announced[means]) for term in derivation.markets[means])
        for _ in range(min(1 + nested, len(variables.means))):
            paths[means] = self._mean(trends, times, paths, lambda trial: trial.evaluate("observe")[means])
        return paths

    def _mean(self, trends: Trends, times: Array, paths: Array, read: Callable[[Trial], Array]) -> Array:
        weight = self.scenario.population.weight
        parts = (part[weight[part] > 0] for part in self.in_parts(times))
        return np.sum([weight[part] @ read(self._trial(trends, part, times, paths)) for part in parts], axis=0)

    # Limits of formulas, which are read off their values at far times, as inf - inf has none

    @cached_property
    def _far(self) -> tuple[Trends, Array, Array]:
        """The trends without their transients, some far times in equal steps, and the announced paths then."""
        trends = self.trends
        trends = trends._replace(players=trends.players.without_transients(), paths=trends.paths.without_transients())
        pace = max(trends.players.pace[:, trends.confirmed].max(initial=0), trends.paths.pace.max())
        times = self.end + self._reach(pace) * np.linspace(0.5, 1, SAMPLES)
        return trends, times, self._paths(trends, times)

    @np.errstate(all="ignore")
    def _limit(self, values: Array, shaken: Array) -> Array:
        """Of values at the far times, given what they are if the holdings and controls are a little off."""
        last = values[..., -1]
        doubt = np.abs(shaken[..., -1] - last)
        size = np.abs(last) + doubt
        trend = Trend.fit(values, 1.0, size, self.noise).resting_on([0.0], self.noise * size)
        limit = np.where(trend.misfit <= self.noise, trend.limit, np.nan)
        ratios = values[..., 1:] / values[..., :-1]
        limit = np.where(
            (ratios > _CLEAR_FACTOR).all(-1), np.inf * last, limit
        )  # sums of exponentials follow no one trend
        limit = np.where((np.abs(ratios) < 1 / _CLEAR_FACTOR).all(-1), 0, limit)
        terms_grow = doubt > _CLEAR_FACTOR * np.abs(shaken - values)[..., 0]
        return np.where(terms_grow & (doubt > np.abs(last)), np.nan, limit)

    def limits(self, formulas: Callable[[Trial], Array], players: Array | None = None) -> Array:
        """Those of `formulas`, which give values by (row, player, time). They are by (row, player)."""
        players = self._chosen(players)
        trends, times, paths = self._far
        trial = self._trial(trends, players, times, paths)
        return np.where(trends.confirmed[players], self._limit(formulas(trial), formulas(trial.shaken(_SHAKE))), np.nan)

    @cached_property
    @np.errstate(all="ignore")
    def _limits_of_paths(self) -> Array:
        trends, _, far = self._far
        announced = self.problem.announced
        limits = self._limit(far, far)
        if trends.paths_confirmed:
            limits[announced.unknown] = trends.paths.limit[announced.unknown]
            if count := len(self.problem.variables.means):
                weight = self.scenario.population.weight
                players = np.flatnonzero(weight > 0)
                terms = self.limits(lambda trial: trial.evaluate("observe")[1 : 1 + count], players)
                limits[1 : 1 + count] = terms @ weight[players]
        return limits

    # Finding and confirming the trends

    @cached_property
    def trends(self) -> Trends:
        """Each path is first measured against its own size at the end, and failing that against its greatest.

        The second try is for paths that tend to 0, and have sunk below the accuracy with which they were solved.
        """
        nobody = np.zeros(len(self.problem), dtype=bool)
        if not (self.trusted and self.plans.solved):
            unknown = Trend.fit(np.full((*self.cut.values.shape[:2], SAMPLES), np.nan), 1.0, np.ones(1), 0.0)
            return Trends(unknown, self._fit_paths(0.0), nobody, False)
        sizes = self.cut.sizes
        trends = self._tested(Trends(self._fit_players(sizes[..., -1]), self._fit_paths(0.0), nobody, True))
        if not (trends.confirmed.all() and trends.paths_confirmed):
            players = trends.players.unless(~trends.confirmed, self._fit_players(sizes.max(-1)))
            trends = self._tested(Trends(players, self._fit_paths(1.0), nobody, True))
        counts = self.scenario.population.weight > 0
        if self.problem.announced.free.size and not (trends.confirmed[counts].all() and trends.paths_confirmed):
            trends = self._tested(trends._replace(paths_confirmed=False))  # who does not depend on them still counts
        return trends

    def _fit_players(self, size: Array) -> Trend:
        trend = Trend.fit(self.cut.values[..., self.cut.window], self.cut.step, size, self.noise)
        free = [[-np.inf, np.inf]] * len(self.problem.limits)
        low, high = np.vstack([self.problem.limits, self.problem.control_bounds, free]).T[..., None]
        return trend.resting_on([0.0, low, high], self.noise * size)

    def _fit_paths(self, least_size: float) -> Trend:
        announced, count = self.problem.announced, len(self.problem.variables.markets)
        values = announced(self.cut.times[self.cut.window]).T[:count]
        size = least_size + np.abs(values[:, -1])
        trend = Trend.fit(values, self.cut.step, size, self.noise)
        return trend.resting_on([0.0, *self._path_bounds], self.noise * size)

    @cached_property
    def _path_bounds(self) -> Array:
        """The floors, then the ceilings, of the markets' paths."""
        means = [(-np.inf, np.inf)] * len(self.problem.variables.means)
        return np.transpose([(self.problem.announced.floors[0], np.inf), *means, *price_bounds(self.scenario)])

    def misfits(self, trends: Trends) -> Array:
        """By player, how far its paths are from their trends. Those who follow a rule have no costates."""
        return np.where(np.isnan(self.cut.values[..., -1]), 0, trends.players.misfit).max(0)

    def price_misfit(self, trends: Trends) -> float:
        means = len(self.problem.variables.means)
        misfit = trends.paths.misfit
        return float(np.max([misfit[0] * self.problem.announced.has_market, *misfit[1 + means :]]))

    def _reach(self, pace: Array | float) -> Array:
        return _REACH / np.maximum(pace, _REACH / (_FARTHEST * self.cut.step))

    @np.errstate(all="ignore")
    def _tested(self, trends: Trends) -> Trends:
        """With the verdict of the players' conditions, and of the markets' if their paths are still in the running."""
        problem, step = self.problem, self.cut.step
        fits = (self.misfits(trends) <= self.noise) & np.isinf(self.dates[0])
        pace = np.where(fits, trends.players.pace.max(0), 0)
        drifts = (pace > 0) | (trends.players.slope != 0).any(0)
        has_markets = trends.paths_confirmed and bool(problem.announced.free.size)
        if has_markets:
            pace = np.full(len(problem), max(pace.max(), trends.paths.pace[problem.announced.unknown].max()))
            drifts = np.full(len(problem), drifts.any() or pace[0] > 0)
        reach = self._reach(pace)
        later = self._ladder(trends, reach, drifts.any())
        times = self.end + later
        slack = np.minimum(_SLACK * self.noise * (1 + drifts[:, None] * later / step), _MOST_SLACK)
        paths = self._paths(trends, times)

        confirmed = fits & self._is_transversal(trends.players)
        for players in self.in_parts(times):
            if (players := players[confirmed[players]]).size:
                rates = trends.players[:, players].derivative().at(later)
                holds = self._trial(trends, players, times, paths).holds(rates, slack[players])
                confirmed[players] = (holds | (later > reach[players, None])).all(1)
        paths_confirmed = trends.paths_confirmed
        if has_markets:
            clears = self._clears(trends, times, paths, slack[0])
            paths_confirmed = bool(clears.all()) and self.price_misfit(trends) <= self.noise
        return trends._replace(confirmed=confirmed, paths_confirmed=paths_confirmed)

    def _ladder(self, trends: Trends, reach: Array, drifts: bool) -> Array:
        """Times after the end. If the formulas depend on time, there are as many as can be afforded."""
        step, has_time = self.cut.step, self.problem.hamiltonian.has_time
        first, last = min(step, reach.min() / _RUNG), reach.max()
        if not (drifts or has_time):  # once the transients have gone, all times are alike
            rates = trends.players.rate[trends.players.amplitude != 0]
            last = min(last, _REACH / np.abs(rates).min(initial=_REACH / step))
        count = 1 + int(np.ceil(np.log(last / first) / np.log(_RUNG)))
        if has_time:
            count = max(count, min(_MOST_RUNGS, _MOST_POINTS // len(self.problem)))
        return np.geomspace(first, last, count)

    def _is_transversal(self, trend: Trend) -> Array:
        """Whether the discounted worth of each holding that is off its bounds tends to 0."""
        count = len(self.problem.limits)
        low, high = self.problem.limits.T[..., None]
        holdings = trend[:count]
        is_on_bound = (holdings.amplitude == 0) & ((holdings.base == low) | (holdings.base == high))
        fades = holdings.growth + trend[-count:].growth < self.cut.discount_rates - _SLACK * self.noise / self.cut.step
        return (fades | is_on_bound).all(0)

    def _clears(self, trends: Trends, times: Array, paths: Array, slack: Array) -> Array:
        """By unknown path and time. A price on a bound may leave an excess of the right sign."""
        announced = self.problem.announced
        means = slice(1, 1 + len(self.problem.variables.means))
        excess, terms = self._mean(trends, times, paths, Trial.market_terms)
        excess[means] -= paths[means]
        values = paths[: len(excess)]
        low, high = self._path_bounds[..., None]
        excess = np.where(values <= low, np.maximum(excess, 0), excess)
        excess = np.where(values >= high, np.minimum(excess, 0), excess)
        return ((np.abs(excess) <= slack * terms) & (low <= values) & (values <= high))[announced.unknown]

    # Why there may be none

    @cached_property
    def dates(self) -> Array:
        """By player, the first and the last time at which a formula or a series changes, from where trends are drawn.

        They are inf and -inf if there is none.
        """
        problem, since = self.problem, self.cut.times[self.cut.window][0]
        found = np.tile([[np.inf], [-np.inf]], len(problem))
        if not problem.hamiltonian.has_time:
            return found
        for times, values in self.scenario.series():
            changes = times[1:][(np.diff(values) != 0) & (times[1:] > since)]
            found[0] = np.minimum(found[0], changes.min(initial=np.inf))
            found[1] = np.maximum(found[1], changes.max(initial=-np.inf))
        ladder = since + self.cut.step * np.append(0, np.geomspace(0.01, _FARTHEST**2, 40))
        for players in self.in_parts(ladder):
            owners, dates = self._switches(players, ladder)
            np.minimum.at(found[0], owners, dates)
            np.maximum.at(found[1], owners, dates)
        return found

    def _switches(self, players: Array, ladder: Array) -> tuple[Array, Array]:
        """Whose formulas switch branch between two times of the ladder, and when, by bisection."""
        problem = self.problem

        def sides(owners: Array, times: Array) -> Array:
            series = [np.interp(times, *rows) for rows in self.scenario.series()]
            unused = [np.nan] * (len(problem.variables.markets) - 1)
            constants = [*select(problem.constants, owners), *unused, *series]
            return problem.hamiltonian.evaluate("calendar", times, constants) > 0

        before = sides(*np.broadcast_arrays(players[:, None], ladder))
        test, row, rung = np.nonzero(before[..., :-1] != before[..., 1:])
        low, high = ladder[rung], ladder[rung + 1]
        for _ in range(30 * bool(len(test))):
            middle = (low + high) / 2
            is_before = sides(players[row], middle)[test, np.arange(len(test))] == before[test, row, rung]
            low = np.where(is_before, middle, low)
            high = np.where(is_before, high, middle)
        return players[row], high

    @cached_property
    def doubtful(self) -> int:
        """The player who is furthest from a confirmed trend. One whose formulas have yet to change comes first."""
        doubt = np.where(np.isfinite(self.dates[0]), np.inf, self.misfits(self.trends))
        return int(np.argmax(np.where(self.trends.confirmed, -1, doubt)))

    @cached_property
    def cycles(self) -> bool:
        """Whether some path of that player still rises and falls, by as much as it did half the stretch before."""
        step, variables = self.cut.step, self.problem.variables
        times = np.linspace(self.end - step * STEPS / 2, self.end, _CYCLE_SAMPLES)
        values = self.plans.take([self.doubtful]).sample(times, variables.held)[:, 0]
        changes = np.diff(values)
        turns = (changes[:, 1:] * changes[:, :-1] < 0).sum(1)
        earlier, later = (np.ptp(half, axis=1) for half in np.array_split(values, 2, axis=1))
        size = self.cut.sizes[: len(values), self.doubtful].max(-1)
        return bool(((turns >= 3) & (later > 0.8 * earlier) & (later > _SLACK**2 * self.noise * size)).any())

    def caution(self) -> str:
        """Why some later values are NaN. Empty if none is."""
        trends = self.trends
        if self.is_settled:
            too_fast = "The mean holding tends to 0 too fast for its rate to be read, so `long_run_growth` is NaN."
            return too_fast if np.isnan(self.growth) else ""
        whose = self.scenario.population.locate(self.doubtful)
        if np.isfinite(date := self.dates[0].min()):
            reason = f"the formulas or series still change at t = {date:.6g}"
        elif self.cycles:
            reason = f"those of {whose} go on in a cycle"
        elif self.price_misfit(trends) > self.noise:
            reason = "the prices are still in transition"
        elif self.misfits(trends)[self.doubtful] > self.noise:
            reason = f"those of {whose} are still in transition"
        else:
            reason = "the economy's equations do not let the present trends last"
        others = " for the players whom that affects" * bool(trends.confirmed.any())
        return f"The paths have not settled on a trend by t = {self.end:g}: {reason}. Later values are NaN{others}."


@np.errstate(all="ignore")
def carried(read: Read, old: Ending, new: Ending, times: Array) -> Array:
    """A guess at paths that end as `new` does, from those that end as `old` does.

    Finite horizons are stretched to fit. An endless one gains its extra time in the middle, during which each
    path keeps as much of its growth as has proved to last.
    """
    if (old.start, old.horizon) == (new.start, new.horizon) and not old.unbounded:
        return read(times)
    if not (old.endless and new.endless):
        return read(np.clip(old.start + (times - new.start) * ((old.end - old.start) / new.span), old.start, old.end))
    times = times - new.start + old.start
    waited = np.clip(times - old.end, 0, max(new.span - old.span, 0))
    rising, place = np.unique(np.clip(times - waited, old.start, old.horizon), return_inverse=True)
    step = old.span / 2 / STEPS
    marks = read(old.end - step * np.array([2.0, 1, 0]))
    before, after = np.moveaxis(np.log(marks[..., 1:] / marks[..., :-1]) / step, -1, 0)
    growth = np.nan_to_num(after * np.clip(after / before, 0, 1) ** STEPS, posinf=0, neginf=0)
    return read(rising)[..., place] * np.exp(np.clip(growth[..., None] * waited, -MOST_GROWTH, MOST_GROWTH))
