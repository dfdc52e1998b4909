"""Which runs a sweep makes."""

import itertools
import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from abm.errors import ScenarioError
from abm.scenario import Scenario
from abm.util.checks import wrong

MAX_RUNS = 1_000_000
_SAME_ERRORS = 100  # So many runs that fail alike, before any is valid, show a mistake in the sweep itself.

Settings: TypeAlias = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]] | pd.DataFrame


@dataclass(frozen=True)
class Run:
    overrides: dict[str, Any]
    labels: dict[str, Any]  # The overrides as the table shows them.


@dataclass(frozen=True)
class Plan:
    """A run's scenario is built when it is needed, so that only a few populations are held at once."""

    base: Scenario
    runs: Sequence[Run]

    def scenario(self, number: int) -> Scenario:
        return self.base.replace(**self.runs[number].overrides)


def make_plan(base: Scenario, settings: Settings) -> Plan:
    """One bad value spoils only its own runs. What spoils them all, like a misspelt name, is raised."""
    runs = _Combinations(settings) if isinstance(settings, Mapping) else _listed(settings)
    if not runs or not any(run.overrides for run in runs):
        raise ScenarioError('settings: there is nothing to vary. Give values, as in {"horizon": [1, 2]}')
    plan, errors = Plan(base, runs), Counter[str]()
    for number in _scattered(len(runs)):
        try:
            plan.scenario(number)
        except ScenarioError as error:
            errors[str(error)] += 1
            if errors[str(error)] == _SAME_ERRORS:
                break
        else:
            return plan
    [(commonest, _)], tried = errors.most_common(1), errors.total()
    which = "the sweep" if tried == len(runs) else f"the {tried:,} that were tried, from all over the sweep,"
    raise ScenarioError(f"no run of {which} has valid settings. {commonest}")


def _scattered(count: int) -> Iterator[int]:
    """Every run's number: the first, and then the others in an order that favours no value of any setting."""
    yield 0
    yield from map(int, 1 + np.random.default_rng(0).permutation(count - 1))


class _Combinations(Sequence[Run]):
    """Each is made when it is asked for. The first setting is the outer loop."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._axes = {name: _axis(name, values) for name, values in settings.items()}
        self._count = math.prod(map(len, self._axes.values()))
        _check_count(self._count)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, number: Any) -> Any:
        if not 0 <= number < self._count:
            raise IndexError(number)
        run, stride = Run({}, {}), self._count
        for name, axis in self._axes.items():
            stride //= len(axis)
            run.overrides[name], run.labels[name] = axis[number // stride % len(axis)]
        return run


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
    plain = value if type(value) in (int, float) else as_plain(value)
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
