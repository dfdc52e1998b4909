"""Numbers from cells of text, with one decimal mark for the whole table.

Each cell is read both ways. One that only a decimal point explains (0.5 or 1,234.5) is evidence for
the point, and likewise for the comma. One that the two read differently (1,234) needs that evidence.
"""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm.errors import ScenarioError
from abm.tables.table import Table

_NAMES = {".": "a decimal point", ",": "a decimal comma"}
_OTHER = {".": ",", ",": "."}
_CURRENCY = r"(?:US|R)?\p{Sc}|USD|EUR|GBP|CHF"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# Statistical offices flag a number as provisional, estimated and so on. Elsewhere, m or bn may be a unit.
_COMMON_FLAGS = "[epru]{1,3}"
_EUROSTAT_FLAGS = "[bcdefprsuz]{1,4}"
_ANY_FLAGS = "[a-z]{1,4}"
_COLON = r"^[\pZ\s]*:[\pZ\s]*(\(?[a-z]+\)?)?([@|][A-Z])?[\pZ\s]*$"  # Eurostat's "missing", which may have flags too.
_EVIDENCE_CELLS = 5_000_000  # How much of the unused columns is searched for a number that settles the decimal mark.
_SPELLINGS = (
    (r"[\x{200b}-\x{200f}\x{202a}-\x{202e}\x{feff}]", ""),
    (r"[\pZ\s]+", " "),
    ("[−–—‐‑‒－]", "-"),
    ("’", "'"),
    (r'^ ?="(.*)" ?$', r"\1"),  # The two ways to make a spreadsheet keep a number as text.
    (r"^ ?'| $|^ ", ""),
    (rf"^([-+(]?) ?(?:{_CURRENCY}) ?", r"\1"),
    (rf" ?(?:{_CURRENCY})(\)?)$", r"\1"),
    (r"^\((.*)\)$", r"-\1"),  # Accountants' negatives.
    (r"^([\d.,' ]+)-$", r"-\1"),
    (r"^([-+]) ", r"\1"),
)


def _pattern(mark: str) -> str:
    groups = rf"[1-9]\d{{0,2}}(([{_OTHER[mark]}]\d{{3}})+|([ ']\d{{3}})+)"
    lakhs = r"|[1-9]\d?(,\d\d)+,\d{3}" if mark == "." else ""
    return rf"^[-+]?((\d+([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?|({groups}{lakhs})([{mark}]\d*)?)( ?%)?$"


