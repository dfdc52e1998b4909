"""Notes on values that are read as they stand, but may not be what they seem."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from abm.tables.table import Table
from abm.util.checks import listing

# Surveys fill a field with nines for "missing", and end it in 8 or 7 for "don't know" or "refused".
_NINES = [
    *(10.0**digits - last for digits in range(3, 16) for last in (1, 0.1, 0.01)),
    *(10.0**digits - last for digits in range(4, 16) for last in (2, 3)),
]
_CODES = np.round([*_NINES, *np.negative(_NINES), -99], 2)
_RARE = 999_990  # From here on, nines are too rare among true amounts to pass even within their range.

_WAVE = re.compile(r"(survey|svy|interview|ref|data|s)?_?(year|yr|wave|jahr|welle|année|annee|año|anno)|time_period")


def note_nines(table: Table, j: int, values: np.ndarray) -> list[str]:
    """A note if some of a column's kept `values` look like codes: nines beyond all others, or very many nines."""
    labels = table.body.codes[j].labels if j in table.body.codes else {}
    is_nines = np.isin(values, _CODES)
    others = values[~is_nines & np.isfinite(values)]
    low = others.min(initial=np.inf)
    high = others.max(initial=-np.inf)
    distinct = np.unique(values[is_nines]).tolist()
    codes = [x for x in distinct if (x > max(high, 0) or x < min(low, 0) or abs(x) > _RARE) and x not in labels]
    if not codes:
        return []
    shown = listing(f"{code:.15g}" for code in codes)
    value = shown if len(codes) == 1 else f"[{shown}]"
    remedy = f'set exclude = {{ "{table.header[j]}" = {value} }}' if table.is_file else "drop those rows"
    return [
        f"Column {table.header[j]!r} of {table.source} has {shown} in {np.isin(values, codes).sum():,} of "
        f"{len(values):,} rows, where it counts as an amount. If it is a code, as for a missing value, {remedy}."
    ]


def find_waves(table: Table, used: Collection[int]) -> list[int]:
    """The columns that are not `used`, and whose titles say that they hold the year of a survey."""
    return [j for j, title in enumerate(table.folded) if _WAVE.fullmatch(title) and j not in used]


def note_waves(table: Table, waves: list[int], keep: np.ndarray) -> list[str]:
    """A note if the kept rows fall into several groups by one of the columns `waves`."""
    for j in waves:
        codes, distinct = pd.factorize(table.column(j)[keep])
        _, firsts = np.unique(codes, return_index=True)
        texts = table.texts(j, np.flatnonzero(keep)[firsts])
        years = sorted({*texts} - {""}, key=lambda text: (len(text), text))
        if len(years) > 1 and len(distinct) < len(codes):
            last = years[-1] if re.fullmatch(r"[1-9][0-9]*", years[-1]) else f'"{years[-1]}"'
            remedy = f'set where = {{ "{table.header[j]}" = {last} }}' if table.is_file else "select its rows"
            return [
                f"The rows of {table.source} look like several survey years pooled: column {table.header[j]!r} has "
                f"{listing(years)}, and all count as players at one time. To keep one year, {remedy}."
            ]
    return []
