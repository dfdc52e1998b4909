"""The equilibria that a calibration or an optimisation tries. A point gives each parameter as a share of its range."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from abm.errors import ConvergenceWarning, ScenarioError
from abm.experiments.sweeps.outcome import REPORT, Measure, Outcome, describe, figure_names, plain_values, summarise
from abm.experiments.sweeps.plan import make_plan
from abm.market.status import Status
from abm.model import GrowthModel
from abm.result import Result
from abm.scenario import Scenario
from abm.util.checks import listing, number, suggest, wrong

Array = NDArray[np.float64]
Ranges = dict[str, tuple[float, float]]

_POINTS_PER_PARAMETER = 4  # in a look over the ranges
_BESIDE = 0.01  # of a range: a failed trial this near the best may be what stopped the search


@dataclass(frozen=True)
class Trial:
    """A converged equilibrium, and the figures that were asked of it."""

    point: Array
    got: Array
    cost: float
    result: Result


class Trials(ABC):
    """Solves points, each from the best equilibrium so far, which is the only one that it keeps.

    `asked` names the figures that the cost is made of, each with the argument that a message should blame.
    """

    def __init__(
        self, base: Scenario, ranges: Ranges, asked: Mapping[str, str], measure: Measure | None, bar: tqdm
    ) -> None:
        self.base = base
        self.names = list(ranges)
        self.low, self.high = np.array(list(ranges.values())).T
        self.best: Trial | None = None
        self.log: list[tuple[Array, Outcome]] = []
        self.failures: list[tuple[Array, str]] = []
        self._asked = asked
        self._measure = measure
        self._bar = bar
        if measure is None:
            self._check_names({})

    @abstractmethod
    def cost(self, got: Array) -> float:
        """What the search minimises."""

    @abstractmethod
    def standing(self, trial: Trial) -> str:
        """How good a trial is, for the line of progress."""

    def values(self, point: Array) -> dict[str, float]:
        values = np.clip((1 - point) * self.low + point * self.high, self.low, self.high)
        return dict(zip(self.names, values.tolist()))

    def describe(self, point: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.values(point).items())

    def first_points(self) -> list[Array]:
        """The scenario's own values, then Halton's points over the ranges, then the lowest and highest corners."""
        from scipy.stats import qmc

        count = len(self.names)
        lowest, *inner = qmc.Halton(count, scramble=False).random(_POINTS_PER_PARAMETER * count + 1)
        points = [self._own_point(), *inner, lowest, lowest + 1]
        make_plan(self.base, map(self.values, points))  # Raises a mistake that would spoil every trial.
        return points

    def solve(self, point: Array, margin: float = 0) -> Trial | None:
        """The trial, if it converges. It becomes the best if it lowers the cost by more than the share `margin`."""
        outcome, trial = self._attempt(point)
        self.log.append((point, outcome))
        if trial is None:
            self.failures.append((point, outcome.message))
        elif self.best is None or trial.cost < self.best.cost - margin * abs(self.best.cost):
            self.best = trial
            self._bar.set_postfix_str(f"{self.describe(point)}: {self.standing(trial)}", refresh=False)
        self._bar.update()
        return trial

    def failed_beside(self, trial: Trial, since: int = 0) -> bool:
        return any(abs(point - trial.point).max() < _BESIDE for point, _ in self.failures[since:])

    def count(self) -> str:
        return f"{len(self.log):,} trial{'s' * (len(self.log) != 1)}"

    def ends(self, trial: Trial, within: float) -> list[str]:
        """A sentence for each parameter that is at an end of its range."""
        return [
            f"{name} is at the {'upper' if x > 0.5 else 'lower'} end of its range."
            for name, x in zip(self.names, trial.point)
            if min(x, 1 - x) < within
        ]

    def what_failed(self) -> str:
        if not self.failures:
            return ""
        point, cause = self.failures[-1 if self.best else 0]
        return f"Trials that failed: {len(self.failures):,}, such as {self.describe(point)}. {cause}"

    def _own_point(self) -> Array:
        """The scenario's own value where that is inside the range, and else the middle."""
        economy = self.base.economy
        own: dict[str, Any] = dict(economy) | dict(economy.parameters)
        given = (own.get(name.rpartition(".")[2]) for name in self.names)
        values = np.array([x if isinstance(x, float) else np.nan for x in given])
        point = (values - self.low) / (self.high - self.low)
        return np.where((point > 0) & (point < 1), point, 0.5)

    def _attempt(self, point: Array) -> tuple[Outcome, Trial | None]:
        """The row of a table, and the trial unless the row's message says why there is none."""
        try:
            result = self._equilibrium(point)
            outcome = Outcome(result.status.value, result.message, summarise(result))
        except Exception as error:
            return Outcome("failed", describe(error)), None
        if not result.converged:
            return outcome, None
        try:
            outcome.measured = plain_values(self._measure(result)) if self._measure else {}
        except Exception as error:
            if self.best is None:  # It has never worked, so it is most likely mistaken.
                raise ScenarioError(f"`measure` failed at {self.describe(point)}: {describe(error)}") from error
            return Outcome("failed", f"`measure` failed: {describe(error)}"), None
        taken = (*REPORT, *outcome.values)
        columns = outcome.values | {f"measure.{x}" if x in taken else x: y for x, y in outcome.measured.items()}
        if self.best is None:
            self._check_names(columns)
        got = np.array([x if isinstance(x, Real) else np.nan for x in map(columns.get, self._asked)], float)
        if undefined := [name for name, x in zip(self._asked, got) if not np.isfinite(x)]:
            outcome.message = f"The equilibrium has no finite {listing(undefined)}."
            return outcome, None
        return outcome, Trial(point, got, self.cost(got), result)

    def _equilibrium(self, point: Array) -> Result:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            scenario = self.base.replace(**self.values(point))
            model = GrowthModel(scenario, warm_start=self.best.result if self.best else None)
            model.run_model()
        if model.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        return model.result()

    def _check_names(self, columns: dict[str, Any]) -> None:
        known = [name for name in dict.fromkeys((*figure_names(self.base), *columns)) if name not in REPORT]
        for name, where in self._asked.items():
            if name not in known:
                raise ScenarioError(
                    f"{where}: there is no such figure{suggest(name, known)}. They are {listing(known)}, "
                    "and whatever a `measure` function returns."
                )
            if not isinstance(columns.get(name), Real | None):
                raise wrong(where, "one number in what `measure` returns", columns[name])


def checked_ranges(parameters: Any) -> Ranges:
    given = by_name(parameters, "parameters", '{"b": (0.1, 0.9)}')
    return {name: _range(span, f"parameters.{name}") for name, span in given.items()}


def by_name(values: Any, where: str, example: str) -> dict[str, Any]:
    if not (hasattr(values, "items") and len(values) and all(isinstance(name, str) for name, _ in values.items())):
        raise wrong(where, f"a dictionary by name, as in {example}", values)
    return dict(values.items())


def _range(span: Any, where: str) -> tuple[float, float]:
    try:
        low, high = span
    except (TypeError, ValueError):
        raise wrong(where, "a range (low, high)", span) from None
    if not 0 < number(high, where) - number(low, where) < float("inf"):
        raise wrong(where, "a range (low, high) with low below high", span)
    return float(low), float(high)
