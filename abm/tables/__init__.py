"""Players and series from a DataFrame or a file."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from abm.errors import ScenarioError
from abm.tables.columns import match_columns
from abm.tables.draft import HOLDINGS, Draft, check_size, own_columns
from abm.tables.formats import open_table
from abm.tables.formats.files import MAX_BYTES, File
from abm.tables.header import wanted_titles
from abm.tables.labels import as_labels
from abm.tables.rows import select_rows
from abm.tables.table import HEADER_ROWS, Body, Table
from abm.util.checks import check_keys, number, suggest, wrong

_SWITCHES = ("drop_missing", "row_names", "fill_down", "value_labels")
FILE_KEYS = (
    "columns",
    "where",
    "exclude",
    "unpack",
    "sheet",
    "decimal",
    "encoding",
    "separator",
    "header_rows",
    *_SWITCHES,
)
SERIES_KEYS = (*FILE_KEYS, "day_first")
SERIES_COLUMNS = ("t", "values")


def from_frame(frame: pd.DataFrame, parameters: Sequence[str], holdings: Sequence[str] = HOLDINGS) -> Draft:
    check_size(len(frame), "population")
    header = [str(title) for title in frame.columns]
    table = Table(
        "the DataFrame",
        header,
        lambda positions: Body({j: frame.iloc[:, j] for j in positions}),
        is_file=False,
        points=True,
    )
    return _select(table, [*own_columns(holdings), *parameters], holdings, {}, {})


def from_file(
    spec: Mapping[str, Any],
    parameters: Sequence[str],
    named: Mapping[str, str],
    listed: Collection[str],
    holdings: Sequence[str] = HOLDINGS,
) -> Draft:
    """Outside `columns`, the scenario has `named` some columns, and has `listed` the values of others."""
    _check_options(spec)
    names = [*own_columns(holdings), *parameters]
    mapping = _titles(spec, names, needed=holdings)
    for name, title in mapping.items():
        if title and (name in named or name in listed):
            raise ScenarioError(f"population.{name}: `columns` gives {name} too. Keep one of the two.")
    mapping = {**mapping, **named, **dict.fromkeys(listed, False)}
    needed = [str(mapping.get(name, name)) for name in holdings if name not in listed]
    given = [title for name, title in mapping.items() if isinstance(title, str) and name != "label"]
    with open_table(Path(spec["file"]), wanted_titles(needed, given, names), spec) as table:
        return _select(table, names, holdings, mapping, spec)


def read_series(spec: Mapping[str, Any], folder: Path, where: str) -> Draft:
    """The finite times and values of a series, with dates as years. `spec` has `file` and any of `SERIES_KEYS`.

    A relative path starts at `folder`. Errors begin with `where`, the place of `spec` in the scenario.
    """
    check_keys(spec, where, ("file", *SERIES_KEYS), required=("file",))
    try:
        _check_options(spec)
        titles = {name: name for name in SERIES_COLUMNS} | _titles(spec, SERIES_COLUMNS, needed=SERIES_COLUMNS)
        wanted = wanted_titles([str(title) for title in titles.values()], (), ())
        with open_table(find_file(spec["file"], folder), wanted, spec) as table:
            return _select(table, SERIES_COLUMNS, SERIES_COLUMNS, titles, spec, time="t")
    except ScenarioError as error:
        raise ScenarioError(where + str(error).removeprefix("population")) from None


def find_file(name: Any, folder: Path) -> Path:
    if not isinstance(name, str) or not name or "\0" in name:
        raise wrong("population.file", "the path of a file", name)
    try:
        path = (folder / Path(name).expanduser()).resolve()
        if path.is_file():
            File(path, path.name).check(path.stat().st_size, MAX_BYTES, "bytes")
            return path
        if path.exists():
            raise ScenarioError(f"population.file: {path} is a folder or a device. Give the path of a file.")
        near = suggest(path.name, [other.name for other in path.parent.glob("*")])
    except (OSError, RuntimeError) as error:
        raise ScenarioError(f"population.file: cannot look for {name[:200]!r} ({error}).") from None
    start = "" if Path(name).is_absolute() else f" Relative paths start at {folder.resolve()}."
    raise ScenarioError(f"population.file: there is no file {path}{near}.{start}")


def _select(
    table: Table,
    names: Sequence[str],
    holdings: Sequence[str],
    mapping: Mapping[str, str | bool],
    options: Mapping[str, Any],
    time: str | None = None,
) -> Draft:
    found, notes = match_columns(table, names, holdings, mapping)
    draft = select_rows(table, found, holdings, options, time)
    draft.notes += notes
    return draft


def _titles(spec: Mapping[str, Any], names: Sequence[str], needed: Collection[str]) -> dict[str, str | bool]:
    """`columns` as text. A number may be a title, such as a year."""
    mapping = spec.get("columns", {})
    check_keys(mapping, "population.columns", names)
    for name, title in mapping.items():
        if (title is not False or name in needed) and (isinstance(title, bool) or not isinstance(title, str | Real)):
            raise wrong(
                f"population.columns.{name}", "the title of a column or a formula, in quotes, or a number", title
            )
        if not isinstance(title, str | bool):
            number(title, f"population.columns.{name}")
    return {name: x if isinstance(x, str | bool) else as_labels([x])[0] for name, x in mapping.items()}


def _check_options(spec: Mapping[str, Any]) -> None:
    forms = {
        "decimal": ('"." or ","', lambda x: x in (".", ",")),
        "separator": ('one character, such as ";" or "\\t"', _is_separator),
        "encoding": ('the name of an encoding, such as "cp1252" or "utf-8"', _is_encoding),
        "sheet": ("the name of a sheet", lambda x: type(x) in (str, int)),
        "unpack": ("the name of a file in the archive", lambda x: type(x) in (str, int)),
        "header_rows": (f"a whole number from 0 to {HEADER_ROWS}", lambda x: type(x) is int and 0 <= x <= HEADER_ROWS),
        **dict.fromkeys((*_SWITCHES, "day_first"), ("true or false", lambda x: isinstance(x, bool))),
        "exclude": ('a table such as { country = "World" }', lambda x: isinstance(x, Mapping)),
        "where": ("a table such as { year = 2022 }", lambda x: isinstance(x, Mapping)),
    }
    for key, (expected, is_valid) in forms.items():
        if key in spec and not is_valid(spec[key]):
            raise wrong(f"population.{key}", expected, spec[key])
    conditions = {
        f"population.{key}.{title}": x for key in ("where", "exclude") for title, x in spec.get(key, {}).items()
    }
    for where, values in conditions.items():
        for value in values if isinstance(values, list) and values else [values]:
            if not isinstance(value, str | int | float):
                raise wrong(where, "a number, text, or a list of them", values)
            if not isinstance(value, str | bool):
                number(value, where)


def _is_separator(value: Any) -> bool:
    return isinstance(value, str) and len(value) == 1 and value.isascii() and value not in '"\r\n\0'


def _is_encoding(value: Any) -> bool:
    try:
        return bool("a".encode(value))
    except (LookupError, TypeError, ValueError):
        return False
