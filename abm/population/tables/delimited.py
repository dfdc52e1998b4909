"""CSV, TSV and their kin, in the encodings and layouts that people save them in."""

import contextlib
import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from abm.errors import ScenarioError
from abm.population.entries import check_size
from abm.population.tables.table import HEADER_ROWS, Table, find_header
from abm.text import marked_encoding, unix_lines, unmarked_utf16

_SEPARATORS = ",;\t| "
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850")


class _Layout(NamedTuple):
    titles_found: int
    width: int
    separator: str
    position: int
    header: list[str]


def read_delimited(
    data: bytes, source: str, wanted: Collection[str], encoding: str | None, separator: str | None
) -> Table:
    """The table whose header holds the `wanted` titles. They settle the separator and the code page."""
    attempts = []
    for text, guess in _decodings(data, source, encoding):
        layout = max(_layouts(text, wanted, separator or _SEPARATORS), key=lambda layout: layout[:2])
        attempts.append((layout, text, guess))
        if layout.titles_found == len(wanted) or all(title.isascii() for title in wanted):
            break
    layout, text, guess = max(attempts, key=lambda attempt: attempt[0].titles_found)
    if not text.strip():
        raise ScenarioError(f"population.file: {source} is empty. It needs a header and a row per player.")
    columns: list[pa.ChunkedArray] = []
    notes: list[str] = []
    if layout.titles_found == len(wanted):
        check_size(text.count("\n") - layout.position - 1, f"population.file: {source}")
        columns = _regular_body(text, layout)
        if not columns:
            columns, notes = _irregular_body(text, layout, source)
    return Table(
        source,
        [title.strip() for title in layout.header],
        lambda j: pd.Series(pd.arrays.ArrowExtensionArray(columns[j])),
        rows=np.arange(len(columns[0]) if columns else 0) + layout.position + 2,
        handmade=True,
        points=layout.separator == ",",
        guessed_encoding=guess,
        notes=tuple(notes),
    )


def _decodings(data: bytes, source: str, encoding: str | None) -> Iterator[tuple[str, str | None]]:
    """Readings of the bytes, likeliest first, each with its code page if that is only a guess."""
    stated = marked_encoding(data) or encoding or unmarked_utf16(data)
    try:
        yield _tidy(data.decode(stated or "utf-8"), source), None
        return
    except UnicodeError as error:
        if stated:
            raise ScenarioError(
                f"population.file: {source} is not valid {stated} ({error}). "
                "Correct `encoding`, or save the file again as UTF-8."
            ) from None
    mixed = data.decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if 3 * len(stray.findall(mixed)) <= len(mixed) - len(mixed.encode("ascii", "ignore")):
        mended = stray.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), mixed)
        yield _tidy(mended, source), "utf-8 with a few bytes of cp1252"
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data[:1_000_000].splitlines() if not line.isascii())
    guesses = [match.encoding for match in from_bytes(sample) if not match.encoding.startswith("utf")]
    # Western text has its accents one or two at a time; detection is poor at telling it from its neighbours.
    order = (*guesses, *_CODE_PAGES) if re.search(rb"[\x80-\xff]{3}", sample) else (*_CODE_PAGES, *guesses)
    for name in dict.fromkeys(order):
        with contextlib.suppress(UnicodeError):
            yield _tidy(data.decode(name), source), name


def _tidy(text: str, source: str) -> str:
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise ScenarioError(
            f"population.file: {source} holds NUL bytes, so it is damaged or is not a CSV, TSV, Excel, "
            "Stata or Parquet file. Save it again as one of those."
        )
    return unix_lines(text)


def _records(lines: io.StringIO, separator: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _layouts(text: str, wanted: Collection[str], separators: str) -> Iterator[_Layout]:
    for separator in separators:
        rows: list[list[str]] = []
        with contextlib.suppress(csv.Error):
            rows.extend(islice(_records(io.StringIO(text[:2_000_000]), separator), HEADER_ROWS))
        position, found = find_header(rows, wanted)
        header = rows[position] if rows else []
        if separator == " " and len(separators) > 1 and found < len(wanted):
            return  # Any sentence splits at spaces.
        yield _Layout(found, len(header), separator, position, header)
        if found == len(wanted):
            return


def _regular_body(text: str, layout: _Layout) -> list[pa.ChunkedArray]:
    """The columns, quickly, if every line below the header is one full row. Otherwise nothing."""
    *above, body = text.split("\n", layout.position + 1)
    if layout.separator == " " or ' "' in body or not above or any(line.count('"') % 2 for line in above):
        return []
    names = [str(j) for j in range(layout.width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return []
    lines = body.count("\n") + (not body.endswith("\n"))
    return table.columns if len(table) == lines and len(above) > layout.position else []


def _irregular_body(text: str, layout: _Layout, source: str) -> tuple[list[pa.ChunkedArray], list[str]]:
    """Row by row: line breaks in cells, short and long rows, and quotes that would swallow other rows."""
    first, width = layout.position + 2, layout.width
    lines = io.StringIO(text)
    list(islice(_records(lines, layout.separator), first - 1))
    rows: list[list[str]] = []
    try:
        rows.extend(_records(lines, layout.separator, strict=True))
    except csv.Error as error:
        raise ScenarioError(
            f"population.file: {source}, row {first + len(rows)}: a quotation mark is not closed, "
            f"or is followed by more text ({error}). Correct that row."
        ) from None
    if rows and all(len(row) == width + 1 and row[0] == str(n) for n, row in enumerate(rows, 1)):
        rows = [row[1:] for row in rows]  # R numbers its rows and gives the numbers no title.
    for row in _closing_text(rows):
        if len(row) != width:  # A sentence, which the separator may have cut anywhere.
            row[:] = [layout.separator.join(row), *[""] * (width - 1)]
    short = []
    for number, row in enumerate(rows, first):
        is_short = len(row) < width and any(cell.strip() for cell in row)
        if any(cell.strip() for cell in row[width:]) or (is_short and layout.separator == " "):
            raise ScenarioError(
                f"population.file: {source}, row {number} has {len(row)} cells, but the header has {width}. "
                f"Give every column a title, and put quotes around values that contain {layout.separator!r}."
            )
        short += [number] * is_short
        row += [""] * (width - len(row))
    notes = [
        f"{source} has fewer cells than its header in {len(short):,} of its rows, first in row {number}; "
        "the last cells were taken to be empty."
        for number in short[:1]
    ]
    return [pa.chunked_array([[row[j] for row in rows]], pa.string()) for j in range(width)], notes


def _closing_text(rows: list[list[str]]) -> list[list[str]]:
    """The last rows, from an empty one on, if each is empty or is mostly words."""
    start = len(rows)
    for n in reversed(range(len(rows))):
        worded = [bool(re.search(r"[^\W\d]{2}", cell)) for cell in rows[n] if cell.strip()]
        if 2 * sum(worded) <= len(worded) > 0:
            break
        start = start if worded else n
    return rows[start:]
