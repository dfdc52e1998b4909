"""Stata, SPSS, SAS and R store a date as a count since some epoch. Only the column's format or class tells of it."""

import re
from collections.abc import Collection, Iterable
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from abm.tables.dates import DAY, MONTHS_IN, SECOND, Clock, as_years, counting

_EPOCH = datetime(1960, 1, 1)  # Of Stata and SAS.
_SPSS_EPOCH = datetime(1582, 10, 14)
_R_EPOCH = datetime(1970, 1, 1)
_STATA_WEEKS = 52  # In every year; the last one is longer.

_SPSS_SECONDS = r"[AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS"
_SAS_SECONDS = r"DATETIME|DATEAMPM|DT|MDYAMPM|NLDATM|EURDFDT|(E|B|IS)8601(D[NTXZ]|LX)"
_SAS_DAYS = r"DATE|DAY|DDMMYY|DOWNAME|JUL|MMDDYY|MMYY|MON|QTR|WEEK|WORDDAT|YEAR|YY|NLDATE|EURDF|(E|B|IS)8601DA"


def by_position(clocks: Iterable[Clock | None]) -> dict[int, Clock]:
    return {j: clock for j, clock in enumerate(clocks) if clock}


def stata(display: str) -> Clock | None:
    """The clock of a format such as %tq. The leap seconds of %tC, under half a minute in all, are not taken out."""
    match = re.match(r"%-?(?:t([cCdwmqhb])|d)", display)
    if not match:
        return None
    kind = (match[1] or "d").lower()
    if kind in MONTHS_IN:
        return lambda count: _after_months(int(count // 1) * MONTHS_IN[kind])
    return {
        "c": counting(timedelta(milliseconds=1), _EPOCH),
        "d": counting(DAY, _EPOCH),
        "w": _after_weeks,
        "b": _business_days,
    }[kind]


def spss(display: str) -> Clock | None:
    return counting(SECOND, _SPSS_EPOCH) if re.match(_SPSS_SECONDS, display) else None


def sas(display: str) -> Clock | None:
    if re.match(_SAS_SECONDS, display):
        return counting(SECOND, _EPOCH)
    return counting(DAY, _EPOCH) if re.match(_SAS_DAYS, display) else None


def r(classes: Collection[str], zone: str) -> Clock | None:
    """zoo's months and quarters are years already; tsibble's count days. With no `zone`, times are those of UTC."""
    if "POSIXct" in classes:
        return lambda seconds: _in_zone(seconds, zone)
    counts_days = {"Date", "yearweek", "yearmonth", "yearquarter"} & {*classes}
    return counting(DAY, _R_EPOCH) if counts_days else None


def _after_months(count: int) -> float:
    years, months = divmod(count, 12)
    return as_years(datetime(_EPOCH.year + years, months + 1, 1))


def _after_weeks(count: float) -> float:
    years, weeks = divmod(int(count // 1), _STATA_WEEKS)
    return as_years(datetime(_EPOCH.year + years, 1, 1) + timedelta(weeks=weeks))


def _business_days(count: float) -> float:
    raise ValueError("the file does not hold its business calendar. Convert the column with Stata's dofb()")


def _in_zone(seconds: float, zone: str) -> float:
    moment = _R_EPOCH.replace(tzinfo=UTC) + seconds * SECOND
    try:
        return as_years(moment.astimezone(ZoneInfo(zone) if zone else UTC))
    except KeyError:
        raise ValueError(f"the time zone {zone!r} is unknown") from None
