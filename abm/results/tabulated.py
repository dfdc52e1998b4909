"""A solution with the tables and functions that are read off it."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import ScenarioError
from abm.results import inequality, restart, tables
from abm.results.display import as_html
from abm.results.groups import grouped
from abm.results.inequality import CrossSections
from abm.results.solution import Solution
from abm.results.stages import lifetime
from abm.scenario import Scenario


class Tabulated(Solution):
    """Tables take `times` between the start and the horizon.

    By default they are evenly spaced, and stop 1% short of a horizon at which the solution is unbounded.

    `by` gives a row for each group of players. It is "label", a parameter that differs by player, or a number n
    for n equal shares by initial wealth, from 1 for the poorest, with a player on a boundary split.
    """

    @property
    def long_run_growth(self) -> float:
        """With an infinite horizon, the rate at which mean capital grows in the end: 0 at a steady state. Else NaN.

        With one asset it is that of mean a.
        """
        return np.nan if self.long_run is None else self.long_run.growth

    def price(self, t: Any) -> Any:
        """The price of capital at a time, or an array of times."""
        if not self.scenario.formulas.has_capital:
            raise ScenarioError(
                "price: this economy has one asset, and so no price of capital. Any other prices are in `market()`."
            )
        t = self.checked_times(t, "t")
        return self.timeline.price(t.ravel()).reshape(t.shape)[()]

    def market(self, times: Any = None, *, by: Any = None) -> pd.DataFrame:
        """By time `t`: the prices, the imbalance, the players' weighted means, and the shares of them on bounds.

        With `by`, each `group` has its `weight` and its own means and shares.
        """
        if times is None and by is None:
            return self._market.copy()
        times = tables.default_times(self.timeline) if times is None else self.checked_times(times).ravel()
        return tables.market(self, times, None if by is None else grouped(self, by))

    def players(self, times: Any = None) -> pd.DataFrame:
        """Columns `player t weight`, the holdings, the controls, `e`, the costates, the reports, and any `label`."""
        if times is None:
            times = tables.default_times(self.timeline, len(self.scenario.population))
        return tables.players(self, self.checked_times(times).ravel())

    def welfare(self, *, by: Any = None) -> pd.DataFrame:
        """Columns `player weight utility` and any `label`; with `by`, `group weight utility`."""
        if by is None:
            return tables.by_player(self.scenario.population, utility=self.utilities)
        groups = grouped(self, by)
        return groups.table(utility=groups.means(self.utilities))

    def inequality(self, times: Any = None, *, of: Any = None) -> pd.DataFrame:
        """By time `t`, weighted statistics of each holding and of `wealth`, named as in `gini_wealth`.

        `of` names other columns of `players()`, or `output`. The statistics are `gini`, the quantiles
        `p10 p25 p50 p75 p90 p99`, the shares `bottom50 top10 top1` of the total, and `negative`, the share of
        players below zero. Negative values count as they are, so a Gini coefficient or a share may exceed 1.
        Both are NaN where the mean is not positive.
        """
        if times is None and of is None:
            return self._inequality.copy()
        if times is None:
            times = self._ranked_times()
        return inequality.table(self.cross_sections, inequality.chosen(self, of), self.checked_times(times).ravel())

    def history(self) -> pd.DataFrame:
        """Columns `iteration t price imbalance`, the means and the further prices: what each update announced."""
        variables = self.scenario.formulas.variables
        table = tables.history(self.iterates, variables)
        return table if variables.has_capital else table.drop(columns=["price", "imbalance"])

    def scenario_at(self, t: float) -> Scenario:
        """The scenario that starts at t, with what the players then hold.

        For `inf` it is the steady state, at the original start.
        """
        times = self.checked_times(t, "t")
        if times.ndim:
            raise ScenarioError("t: must be one time")
        if np.isinf(times):
            return restart.steady_state(self)
        return restart.continuation(self.stages[int(self.timeline.stage_at(times))], float(times), "scenario_at")

    def value(self, /, *point: Any, player: int | None = None, **named: Any) -> Any:
        """`value(a, k, t)`, or `value(a, t)` with one asset: V at these prices. Further holdings go by keyword.

        Arrays broadcast, and t is the start by default. `player` says whose, if their parameters differ.
        """
        from abm.results.feedback import value

        return value(self, point, named, player)

    def policy(self, /, *point: Any, player: int | None = None, **named: Any) -> tuple[Any, ...]:
        """The optimal controls in their order, such as (c, i), at any holdings and times, as for `value`."""
        from abm.results.feedback import policy

        return policy(self, point, named, player)

    def density(self, /, *point: Any, **named: Any) -> Any:
        """ρ_t at any holdings and times, as for `value`, if the population was given as a density."""
        from abm.results.transport import density

        return density(self, point, named)

    def jacobian(self) -> pd.DataFrame:
        """dι/dp: the change in the imbalance at each node (row) with the price at each node (column)."""
        return tables.jacobian(self.plans, self.scenario.population.weight)

    def regret(self, players: Any = None) -> pd.DataFrame:
        """Columns `player weight regret`: what each could gain by direct maximisation at this price."""
        from abm.results.regret import regret

        return regret(self, players)

    @cached_property
    def cross_sections(self) -> CrossSections:
        return CrossSections(replace(self))  # A copy, as a circle of references would keep the plans in memory.

    @cached_property
    def lifetime(self) -> tuple[np.ndarray, np.ndarray]:
        """Each player's utility, discounted to the first start, and its error."""
        return lifetime(self)

    @property
    def discounting(self) -> Any:
        """ρ × start: what is worth 1 at the first start is worth exp(-discounting) at time 0."""
        first = self.stages[0].scenario
        return first.discount_rates() * first.economy.start

    @property
    def utilities(self) -> np.ndarray:
        """Each player's, discounted to time 0."""
        return self.lifetime[0] * np.exp(-self.discounting)

    @cached_property
    def _market(self) -> pd.DataFrame:
        return self.market(tables.default_times(self.timeline))

    @cached_property
    def _inequality(self) -> pd.DataFrame:
        return self.inequality(self._ranked_times())

    def _ranked_times(self) -> np.ndarray:
        return tables.default_times(self.timeline, len(self.scenario.population), inequality.MOST_SORTED)

    def _repr_html_(self) -> str:
        return as_html(self)
