"""Further rows of the header that hold numbers, such as the columns' years or their numbers, and so look like players.

As with summaries, one sign earns a note and two a refusal: the numbers must fit, and another of its cells must be odd.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from abm.tables.table import Table, fold

_DEPTH = 3
_COMPARED = 200
_CAPTION = re.compile(r"(year|date|period|time|wave|round|unit|scale|col|column|jahr|année|año)s?\W*")
_COLUMN_NUMBER = re.compile(r"[-(\[]?\s*(\d{1,5})\s*[)\].]?")


def find_subheaders(
    table: Table, holdings: Mapping[int, np.ndarray], stubs: Sequence[int], rows: np.ndarray
) -> tuple[list[int], list[int]]:
    """Among the first of the filled `rows`, those that belong to the header, and those that may."""
    certain = []
    doubtful = []
    rows = rows[:_COMPARED]
    for n, row in enumerate(rows[:-1][:_DEPTH].tolist()):
        values = np.array([x[rows[n:]] for x in holdings.values()])
        if np.isnan(values[:, 0]).all():
            continue  # Words, such as units, are refused anyway.
        cells = {j: table.texts(j, [row])[0] for j in (*holdings, *stubs)}
        odd = [cells[j] for j in stubs if _is_odd(table.texts(j, rows[n:]))]
        is_year = (values == values.round()) & (values >= 1900) & (values <= 2100)
        are_years = is_year[:, 0].all() and not is_year[:, -1].all()
        counted = _column_numbers(cells, list(holdings))
        is_bracketed = all(cells[j].startswith("(") for j in holdings)
        if (are_years and odd) or (counted and (is_bracketed or any(odd))):
            certain.append(row)
        elif are_years or counted > 2 or (odd and (counted or (len(values) > 1 and np.ptp(values[:, 0]) == 0))):
            doubtful.append(row)
        else:
            break
    return certain, doubtful


def _is_odd(cells: np.ndarray) -> bool:
    """Whether the first cell is a caption, or is of another kind than all those below it."""
    name, *others = cells
    kinds = {_kind(other) for other in others[_DEPTH - 1 :] or others[-1:]}
    is_odd = _kind(name) not in kinds and "empty" not in kinds
    return is_odd or bool(_CAPTION.fullmatch(fold(name)) and name not in others)


def _kind(text: str) -> str:
    return "words" if re.search(r"[^\W\d]", text) else "number" if text else "empty"


def _column_numbers(cells: Mapping[int, str], needed: Sequence[int]) -> int:
    """How many of the cells are numbers, if they count the columns up from the left; otherwise 0."""
    numbers = {j: int(match[1]) for j, text in cells.items() if (match := _COLUMN_NUMBER.fullmatch(text))}
    offsets = {number - j for j, number in numbers.items()}
    is_counting = len(offsets) == 1 and max(offsets) <= 1 and numbers.keys() >= set(needed)
    return len(numbers) if is_counting and len(numbers) > 1 else 0
