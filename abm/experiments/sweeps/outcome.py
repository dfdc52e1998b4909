"""One run of a sweep, reduced to a few plain values where it was solved, and the table of such runs."""

import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import ConvergenceWarning, ScenarioError
from abm.experiments.sweeps.plan import as_plain
from abm.market.status import Status
from abm.model import GrowthModel
from abm.result import Result
from abm.scenario import Scenario
from abm.util.checks import wrong

Measure = Callable[[Result], Mapping[str, Any]]

REPORT = ("status", "converged", "iterations", "engine", "unbounded_at_horizon", "price_error")
FIGURES = ("mean_a_last", "gini_last", "t_last", "welfare")  # those of every economy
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


def figure_names(scenario: Scenario) -> list[str]:
    """The numbers that describe an equilibrium of this economy."""
    names = [f"{column}_{end}" for column, end in _market_figures(scenario)]
    growth = [GROWTH] if np.isinf(scenario.economy.horizon) else []
    return list(dict.fromkeys([*names, *FIGURES, *growth]))


def _market_figures(scenario: Scenario) -> list[tuple[str, str]]:
    """Columns of `Result.market`, each with the end at which it is read."""
    formulas = scenario.formulas
    prices = [*["price"] * formulas.has_capital, *formulas.price_names]
    averaged = *formulas.variables.holdings, *formulas.control_names, *formulas.report_names
    return [*((x, end) for x in prices for end in ("first", "last")), *((f"mean_{x}", "last") for x in averaged)]


def summarise(result: Result) -> dict[str, Any]:
    """A run that did not do what was asked has no figures, since they would pass for an equilibrium's."""
    values: dict[str, Any] = {"iterations": result.iterations, "engine": result.engine}
    if not result.status.ok:
        return as_plain(values)
    market = result.market()
    rows = {"first": market.iloc[0], "last": market.iloc[-1]}
    if np.isinf(result.scenario.economy.horizon):
        rows["last"] = result.market([np.inf]).iloc[0]
        values[GROWTH] = result.long_run_growth
    welfare = result.welfare()
    values |= {f"{column}_{end}": rows[end][column] for column, end in _market_figures(result.scenario)}
    values |= {
        "unbounded_at_horizon": result.unbounded_at_horizon,
        "price_error": result.accuracy["price_error"],
        "gini_last": result.inequality([rows["last"]["t"]])["gini_wealth"].iloc[0],
        "t_last": rows["last"]["t"],
        "welfare": np.average(welfare["utility"], weights=welfare["weight"]),
    }
    return as_plain(values)


def tabulate(base: Scenario, settings: pd.DataFrame, outcomes: list[Outcome]) -> pd.DataFrame:
    """Settings and measures give way to our own columns, so that `status` always means the same."""
    usual = (name for name in figure_names(base) if name != GROWTH)
    found = (name for outcome in outcomes for name in outcome.values if name not in REPORT)
    figures = list(dict.fromkeys([*usual, *found]))
    own = pd.DataFrame(
        [x.values | {"status": x.status, "converged": x.status == "converged", "message": x.message} for x in outcomes],
        columns=[*REPORT, *figures, "message"],
    ).astype(
        {
            "iterations": "Int64",
            "unbounded_at_horizon": "boolean",
            **dict.fromkeys(("price_error", *figures), float),
        }
    )
    settings = settings.rename(columns={name: f"setting.{name}" for name in own})
    measured = pd.DataFrame([outcome.measured for outcome in outcomes])
    measured = measured.rename(columns={name: f"measure.{name}" for name in (*own, *settings)})
    return pd.concat([settings, own.drop(columns="message"), measured, own["message"]], axis=1)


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
