"""The conditions of `where` and `exclude`, and the rows that meet them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.errors import ScenarioError
from abm.tables.aggregates import GROUP, WORLD_BANK
from abm.tables.codes import labelled
from abm.tables.columns import find_column, no_column
from abm.tables.labels import as_labels
from abm.tables.table import Table, fold
from abm.util.checks import listing, suggest


class Filter(NamedTuple):
    key: str
    title: str
    position: int
    values: list[Any]

    @property
    def where(self) -> str:
        return f"population.{self.key}.{self.title}"

    @property
    def has_numbers(self) -> bool:
        return not all(isinstance(value, str | bool) for value in self.values)


def find_filters(table: Table, options: Mapping[str, Any]) -> list[Filter]:
    filters = []
    for key in ("where", "exclude"):
        for title, values in options.get(key, {}).items():
            if (j := find_column(table, str(title))) is None:
                raise no_column(f"population.{key}.{title}", str(title), table.source, table.header)
            filters.append(Filter(key, str(title), j, values if isinstance(values, list) else [values]))
    return filters


def matches(
    table: Table, rule: Filter, numbers: np.ndarray | None, rows: np.ndarray, options: Mapping[str, Any]
) -> tuple[np.ndarray, list[str]]:
    """The rows that have one of the values, and notes. `rows` are the positions of those that hold data.

    Every value must occur, so that a misspelt one cannot change the population unseen.
    """
    use_labels = options.get("value_labels")
    cells = _Cells(table.column(rule.position), numbers)
    names = None if use_labels is False else labelled(table, rule.position)
    readings = [cells] if names is None else [_Cells(names), *[cells] * (use_labels is None)]
    met = np.zeros(len(cells.codes), bool)
    notes = []
    for value in rule.values:
        found = [match for reading in readings if (match := reading.equal(value)).any()]
        if not found:
            raise _no_row(table, rule, value, readings[0].texts)
        if (found[0] != found[-1]).any():
            raise ScenarioError(
                f"{rule.where}: in {table.source}, {value!r} is both a value label (row {found[0].argmax() + 1}) and "
                f"a code (row {found[-1].argmax() + 1}). Set value_labels = true for the label, or false for the code."
            )
        is_text = isinstance(value, str) and value != GROUP and names is None
        if is_text and (variants := sorted(set(cells.texts[np.unique(cells.codes[found[0]])]) - {value})):
            verb = "keeps" if rule.key == "where" else "leaves out"
            notes.append(f"{rule.where} = {value!r} also {verb} the rows with {listing(map(repr, variants))}.")
        met |= found[0]
    if options.get("fill_down"):
        above = np.maximum.accumulate(np.where((cells.texts != "")[cells.codes], np.arange(len(met)), 0))
        return met[above], notes
    if table.handmade and "fill_down" not in options:
        notes += _check_gaps(table, rule, cells, met, rows)
    return met, notes


class _Cells:
    """A column as its distinct texts, and for each row the position of its own."""

    def __init__(self, column: pd.Series, numbers: np.ndarray | None = None) -> None:
        self.codes, distinct = pd.factorize(column, use_na_sentinel=False)
        self.texts = as_labels(distinct.tolist())
        self.numbers = numbers
        self.is_single = column.dtype == np.float32

    def equal(self, value: Any) -> np.ndarray:
        if isinstance(value, bool):
            spellings = ("true", "1") if value else ("false", "0")
            alike = [text.lower() in spellings for text in self.texts]
        elif value == GROUP:
            alike = [text in WORLD_BANK for text in self.texts]
        elif isinstance(value, str):
            alike = [fold(text).rstrip(".") == fold(value).rstrip(".") for text in self.texts]
        elif self.numbers is None:
            alike = pd.to_numeric(self.texts, errors="coerce") == value
        else:
            return self.numbers == (np.float32(value) if self.is_single else value)
        return np.array(alike, bool)[self.codes]


def _no_row(table: Table, rule: Filter, value: Any, texts: np.ndarray) -> ScenarioError:
    guess = table.guessed_encoding
    cause = f"the value {value!r}{suggest(value, texts[:1000]) if isinstance(value, str) else ''}"
    return ScenarioError(
        f"{rule.where}: no row of {table.source} has {'a code such as WLD' if value == GROUP else cause}. "
        f"The column holds: {listing(dict.fromkeys(filter(None, texts))) or 'nothing'}."
        + (f" The file was read as {guess}; if that is wrong, set `encoding`." if guess else "")
    )


def _check_gaps(table: Table, rule: Filter, cells: _Cells, met: np.ndarray, rows: np.ndarray) -> list[str]:
    """Pivot tables, and merged cells once saved as text, give a group's value in its first row only."""
    codes = cells.codes[rows]
    is_empty = (cells.texts == "")[codes]
    gaps = np.flatnonzero(is_empty[1:] & ~met[rows][1:] & met[rows][:-1])
    if not len(gaps) or is_empty[0] or (~is_empty[1:] & (codes[1:] == codes[:-1])).any():
        return []
    doubt = (
        f"{table.place(rows[gaps[0] + 1], rule.position)} is empty. If {cells.texts[codes[gaps[0]]]!r} above it holds "
        "for it too, as in a pivot table, set fill_down = true; if it has no value, set fill_down = false."
    )
    if is_empty.mean() >= 0.5 and len(np.unique(codes[~is_empty])) > 1:
        raise ScenarioError(f"{rule.where}: {doubt}")
    return [doubt]
