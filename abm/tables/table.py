"""A table of any format, as the readers hand it over."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.tables.dates import Clock
from abm.tables.labels import as_labels

HEADER_ROWS = 200  # The header is among this many first rows.


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A name without its case and spacing: " Net Worth" and "net_worth" are the same column."""
    text = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_\ufeff\u200b]+", "_", text.strip("#'\"")).strip("_")


class Codes(NamedTuple):
    """What a statistics package records about a column's values: their labels, and the ranges that mean missing."""

    labels: Mapping[float, str]
    missing: Sequence[tuple[float, float]] = ()  # An open end is infinite or NaN.


class Uncalculated(str):
    """A spreadsheet's formula that was saved without its value."""


@dataclass
class Body:
    """The rows under the header, in some of the columns."""

    columns: dict[int, pd.Series]
    first_row: int = 1  # Its number in the file.
    blank: np.ndarray | None = None  # Which rows are empty in all columns, also in those that were not read.
    sentences: int = 0  # How many of the last rows are text that does not follow the columns.
    codes: dict[int, Codes] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


@dataclass
class Table:
    """Columns are read by position and on demand, since a survey has many that nobody uses."""

    source: str
    header: list[str]
    read: Callable[[Sequence[int]], Body]  # Each call is a pass over the file.
    is_file: bool = True
    handmade: bool = False  # Text or a spreadsheet, which may hold empty rows and totals.
    points: bool = False  # With no evidence against it, a point is a decimal point.
    flagged: bool = False  # Whatever letters follow a number are flags, and no unit.
    guessed_encoding: str | None = None
    descriptions: Sequence[str | None] = ()  # Of the columns, where the format has them.
    clocks: Mapping[int, Clock] = field(default_factory=dict)  # Of the columns whose numbers are dates.
    notes: tuple[str, ...] = ()
    body: Body = field(default_factory=lambda: Body({}))  # What has been loaded so far.

    @cached_property
    def folded(self) -> list[str]:
        return [fold(title) for title in self.header]

    def load(self, positions: Iterable[int]) -> None:
        if absent := sorted(set(positions) - self.body.columns.keys()):
            earlier = self.body
            self.body = self.read(absent)
            self.body.columns.update(earlier.columns)
            self.body.codes.update(earlier.codes)

    def column(self, position: int) -> pd.Series:
        self.load([position])
        return self.body.columns[position]

    def texts(self, position: int, rows: np.ndarray | list[int]) -> np.ndarray:
        return as_labels(self.column(position).iloc[rows].tolist())

    def place(self, row: int, column: int | None = None) -> str:
        line = f"row {self.body.first_row + row}" if self.is_file else f"row {row} (counting from 0)"
        return f"{self.source}, {line}" + ("" if column is None else f", column {self.header[column]!r}")
