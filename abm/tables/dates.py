"""Dates, months and quarters as years and their fractions.

Every month is a twelfth of a year, and its days share it equally. So 2001-04-01, 2001-04 and 2001-Q2 are all exactly
2001.25, and a series is the same however its times are written.
"""

import calendar
import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Clock = Callable[[float], float]  # From the number that a statistics package stores for a date, to years.

DAY = timedelta(days=1)
SECOND = timedelta(seconds=1)
MONTHS_IN = {"m": 1, "q": 3, "h": 6, "s": 6}  # A month, a quarter, and a half-year or semester.

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:end]: n for n, name in enumerate(_MONTHS.split(), 1) for end in (3, None)} | {"sept": 9}

_YEAR = r"(?P<year>\d{4})"
_NAME = rf"(?P<name>{'|'.join(_MONTH_NUMBERS)})\.?"
_DAY = r"(?P<day>\d\d?)"
_PERIOD = r"(?P<kind>[mqhs])(?P<number>\d\d?)"
_GAP = r"[-/.:, ]{0,2}"
_TIME = r"(?:[t :](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)?(?:z| utc| ?[-+]\d\d:?\d\d)?)?"
_FORMS = [
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_TIME}",  # 2001-04-30
    rf"(?P<left>\d\d?)[-/.](?P<right>\d\d?)[-/.]{_YEAR}{_TIME}",  # 30/04/2001 or 04/30/2001
    rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}{_TIME}",  # 30apr2001
    rf"{_NAME}{_GAP}{_DAY},? {_YEAR}{_TIME}",  # April 30, 2001
    rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",  # 2001 APR
    rf"{_NAME}{_GAP}{_YEAR}",  # Apr 2001
    rf"{_YEAR}[-/](?P<bare>\d\d?)",  # 2001-04
    rf"(?P<bare>\d\d?)[-/]{_YEAR}",  # 04/2001
    rf"{_YEAR}{_GAP}{_PERIOD}",  # 2001-Q2, 2001M04
    rf"{_PERIOD}{_GAP}{_YEAR}",  # Q2 2001
    rf"(?P<number>\d)(?P<kind>[qh]){_GAP}{_YEAR}",  # 2Q2001
]
_SHORT_YEAR = rf"\d\d?[-/.]\d\d?[-/.]\d\d{_TIME}|(\d\d?{_GAP})?([a-z]{{3}}|q\d|\dq){_GAP}\d\d"

_Parts = dict[str, str]


class Dates(NamedTuple):
    years: np.ndarray  # NaN where a cell is no date, or is in doubt.
    doubts: dict[int, str]  # By position: what is to be said of a cell that has more than one reading.


def read_dates(cells: Sequence[Any], day_first: bool | None = None) -> Dates:
    """The cells of one column, which all put day and month in one order. A time zone is ignored."""
    years = np.array([as_years(cell) if _is_typed(cell) else np.nan for cell in cells], float)
    texts = {n: cell for n, cell in enumerate(cells) if isinstance(cell, str)}
    written = {n: parts for n, text in texts.items() if (parts := _parts(text))}
    doubts = {
        n: "whose year has no century. Write years with four digits"
        for n, text in texts.items()
        if re.fullmatch(_SHORT_YEAR, text.strip().lower())
    }
    doubts |= _doubtful_months({n: parts for n, parts in written.items() if "bare" in parts})
    swappable = {n: parts for n, parts in written.items() if "left" in parts}
    if swappable and np.isfinite(years).any():
        cause = "which is text among dates: a spreadsheet may have swapped day and month in those. Import them again"
        doubts |= dict.fromkeys(swappable, cause)
    if day_first is None:
        day_first = _order_shown(list(swappable.values()))
    for n, parts in written.items():
        try:
            if n in swappable and day_first is None and (doubt := _both_orders(parts)):
                doubts.setdefault(n, doubt)
            elif n not in doubts:
                years[n] = as_years(_moment(parts, bool(day_first)))
        except ValueError:
            doubts.setdefault(n, "which is not in the calendar")
    return Dates(years, doubts)


def as_years(moment: Any) -> float:
    """year + (month - 1 + elapsed days / days of the month) / 12. A period counts from its start."""
    if isinstance(moment, np.datetime64):
        moment = pd.Timestamp(moment)
    if isinstance(moment, pd.Period):
        moment = moment.asfreq("s", "start")
    days = moment.day - 1
    if hasattr(moment, "hour"):
        days += timedelta(hours=moment.hour, minutes=moment.minute, seconds=moment.second) / DAY
    _, length = calendar.monthrange(moment.year, moment.month)
    return moment.year + (moment.month - 1 + days / length) / 12


def is_date(text: str) -> bool:
    return bool(_parts(text))


def counting(unit: timedelta, epoch: datetime) -> Clock:
    """The clock that counts days, or a shorter `unit`, since `epoch`."""
    return lambda count: as_years(epoch + count * unit)


def _is_typed(cell: Any) -> bool:
    return isinstance(cell, date | np.datetime64 | pd.Period) and not pd.isna(cell)


@lru_cache(maxsize=4096)  # A table of many series repeats its dates.
def _parts(text: str) -> _Parts:
    text = " ".join(text.lower().split())
    for form in _FORMS:
        if match := re.fullmatch(form, text):
            return {key: part for key, part in match.groupdict().items() if part}
    return {}


def _moment(parts: _Parts, day_first: bool) -> datetime:
    day = int(parts.get("day", 1))
    if "left" in parts:
        day = int(parts["left" if day_first else "right"])
        month = int(parts["right" if day_first else "left"])
    elif "name" in parts:
        month = _MONTH_NUMBERS[parts["name"]]
    elif "kind" in parts:
        month = (int(parts["number"]) - 1) * MONTHS_IN[parts["kind"]] + 1
    else:
        month = int(parts.get("month") or parts["bare"])
    hour, minute, second = (int(parts.get(key, 0)) for key in ("hour", "minute", "second"))
    return datetime(int(parts["year"]), month, day, hour, minute, second)


def _order_shown(dates: Sequence[_Parts]) -> bool | None:
    """Whether the day comes first, if numbers above 12 show one order and not the other."""
    day_first = any(int(parts["left"]) > 12 for parts in dates)
    month_first = any(int(parts["right"]) > 12 for parts in dates)
    return None if day_first == month_first else day_first


def _both_orders(parts: _Parts) -> str | None:
    """The doubt about a date whose column does not settle the order."""
    if int(parts["left"]) == int(parts["right"]):
        return None
    if max(int(parts["left"]), int(parts["right"])) > 12:
        return "and other rows have day and month the other way round. Write them all as year-month-day"
    first, second = (_spelled(_moment(parts, day_first)) for day_first in (True, False))
    return f"which may be {first} or {second}. Set day_first = true for the first, or false for the second"


def _spelled(moment: datetime) -> str:
    return f"{moment.day} {_MONTHS.split()[moment.month - 1].title()} {moment.year} ({moment:%Y-%m-%d})"


def _doubtful_months(dates: dict[int, _Parts]) -> dict[int, str]:
    """A year and a bare number are a month, unless the whole column reads as fiscal years or as quarters too."""
    if len(dates) > 1 and all(int(x["bare"]) == (int(x["year"]) + 1) % 100 for x in dates.values()):
        return dict.fromkeys(dates, "which may be a month or a fiscal year. Write it like 2001M02, or like 2001")
    if all(x["bare"] in ("1", "2", "3", "4") for x in dates.values()):
        return dict.fromkeys(dates, "which may be a month or a quarter. Write it like 2001M02, or like 2001Q2")
    return {}
