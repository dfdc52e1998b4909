"""Rows with one cell more than the header: is the first cell the extra one, or the last?

R's `write.table` begins each row with its name and gives the names no title. Other programs end each row with a
separator. The wrong choice moves every number by a column, so a choice needs evidence, and is always reported.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from abm.errors import ScenarioError
from abm.tables.dates import is_date
from abm.tables.formats.records import NUMBER, Layout, Row, is_blank
from abm.tables.table import fold

_IDENTIFIER = re.compile(r"id$|(^|_)(id|no|nr|num|number|code|key|name|label|index|obs|row|serial)(_|$)")
_REMARK = re.compile(r"note|remark|comment")


class Sample(NamedTuple):
    """The first rows of data."""

    rows: list[Row]
    layout: Layout
    line: str  # The first of them, as it is written.
    place: str

    def column(self, position: int) -> list[str]:
        return [row[position].strip() for row in self.rows]

    def is_numeric(self, position: int) -> bool:
        return all(map(NUMBER.fullmatch, self.column(position)))

    def has_numbers(self, shift: int) -> bool:
        return all(any(map(_is_value, self.column(j + shift))) for j in self.layout.needed)

    def reading(self, shift: int) -> str:
        return ", ".join(f"{self.layout.titles[j]} = {self.rows[0][j + shift].strip()!r}" for j in self.layout.needed)


def has_row_names(sample: Sample) -> tuple[bool, list[str]]:
    """Whether the first cells are row names, and a note if the other reading is possible too."""
    if not (_are_names(sample.column(0)) and sample.has_numbers(shift=1)):
        return False, []
    if not sample.has_numbers(shift=0) or _is_quoted_by_r(sample):
        return True, []
    cause = f"{sample.place} has one cell more than the header, like the rows below it."
    names = sample.reading(shift=1)
    no_names = sample.reading(shift=0)
    is_empty = is_blank(sample.column(-1))
    if is_empty and _ends_with_separator(sample):
        return False, [
            f"{cause} The empty last cell was ignored, so {no_names}. If the first cell is a row name, "
            "set row_names = true."
        ]
    if _ends_with_empty_remarks(sample) if is_empty else _begins_with_row_number(sample):
        return True, [
            f"{cause} The first cell was taken for a row name, so {names}. If it is not, set row_names = false."
        ]
    raise ScenarioError(
        f"population.row_names: {cause} If the first cell is a row name, as R writes it, then {names}: set "
        f"row_names = true. If the last cell is the extra one, then {no_names}: set row_names = false."
    )


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) or is_date(cell)


def _are_whole(cells: Sequence[str]) -> bool:
    return all(cell.isdecimal() and len(cell) < 20 for cell in cells)


def _are_names(cells: Sequence[str]) -> bool:
    is_distinct = all(cells) and len(set(cells)) == len(cells)
    return is_distinct and not any(re.fullmatch(r"0|[-+(].*\d\)?|\d*[.,]\d+", cell) for cell in cells)


def _rise(cells: Sequence[str]) -> bool:
    return _are_whole(cells) and list(cells) == sorted(cells, key=int)


def _count_from_one(cells: Sequence[str]) -> bool:
    return _are_whole(cells) and sorted(map(int, cells)) == list(range(1, len(cells) + 1))


def _is_quoted_by_r(sample: Sample) -> bool:
    """R puts quotes around a row's number, and none around the numbers of the data."""
    separator = re.escape(sample.layout.separator)
    return bool(re.match(rf'"\d+"(.*{separator})(-?[\d.]+|NA)({separator}|$)', sample.line))


def _ends_with_separator(sample: Sample) -> bool:
    """An empty last column is the rarer cause, unless the first or the last cells do not suit their titles."""
    first = sample.column(0)
    second = sample.column(1)
    is_needed = 0 in sample.layout.needed
    if _are_whole(first) and _REMARK.search(fold(sample.layout.titles[-1])) and (is_needed or sample.is_numeric(-2)):
        return False
    if sample.layout.separator in ",;":  # R's writers of CSV do give the row names a title.
        return not (is_needed and _rise(first))
    second_has_fractions = any(map(NUMBER.fullmatch, second)) and not _are_whole(second)
    return not _are_whole(first) or (not is_needed and second_has_fractions)


def _ends_with_empty_remarks(sample: Sample) -> bool:
    """The rows count from 1 under a title that is not theirs, and otherwise the remarks would all be numbers."""
    first = sample.column(0)
    titles = sample.layout.titles
    is_untitled = not (_IDENTIFIER.search(fold(titles[0])) and sample.is_numeric(1)) and 0 not in sample.layout.needed
    return _count_from_one(first) and is_untitled and bool(_REMARK.search(fold(titles[-1]))) and sample.is_numeric(-2)


def _begins_with_row_number(sample: Sample) -> bool:
    """A missing last title is the rarer cause, unless the first title suits the first cells and not the second."""
    first = sample.column(0)
    layout = sample.layout
    is_complete = _count_from_one(first)
    if not (is_complete or _rise(first)):
        return False
    is_identifier = _IDENTIFIER.search(fold(layout.titles[0]))
    if layout.separator == ",":  # Digits after a comma may also be the decimals or the thousands of a number.
        tails = (sample.column(j) for j in range(1, len(layout.titles) + 1))
        may_be_cut = any(all(re.fullmatch(r"\d+|\d{3}\.\d*", cell) for cell in cells) for cells in tails)
        if may_be_cut and (is_identifier or not is_complete):
            return False
    second = sample.column(1)
    return not is_identifier or _are_whole(second) or not any(map(NUMBER.fullmatch, second))
