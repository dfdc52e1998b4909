"""One run of a sweep, reduced to a few plain values where it was solved."""

import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abm.errors import ConvergenceWarning, ScenarioError
from abm.experiments.sweeps.plan import as_plain
from abm.market.status import Status
from abm.model import GrowthModel
from abm.result import Result
from abm.scenario import Scenario
from abm.util.checks import wrong

Measure = Callable[[Result], Mapping[str, Any]]

REPORT = ("status", "converged", "iterations", "engine", "unbounded_at_horizon", "price_error")
FIGURES = ("price_first", "price_last", "mean_a_last", "mean_k_last", "gini_last", "t_last", "welfare")
GROWTH = "long_run_growth"  # a figure only of runs with no horizon

_ONE_AT_A_TIME = threading.Lock()  # A Dask worker has several threads, and warning filters are global.


@dataclass
class Outcome:
    status: str
    message: str
    values: dict[str, Any] = field(default_factory=dict)
    measured: dict[str, Any] = field(default_factory=dict)
    is_final: bool = False  # Whether solving again would give the same, so that a resumed sweep need not.

    @property
    def ok(self) -> bool:
        return Status(self.status).ok


def check_measure(measure: Any) -> None:
    if measure is not None and not callable(measure):
        raise wrong("measure", "a function of a result", measure)


def solve_run(scenario: Scenario, measure: Measure | None, threads: int | None) -> Outcome:
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        try:
            model = GrowthModel(scenario.replace(**{"solver.threads": scenario.solver.threads or threads}))
            model.run_model()
            result = model.result()
            is_final = result.status != Status.TIME_LIMIT
            outcome = Outcome(result.status.value, result.message, summarise(result), is_final=is_final)
        except Exception as error:
            return Outcome("failed", describe(error))
        if outcome.status == "interrupted":
            raise KeyboardInterrupt
        try:
            outcome.measured = plain_values(measure(result)) if measure else {}
        except Exception as error:
            status = "failed" if outcome.ok else outcome.status
            return Outcome(status, f"`measure` failed: {describe(error)}. The run itself: {result.message}")
        return outcome


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, ScenarioError) else f"{type(error).__name__}: {error}"


def summarise(result: Result) -> dict[str, Any]:
    """A run that did not do what was asked has no figures, since they would pass for an equilibrium's."""
    values: dict[str, Any] = {"iterations": result.iterations, "engine": result.engine}
    if result.status.ok:
        market, welfare = result.market(), result.welfare()
        first, last = market.iloc[0], market.iloc[-1]
        if np.isinf(result.scenario.economy.horizon):
            last, values[GROWTH] = result.market([np.inf]).iloc[0], result.long_run_growth
        values |= {
            "unbounded_at_horizon": result.unbounded_at_horizon,
            "price_error": result.accuracy["price_error"],
            "price_first": first["price"],
            "price_last": last["price"],
            "mean_a_last": last["mean_a"],
            "mean_k_last": last["mean_k"],
            "gini_last": result.inequality([last["t"]])["gini_wealth"].iloc[0],
            "t_last": last["t"],
            "welfare": np.average(welfare["utility"], weights=welfare["weight"]),
        }
    return as_plain(values)


def plain_values(measured: Any) -> dict[str, Any]:
    """Only what JSON holds exactly, so that a resumed sweep gives the same table as an unbroken one."""
    if not hasattr(measured, "items"):
        raise TypeError(f"it must return a dictionary of values by name, not {type(measured).__name__}")
    values = as_plain(dict(measured.items()))
    for name, value in values.items():
        if not _is_plain(value):
            raise TypeError(f"{name!r} must be a number, text or an array, not {type(value).__name__}")
    return values


def _is_plain(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_plain, value))
    return isinstance(value, str | int | float | None)
