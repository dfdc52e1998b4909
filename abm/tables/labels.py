"""Cells as text, for titles and for the names of players."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd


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
