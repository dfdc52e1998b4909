"""Which row holds the titles. Looking for them, rather than guessing from the layout, skips whatever stands above."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from abm.errors import ScenarioError
from abm.tables.formulas import read_formula
from abm.tables.labels import as_labels
from abm.tables.table import HEADER_ROWS, fold


class Match(NamedTuple):
    """How much of what is wanted a row holds. More is better, field by field."""

    titles: int
    has_others: bool
    numbers: int


class Header(NamedTuple):
    position: int
    titles: list[str]
    match: Match
    is_complete: bool  # Whether the row can be the header.


@dataclass(frozen=True)
class Wanted:
    """What the header holds."""

    titles: Mapping[str, Collection[str]]  # Each is there itself, or else all the titles in its formula are.
    numbers: Collection[str] = ()  # Titles if they are there, and otherwise constants.
    others: Collection[str] = ()  # They tell the header from data if only numbers are asked for.

    def header(self, position: int, titles: list[str]) -> Header:
        cells = {fold(title) for title in titles if title}
        found = 0
        for title, parts in self.titles.items():
            found += fold(title) in cells or (bool(parts) and cells >= set(map(fold, parts)))
        has_others = not cells.isdisjoint(map(fold, self.others))
        match = Match(found, has_others, sum(fold(number) in cells for number in self.numbers))
        return Header(position, titles, match, found == len(self.titles) and any(match))

    def is_met(self, header: Header) -> bool:
        """Whether no other row could hold more."""
        return header.is_complete and header.match.numbers == len(self.numbers)

    def positions(self, titles: Sequence[str]) -> list[int]:
        """Of the wanted columns among these."""
        present = {fold(title) for title in titles}
        names = [*self.numbers]
        for title, parts in self.titles.items():
            names += [title] if fold(title) in present else parts
        folded = set(map(fold, names))
        return [j for j, title in enumerate(titles) if fold(title) in folded]


def wanted_titles(needed: Collection[str], given: Collection[str], others: Collection[str]) -> Wanted:
    """From the entries of `columns` for the `needed` columns, and if all those are numbers, from the `given` rest."""
    parts = {text: _titles_in(text) for text in (*needed, *given)}
    titles = {text: parts[text] or () for text in needed if parts[text] != []}
    titles = titles or {text: parts[text] or () for text in given if parts[text] != []}
    numbers = {text for text in needed if parts[text] == []}
    if titles or len(numbers) > 1:
        numbers.discard("0")  # Rows of data are full of it.
    return Wanted(titles, numbers, () if titles else others)


def find_header(rows: Iterable[Sequence[object]], wanted: Wanted) -> Header:
    """The first of the rows that hold most of what is `wanted`.

    Rows that cannot be the header are ranked by their number of filled cells too, for the sake of the error message.
    """
    headers = []
    for position, row in enumerate(islice(rows, HEADER_ROWS)):
        headers.append(wanted.header(position, list(as_labels(row))))
        if wanted.is_met(headers[-1]):
            break
    return max(headers, key=_rank, default=wanted.header(0, []))


def numbered(width: int, wanted: Wanted) -> Header:
    """In place of the header of a table that has none."""
    return wanted.header(0, [str(j + 1) for j in range(width)])


def _rank(header: Header) -> tuple[Match, int]:
    return header.match, 0 if header.is_complete else sum(map(bool, header.titles))


def _titles_in(text: str) -> list[str] | None:
    """None if the text is no formula."""
    try:
        return list(read_formula(text, "").titles.values())
    except ScenarioError:
        return None
