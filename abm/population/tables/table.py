"""A table of any format, as the readers hand it over."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

HEADER_ROWS = 200  # The header is among this many first rows.


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A name without its case and spacing: " Net Worth" and "net_worth" are the same column."""
    text = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_\ufeff\u200b]+", "_", text.strip("#'\"")).strip("_")


@dataclass
class Table:
    """Columns are fetched by position and on demand, since a survey has many that nobody uses."""

    source: str
    header: list[str]
    column: Callable[[int], pd.Series]
    rows: np.ndarray | None  # Each row's number in its file; None for a DataFrame.
    handmade: bool = False  # Text or a spreadsheet, which may hold empty rows and totals.
    points: bool = False  # With no evidence against it, a point is a decimal point.
    guessed_encoding: str | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def folded(self) -> list[str]:
        return [fold(title) for title in self.header]

    def place(self, row: int, column: int | None = None) -> str:
        line = f"row {row} (counting from 0)" if self.rows is None else f"row {self.rows[row]}"
        return f"{self.source}, {line}" + ("" if column is None else f", column {self.header[column]!r}")


def find_header(rows: Sequence[Sequence[object]], wanted: Collection[str]) -> tuple[int, int]:
    """The first of the rows that hold most of the `wanted` titles, and how many it holds.

    Looking for the titles, rather than guessing from the layout, skips whatever stands above them.
    Rows that hold none are ranked by their number of filled cells, for the sake of the error message.
    """
    titles = [fold(title) for title in wanted]
    ranks = []
    for row in rows:
        cells = [fold(str(cell)) for cell in row if cell != ""]
        held = sum(title in cells for title in titles)
        ranks.append((held, 0 if held == len(titles) else len(cells)))
    best = max(ranks, default=(0, 0))
    return ranks.index(best) if ranks else 0, best[0]
