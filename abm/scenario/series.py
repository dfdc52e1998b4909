"""Given functions of time, from lists or from two columns of a file."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from abm import tables
from abm.population.entries import is_list
from abm.util.checks import as_real, must_be, unknown_key

MAX_ROWS = 100_000
COLUMNS = ("t", "values")


@dataclass(frozen=True)
class Series:
    """Straight lines between the rows, and level beyond them. `t` rises strictly."""

    t: tuple[float, ...]
    values: tuple[float, ...]

    def plain(self) -> dict[str, list[float]]:
        return {"t": list(self.t), "values": list(self.values)}


def as_series(table: Any) -> Series:
    """A ValueError's second argument, if it has one, is the key at fault."""
    if isinstance(table, Series):
        return table
    if not isinstance(table, Mapping):
        raise ValueError(must_be('{ t = [...], values = [...] } or { file = "..." }', table))
    for key in table:
        if key in tables.FILE_KEYS:
            raise ValueError("applies only while a file is read; give `file` too, and neither t nor values", key)
        if key not in COLUMNS:
            raise ValueError(unknown_key(key, (*COLUMNS, "file", *tables.FILE_KEYS)), str(key))
    t, values = (_numbers(table.get(key), key) for key in COLUMNS)
    if len(t) != len(values):
        raise ValueError(f"t has {len(t):,} entries and values has {len(values):,}; give a value for each time")
    for earlier, later in zip(t, t[1:]):
        if later <= earlier:
            raise ValueError(f"must rise strictly, but {later:.15g} follows {earlier:.15g}", "t")
    return Series(t, values)


def _numbers(items: Any, key: str) -> tuple[float, ...]:
    if items is None:
        raise ValueError("this key is required, unless the series has a `file`", key)
    if not is_list(items) or not 0 < len(items) <= MAX_ROWS:
        raise ValueError(must_be(f"a list of 1 to {MAX_ROWS:,} numbers", items), key)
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
    columns = tables.read_columns(spec, folder, COLUMNS, where)
    order = np.argsort(columns["t"])  # Tables often put the latest date first.
    return {key: columns[key][order] for key in COLUMNS}
