"""Which of a table's rows are players, and their values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm.checks import listing, suggest
from abm.errors import ScenarioError
from abm.population.entries import Draft, as_labels
from abm.population.tables.columns import find_column, no_column
from abm.population.tables.summaries import find_summaries
from abm.population.tables.table import Table, fold


def select_players(table: Table, found: Mapping[str, int], options: Mapping[str, Any]) -> Draft:
    """Keep the rows that `where` asks for. One that is unusable is an error, or on request is dropped."""
    filters = _filters(table, options.get("where", {}))
    numeric = {name: j for name, j in found.items() if name != "label"}
    by_number = [j for _, j, values in filters if any(map(_is_number, values))]
    numbers, notes = _numbers(table, [*numeric.values(), *by_number], options.get("decimal"))
    main = np.column_stack([numbers[j] for j in list(numeric.values())[:2]])
    keep = np.ones(len(main), bool)
    if table.handmade:
        keep[_empty_rows(table, np.isnan(main[:, 0]))] = False
    if not keep.any():
        raise ScenarioError(f"population: {table.source} has no rows. A population needs at least one player.")
    if len(footer := _footer(table, keep, [numbers[j] for j in numeric.values()])):
        keep[footer] = False
        notes.append(f"Skipped the text under the table, from {table.place(footer[0])} on.")
    for where, j, values in filters:
        keep &= _matches(table, where, j, values, numbers.get(j), notes)
    if not keep.any():
        raise ScenarioError(f"population.where: no row of {table.source} meets all the conditions. Relax one.")
    unusable = keep & ~np.logical_and.reduce([np.isfinite(numbers[j]) for j in numeric.values()])
    if table.handmade:
        summaries, doubts = find_summaries(table, found, main, keep)
        unusable[summaries] = True
        notes += doubts
    if dropped := int(unusable.sum()):
        row = int(unusable.argmax())
        cause = _fault(table, row, [j for j in numeric.values() if not np.isfinite(numbers[j][row])])
        if not options.get("drop_missing") or dropped == keep.sum():
            raise ScenarioError(f"population: {cause}. {_remedy(table, dropped, int(keep.sum()))}")
        notes.append(f"Dropped {dropped:,} of {keep.sum():,} rows as unusable. First: {cause}.")
        keep &= ~unusable
    columns = {name: numbers[j][keep] for name, j in numeric.items()}
    if "label" in found:
        columns["label"] = as_labels(table.column(found["label"])[keep].tolist())
        if table.guessed_encoding and (odd := next((x for x in columns["label"] if not x.isascii()), None)):
            notes.append(
                f"{table.source} does not state its encoding, and was read as {table.guessed_encoding}. "
                f"If labels such as {odd!r} look wrong, set `encoding`."
            )
    return Draft(columns, notes, dropped, table.source, None if table.rows is None else table.rows[keep])


def _numbers(table: Table, positions: list[int], decimal: str | None) -> tuple[dict[int, np.ndarray], list[str]]:
    columns = {j: table.column(j) for j in positions}
    typed = {j: c.to_numpy(float, na_value=np.nan) for j, c in columns.items() if c.dtype.kind in "fiu"}
    if len(typed) == len(columns):
        return typed, []
    from abm.population.tables.numbers import read_numbers

    parsed, notes = read_numbers(table, [j for j in columns if j not in typed], decimal)
    return typed | parsed, notes


def _is_number(value: object) -> bool:
    return not isinstance(value, str | bool)


def _filters(table: Table, conditions: Mapping[str, Any]) -> list[tuple[str, int, list[Any]]]:
    filters = []
    for title, values in conditions.items():
        where = f"population.where.{title}"
        if (j := find_column(table, title)) is None:
            raise no_column(where, title, table.source, table.header)
        filters.append((where, j, values if isinstance(values, list) else [values]))
    return filters


def _matches(
    table: Table, where: str, j: int, values: list[Any], numbers: np.ndarray | None, notes: list[str]
) -> np.ndarray:
    """Every value must occur, so that a misspelt one cannot shrink the population unseen."""
    column = table.column(j)
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    texts = as_labels(distinct.tolist())
    keep = np.zeros(len(column), bool)
    for value in values:
        if isinstance(value, bool):
            spellings = ("true", "1") if value else ("false", "0")
            match = np.array([text.lower() in spellings for text in texts])[codes]
        elif isinstance(value, str):
            alike = np.array([fold(text).rstrip(".") == fold(value).rstrip(".") for text in texts])
            if variants := sorted(set(texts[alike]) - {value}):
                notes.append(f"{where} = {value!r} also keeps the rows with {listing(map(repr, variants))}.")
            match = alike[codes]
        else:
            match = numbers == (np.float32(value) if column.dtype == np.float32 else value)
        if not match.any():
            guess = table.guessed_encoding
            raise ScenarioError(
                f"{where}: no row of {table.source} has the value {value!r}"
                f"{suggest(value, texts[:1000]) if isinstance(value, str) else ''}. "
                f"The column holds: {listing(dict.fromkeys(filter(None, texts))) or 'nothing'}."
                + (f" The file was read as {guess}; if that is wrong, set `encoding`." if guess else "")
            )
        keep |= match
    return keep


def _empty_rows(table: Table, candidates: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(candidates)
    for j in range(len(table.header)):
        if len(rows):
            rows = rows[as_labels(table.column(j).iloc[rows].tolist()) == ""]
    return rows


def _footer(table: Table, filled: np.ndarray, numbers: list[np.ndarray]) -> np.ndarray:
    """The rows of text that an empty row sets apart from the last row with a number."""
    numeric = np.flatnonzero(~np.isnan(numbers).all(axis=0))
    below = np.arange(numeric[-1] + 1 if len(numeric) else len(filled), len(filled))
    return below[filled[below] & (np.cumsum(~filled[below]) > 0)]


def _fault(table: Table, row: int, columns: list[int]) -> str:
    if not columns:
        return f"{table.place(row)} sums up other rows, as its label says, and is not a player"
    [text] = as_labels(table.column(columns[0]).iloc[[row]].tolist())
    cause = f"holds {text[:60]!r}, which is not a finite number" if text else "has no value"
    return f"{table.place(row, columns[0])} {cause}"


def _remedy(table: Table, unusable: int, count: int) -> str:
    if unusable == count:
        return "No row is usable: check the values, and that these are the right columns."
    drop = "drop such rows, as with dropna()" if table.rows is None else "set drop_missing = true to drop such rows"
    return f"Correct it, or {drop} ({unusable:,} of {count:,})."
