"""The table on a sheet of a workbook. A merged cell holds for all its rows."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from abm.tables.formats.files import File, candidates, choose
from abm.tables.formats.workbooks import Sheet, open_workbook
from abm.tables.header import Header, Wanted, find_header, numbered
from abm.tables.table import HEADER_ROWS, Body, Table


def open_sheet(file: File, wanted: Wanted, options: Mapping[str, Any], stack: ExitStack) -> Table:
    sheets = open_workbook(file, stack)
    header_rows = options.get("header_rows", 1)
    find = find_header if header_rows else _numbered
    headers = {name: find(sheets[name].rows(), wanted) for name in candidates(file, sheets, options.get("sheet"))}
    name = choose(file, headers)
    return Table(
        file.name if len(sheets) == 1 else f"{file.name} (sheet {name!r})",
        headers[name].titles,
        partial(_read, sheets[name], headers[name].position + header_rows),
        handmade=True,
    )


def _numbered(rows: Iterable[Sequence[object]], wanted: Wanted) -> Header:
    """Columns count from the sheet's first, even if it is empty."""
    filled = (j for row in islice(rows, HEADER_ROWS) for j, cell in enumerate(row) if cell not in (None, ""))
    return numbered(max(filled, default=-1) + 1, wanted)


def _read(sheet: Sheet, skipped: int, positions: Sequence[int]) -> Body:
    columns: dict[int, list[object]] = {j: [] for j in positions}
    blank = []
    for row in islice(sheet.rows(), skipped, None):
        blank.append(all(cell is None or (isinstance(cell, str) and not cell.strip()) for cell in row))
        for j, cells in columns.items():
            cells.append(row[j] if j < len(row) else None)
    marks = sheet.marks()
    valueless = [(j, n - skipped, x) for j in columns for n, x in marks.valueless.get(j, {}).items() if n >= skipped]
    absent = max((n + 1 for _, n, _ in valueless), default=0) - len(blank)  # Last rows that a library took for empty.
    blank += [True] * absent
    for cells in columns.values():
        cells += [None] * absent
    for j, n, text in valueless:
        columns[j][n] = text
        blank[n] = False
    for j, first, stop in marks.merged:
        if j in columns and first >= skipped:
            for n in range(first - skipped + 1, min(stop - skipped, len(blank))):
                columns[j][n] = columns[j][n - 1]
    return Body({j: pd.Series(cells, dtype=object) for j, cells in columns.items()}, skipped + 1, np.array(blank, bool))
