"""The column that holds the times of a series."""

from typing import Any

import numpy as np

from abm.tables.codes import labelled
from abm.tables.dates import Clock, Dates, read_dates
from abm.tables.table import Table

_YEARS = (1000, 10_000)  # Among dates, a number outside this range is no year, but a date that lost its format.


def read_times(table: Table, j: int, numbers: np.ndarray, day_first: bool | None) -> Dates:
    """The times in a column. `numbers` has those of its cells that are numbers, and NaN for the others."""
    if j in table.clocks and table.column(j).dtype.kind in "fiu":
        return _counted(numbers, table.clocks[j])
    is_number = ~np.isnan(numbers)
    cells = [None if known else cell for cell, known in zip(written_times(table, j), is_number)]
    years, doubts = read_dates(cells, day_first)
    if np.isfinite(years).any():
        strays = np.flatnonzero((numbers < _YEARS[0]) | (numbers >= _YEARS[1]))
        doubts |= dict.fromkeys(strays.tolist(), "which is a number among dates, and no year. Write it as a date")
    return Dates(np.where(is_number, numbers, years), doubts)


def written_times(table: Table, j: int) -> list[Any]:
    """The cells, or their value labels: Stata's `encode` turns text such as 2001Q2 into labelled codes."""
    labels = labelled(table, j)
    return (table.column(j) if labels is None else labels).tolist()


def _counted(counts: np.ndarray, clock: Clock) -> Dates:
    times = Dates(np.full(len(counts), np.nan), {})
    for row in np.flatnonzero(np.isfinite(counts)).tolist():
        try:
            times.years[row] = clock(float(counts[row]))
        except (ValueError, OverflowError) as error:
            times.doubts[row] = f"which its format makes a date that cannot be read: {error}"
    return times
