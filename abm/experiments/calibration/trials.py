"""The equilibria that a calibration tries. A point gives each parameter as a fraction of its range."""

import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from tqdm import tqdm

from abm.control.trajectories import Array
from abm.errors import ConvergenceWarning, ScenarioError
from abm.experiments.sweeps.outcome import FIGURES, GROWTH, REPORT, Measure, describe, plain_values, summarise
from abm.market.status import Status
from abm.model import GrowthModel
from abm.result import Result
from abm.scenario import Scenario
from abm.util.checks import listing, suggest, wrong


@dataclass(frozen=True)
class Trial:
    point: Array
    got: Array
    errors: Array  # relative to the wanted values, or absolute where those are 0
    result: Result

    @property
    def cost(self) -> float:
        return float(self.errors @ self.errors)


class Trials:
    """Solves points, each from the best equilibrium so far, which is the only one that it keeps."""

    def __init__(
        self,
        base: Scenario,
        ranges: dict[str, tuple[float, float]],
        targets: dict[str, float],
        measure: Measure | None,
        bar: tqdm,
    ) -> None:
        self.base, self.names, self.targets = base, list(ranges), targets
        self.low, self.high = np.array(list(ranges.values())).T
        self.wanted = np.array(list(targets.values()))
        self.scale = np.where(self.wanted == 0, 1, abs(self.wanted))
        self.best: Trial | None = None
        self.count = 0
        self.failures: list[tuple[Array, str]] = []
        self._measure, self._bar = measure, bar
        if measure is None:
            self._check_names({GROWTH: 0.0} if np.isinf(base.economy.horizon) else {})

    def values(self, point: Array) -> dict[str, float]:
        values = np.clip(self.low + point * (self.high - self.low), self.low, self.high)
        return dict(zip(self.names, values.tolist()))

    def describe(self, point: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.values(point).items())

    def solve(self, point: Array, margin: float = 0) -> Trial | None:
        """The trial, if it converges. It becomes the best if it lowers the cost by more than the share `margin`."""
        outcome = self._attempt(point)
        self.count += 1
        if isinstance(outcome, str):
            self.failures.append((point, outcome))
        elif self.best is None or outcome.cost < (1 - margin) * self.best.cost:
            self.best = outcome
            self._bar.set_postfix_str(f"{self.describe(point)}: off by {abs(outcome.errors).max():.1e}", refresh=False)
        self._bar.update()
        return None if isinstance(outcome, str) else outcome

    def _attempt(self, point: Array) -> Trial | str:
        """The trial, or why there is none."""
        try:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                scenario = self.base.replace(**self.values(point))
                model = GrowthModel(scenario, warm_start=self.best.result if self.best else None)
                model.run_model()
                result = model.result()
        except Exception as error:
            return describe(error)
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if not result.converged:
            return result.message
        columns = summarise(result)
        try:
            measured = plain_values(self._measure(result)) if self._measure else {}
        except Exception as error:
            if self.best is None:  # It has never worked, so it is most likely mistaken.
                raise ScenarioError(f"`measure` failed at {self.describe(point)}: {describe(error)}") from error
            return f"`measure` failed: {describe(error)}"
        columns |= {f"measure.{name}" if name in (*REPORT, *columns) else name: x for name, x in measured.items()}
        if self.best is None:
            self._check_names(columns)
        got = np.array([x if isinstance(x := columns.get(name), Real) else np.nan for name in self.targets], float)
        if undefined := [name for name, x in zip(self.targets, got) if not np.isfinite(x)]:
            return f"The equilibrium has no finite {listing(undefined)}."
        return Trial(point, got, (got - self.wanted) / self.scale, result)

    def _check_names(self, columns: dict[str, Any]) -> None:
        known = [name for name in dict.fromkeys((*FIGURES, *columns)) if name not in REPORT]
        for name in self.targets:
            if name not in known:
                raise ScenarioError(
                    f"targets.{name}: there is no such figure{suggest(name, known)}. They are {listing(known)}, "
                    "and whatever a `measure` function returns."
                )
            if not isinstance(columns.get(name), Real | None):
                raise wrong(f"targets.{name}", "one number in what `measure` returns", columns[name])
