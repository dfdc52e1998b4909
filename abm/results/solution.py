"""The numbers that a run leaves. Tables and functions are read off them in `tabulated`."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from abm.control.ending import Endless
from abm.control.long_run import LongRun
from abm.control.plans import Plans
from abm.market.status import Status
from abm.results.cast import Cast
from abm.results.timeline import Timeline
from abm.scenario import Scenario


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The last announced paths of a run, every player's answer to them, and an account of their accuracy."""

    scenario: Scenario
    status: Status
    message: str
    iterations: int
    accuracy: dict[str, float]
    engine: str
    plans: Plans
    iterates: tuple[np.ndarray, ...]  # for each iteration, the rows t, price, imbalance, the means, the further prices
    fallback: int = 0  # the players of a smooth economy who needed the interior-point method
    methods: dict[str, int] = field(default_factory=dict)  # how many players each method solved
    cast: Cast = field(default_factory=Cast)
    before: Self | None = None  # what a surprise cut short; `scenario` and `plans` begin at the surprise

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED

    @property
    def unbounded_at_horizon(self) -> bool:
        """Whether the solution exists on [0, T) only."""
        return self.plans.problem.ending.unbounded

    @property
    def counts(self) -> dict[str, int]:
        """The players, and how many needed a finer mesh than the price's, or a second method."""
        nodes = len(self.plans.problem.mesh())
        refined = int((self.plans.counts > nodes).sum())
        return {"players": len(self.scenario.population), "refined": refined, "fallback": self.fallback}

    @property
    def stages(self) -> tuple[Self, ...]:
        """The first result, and the one after each surprise."""
        return (*(self.before.stages if self.before else ()), self)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(tuple(stage.plans for stage in self.stages), tuple(stage.long_run for stage in self.stages))

    @cached_property
    def own_timeline(self) -> Timeline:
        """That of the last stage alone."""
        return self.timeline if self.before is None else Timeline((self.plans,), (self.long_run,))

    @cached_property
    def long_run(self) -> LongRun | None:
        """What follows the solved stretch of the last stage, if its horizon is infinite."""
        ending = self.plans.problem.ending
        if not isinstance(ending, Endless):
            return None
        return LongRun(self.plans, self.scenario, trusted=self.converged or ending.settled)

    def checked_times(self, times: Any, name: str = "times") -> np.ndarray:
        return self.timeline.checked(times, name)

    def __repr__(self) -> str:
        return f"<Result of {self.scenario.name!r}: {self.status}. {self.message}>"

    def __str__(self) -> str:
        return f"{self.scenario.name}: {self.status}\n{self.message}"
