"""The rows of delimited text. Each row's width is checked, and only the cells that are asked for are kept."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from abm.errors import ScenarioError
from abm.tables.formats.decoding import Lines, Text
from abm.tables.table import HEADER_ROWS, Body

Row = list[str]

NUMBER = re.compile(r"\W*\d[\d\W]*([eE][-+]?\d+)?( [a-z]+)?\s*")  # Loosely: in any style, perhaps with a flag.


@dataclass(frozen=True)
class Layout:
    separator: str
    skipped: int  # The rows down to the end of the header.
    titles: list[str]
    needed: list[int]  # The columns in which a row of data has numbers.
    usual: int = 0  # How many cells most rows have.
    ends_empty: bool = False  # Whether most rows leave the last column empty.

    def with_titles(self, titles: list[str], shift: int = 0) -> "Layout":
        return replace(self, titles=titles, needed=[j + shift for j in self.needed])

    def with_rows(self, usual: int, rows: list[Row]) -> "Layout":
        ends = [is_blank(row[len(self.titles) - 1 :]) for row in rows if len(row) == usual]
        return replace(self, usual=usual, ends_empty=2 * sum(ends) > len(ends))


def records(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[Row]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def is_blank(row: Row) -> bool:
    return not any(map(str.strip, row))


def without_closing_text(rows: list[Row], layout: Layout) -> list[Row]:
    end = len(rows)
    for n in reversed(range(len(rows))):
        if not _is_worded(rows[n]):
            break
        end = n if _opens_text(rows[n], layout) else end
    return rows[:end]


def _is_worded(row: Row) -> bool:
    worded = [bool(re.search(r"[^\W\d]{2}", cell)) for cell in row if cell.strip()]
    return 2 * sum(worded) > len(worded) or not worded


def _opens_text(row: Row, layout: Layout) -> bool:
    """Text under a table begins with an empty row, or with a sentence that does not follow the columns."""
    if is_blank(row):
        return True
    if len(row) in (len(layout.titles), layout.usual) or any(
        NUMBER.fullmatch(row[j]) for j in layout.needed if j < len(row)
    ):
        return False
    return (" " in row[0].strip() or row[0].endswith(":")) and _is_worded(row)


def read_body(text: Text, layout: Layout, positions: Sequence[int]) -> Body:
    lines = Lines(text)
    body = _Collector(text.file.name, layout, positions)
    for _ in islice(records(lines, layout.separator), layout.skipped):
        pass
    reader = records(lines, layout.separator, strict=True)
    while lines.remain():
        if body.add_block(list(lines.block)):
            lines.block.clear()
        try:
            while lines.block:
                body.add_row(next(reader))
        except csv.Error as error:
            raise ScenarioError(
                f"population.file: {text.file.name}, row {body.next_row + len(body.held)}: a quotation mark is not "
                f"closed, or is followed by more text ({error}). Correct that row."
            ) from None
    return body.finish()


class _Collector:
    """Gathers some columns, from whole blocks of regular lines where it can, and otherwise row by row."""

    def __init__(self, source: str, layout: Layout, positions: Sequence[int]) -> None:
        self.source = source
        self.layout = layout
        self.positions = positions
        self.width = len(layout.titles)
        self.titled = max(j for j, title in enumerate(layout.titles) if title) + 1
        self.chunks: list[list[pa.Array]] = [[] for _ in positions]
        self.loose: list[Row] = []  # The cells of rows that are not in `chunks` yet.
        self.held: list[Row] = []  # Rows that are closing text, unless data follows.
        self.blank = bytearray()
        self.short: list[int] = []

    @property
    def next_row(self) -> int:
        return self.layout.skipped + len(self.blank) + 1

    def add_block(self, lines: list[str]) -> bool:
        """Take the lines at once, if each is one row of the usual width."""
        self._pack()
        separator = self.layout.separator
        count = max(self.width, self.layout.usual)
        text = "\n".join([*lines, separator * (count - 1), ""])  # An open quotation would swallow the added row.
        if self.held or separator == " " or ' "' in text:
            return False
        names = [str(j) for j in range(count)]
        data = text.encode()
        kept = [*(names[j] for j in self.positions), *names[self.width :]]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(data),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(kept, pa.string()), include_columns=kept),
            )
        except pa.ArrowInvalid:
            return False
        if len(table) != len(lines) + 1 or not all(
            is_blank(table[x].unique().to_pylist()) for x in names[self.width :]
        ):
            return False
        for chunks, column in zip(self.chunks, table.columns):
            chunks += column[:-1].chunks
        filler = separator + '" \t\u00a0\u3000'
        self.blank.extend([not line.strip(filler) for line in lines])
        return True

    def add_row(self, row: Row) -> None:
        if self.held and (len(self.held) > HEADER_ROWS or not _is_worded(row)):
            for earlier in self.held:
                self._add_data(earlier)
            self.held.clear()
        if self.held or _opens_text(row, self.layout):
            self.held.append(row)
        else:
            self._add_data(row)

    def finish(self) -> Body:
        for row in self.held:  # The separator may have cut a sentence anywhere.
            self._keep(row if len(row) == self.width or is_blank(row) else [self.layout.separator.join(row)])
        self._pack()
        columns = (pd.arrays.ArrowExtensionArray(pa.chunked_array(chunks, pa.string())) for chunks in self.chunks)
        notes = [
            f"{self.source} has fewer cells than its header in {len(self.short):,} of its rows, first in row "
            f"{number}; the last cells were taken to be empty."
            for number in self.short[:1]
        ]
        return Body(
            dict(zip(self.positions, map(pd.Series, columns))),
            first_row=self.layout.skipped + 1,
            blank=np.frombuffer(self.blank, bool),
            sentences=len(self.held),
            notes=tuple(notes),
        )

    def _add_data(self, row: Row) -> None:
        layout = self.layout
        is_short = len(row) < self.titled and not is_blank(row)
        # A stray separator pushes cells to the right, which an empty last column would hide.
        is_pushed = layout.ends_empty and len(row) > max(layout.usual, self.width) and row[self.width - 1].strip()
        if is_pushed or not is_blank(row[self.width :]) or (is_short and layout.separator == " "):
            raise ScenarioError(
                f"population.file: {self.source}, row {self.next_row} has {len(row)} cells, but the header has "
                f"{self.width}. Give every column a title, and put quotes around values that contain "
                f"{layout.separator!r}."
            )
        self.short += [self.next_row] * is_short
        self._keep(row)

    def _keep(self, row: Row) -> None:
        self.loose.append([row[j] if j < len(row) else "" for j in self.positions])
        self.blank.append(is_blank(row))

    def _pack(self) -> None:
        for chunks, cells in zip(self.chunks, zip(*self.loose)):
            chunks.append(pa.array(cells, pa.string()))
        self.loose.clear()
