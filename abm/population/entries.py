"""What every kind of population shares: its limit, its labels, and the players before validation."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import ScenarioError

MAX_PLAYERS = 20_000_000
OWN_COLUMNS = ("a", "k", "weight", "label")
RATE = "discount_rate"
SAMPLE_KEYS = ("size", "seed", "a", "k", "correlation", "method")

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
    overview: str = ""  # Of a file: the rows that were kept, and each column with its range.


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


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
