"""Columns with value labels, whose numbers may be codes: -1 for "No answer", or 2 for the second of some amounts."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.tables.table import Body, Table
from abm.util.checks import listing

_NO_ANSWER = re.compile(
    r"missing|refus|answer|respon[sd]|know|ascertain|availab|not (asked|stated|reported)|invalid|\b(dk|n/?a|niu)\b"
    r"|angabe|wei(ß|ss) nicht|verweiger|manquant|sait pas|no sabe|no contesta",
    re.I,
)
_TOP_CODE = re.compile(r"(top|bottom).?cod|\d\W*(\+|(or|and) (more|less|over|under|above|below|higher|lower))", re.I)


class Decoded(NamedTuple):
    values: np.ndarray  # NaN where a code stands for no number.
    causes: dict[float, str]  # For each such code that occurs, what it stands for.
    notes: list[str]


def decode(table: Table, j: int, values: np.ndarray, is_amount: bool, options: Mapping[str, Any]) -> Decoded:
    """A label that is a number takes its code's place. Any other makes the code no number, with these exceptions.

    Among unlabelled numbers, 0 ("None") and a top code are amounts. A parameter may be a category, such as 1 ("Yes").
    """
    codes = table.body.codes.get(j)
    if not codes or not (codes.labels or codes.missing) or table.column(j).dtype.kind not in "fiu":
        return Decoded(values, {}, [])
    inverse, distinct = pd.factorize(values)
    meanings = distinct.copy()
    causes = {}
    kept = []
    known = codes.labels if options.get("value_labels", True) else {}
    labels = {n: known[x] for n, x in enumerate(distinct) if x in known}
    amounts = dict(zip(labels, _as_numbers(table, j, list(labels.values()), options.get("decimal"))))
    is_category = len(labels) == len(distinct)
    is_encoded = is_category and np.isfinite([*amounts.values()]).any()
    for n, label in labels.items():
        if np.isfinite(amounts[n]):
            meanings[n] = amounts[n]
        elif not is_encoded and _is_number(distinct[n], label, is_amount, is_category):
            kept.append(f"{distinct[n]:.15g} ({label!r})")
        else:
            meanings[n] = np.nan
            causes[distinct[n]] = repr(label)
    for low, high in codes.missing:
        for n in np.flatnonzero((np.fmax(low, -np.inf) <= distinct) & (distinct <= np.fmin(high, np.inf))).tolist():
            meanings[n] = np.nan
            causes[distinct[n]] = repr(codes.labels.get(distinct[n], "missing"))
    notes = []
    column = f"column {table.header[j]!r} of {table.source}"
    if changed := [n for n in labels if np.isfinite(meanings[n]) and meanings[n] != distinct[n]]:
        notes.append(
            f"The numbers in {column} are taken from its value labels, as {labels[changed[0]]!r} for the code "
            f"{distinct[changed[0]]:.15g}. To use the codes, set value_labels = false."
        )
    if kept and is_amount:
        notes.append(f"These labelled values in {column} count as amounts: {listing(kept)}.")
    return Decoded(np.append(meanings, np.nan)[inverse], causes, notes)


def labelled(table: Table, j: int) -> pd.Series | None:
    """The column with labels in place of their codes, if it has any."""
    codes = table.body.codes.get(j)
    if not (codes and codes.labels):
        return None
    return pd.Series([codes.labels.get(x, x) for x in table.column(j).tolist()], dtype=object)


def _is_number(code: float, label: str, is_amount: bool, is_category: bool) -> bool:
    if _NO_ANSWER.search(label):
        return False
    if is_category:
        return not is_amount and code >= 0
    return code == 0 or bool(_TOP_CODE.search(label))


def _as_numbers(table: Table, j: int, labels: list[str], decimal: str | None) -> np.ndarray:
    if not labels:
        return np.empty(0)
    from abm.tables.numbers import read_numbers

    body = Body({0: pd.Series(labels, dtype=object)})
    view = Table(f"the value labels in {table.source}", [table.header[j]], lambda _: body, points=True, handmade=True)
    return read_numbers(view, [0], decimal)[0][0]
