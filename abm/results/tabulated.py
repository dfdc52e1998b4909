"""A solution with the tables and functions that are read off it."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from abm.control.long_run import Trend
from abm.results import inequality, tables
from abm.results.display import as_html
from abm.results.inequality import Holdings
from abm.results.solution import Solution
from abm.results.stages import joined_utility


class Tabulated(Solution):
    """Tables take `times` between the start and the horizon.

    By default they are evenly spaced, and stop 1% short of a horizon at which the solution is unbounded.
    """

    @property
    def long_run_growth(self) -> float:
        """With no horizon, the rate at which mean capital grows in the end: 0 at a steady state. Otherwise NaN."""
        ending, weight = self.plans.problem.ending, self.scenario.population.weight
        if not (ending.endless and ending.defined(np.array(np.inf))):
            return np.nan
        return Trend.of(lambda t: self.plans.means(t, weight)[1], ending).growth()

    def price(self, t: Any) -> Any:
        """The price at a time, or an array of times."""
        t = self.checked_times(t, "t")
        return self.timeline.price(t.ravel()).reshape(t.shape)[()]

    def market(self, times: Any = None) -> pd.DataFrame:
        """Columns `t price imbalance mean_a mean_k mean_c mean_i mean_output`, each mean, and shares on bounds."""
        if times is None:
            return self._market.copy()
        return tables.market(
            self.timeline,
            self.scenario.population.weight,
            self.checked_times(times).ravel(),
            self.scenario.market.tolerance,
        )

    def players(self, times: Any = None) -> pd.DataFrame:
        """Columns `player t weight a k c i e q_a q_k`, and `label` if the population has one."""
        population = self.scenario.population
        if times is None:
            times = tables.default_times(self.timeline, len(population))
        return tables.players(self.timeline, population, self.checked_times(times).ravel())

    def welfare(self) -> pd.DataFrame:
        """Columns `player weight utility`, and `label` if the population has one."""
        return tables.by_player(self.scenario.population, utility=self.utilities)

    def inequality(self, times: Any = None) -> pd.DataFrame:
        """By time `t`, weighted statistics of `a`, `k` and `wealth` = a + p k, named as in `gini_wealth`.

        They are `gini`, the quantiles `p10 p25 p50 p75 p90 p99`, the shares `bottom50 top10 top1` of the
        total, and `negative`, the share of players who hold less than nothing. Negative holdings count as
        they are, so a Gini coefficient or a share may exceed 1. Both are NaN where the mean is not positive.
        """
        if times is None:
            return self._inequality.copy()
        return inequality.table(self.holdings, self.scenario.population.weight, self.checked_times(times).ravel())

    def history(self) -> pd.DataFrame:
        """Columns `iteration t price imbalance`: each update's price, and the imbalance at that price."""
        return tables.history(self.iterates, self.scenario.formulas.mean_names)

    def value(self, a: Any, k: Any, t: Any, *, player: int | None = None) -> Any:
        """V(a, k, t) at this price; arrays broadcast. `player` says whose, if their parameters differ."""
        from abm.results.feedback import value

        return self._by_stage(partial(value, player=player), a, k, t)

    def policy(self, a: Any, k: Any, t: Any, *, player: int | None = None) -> tuple[Any, Any]:
        """The optimal controls (c, i) at any states and times, as for `value`."""
        from abm.results.feedback import policy

        c, i = self._by_stage(partial(policy, player=player), a, k, t)
        return c, i

    def density(self, a: Any, k: Any, t: Any) -> Any:
        """ρ_t(a, k), for a population that was given as a density; arrays broadcast."""
        from abm.results.transport import density

        return self._by_stage(density, a, k, t)

    def jacobian(self) -> pd.DataFrame:
        """dι/dp: the change in the imbalance at each node (row) with the price at each node (column)."""
        return tables.jacobian(self.plans, self.scenario.population.weight)

    def regret(self, players: Any = None) -> pd.DataFrame:
        """Columns `player weight regret`: what each could gain by direct maximisation at this price."""
        from abm.results.regret import regret

        return regret(self, players)

    @cached_property
    def holdings(self) -> Holdings:
        return Holdings(self.timeline)

    @cached_property
    def _market(self) -> pd.DataFrame:
        return self.market(tables.default_times(self.timeline))

    @cached_property
    def _inequality(self) -> pd.DataFrame:
        players = len(self.scenario.population)
        return self.inequality(tables.default_times(self.timeline, players, inequality.MOST_SORTED))

    @cached_property
    def utilities(self) -> np.ndarray:
        return joined_utility(self)

    def _by_stage(self, function: Callable[..., Any], a: Any, k: Any, t: Any) -> Any:
        """`function(stage, a, k, t)`, each point under the stage that holds at its time."""
        if self.before is None:
            return function(self, a, k, t)
        from abm.results.entrants import by_stage

        return by_stage(self, function, a, k, t)

    def _repr_html_(self) -> str:
        return as_html(self)
