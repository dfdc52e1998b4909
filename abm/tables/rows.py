"""Which of a table's rows are players, and their values."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abm.errors import ScenarioError
from abm.tables.aggregates import note_aggregates
from abm.tables.codes import decode, labelled
from abm.tables.draft import Draft, own_columns
from abm.tables.filters import Filter, find_filters, matches
from abm.tables.labels import as_labels
from abm.tables.subheaders import find_subheaders
from abm.tables.summaries import find_summaries
from abm.tables.table import Table, Uncalculated
from abm.util.checks import listing

_STUBS = 5  # Rows' names stand at the left, and a survey has thousands of columns.
_DOWN_A_COLUMN = re.compile(r"\b([A-Z]+)\$?\d+:\.?\$?\1\$?\d+")  # As in a total's SUM(B2:B9).


def select_players(
    table: Table, found: Mapping[str, int], holdings: Sequence[str], options: Mapping[str, Any]
) -> Draft:
    """Keep the rows that the filters ask for. One that is unusable is an error, or on request is dropped.

    `found` has the position of each column. Rows are told from other text by their `holdings`.
    """
    rows = _Rows(table, found, holdings, options)
    rows.skip_text()
    rows.apply_filters()
    rows.drop_unusable()
    return rows.draft()


class _Rows:
    """A table's rows on their way to being players: which are still kept, and what is to be said of the others."""

    def __init__(
        self, table: Table, found: Mapping[str, int], holdings: Sequence[str], options: Mapping[str, Any]
    ) -> None:
        self.table, self.found, self.options = table, found, options
        self.filters = find_filters(table, options)
        numeric = {name: j for name, j in found.items() if name != "label"}
        free = [j for j in range(len(table.header)) if j not in found.values()][: _STUBS * table.handmade]
        self.stubs = [found["label"], *free] if "label" in found else free
        table.load([*found.values(), *(rule.position for rule in self.filters), *self.stubs])
        compared = [rule.position for rule in self.filters if rule.has_numbers]
        self.stored, self.notes = _numbers(table, [*numeric.values(), *compared], options.get("decimal"))
        self.decoded = {
            name: decode(table, j, self.stored[j], name in own_columns(holdings), options)
            for name, j in numeric.items()
        }
        self.values = {name: column.values for name, column in self.decoded.items()}
        self.notes += [note for column in self.decoded.values() for note in column.notes]
        self.holdings = {found[name]: self.values[name] for name in holdings if name in found}
        blank = table.body.blank
        self.filled = np.ones(len(table.column(min(found.values()))), bool) if blank is None else ~blank
        self.keep = self.filled.copy()
        self.left_out = {"where": 0, "exclude": 0}
        self.dropped = 0

    def skip_text(self) -> None:
        """Leave out the text that is set apart from the last row with a number."""
        table, size = self.table, len(self.keep)
        if not self.keep.any():
            raise ScenarioError(f"population: {table.source} has no rows. It needs at least one under its header.")
        numeric = np.flatnonzero(~np.isnan(list(self.values.values())).all(axis=0))
        below = np.arange(numeric[-1] + 1 if len(numeric) else size, size)
        self._check_formulas(below, list(self.holdings))
        is_apart = (np.cumsum(~self.filled[below]) > 0) | (below >= size - table.body.sentences)
        if len(footer := below[self.filled[below] & is_apart]):
            self.filled[footer] = self.keep[footer] = False
            self.notes.append(f"Skipped the text under the table, from {table.place(footer[0])} on.")

    def apply_filters(self) -> None:
        for rule in self.filters:
            before = int(self.keep.sum())
            self.keep &= self._meeting(rule) == (rule.key == "where")
            self.left_out[rule.key] += before - int(self.keep.sum())
            if not self.keep.any():
                cause = "meets all the conditions" if rule.key == "where" else "is left"
                raise ScenarioError(f"population.{rule.key}: no row of {self.table.source} {cause}. Relax one.")

    def drop_unusable(self) -> None:
        unusable = self.keep & ~np.isfinite(list(self.values.values())).all(axis=0)
        self._check_formulas(np.flatnonzero(self.keep), list(self.found.values()))
        causes = self._false_players() if self.table.handmade else {}
        unusable[list(causes)] = True
        self.dropped, count = int(unusable.sum()), int(self.keep.sum())
        if self.dropped:
            row = int(unusable.argmax())
            cause = causes.get(row) or self._fault(row)
            if not self.options.get("drop_missing") or self.dropped == count:
                raise ScenarioError(f"population: {cause}. {self._remedy(count)}")
            self.notes.append(f"Dropped {self.dropped:,} of {count:,} rows as unusable. First: {cause}.")
            self.keep &= ~unusable
        self.notes += note_aggregates(self.table, self.stubs, self.keep)

    def draft(self) -> Draft:
        table, keep = self.table, self.keep
        columns = {name: values[keep] for name, values in self.values.items()}
        if "label" in self.found:
            names = labelled(table, self.found["label"]) if self.options.get("value_labels", True) else None
            columns["label"] = as_labels((table.column(self.found["label"]) if names is None else names)[keep].tolist())
            if table.guessed_encoding and (odd := next((x for x in columns["label"] if not x.isascii()), None)):
                self.notes.append(
                    f"{table.source} does not state its encoding, and was read as {table.guessed_encoding}. "
                    f"If labels such as {odd!r} look wrong, set `encoding`."
                )
        notes = [*self.notes, *table.body.notes, *table.notes]
        if not table.is_file:
            return Draft(columns, notes, self.dropped, table.source)
        rows = np.flatnonzero(keep) + table.body.first_row
        return Draft(columns, notes, self.dropped, table.source, rows, overview=self._overview(columns))

    def _overview(self, columns: Mapping[str, np.ndarray]) -> str:
        counts = [f"{self.keep.sum():,} of {self.filled.sum():,} rows kept"]
        counts += [f"{count:,} left out by `{key}`" for key, count in self.left_out.items() if count]
        lines = [f"Read {self.table.source}: {', '.join(counts)}, {self.dropped:,} dropped as unusable."]
        for name, j in self.found.items():
            x = columns[name]
            span = "" if name == "label" else f", from {x.min():,.10g} to {x.max():,.10g}"
            lines.append(f"  {name}: column {self.table.header[j]!r}{span}")
        return "\n".join(lines)

    def _meeting(self, rule: Filter) -> np.ndarray:
        self._check_formulas(np.flatnonzero(self.keep), [rule.position])
        numbers = self.stored.get(rule.position)
        met, notes = matches(self.table, rule, numbers, np.flatnonzero(self.filled), self.options)
        self.notes += notes
        return met

    def _false_players(self) -> dict[int, str]:
        """The kept rows that hold numbers but are no players, each with the reason."""
        table, keep, causes = self.table, self.keep.copy(), {}
        if "header_rows" not in self.options:
            certain, doubtful = find_subheaders(table, self.holdings, self.stubs, np.flatnonzero(self.filled))
            causes = {row: f"{table.place(row)} looks like part of the header. {self._both(row)}" for row in certain}
            self.notes += [f"{table.place(x)} is counted as a player. {self._both(x)}." for x in doubtful if keep[x]]
            keep[certain] = False
        summaries, doubts = find_summaries(table, self.stubs, np.column_stack(list(self.holdings.values())), keep)
        self.notes += doubts
        causes |= {x: f"{table.place(x)} sums up other rows, as its label says, and is not a player" for x in summaries}
        return {row: cause for row, cause in causes.items() if self.keep[row]}

    def _both(self, row: int) -> str:
        values = " and ".join(f"{name} = {x[row]:.15g}" for name, x in list(self.values.items())[:2])
        return f"Set header_rows = {row + 2} if it describes the columns, or header_rows = {row + 1} if it has {values}"

    def _check_formulas(self, rows: np.ndarray, positions: list[int]) -> None:
        """A formula's value is not missing, only unknown to us, so its row must not be dropped."""
        for j in positions:
            if self.table.handmade and self.table.column(j).dtype == object:
                for row, cell in zip(rows, self.table.column(j).to_numpy()[rows]):
                    if isinstance(cell, Uncalculated) and not _DOWN_A_COLUMN.search(cell):
                        raise ScenarioError(
                            f"population: {self.table.place(row, j)} holds the formula {cell[:60]}, which was saved "
                            "without its value. Open the file in a spreadsheet program, recalculate, and save it."
                        )

    def _fault(self, row: int) -> str:
        name = next(name for name, values in self.values.items() if not np.isfinite(values[row]))
        j, causes = self.found[name], self.decoded[name].causes
        place, [text] = self.table.place(row, j), self.table.texts(j, [row])
        if self.stored[j][row] in causes:
            codes = listing(f"{code:.15g} for {label}" for code, label in causes.items())
            remedy = "" if self.table.body.codes[j].missing else ". If they are amounts, set value_labels = false"
            return f"{place} holds {text}, which is a code. The column's codes are {codes}{remedy}"
        cause = f"{place} holds {text[:60]!r}, which is not a finite number" if text else f"{place} has no value"
        is_words = text and all(np.isnan(values[row]) for values in self.holdings.values())
        if self.table.handmade and row == 0 and is_words and "header_rows" not in self.options:
            return f"{cause}. If the row belongs to the header, set header_rows = 2"
        return cause

    def _remedy(self, count: int) -> str:
        if self.dropped == count:
            return "No row is usable: check the values, and that these are the right columns."
        drop = "set drop_missing = true to drop such rows" if self.table.is_file else "drop such rows, as with dropna()"
        return f"Correct it, or {drop} ({self.dropped:,} of {count:,})."


def _numbers(table: Table, positions: list[int], decimal: str | None) -> tuple[dict[int, np.ndarray], list[str]]:
    columns = {j: table.column(j) for j in positions}
    typed = {j: c.to_numpy(float, na_value=np.nan) for j, c in columns.items() if c.dtype.kind in "fiu"}
    if len(typed) == len(columns):
        return typed, []
    from abm.tables.numbers import read_numbers

    parsed, notes = read_numbers(table, [j for j in columns if j not in typed], decimal)
    return typed | parsed, notes
