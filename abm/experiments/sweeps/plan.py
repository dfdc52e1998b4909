"""Which runs a sweep makes."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from abm.checks import wrong
from abm.errors import ScenarioError
from abm.scenario import Scenario

MAX_RUNS = 1_000_000

Settings: TypeAlias = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]] | pd.DataFrame


@dataclass(frozen=True)
class Run:
    overrides: dict[str, Any]
    labels: dict[str, Any]  # The overrides as the table shows them.


@dataclass(frozen=True)
class Plan:
    """A run's scenario is built when it is needed, so that only a few populations are held at once."""

    base: Scenario
    runs: list[Run]

    def scenario(self, number: int) -> Scenario:
        return self.base.replace(**self.runs[number].overrides)


def make_plan(base: Scenario, settings: Settings) -> Plan:
    """One bad value spoils only its own runs. What spoils them all, like a misspelt name, is raised."""
    runs = _combinations(settings) if isinstance(settings, Mapping) else _listed(settings)
    if not runs or not any(run.overrides for run in runs):
        raise ScenarioError('settings: there is nothing to vary. Give values, as in {"horizon": [1, 2]}')
    plan, first_error = Plan(base, runs), None
    for number in range(len(runs)):
        try:
            plan.scenario(number)
        except ScenarioError as error:
            first_error = first_error or error
        else:
            return plan
    raise ScenarioError(f"no run of the sweep has valid settings. The first: {first_error}")


def _combinations(settings: Mapping[str, Any]) -> list[Run]:
    axes = [_axis(name, values) for name, values in settings.items()]
    _check_count(math.prod(map(len, axes)))
    return [
        Run(dict(zip(settings, (x for x, _ in choice))), dict(zip(settings, (label for _, label in choice))))
        for choice in itertools.product(*axes)
    ]


def _axis(name: Any, values: Any) -> list[tuple[Any, Any]]:
    """The values of one setting, each with its label."""
    if not isinstance(name, str):
        raise wrong("settings", "keyed by names in quotes", name)
    if isinstance(values, Mapping) and values:
        return [(value, _label(label, n)) for n, (label, value) in enumerate(values.items())]
    items = _take(values)
    if not items:
        raise wrong(f"settings.{name}", "a list of one or more values", values)
    return [(value, _label(value, n)) for n, value in enumerate(items)]


def _listed(settings: Any) -> list[Run]:
    rows = _take(settings.to_dict("records") if isinstance(settings, pd.DataFrame) else settings)
    if rows is None or not all(isinstance(x, Mapping) and all(isinstance(k, str) for k in x) for x in rows):
        raise wrong("settings", 'values by name, as in {"horizon": [1, 2]}, or a list of runs', settings)
    return [Run(dict(row), {name: _label(x, n) for name, x in row.items()}) for n, row in enumerate(rows)]


def _take(values: Any) -> list[Any] | None:
    """A collection's items in an order that is the same every time, or None if it is a single value."""
    if isinstance(values, str | bytes | pd.DataFrame) or not np.iterable(values):
        return None
    items = list(itertools.islice(values, MAX_RUNS + 1))
    _check_count(len(items))
    return sorted(items, key=str) if isinstance(values, set | frozenset) else items


def _check_count(count: int) -> None:
    if count > MAX_RUNS:
        raise ScenarioError(f"settings: a sweep has at most {MAX_RUNS:,} runs. Use fewer values")


def _label(value: Any, position: int) -> Any:
    """Numbers and text stand for themselves, short lists and tables are spelt out, and the rest numbered."""
    plain = as_plain(value)
    if isinstance(plain, str | int | float | None):
        return plain
    if isinstance(plain, list | dict) and len(plain) <= 50 and len(text := str(plain)) <= 300:
        return text
    return f"{type(value).__name__} {position}"


def as_plain(value: Any) -> Any:
    """The value with Python's own numbers, text, lists and dictionaries in place of their look-alikes."""
    if isinstance(value, np.generic | np.ndarray | pd.Series):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
