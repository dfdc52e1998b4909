"""Given functions of time, from lists or from two columns of a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from abm import tables
from abm.errors import ScenarioError
from abm.population.entries import is_list
from abm.tables.dates import read_dates
from abm.util.checks import as_real, must_be, unknown_key

MAX_ROWS = 100_000
COLUMNS = tables.SERIES_COLUMNS


@dataclass(frozen=True)
class Series:
    """Straight lines between the rows, and level beyond them. The times rise strictly."""

    times: tuple[float, ...]  # As they were given, with dates as years.
    values: tuple[float, ...]
    origin: float = 0.0
    notes: tuple[str, ...] = field(default=(), compare=False)  # On its file.

    @cached_property
    def t(self) -> tuple[float, ...]:
        """The economy's times."""
        return tuple(time - self.origin for time in self.times)

    def plain(self) -> dict[str, Any]:
        rows = {"t": list(self.times), "values": list(self.values)}
        return {**rows, "origin": self.origin} if self.origin else rows


class _Read(dict[str, Any]):
    """A series' table once its file is read. It is validated like any other."""

    notes: tuple[str, ...] = ()


def as_series(table: Any) -> Series:
    """A ValueError's second argument, if it has one, is the key at fault."""
    if isinstance(table, Series):
        return table
    if not isinstance(table, Mapping):
        raise ValueError(must_be('{ t = [...], values = [...] } or { file = "..." }', table))
    for key in table:
        if key in tables.SERIES_KEYS:
            raise ValueError("applies only while a file is read; give `file` too, and neither t nor values", key)
        if key not in (*COLUMNS, "origin"):
            raise ValueError(unknown_key(key, (*COLUMNS, "origin", "file", *tables.SERIES_KEYS)), str(key))
    t, values = (_numbers(table.get(key), key) for key in COLUMNS)
    if len(t) != len(values):
        raise ValueError(f"t has {len(t):,} entries and values has {len(values):,}; give a value for each time")
    series = Series(t, values, _origin(table.get("origin", 0)), getattr(table, "notes", ()))
    for earlier, later in zip(series.t, series.t[1:]):
        if later <= earlier:
            raise ValueError(f"must rise strictly, but {later:.15g} follows {earlier:.15g}", "t")
    return series


def _origin(given: Any) -> float:
    try:
        [origin] = _with_dates_read([given])
        return as_real(origin)
    except ValueError as error:
        raise ValueError(error.args[0], "origin") from None


def _with_dates_read(items: list[Any]) -> list[Any]:
    """The items with years in place of dates, months and quarters."""
    years, doubts = read_dates(items)
    for n, doubt in sorted(doubts.items()):
        cause = doubt.partition(". ")[0]  # The remedy that follows is for a file.
        raise ValueError(f"has {items[n]!r}, {cause}. Write a date like 2001-04-30, 2001M04 or 2001Q2", "t")
    return [item if np.isnan(year) else year for item, year in zip(items, years)]


def _numbers(items: Any, key: str) -> tuple[float, ...]:
    if items is None:
        raise ValueError("this key is required, unless the series has a `file`", key)
    if not is_list(items) or not 0 < len(items) <= MAX_ROWS:
        raise ValueError(must_be(f"a list of 1 to {MAX_ROWS:,} numbers", items), key)
    if key == "t":
        items = _with_dates_read(list(items))
    numbers = []
    for n, item in enumerate(items):
        try:
            numbers.append(as_real(item))
        except ValueError as error:
            raise ValueError(str(error), f"{key}[{n}]") from None
    return tuple(numbers)


def with_series_read(economy: Any, folder: Path) -> Any:
    """The economy's table, with the numbers of each series in place of its file."""
    if not isinstance(economy, Mapping) or not isinstance(series := economy.get("series"), Mapping):
        return economy
    return {**economy, "series": {name: _read(x, folder, f"economy.series.{name}") for name, x in series.items()}}


def _read(spec: Any, folder: Path, where: str) -> Any:
    if not isinstance(spec, Mapping) or "file" not in spec:
        return spec
    if isinstance(spec["file"], PathLike):
        spec = {**spec, "file": fspath(spec["file"])}
    draft = tables.read_series({key: x for key, x in spec.items() if key != "origin"}, folder, where)
    order = np.argsort(draft.columns["t"], kind="stable")  # Tables often put the latest date first.
    table = _Read({key: draft.columns[key][order] for key in COLUMNS})
    table.notes = tuple(draft.notes)
    if "origin" in spec:
        table["origin"] = spec["origin"]
    for n in np.flatnonzero(np.diff(table["t"]) == 0):
        first, second = np.asarray(draft.rows)[order[n : n + 2]]
        raise ScenarioError(
            f"{where}: times must rise strictly, but rows {first} and {second} of {draft.source} both have "
            f"t = {table['t'][n]:.15g}. If the file holds several series, choose one with `where`."
        )
    return table
