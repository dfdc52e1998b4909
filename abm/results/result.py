"""The outcome of a run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from abm.control.plans import Plans
from abm.market.status import Status
from abm.results import inequality, tables
from abm.results.display import as_html
from abm.results.timeline import Timeline
from abm.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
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
    _plans: Plans
    _history: tuple[np.ndarray, ...]  # for each iteration, the rows t, price and imbalance
    _before: "Result | None" = None  # what a surprise cut short; `scenario` and `_plans` begin at the surprise

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED

    @property
    def unbounded_at_horizon(self) -> bool:
        """Whether the solution exists on [0, T) only."""
        return self._plans.problem.unbounded

    @property
    def counts(self) -> dict[str, int]:
        """The players, and how many needed a finer mesh than the price's, or a second engine."""
        batches, nodes = self._plans.batches, len(self._plans.problem.mesh())
        return {
            "players": len(self.scenario.population),
            "refined": sum(int((batch.paths.counts > nodes).sum()) for batch in batches),
            "fallback": sum(int(batch.rescued.sum()) for batch in batches),
        }

    def price(self, t: Any) -> Any:
        """The price at a time, or an array of times."""
        t = self._checked(t, "t")
        return self._timeline.price(t.ravel()).reshape(t.shape)[()]

    def market(self, times: Any = None) -> pd.DataFrame:
        """Columns `t price imbalance mean_a mean_k mean_c mean_i`."""
        if times is None:
            return self._market.copy()
        return tables.market(self._timeline, self.scenario.population, self._checked(times).ravel())

    def players(self, times: Any = None) -> pd.DataFrame:
        """Columns `player t weight a k c i e q_a q_k`, and `label` if the population has one."""
        population = self.scenario.population
        if times is None:
            times = tables.default_times(self._timeline, len(population))
        return tables.players(self._timeline, population, self._checked(times).ravel())

    def welfare(self) -> pd.DataFrame:
        """Columns `player weight utility`, and `label` if the population has one."""
        return tables.by_player(self.scenario.population, utility=self._welfare)

    def inequality(self, times: Any = None) -> pd.DataFrame:
        """By time `t`, weighted statistics of `a`, `k` and `wealth` = a + p k, named as in `gini_wealth`.

        They are `gini`, the quantiles `p10 p25 p50 p75 p90 p99`, the shares `bottom50 top10 top1` of the
        total, and `negative`, the share of players who hold less than nothing. Negative holdings count as
        they are, so a Gini coefficient or a share may exceed 1. Both are NaN where the mean is not positive.
        """
        if times is None:
            return self._inequality.copy()
        return inequality.table(self._timeline, self.scenario.population.weight, self._checked(times).ravel())

    def history(self) -> pd.DataFrame:
        """Columns `iteration t price imbalance`: each update's price, and the imbalance at that price."""
        return tables.history(self._history)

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
        return tables.jacobian(self._plans, self.scenario.population)

    def regret(self, players: Any = None) -> pd.DataFrame:
        """Columns `player weight regret`: what each could gain by direct maximisation at this price."""
        from abm.results.regret import regret

        return regret(self, players)

    def surprise(self, t: float, /, **overrides: Any) -> "Result":
        """This result up to time t, joined to the equilibrium that follows a change which nobody foresaw.

        Keywords are those of `solve`. Lists for `a` and `k` replace what the players hold at t.
        """
        from abm.results.surprises import surprise

        return surprise(self, t, overrides)

    @overload
    def plot(self) -> "dict[str, Figure]": ...
    @overload
    def plot(self, name: str, **options: Any) -> "Figure": ...
    def plot(self, name: str | None = None, **options: Any) -> Any:
        """One Matplotlib figure, or without a name all the default ones, in a dictionary by name.

        The defaults are `price trajectories mean_a mean_k convergence gini lorenz quantiles distribution`.
        `value`, `policy` and `density` are drawn on request.
        """
        from abm.results.figures import plot

        return plot(self, name, options)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the tables, the figures and all that `load_result` needs, and return the folder's path.

        An earlier result there is replaced in one step. A folder that holds anything else is refused.
        """
        from abm.results.saving import save

        return save(self, folder)

    @property
    def _stages(self) -> "tuple[Result, ...]":
        """The first result, and the one after each surprise."""
        return (*(self._before._stages if self._before else ()), self)

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline(tuple(stage._plans for stage in self._stages))

    @cached_property
    def _market(self) -> pd.DataFrame:
        return self.market(tables.default_times(self._timeline))

    @cached_property
    def _inequality(self) -> pd.DataFrame:
        players = len(self.scenario.population)
        return self.inequality(tables.default_times(self._timeline, players, inequality.MOST_SORTED))

    @cached_property
    def _utility(self) -> np.ndarray:
        """`Plans.utility` of the last stage alone."""
        return self._plans.utility()

    @cached_property
    def _welfare(self) -> np.ndarray:
        from abm.results.surprises import joined_utility

        return joined_utility(self)

    def _checked(self, times: Any, name: str = "times") -> np.ndarray:
        return tables.checked_times(self._plans.problem, times, name, self._timeline.starts[0])

    def _by_stage(self, function: Callable[..., Any], a: Any, k: Any, t: Any) -> Any:
        """`function(stage, a, k, t)`, each point under the stage that holds at its time."""
        if self._before is None:
            return function(self, a, k, t)
        from abm.results.surprises import by_stage

        return by_stage(self, function, a, k, t)

    def _repr_html_(self) -> str:
        return as_html(self)

    def __repr__(self) -> str:
        return f"<Result of {self.scenario.name!r}: {self.status}. {self.message}>"

    def __str__(self) -> str:
        return f"{self.scenario.name}: {self.status}\n{self.message}"
