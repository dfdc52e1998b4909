"""What every kind of population shares: checks of its entries, and the players before validation."""

import difflib
import math
import re
import reprlib
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import ScenarioError

MAX_PLAYERS = 20_000_000
OWN_COLUMNS = ("a", "k", "weight", "label")

Density = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass
class Draft:
    """Players as their source gives them: a fresh array for each of a, k, weight, label and parameters."""

    columns: dict[str, np.ndarray]
    notes: list[str] = field(default_factory=list)
    dropped: int = 0
    source: str | None = None
    rows: np.ndarray | None = None
    density: Density | None = None


def suggest(name: object, known: Iterable[str]) -> str:
    """A question that offers the nearest of `known`, with a space before it, or nothing."""
    folded = {option.casefold(): option for option in known}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def listing(names: Iterable[object], limit: int = 25) -> str:
    shown = [str(name)[:40] for name in names]
    return ", ".join(shown[:limit]) + (f" and {len(shown) - limit:,} more" if len(shown) > limit else "")


def wrong(where: str, expected: str, value: object) -> ScenarioError:
    return ScenarioError(f"{where}: expected {expected}, not {reprlib.repr(value)}.")


def check_keys(value: Any, where: str, known: Collection[str], required: Collection[str] = ()) -> None:
    if not isinstance(value, Mapping):
        raise wrong(where, f"a table with keys among {listing(known)}", value)
    for key in value:
        if key not in known:
            raise ScenarioError(
                f"{where}.{key}: unknown key.{suggest(key, known)} The keys here are {listing(known)}."
            )
    for key in required:
        if key not in value:
            raise ScenarioError(f"{where}.{key}: missing. {where} needs {listing(required)}.")


def number(value: Any, where: str, *, positive: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise wrong(where, "a number", value)
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise wrong(where, "a finite number", result)
    if positive and result <= 0:
        raise wrong(where, "a positive number", value)
    return result


def whole(value: Any, where: str, low: int, high: int) -> int:
    if not number(value, where).is_integer() or not low <= value <= high:
        raise wrong(where, f"a whole number from {low} to {high:,}", value)
    return int(value)


def check_size(count: int, where: str) -> None:
    if count > MAX_PLAYERS:
        raise ScenarioError(f"{where}: {count:,} players are over the limit of {MAX_PLAYERS:,}. Use fewer.")


def as_labels(values: Iterable[Any]) -> np.ndarray:
    """Labels as trimmed text that any file can hold, and that is equal wherever it looks equal."""
    return np.array(
        [x.strip() if type(x) is str and x.isascii() and x.isprintable() else _label(x) for x in values],
        object,
    )


def _label(value: Any) -> str:
    if type(value) is int or (isinstance(value, float) and value.is_integer()):
        return str(int(value))  # Without the ".0" that a column with gaps gives whole numbers.
    if pd.isna(value) is True:
        return ""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = re.sub(r"\r+\n?", "\n", text.replace("\0", "")).replace("\u00a0", " ")
    return unicodedata.normalize("NFC", text).strip()
