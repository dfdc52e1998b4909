"""CSV, TSV and their kin: the separator, the header, and how its titles line up with the cells below."""

import contextlib
import csv
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any

from abm.errors import ScenarioError
from abm.tables.formats.decoding import Lines, Text, decodings
from abm.tables.formats.eurostat import with_dimensions
from abm.tables.formats.files import File
from abm.tables.formats.records import Layout, is_blank, read_body, records, without_closing_text
from abm.tables.formats.row_names import Sample, has_row_names
from abm.tables.table import Header, Table, find_header, fold

_SEPARATORS = ",;\t| "
_SAMPLE_CELLS = 100_000


def open_text(file: File, wanted: Collection[str], options: Mapping[str, Any]) -> Table:
    """The table whose header holds the `wanted` titles. They settle the separator and the code page."""
    attempts = []
    for text in decodings(file, options.get("encoding")):
        headers = _headers(text, wanted, options.get("separator", _SEPARATORS))
        header, separator = max(headers, key=lambda x: (x[0].found, len(x[0].titles)))
        attempts.append((header, separator, text))
        if header.found == len(wanted) or all(title.isascii() for title in wanted):
            break
    header, separator, text = max(attempts, key=lambda attempt: attempt[0].found)
    if not any(line.strip() for line in Lines(text)):
        raise ScenarioError(f"population.file: {file.name} is empty. It needs a header and a row per player.")
    folded = {fold(title) for title in wanted}
    needed = [j for j, title in enumerate(header.titles) if fold(title) in folded]
    layout = Layout(separator, header.position + options.get("header_rows", 1), header.titles, needed)
    layout, notes = _aligned(text, layout, options.get("row_names")) if header.found == len(wanted) else (layout, [])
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


def _rows(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    """As many rows as make sense with this separator."""
    with contextlib.suppress(csv.Error):
        yield from records(lines, separator)


def _headers(text: Text, wanted: Collection[str], separators: str) -> Iterator[tuple[Header, str]]:
    for separator in separators:
        header = find_header(_rows(iter(Lines(text)), separator), wanted)
        if separator == " " and len(separators) > 1 and header.found < len(wanted):
            return  # Any sentence splits at spaces.
        yield header, separator
        if header.found == len(wanted):
            return


def _aligned(text: Text, layout: Layout, row_names: bool | None) -> tuple[Layout, list[str]]:
    """The layout, once the first rows have shown how many cells a row has, and which of them lacks a title."""
    width, lines = len(layout.titles), Lines(text)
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
