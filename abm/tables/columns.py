"""Which of a table's columns is which."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from abm.errors import ScenarioError
from abm.tables.formulas import Formula, read_formula
from abm.tables.table import Table, fold
from abm.util.checks import listing, suggest

_WEIGHT_LIKE = re.compile(
    r"weight|wgh?t|(?<!gro)wt(?!o)|(^|_)(w|[phf]w|wg|peso\w*|poids|pond\w*|fexp|fac(tor)?(_?exp\w*)?)\d*$|gewicht"
    r"|^(hw0010|x4200[01]|db090|rb050|pb040|[a-z]{0,2}[hp]hrf\w*)$"  # HFCS, SCF, EU-SILC and SOEP.
)


class Source(NamedTuple):
    """Where a holding, a parameter or the like comes from: one column, or a formula in any number of them."""

    text: str
    positions: dict[str, int]  # By title.
    formula: Formula | None = None

    def __str__(self) -> str:
        return self.text if self.formula else f"column {self.text!r}"


def find_column(table: Table, name: str, taken: Sequence[int] = ()) -> int | None:
    """The column spelled `name`, or else the one that differs in case and spacing and is not `taken`."""
    found = [j for j, title in enumerate(table.header) if title == name]
    if not found:
        folded = fold(name)
        found = [j for j, title in enumerate(table.folded) if title == folded and j not in taken]
    if len(found) > 1:
        raise ScenarioError(
            f"population: columns {listing(j + 1 for j in found)} of {table.source} could each be {name!r}. "
            "Rename or remove all but one."
        )
    return found[0] if found else None


def no_column(where: str, name: str, source: str, header: Sequence[str], remedy: str = "") -> ScenarioError:
    return ScenarioError(
        f"{where}: {source} has no column {name!r}{suggest(name, header)}. "
        f"Its columns are: {listing(filter(None, header)) or 'none'}.{remedy}"
    )


def match_columns(
    table: Table, names: Sequence[str], holdings: Sequence[str], mapping: Mapping[str, str | bool]
) -> tuple[dict[str, Source], list[str]]:
    """The source of each of `names` that the table has, and notes on what was or was not used.

    A name that `mapping` leaves out is looked for as it is; one that it maps to False is not.
    """
    titles = {name: title for name in names if isinstance(title := mapping.get(name, name), str)}
    exact = [j for j, title in enumerate(table.header) if title in titles.values()]
    found: dict[str, Source] = {}
    taken: list[int] = []
    for name in sorted(titles, key=lambda name: name not in mapping):
        j = find_column(table, titles[name], [*exact, *taken])
        if j is not None and (name in mapping or name in holdings or j not in taken):
            found[name] = Source(table.header[j], {table.header[j]: j})
            taken.append(j)
        elif name in mapping:
            found[name] = _calculated(table, name, titles[name])
        elif name in holdings:
            constant = f" If everybody has the same, give the number, as in {name} = 0 there." * table.is_file
            raise no_column("population", name, table.source, table.header, _remedy(table, name, "...") + constant)
    _check_any_column(table, found)
    used = {j for source in found.values() for j in source.positions.values()}
    unused = {j: title for j, title in enumerate(table.folded) if j not in used}
    absent = [name for name in titles if name not in found]
    for name in absent:
        _refuse_near_miss(table, name, unused)
    notes = _unused_weights(table, unused) if "weight" in absent else []
    for name, source in found.items():
        # With `columns`, or in another spelling, the user may not know that the column means something.
        if name not in (*mapping, *holdings, "label") and (mapping or source.text != name):
            notes.append(f"Each player's {name} is taken from {source} of {table.source}.")
        # Among numbered columns, a mistyped title would pass for a constant.
        if not source.positions and source.text != "0" and any(title[:1].isdigit() for title in table.header):
            notes.append(f"{table.source} has no column {source.text!r}, so {name} is that number in every row.")
        is_shared = not source.formula and sum(other.positions == source.positions for other in found.values()) > 1
        if is_shared and source.text.isdecimal():
            notes.append(
                f'{name} is {source} of {table.source}. For that number in every row, write "{source.text}.0".'
            )
    return {name: found[name] for name in names if name in found}, notes


def _calculated(table: Table, name: str, text: str) -> Source:
    """The source of an entry of `columns` that is no title."""
    where = f"population.columns.{name}"
    if name == "label":
        raise no_column(where, text, table.source, table.header)
    try:
        formula = read_formula(text, "Nor is it a formula")
    except ScenarioError as error:
        quote = "In a formula, write a title that is no name between backticks"
        raise no_column(where, text, table.source, table.header, f" {error}. {quote}.") from None
    positions = {title: j for title in formula.titles.values() if (j := find_column(table, title)) is not None}
    for title in formula.titles.values():
        if title not in positions:
            raise no_column(where, title if positions or "`" in text else text, table.source, table.header)
    for number in formula.numbers():
        if number in table.header and "`" not in text:
            raise ScenarioError(
                f"{where}: in {text!r}, {number} may be a number or a column of {table.source}. "
                f"Write `{number}` for the column. Once a title is so quoted, bare numbers are numbers."
            )
    return Source(text, positions, formula)


def _check_any_column(table: Table, found: Mapping[str, Source]) -> None:
    """Numbers alone leave nothing to read, so they were meant as titles."""
    if not any(source.positions for name, source in found.items() if name != "label"):
        for name, source in found.items():
            if source.formula:
                raise no_column(f"population.columns.{name}", source.text, table.source, table.header)
        raise ScenarioError(f"population: no numbers are taken from {table.source}. Give the players as lists.")


def _remedy(table: Table, name: str, title: str) -> str:
    if not table.is_file:
        return f" Name the column {name!r} to use it."
    return f' Say which column is {name} with columns = {{ {name} = "{title}" }}.'


def _refuse_near_miss(table: Table, name: str, unused: Mapping[int, str]) -> None:
    """Refuse a column that looks like a misspelling of `name`."""
    folded = fold(name)
    for j, title in unused.items():
        alike = len(folded) > 2 and title[:1] == folded[0]
        if alike and difflib.SequenceMatcher(None, title, folded).ratio() >= 0.8:
            ignore = f"set columns = {{ {name} = false }}" if table.is_file else "drop it"
            raise ScenarioError(
                f"population: column {table.header[j]!r} of {table.source} looks like {name!r}."
                f"{_remedy(table, name, table.header[j])} To ignore it, {ignore}."
            )


def _unused_weights(table: Table, unused: Mapping[int, str]) -> list[str]:
    described = {j for j, text in enumerate(table.descriptions) if text and re.search(r"\bweight\b", text, re.I)}
    titles = [table.header[j] for j, title in unused.items() if _WEIGHT_LIKE.search(title) or j in described]
    if not titles:
        return []
    others = f" Others that look like weights: {listing(titles[1:], 5)}." * (len(titles) > 1)
    remedy = _remedy(table, "weight", titles[0])
    return [f"Players have equal weights: column {titles[0]!r} of {table.source} is not used.{remedy}{others}"]