class _Cells:
    """One column: the cells that are numbers already, and the text of the others."""

    def __init__(self, table: Table, position: int, is_used: bool = True) -> None:
        self.table = table
        self.position = position
        self.is_used = is_used
        column = table.column(position)
        if column.dtype != object and pd.api.types.is_string_dtype(column.dtype):
            self.typed = np.full(len(column), np.nan)
            text = pa.array(column)
        else:
            cells = column.tolist()
            self.typed = np.array([_typed(cell) for cell in cells])
            text = pa.array([cell if isinstance(cell, str) else None for cell in cells], pa.string())
        self.text = pc.if_else(pc.equal(text, ""), None, text)
        self.flag: str | None = None  # The first flagged cell, once `readings` has met one.

    def plain(self) -> np.ndarray | None:
        """The numbers, if all are written as a program would write them."""
        try:
            return self._merged(pc.cast(self.text, pa.float64()).to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:
            return None

    @cached_property
    def readings(self) -> dict[str, np.ndarray]:
        """For each decimal mark, the numbers that it gives, with NaN where it gives none."""
        is_decorated = pc.any(pc.match_substring_regex(self.text, r"[^\d.,eE+-]|-$")).as_py()
        text = self._respelled() if is_decorated else self.text
        scale = np.where(pc.ends_with(text, "%").fill_null(False), 100, 1)
        readings = {}
        for mark, other in _OTHER.items():
            digits = pc.if_else(pc.match_substring_regex(text, _pattern(mark)), text, None)
            for unwanted in f"{other} '%" if is_decorated else other:
                digits = pc.replace_substring(digits, unwanted, "")
            values = pc.cast(pc.replace_substring(digits, ",", "."), pa.float64())
            readings[mark] = self._merged(values.to_numpy(zero_copy_only=False) / scale)
        return readings

    def evidence(self, mark: str) -> str | None:
        return self._first(~np.isnan(self.readings[mark]) & np.isnan(self.readings[_OTHER[mark]]))

    def doubt(self) -> str | None:
        point = self.readings["."]
        comma = self.readings[","]
        return self._first((point < comma) | (point > comma))

    def has_comma(self) -> bool:
        numeric = ~np.isnan(self.readings["."])
        return bool(pc.any(pc.match_substring(self.text.filter(pa.array(numeric)), ",")).as_py())

    def _respelled(self) -> pa.Array:
        signs = pc.struct_field(pc.extract_regex(self.text, f"(?P<sign>{_CURRENCY})"), 0).drop_null().unique()
        if len(signs) > 1 and self.is_used:
            raise ScenarioError(
                f"population: column {self.table.header[self.position]!r} of {self.table.source} mixes "
                f"{signs[0]} and {signs[1]}. Convert it to one currency."
            )
        text = self.text
        if pc.any(pc.match_substring_regex(text, "[０-９]")).as_py():
            text = pa.array([cell and cell.translate(_FULL_WIDTH) for cell in text.to_pylist()])
        flags = self._flags(text)
        flagged = _flagged(flags)
        is_flagged = _has_flags(text, flags)
        self.flag = self._first(is_flagged)
        for pattern, replacement in ((flagged, r"\1"), *_SPELLINGS):
            text = pc.replace_substring_regex(text, pattern, replacement)
        return pc.replace_substring_regex(text, "^-$", "0") if len(signs) else text  # Accountants' zero.

    def has_colons(self) -> bool:
        return bool(pc.any(pc.match_substring_regex(self.text, _COLON)).as_py())

    def _flags(self, text: pa.Array) -> str:
        """The letters that are flags here. The nearer the signs of Eurostat, the more of them."""
        if self.table.flagged or self.has_colons():
            return _ANY_FLAGS
        is_in_question = self.is_used and (_has_flags(text, _EUROSTAT_FLAGS) & ~_has_flags(text, _COMMON_FLAGS)).any()
        if is_in_question and any(cells.has_colons() for cells in _unused(self.table, {self.position: self})):
            return _EUROSTAT_FLAGS
        return _COMMON_FLAGS

    def _merged(self, parsed: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(parsed), self.typed, parsed)

    def _first(self, mask: np.ndarray) -> str | None:
        if not mask.any():
            return None
        row = int(mask.argmax())
        return f"{self.text[row].as_py()!r} ({self.table.place(row, self.position)})"


def _flagged(flags: str) -> str:
    return rf"(\d)(?:[\pZ\s]+{flags}|[\pZ\s]*\({flags}\))[\pZ\s]*$"


def _has_flags(text: pa.Array, flags: str) -> np.ndarray:
    return pc.match_substring_regex(text, rf"^[^\pL]*{_flagged(flags)}").fill_null(False).to_numpy(zero_copy_only=False)


def _typed(cell: object) -> float:
    try:
        return float(cell) if isinstance(cell, Real | Decimal) and not isinstance(cell, bool) else np.nan
    except OverflowError:
        return np.inf


def read_numbers(
    table: Table, positions: Iterable[int], decimal: str | None
) -> tuple[dict[int, np.ndarray], list[str]]:
    """Fresh arrays for these columns, with NaN for what is not a number, and notes on any inference."""
    columns = {j: _Cells(table, j) for j in positions}
    if decimal == "." or (decimal is None and table.points):
        plain = {j: values for j, cells in columns.items() if (values := cells.plain()) is not None}
        if len(plain) == len(columns):
            return plain, []
    mark, notes = _decimal_mark(table, columns, decimal)
    numbers = {j: cells.readings[mark] for j, cells in columns.items()}
    flags = [f"Letters after a number, as in {x.flag}, were taken for flags." for x in columns.values() if x.flag]
    return numbers, notes + flags[:1]


def _unused(table: Table, used: dict[int, _Cells]) -> Iterator[_Cells]:
    count = _EVIDENCE_CELLS // max(len(cells.typed) for cells in used.values())
    positions = [j for j in range(len(table.header)) if j not in used][:count]
    table.load(positions)
    return (_Cells(table, j, is_used=False) for j in positions)


def _evidence(columns: Iterable[_Cells]) -> dict[str, str]:
    found: dict[str, str] = {}
    for cells in columns:
        found = {mark: cell for mark in _NAMES if (cell := cells.evidence(mark))} | found
    return found


def _decimal_mark(table: Table, used: dict[int, _Cells], stated: str | None) -> tuple[str, list[str]]:
    evidence = _evidence(used.values())
    if stated:
        if against := evidence.get(_OTHER[stated]):
            raise ScenarioError(
                f"population.decimal: {against} is no number with {_NAMES[stated]}. Correct one of them."
            )
        return stated, []
    if len(evidence) > 1:
        raise ScenarioError(
            f"population: {evidence['.']} needs a decimal point, but {evidence[',']} needs a decimal comma. "
            "Write all numbers the same way."
        )
    doubts = [cell for cells in used.values() if (cell := cells.doubt())]
    if not doubts or (not evidence and table.points and not any(c.has_comma() for c in used.values())):
        return next(iter(evidence), "."), []
    direct = bool(evidence)
    evidence = evidence or _evidence(_unused(table, used))
    if not evidence and table.points and table.handmade:
        return ".", [
            f"Numbers such as {doubts[0]} were read with commas between thousands. "
            'If those are decimal commas, set decimal = ",".'
        ]
    if len(evidence) != 1:
        remedy = 'Set decimal = "." if 1,234 is over a thousand, or decimal = "," if 1.234 is.'
        raise ScenarioError(
            f"population: {doubts[0]} is ambiguous: its mark may be decimal or may separate thousands, and "
            f"no other number settles it. {remedy if table.is_file else 'Convert it to numbers.'}"
        )
    [(mark, cell)] = evidence.items()
    if direct and not any(cells.doubt() and not cells.evidence(mark) for cells in used.values()):
        return mark, []
    return mark, [f"Numbers such as {doubts[0]} were read with {_NAMES[mark]}, because of {cell}."]
