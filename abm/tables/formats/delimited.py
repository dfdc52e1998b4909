"""CSV, TSV and their kin: the separator, the header, and how its titles line up with the cells below."""

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from statistics import multimode
from typing import Any

from abm.errors import ScenarioError
from abm.tables.formats.decoding import Lines, Text, decodings
from abm.tables.formats.eurostat import with_dimensions
from abm.tables.formats.files import File
from abm.tables.formats.records import Layout, is_blank, read_body, records, without_closing_text
from abm.tables.formats.row_names import Sample, has_row_names
from abm.tables.header import Header, Match, Wanted, find_header, numbered
from abm.tables.table import HEADER_ROWS, Table

_SEPARATORS = ",;\t| "
_SAMPLE_CELLS = 100_000


def open_text(file: File, wanted: Wanted, options: Mapping[str, Any]) -> Table:
    header_rows = options.get("header_rows", 1)
    header, separator, text = (_titled if header_rows else _untitled)(file, wanted, options)
    if not any(line.strip() for line in Lines(text)):
        raise ScenarioError(f"population.file: {file.name} is empty. It needs a header, and rows under it.")
    layout = Layout(separator, header.position + header_rows, header.titles, wanted.positions(header.titles))
    notes: list[str] = []
    if header.is_complete:
        layout, notes = _aligned(text, layout, options.get("row_names") if header_rows else False)
    table = Table(
        file.name,
        layout.titles,
        partial(read_body, text, layout),
        handmade=True,
        points=separator == ",",
        guessed_encoding=text.guess,
        notes=tuple(notes),
    )
    return with_dimensions(table)


def _titled(file: File, wanted: Wanted, options: Mapping[str, Any]) -> tuple[Header, str, Text]:
    """The header that holds the `wanted` titles. They settle the separator and the code page."""
    attempts = []
    for text in decodings(file, options.get("encoding")):
        headers = _headers(text, wanted, options.get("separator", _SEPARATORS))
        header, separator = max(headers, key=lambda candidate: _rank(candidate[0]))
        attempts.append((header, separator, text))
        if header.is_complete or all(title.isascii() for title in wanted.titles):
            break
    return max(attempts, key=lambda attempt: attempt[0].match)


def _rank(header: Header) -> tuple[Match, int, int]:
    return header.match, -header.position if header.is_complete else 0, len(header.titles)


def _untitled(file: File, wanted: Wanted, options: Mapping[str, Any]) -> tuple[Header, str, Text]:
    """As many numbered columns as most rows have."""
    text = next(decodings(file, options.get("encoding")))
    lines = list(islice(filter(str.strip, Lines(text)), HEADER_ROWS))
    separator = options.get("separator") or _separator(file, lines, options.get("decimal"))
    rows = [row for row in _rows(iter(lines), separator) if not is_blank(row)]
    usual = max(multimode(map(len, rows)), default=0)
    filled = (j for row in rows if len(row) == usual for j, cell in enumerate(row) if cell.strip())
    return numbered(max(filled, default=-1) + 1, wanted), separator, text


def _separator(file: File, lines: list[str], decimal: str | None) -> str:
    """The one that most lines have. Commas and spaces come last, since they also stand within numbers."""
    bare = [re.sub(r'"[^"]*"', "0", line.strip()) for line in lines]
    common = [x for x in _SEPARATORS if 2 * sum(x in line for line in bare) > len(bare)]
    fit = [x for x in common if x not in ", "]
    if not fit:
        fit = [x for x in common if x != decimal]
        if "," in fit and not any(re.search(r"\d +[-+]?\d", line) for line in bare):
            return ","
    if len(fit) > 1 or (fit == [" "] and decimal == ","):
        raise ScenarioError(
            f"population.separator: with no titles, the cells of {file.name} could be separated by "
            f"{' or '.join(map(repr, common))}, or be one column. Set `separator`."
        )
    return fit[0] if fit else ";" if decimal == "," else ","


def _rows(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    """As many rows as make sense with this separator."""
    with contextlib.suppress(csv.Error):
        yield from records(lines, separator)


def _headers(text: Text, wanted: Wanted, separators: str) -> Iterator[tuple[Header, str]]:
    for separator in separators:
        header = find_header(_rows(iter(Lines(text)), separator), wanted)
        if separator == " " and len(separators) > 1 and not header.is_complete:
            return  # Any sentence splits at spaces.
        yield header, separator
        if wanted.is_met(header):
            return


def _aligned(text: Text, layout: Layout, row_names: bool | None) -> tuple[Layout, list[str]]:
    """The layout, once the first rows have shown how many cells a row has, and which of them lacks a title."""
    width = len(layout.titles)
    lines = Lines(text)
    reader = islice(_rows(iter(lines), layout.separator), layout.skipped, None)
    rows = without_closing_text(list(islice(reader, max(10, _SAMPLE_CELLS // max(width, 100)))), layout)
    filled = [row for row in rows if not is_blank(row)]
    if not filled:
        return layout, []
    [(usual, _)] = Counter(map(len, filled)).most_common(1)
    notes: list[str] = []
    if row_names is None and all(len(row) == width + 1 for row in filled):
        number = layout.skipped + rows.index(filled[0]) + 1
        sample = Sample(filled, layout, _line(text, layout.separator, number), f"{text.file.name}, row {number}")
        row_names, notes = has_row_names(sample)
    elif row_names is False and usual == width + 1:
        layout = layout.with_titles([*layout.titles, ""])
    if row_names:
        layout = layout.with_titles(["", *layout.titles], shift=1)
    return layout.with_rows(usual, filled), notes


def _line(text: Text, separator: str, number: int) -> str:
    """A row as it is written, with its quotation marks."""
    lines = iter(Lines(text))
    for _ in islice(_rows(lines, separator), number - 1):
        pass
    return next(lines)
