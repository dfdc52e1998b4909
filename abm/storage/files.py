"""The JSON and the CSV that results and sweeps are written in."""

import codecs
import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# A spreadsheet keeps these as typed: nothing, a short whole number, a word that is no date or truth value.
_PLAIN = re.compile(rf"|0|[1-9][0-9]{{0,10}}|(?!(true|false|{_MONTH}\W*\d[\d\W]*)\Z)[^\W\d].*", re.I | re.S)


def as_json(contents: Mapping[str, Any]) -> bytes:
    """Strict JSON, which has no NaN or infinity."""
    return json.dumps(contents, indent=2, allow_nan=False).encode() + b"\n"


def write_json(path: Path, contents: Mapping[str, Any]) -> None:
    path.write_bytes(as_json(contents))


def digest(contents: Any) -> str:
    """SHA-256 of what JSON can hold, whatever the order of the keys."""
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()


def sealed(contents: Mapping[str, Any]) -> dict[str, Any]:
    """The contents with their checksum."""
    return {**contents, "checksum": digest(contents)}


def is_intact(contents: Mapping[str, Any]) -> bool:
    return contents.get("checksum") == digest({key: x for key, x in contents.items() if key != "checksum"})


def as_csv(table: pd.DataFrame) -> bytes:
    """Numbers to the last bit, nothing for a missing value, and text that a spreadsheet leaves as text."""
    rows = compute.binary_join_element_wise(*(_cells(column) for _, column in table.items()), b",")
    text = b"\n".join([b",".join(map(_cell, table.columns)), *rows.to_pylist(), b""])
    return text if text.isascii() else codecs.BOM_UTF8 + text  # Without the mark, Excel assumes a legacy code page.


def as_text(label: str) -> str:
    """The label, after an apostrophe if a spreadsheet might take it for a formula, a number or a date."""
    return label if _PLAIN.fullmatch(label) else f"'{label}"


def _cells(column: pd.Series) -> pa.Array:
    """Arrow writes numbers several times faster than pandas."""
    if not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu"):
        return pa.array(map(_cell, column.astype(object).where(column.notna(), "")), pa.binary())
    text = pa.array(column.to_numpy(), from_pandas=True).cast(pa.string())
    if column.dtype.kind == "f":  # A column of 1.0 must not be read back as whole numbers.
        is_whole = compute.ascii_is_decimal(compute.ascii_ltrim(text, "-"))
        text = compute.binary_join_element_wise(text, compute.if_else(is_whole, ".0", ""), "")
    return text.fill_null("").cast(pa.binary())


def _cell(value: Any) -> bytes:
    text = as_text(value) if isinstance(value, str) else str(value)
    if re.search('[,"\r\n]', text):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="replace")
