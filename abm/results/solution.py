"""The numbers that a run leaves, and the tables that are read off them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from abm.control.long_run import Trend
from abm.control.plans import Plans
from abm.market.status import Status
from abm.results import inequality, tables
from abm.results.cast import Cast
from abm.results.display import as_html
from abm.results.inequality import Holdings
from abm.results.timeline import Timeline
from abm.scenario import Scenario


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The last price of a run, every player's answer to it, and an account of their accuracy.

    Tables take `times` between the start and the horizon. By default they are evenly spaced, and stop
    1% short of a horizon at which the solution is unbounded.
    """

    scenario: Scenario
    status: Status
    message: str
    iterations: int
    accuracy: dict[str, float]
    engine: str
    plans: Plans
    iterates: tuple[np.ndarray, ...]  # for each iteration, the rows t, price, imbalance and the means
    fallback: int = 0  # the players whose smooth paths were not found, and who were solved by transcription
    cast: Cast = field(default_factory=Cast)
    before: "Solution | None" = None  # what a surprise cut short; `scenario` and `plans` begin at the surprise

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED

    @property
    def unbounded_at_horizon(self) -> bool:
        """Whether the solution exists on [0, T) only."""
        return self.plans.problem.ending.unbounded

    @property
    def long_run_growth(self) -> float:
        """With no horizon, the rate at which mean capital grows in the end: 0 at a steady state. Otherwise NaN."""
        ending, weight = self.plans.problem.ending, self.scenario.population.weight
        if not (ending.endless and ending.defined(np.array(np.inf))):
            return np.nan
        return Trend.of(lambda t: self.plans.means(t, weight)[1], ending).growth()

    @property
    def counts(self) -> dict[str, int]:
        """The players, and how many needed a finer mesh than the price's, or a second method."""
        nodes = len(self.plans.problem.mesh())
        refined = sum(int((group.answer.paths.counts > nodes).sum()) for group in self.plans.groups)
        return {"players": len(self.scenario.population), "refined": refined, "fallback": self.fallback}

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

    @property
    def stages(self) -> "tuple[Solution, ...]":
        """The first result, and the one after each surprise."""
        return (*(self.before.stages if self.before else ()), self)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(tuple(stage.plans for stage in self.stages))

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
    def last_utility(self) -> np.ndarray:
        """`Plans.utility` of the last stage alone."""
        return self.plans.utility()

    @cached_property
    def utilities(self) -> np.ndarray:
        from abm.results.stages import joined_utility

        return joined_utility(self)

    def checked_times(self, times: Any, name: str = "times") -> np.ndarray:
        return self.timeline.checked(times, name)

    def _by_stage(self, function: Callable[..., Any], a: Any, k: Any, t: Any) -> Any:
        """`function(stage, a, k, t)`, each point under the stage that holds at its time."""
        if self.before is None:
            return function(self, a, k, t)
        from abm.results.stages import by_stage

        return by_stage(self, function, a, k, t)

    def _repr_html_(self) -> str:
        return as_html(self)

    def __repr__(self) -> str:
        return f"<Result of {self.scenario.name!r}: {self.status}. {self.message}>"

    def __str__(self) -> str:
        return f"{self.scenario.name}: {self.status}\n{self.message}"
