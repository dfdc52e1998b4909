"""Which of a table's rows are players, and their values."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from abm.errors import ScenarioError
from abm.tables.aggregates import note_aggregates
from abm.tables.cautions import find_waves, note_nines, note_waves
from abm.tables.codes import decode, labelled
from abm.tables.columns import Source
from abm.tables.draft import Draft, own_columns
from abm.tables.filters import Filter, find_filters, matches
from abm.tables.labels import as_labels
from abm.tables.subheaders import find_subheaders
from abm.tables.summaries import find_summaries
from abm.tables.table import Table, Uncalculated
from abm.tables.times import read_times, written_times
from abm.util.checks import listing

_STUBS = 5  # Rows' names stand at the left, and a survey has thousands of columns.
_DOWN_A_COLUMN = re.compile(r"\b([A-Z]+)\$?\d+:\.?\$?\1\$?\d+")  # As in a total's SUM(B2:B9).


def select_rows(
    table: Table, found: Mapping[str, Source], holdings: Sequence[str], options: Mapping[str, Any], time: str | None
) -> Draft:
    """Keep the rows that the filters ask for. One that is unusable is an error, or on request is dropped.

    Rows are told from other text by their `holdings`. In a series, `time` names the column that may hold dates.
    """
    rows = _Rows(table, found, holdings, options, time)
    rows.skip_text()
    rows.apply_filters()
    rows.drop_unusable()
    rows.add_cautions()
    return rows.draft()


class _Rows:
    """A table's rows on their way to being players: which are still kept, and what is to be said of the others."""

    def __init__(
        self,
        table: Table,
        found: Mapping[str, Source],
        holdings: Sequence[str],
        options: Mapping[str, Any],
        time: str | None,
    ) -> None:
        self.table = table
        self.found = found
        self.options = options
        self.is_series = time is not None
        self.filters = find_filters(table, options)
        self.numeric = {name: source for name, source in found.items() if name != "label"}
        self.label = _positions([found["label"]]) if "label" in found else []
        self.times = _positions([found[time]]) if time else []
        self.used = _positions(found.values())
        free = [j for j in range(len(table.header)) if j not in self.used]
        self.stubs = self.label + free[: _STUBS * table.handmade]
        chosen = [rule.position for rule in self.filters if rule.key == "where"]
        self.waves = [] if self.is_series else find_waves(table, self.used + chosen)
        table.load([*self.used, *(rule.position for rule in self.filters), *self.stubs, *self.waves])

        size = len(table.column(self.used[0]))
        self.filled = np.ones(size, bool) if table.body.blank is None else ~table.body.blank
        self.keep = self.filled.copy()
        self.left_out = {"where": 0, "exclude": 0}
        self.dropped = 0

        compared = [rule.position for rule in self.filters if rule.has_numbers]
        self.stored, self.notes = _numbers(table, _positions(self.numeric.values()) + compared, options.get("decimal"))
        self.cells: dict[int, np.ndarray] = {}  # What the stored numbers, codes and dates stand for.
        self.codes: dict[int, dict[float, str]] = {}  # By column, those that stand for no number.
        self.doubts: dict[tuple[int, int], str] = {}  # By row and column, of the dates that cannot be read.
        amounts = own_columns(holdings)
        self.values = {name: self._values(source, name in amounts) for name, source in self.numeric.items()}
        telling = _positions(found[name] for name in holdings if name in found) or list(self.cells)
        self.holdings = {j: self.cells[j] for j in telling}

    def _values(self, source: Source, is_amount: bool) -> np.ndarray:
        columns = {title: self._cells(j, is_amount) for title, j in source.positions.items()}
        return source.formula.evaluate(columns, len(self.keep)) if source.formula else columns[source.text]

    def _cells(self, j: int, is_amount: bool) -> np.ndarray:
        values, self.codes[j], notes = decode(self.table, j, self.stored[j], is_amount, self.options)
        self.notes += [note for note in notes if note not in self.notes]
        if j in self.times:
            values, doubts = read_times(self.table, j, values, self.options.get("day_first"))
            self.doubts |= {(row, j): doubt for row, doubt in doubts.items()}
        self.cells[j] = values
        return values

    def skip_text(self) -> None:
        """Leave out the text that is set apart from the last row with a number."""
        table = self.table
        size = len(self.keep)
        if not self.keep.any():
            raise ScenarioError(f"population: {table.source} has no rows. It needs at least one under its header.")
        numeric = np.flatnonzero(~np.isnan(list(self.cells.values())).all(axis=0))
        below = np.arange(numeric[-1] + 1 if len(numeric) else size, size)
        self._check_formulas(below, list(self.holdings))
        is_apart = (np.cumsum(~self.filled[below]) > 0) | (below >= size - table.body.sentences)
        footer = below[self.filled[below] & is_apart]
        if len(footer):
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
        self._check_formulas(np.flatnonzero(self.keep), self.used)
        self._check_dates()
        causes = self._false_players() if self.table.handmade else {}
        unusable[list(causes)] = True
        self.dropped = int(unusable.sum())
        count = int(self.keep.sum())
        if self.dropped:
            row = int(unusable.argmax())
            cause = causes.get(row) or self._fault(row)
            if not self.options.get("drop_missing") or self.dropped == count:
                raise ScenarioError(f"population: {cause}. {self._remedy(count)}")
            self.notes.append(f"Dropped {self.dropped:,} of {count:,} rows as unusable. First: {cause}.")
            self.keep &= ~unusable

    def add_cautions(self) -> None:
        table = self.table
        for j in [j for j in self.cells if j not in self.times]:
            self.notes += note_nines(table, j, self.stored[j][self.keep])
            if j in table.clocks:
                self.notes.append(
                    f"Column {table.header[j]!r} of {table.source} holds dates, and is read as the counts of days, "
                    "months or the like in which the file stores them."
                )
        if not self.is_series:
            self.notes += note_aggregates(table, self.stubs, self.keep)
            self.notes += note_waves(table, self.waves, self.keep)

    def draft(self) -> Draft:
        table = self.table
        keep = self.keep
        columns = {name: values[keep] for name, values in self.values.items()}
        for j in self.label:
            names = labelled(table, j) if self.options.get("value_labels", True) else None
            columns["label"] = as_labels((table.column(j) if names is None else names)[keep].tolist())
            odd = table.guessed_encoding and next((x for x in columns["label"] if not x.isascii()), None)
            if odd:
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
        for name, source in self.found.items():
            x = columns[name]
            span = "" if name == "label" else f", from {x.min():,.10g} to {x.max():,.10g}"
            lines.append(f"  {name}: {source}{span}")
        return "\n".join(lines)

    def _meeting(self, rule: Filter) -> np.ndarray:
        self._check_formulas(np.flatnonzero(self.keep), [rule.position])
        numbers = self.stored.get(rule.position)
        met, notes = matches(self.table, rule, numbers, np.flatnonzero(self.filled), self.options)
        self.notes += notes
        return met

    def _false_players(self) -> dict[int, str]:
        """The kept rows that hold numbers but are no players, each with the reason."""
        table = self.table
        keep = self.keep.copy()
        causes = {}
        notes = []
        if "header_rows" not in self.options:
            certain, doubtful = find_subheaders(table, self.holdings, self.stubs, np.flatnonzero(self.filled))
            causes = {row: f"{table.place(row)} looks like part of the header. {self._both(row)}" for row in certain}
            notes = [f"{table.place(x)} is counted as a player. {self._both(x)}." for x in doubtful if keep[x]]
            keep[certain] = False
        summaries, doubts = find_summaries(table, self.stubs, np.column_stack(list(self.holdings.values())), keep)
        if not self.is_series:
            self.notes += notes + doubts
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

    def _check_dates(self) -> None:
        """Like such a formula, a date with two readings is not missing."""
        for (row, j), doubt in sorted(self.doubts.items()):
            if self.keep[row]:
                [text] = as_labels([written_times(self.table, j)[row]])
                raise ScenarioError(f"population: {self.table.place(row, j)} holds {text!r}, {doubt}.")

    def _fault(self, row: int) -> str:
        name = next(name for name, values in self.values.items() if not np.isfinite(values[row]))
        source = self.found[name]
        j = next((j for j in source.positions.values() if not np.isfinite(self.cells[j][row])), None)
        if j is None:
            return f"in {self.table.place(row)}, {name} = {source.text!r} has no finite value"
        causes = self.codes[j]
        place = self.table.place(row, j)
        [text] = self.table.texts(j, [row])
        if self.stored[j][row] in causes:
            codes = listing(f"{code:.15g} for {label}" for code, label in causes.items())
            remedy = "" if self.table.body.codes[j].missing else ". If they are amounts, set value_labels = false"
            return f"{place} holds {text}, which is a code. The column's codes are {codes}{remedy}"
        expected = "a finite number" + ", nor a date such as 2001-04-30, 2001-04 or 2001-Q2" * (j in self.times)
        cause = f"{place} holds {text[:60]!r}, which is not {expected}" if text else f"{place} has no value"
        is_words = text and all(np.isnan(values[row]) for values in self.holdings.values())
        if self.table.handmade and row == 0 and is_words and "header_rows" not in self.options:
            return f"{cause}. If the row belongs to the header, set header_rows = 2"
        return cause

    def _remedy(self, count: int) -> str:
        if self.dropped == count:
            return "No row is usable: check the values, and that these are the right columns."
        drop = "set drop_missing = true to drop such rows" if self.table.is_file else "drop such rows, as with dropna()"
        return f"Correct it, or {drop} ({self.dropped:,} of {count:,})."


def _positions(sources: Iterable[Source]) -> list[int]:
    return list(dict.fromkeys(j for source in sources for j in source.positions.values()))


def _numbers(table: Table, positions: list[int], decimal: str | None) -> tuple[dict[int, np.ndarray], list[str]]:
    columns = {j: table.column(j) for j in positions}
    typed = {j: c.to_numpy(float, na_value=np.nan) for j, c in columns.items() if c.dtype.kind in "fiu"}
    if len(typed) == len(columns):
        return typed, []
    from abm.tables.numbers import read_numbers

    parsed, notes = read_numbers(table, [j for j in columns if j not in typed], decimal)
    return typed | parsed, notes
