"""Which of a table's columns is which."""

import difflib
import re
from collections.abc import Mapping, Sequence

from abm.errors import ScenarioError
from abm.tables.table import Table, fold
from abm.util.checks import listing, suggest

_WEIGHT_LIKE = re.compile(
    r"weight|wgh?t|(?<!gro)wt(?!o)|(^|_)(w|[phf]w|wg|peso\w*|poids|pond\w*|fexp|fac(tor)?(_?exp\w*)?)\d*$|gewicht"
    r"|^(hw0010|x4200[01]|db090|rb050|pb040|[a-z]{0,2}[hp]hrf\w*)$"  # HFCS, SCF, EU-SILC and SOEP.
)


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
) -> tuple[dict[str, int], list[str]]:
    """The position of each of `names` that the table has, and notes on what was or was not used.

    A name that `mapping` leaves out is looked for as it is; one that it maps to False is not.
    """
    titles = {name: title for name in names if isinstance(title := mapping.get(name, name), str)}
    exact = [j for j, title in enumerate(table.header) if title in titles.values()]
    found: dict[str, int] = {}
    for name in sorted(titles, key=lambda name: name not in mapping):
        j = find_column(table, titles[name], [*exact, *found.values()])
        if j is not None and (name in mapping or name in holdings or j not in found.values()):
            found[name] = j
        elif name in mapping:
            raise no_column(f"population.columns.{name}", titles[name], table.source, table.header)
        elif name in holdings:
            raise no_column("population", name, table.source, table.header, _remedy(table, name, "..."))
    unused = {j: title for j, title in enumerate(table.folded) if j not in found.values()}
    absent = [name for name in titles if name not in found]
    for name in absent:
        _refuse_near_miss(table, name, unused)
    notes = _unused_weights(table, unused) if "weight" in absent else []
    for name, j in found.items():
        # With `columns`, or in another spelling, the user may not know that the column means something.
        if name not in (*mapping, *holdings, "label") and (mapping or table.header[j] != name):
            notes.append(f"Each player's {name} is taken from column {table.header[j]!r} of {table.source}.")
    return {name: found[name] for name in names if name in found}, notes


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
