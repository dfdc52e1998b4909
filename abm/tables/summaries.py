"""A spreadsheet's totals, subtotals and averages, which look like players.

A label alone proves little, since a firm may be called Total and a rating may be "average". So a row is a summary
if its numbers are what its label says, or if it stands under all players with a summary's word in place of a name.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from abm.tables.table import Table

_STATISTICS: dict[str, Callable[..., Any]] = {
    r"(?:grand |sub-?)?totals?|totaal|totale|sum|suma|somme|(?:gesamt|zwischen)?summe|(?:ins)?gesamt|"
    r"(?:gesamt)?ergebnis|all|overall": np.sum,
    r"mean|average|avg|mittelwert|durchschnitt|moyenne|promedio": np.mean,
    r"median|médiane|mediana": np.median,
    r"min|minimum": np.min,
    r"max|maximum": np.max,
    r"sd|std|std\.? ?dev|stdev|standard deviation": partial(np.std, ddof=1),
}
_WORDS = "|".join(_STATISTICS)
_BARE = re.compile(rf"\W*(?!(?:max|min|sd)\b)(?:weighted )?(?:{_WORDS})\W*", re.I)  # Max is a name, and SD a state.
_LAST_ROWS = 5


def find_summaries(
    table: Table, stubs: Sequence[int], holdings: np.ndarray, keep: np.ndarray
) -> tuple[list[int], list[str]]:
    """The kept rows that are summaries, and notes on those that may be. Labels are in the columns `stubs`."""
    rows = np.flatnonzero(keep & np.isfinite(holdings).all(axis=1))
    labelled = list(_labelled(table, stubs, rows))
    plain = np.setdiff1d(rows, [row for _, own, _ in labelled for row in own], assume_unique=True)
    if not len(plain):
        return [], []
    fits = _fitting(holdings, plain, np.setdiff1d(rows, plain, assume_unique=True))
    summaries = set()
    doubts = set()
    for label, own, is_name in labelled:
        statistics = [f for words, f in _STATISTICS.items() if re.search(rf"\b(?:{words})\b", label, re.I)]
        is_footing = is_name and own[0] > plain[-1] and _BARE.fullmatch(label)
        if is_footing or all(any(fits(row, f) for f in statistics) for row in own):
            summaries.update(own)
        elif len(own) == 1 and (own[0] > plain[-1] or np.sum in statistics or _BARE.fullmatch(label)):
            doubts.update(own)
    doubts = (doubts - summaries) | set(_running_totals(holdings, plain))
    others = f" The same goes for {len(doubts) - 1:,} more." * (len(doubts) > 1)
    notes = [
        f"{table.place(row)} is counted as a player. If it is a total or another summary, remove it.{others}"
        for row in sorted(doubts)[:1]
    ]
    return sorted(summaries), notes


def _labelled(table: Table, stubs: Sequence[int], rows: np.ndarray) -> Iterator[tuple[str, list[int], bool]]:
    """Each label with a summary's word in it, its rows, and whether its column is the one that names players."""
    for turn, j in enumerate(stubs):
        cells = table.column(j).iloc[rows].astype("string[pyarrow]").str.replace("\u00a0", " ", regex=False)
        hits = cells.str.contains(rf"(?i)\b(?:{_WORDS})\b", na=False).to_numpy(bool)
        places = defaultdict(list)
        for label, row in zip(cells[hits], rows[hits].tolist()):
            places[label].append(row)
        is_name = turn == 0 and bool(places) and cells.is_unique
        yield from ((label, own, is_name) for label, own in places.items())


def _fitting(holdings: np.ndarray, plain: np.ndarray, labelled: np.ndarray) -> Callable[[int, Callable], bool]:
    """A test of whether a row is a statistic of all `plain` rows, or of the block of them above or below it."""
    cuts = np.unique([0, *np.searchsorted(plain, labelled), len(plain)])

    @cache
    def value(statistic: Callable, first: int, last: int) -> np.ndarray:
        is_defined = last - first > 1 or statistic is np.sum
        with np.errstate(all="ignore"):
            return statistic(holdings[plain[first:last]], axis=0) if is_defined else np.full(holdings.shape[1], np.nan)

    def fits(row: int, statistic: Callable) -> bool:
        n = int(np.searchsorted(cuts, np.searchsorted(plain, row)))
        near = cuts[max(n - 1, 0) : n + 2]
        blocks = [(0, len(plain)), *zip(near, near[1:])]
        return any(np.allclose(holdings[row], value(statistic, *block), rtol=0.01, atol=0) for block in blocks)

    return fits


def _running_totals(holdings: np.ndarray, plain: np.ndarray) -> list[int]:
    """The rows near the end that equal the sum of those above them."""
    with np.errstate(all="ignore"):
        above = np.cumsum(holdings[plain], axis=0)
        return [
            int(plain[n])
            for n in range(max(2, len(plain) - _LAST_ROWS), len(plain))
            if above[n - 1].any() and np.allclose(holdings[plain[n]], above[n - 1], rtol=1e-3, atol=0)
        ]
