"""The outcome of a run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from abm.control.plans import Plans
from abm.market.status import Status
from abm.results import tables
from abm.scenario import Scenario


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

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED

    @property
    def unbounded_at_horizon(self) -> bool:
        """Whether the solution exists on [0, T) only."""
        return self._plans.problem.unbounded

    @property
    def counts(self) -> dict[str, int]:
        """How many players there are, how many needed a finer mesh than the price's, and how many a second engine."""
        batches, nodes = self._plans.batches, len(self._plans.problem.mesh())
        return {
            "players": len(self.scenario.population),
            "refined": sum(int((batch.paths.counts > nodes).sum()) for batch in batches),
            "fallback": sum(int(batch.rescued.sum()) for batch in batches),
        }

    def price(self, t: Any) -> Any:
        """The price at a time, or an array of times."""
        problem = self._plans.problem
        t = tables.checked_times(problem, t, "t")
        return np.where(tables.defined(problem, t), problem.price(t), np.nan)[()]

    def market(self, times: Any = None) -> pd.DataFrame:
        """Columns `t price imbalance mean_a mean_k mean_c mean_i`."""
        return tables.market(self._plans, self.scenario.population, self._times(times))

    def players(self, times: Any = None) -> pd.DataFrame:
        """Columns `player t weight a k c i e q_a q_k`, and `label` if the population has one."""
        return tables.players(self._plans, self.scenario.population, self._times(times, by_player=True))

    def welfare(self) -> pd.DataFrame:
        """Columns `player weight utility`, and `label` if the population has one."""
        return tables.by_player(self.scenario.population, utility=self._utility[0])

    def history(self) -> pd.DataFrame:
        """Columns `iteration t price imbalance`: the price after each update, and the imbalance at that price."""
        return tables.history(self._history)

    def value(self, a: Any, k: Any, t: Any, *, player: int | None = None) -> Any:
        """V(a, k, t) at this price; arrays broadcast. `player` says whose parameters, if players have their own."""
        from abm.results.feedback import value

        return value(self, a, k, t, player)

    def policy(self, a: Any, k: Any, t: Any, *, player: int | None = None) -> tuple[Any, Any]:
        """The optimal controls (c, i) at any states and times, as for `value`."""
        from abm.results.feedback import policy

        return policy(self, a, k, t, player)

    def density(self, a: Any, k: Any, t: Any) -> Any:
        """ρ_t(a, k), for a population that was given as a density; arrays broadcast."""
        from abm.results.transport import density

        return density(self, a, k, t)

    def jacobian(self) -> pd.DataFrame:
        """dι/dp: the change in the imbalance at each node (row) with the price at each node (column)."""
        return tables.jacobian(self._plans, self.scenario.population)

    def regret(self, players: Any = None) -> pd.DataFrame:
        """Columns `player weight regret`: what each could gain by direct maximisation at this price."""
        from abm.results.regret import regret

        return regret(self, players)

    @cached_property
    def _utility(self) -> np.ndarray:
        return self._plans.utility()

    def _times(self, times: Any, by_player: bool = False) -> np.ndarray:
        problem = self._plans.problem
        if times is None:
            return tables.default_times(problem, len(problem) if by_player else 1)
        return tables.checked_times(problem, times, "times").ravel()

    def __repr__(self) -> str:
        return f"<Result of {self.scenario.name!r}: {self.status}. {self.message}>"

    def __str__(self) -> str:
        return f"{self.scenario.name}: {self.status}\n{self.message}"
