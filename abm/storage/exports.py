"""The tables and figures of a saved result. They are for people; loading does not read them."""

import re
import warnings
from pathlib import Path

import pandas as pd

from abm.results.solution import Solution

_MOST_CSV_ROWS = 250_000  # A longer table is written as Parquet, which is far quicker.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# A spreadsheet keeps these as typed: nothing, a short whole number, a word that is no date or truth value.
_PLAIN = re.compile(rf"|0|[1-9][0-9]{{0,10}}|(?!(true|false|{_MONTH}\W*\d[\d\W]*)\Z)[^\W\d].*", re.I | re.S)


def write_tables(result: Solution, folder: Path) -> None:
    for read in (result.market, result.history, result.players, result.welfare, result.inequality):
        name, table = read.__name__, read()
        if len(table) > _MOST_CSV_ROWS and "player" in table:
            repeated = [column for column in ("t", "weight", "label") if column in table]
            table.to_parquet(folder / f"{name}.parquet", index=False, use_dictionary=repeated)
        else:
            _write_csv(table, folder / f"{name}.csv")


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    encoding = "utf-8"
    if "label" in table:
        shown = {label: as_text(label) for label in table["label"].unique()}
        table = table.assign(label=table["label"].map(shown))
        if not all(map(str.isascii, shown)):
            encoding = "utf-8-sig"  # Without the mark, Excel assumes a legacy code page.
    table.to_csv(path, index=False, encoding=encoding, errors="replace", lineterminator="\n")


def as_text(label: str) -> str:
    """The label, after an apostrophe if a spreadsheet might take it for a formula, a number or a date."""
    return label if _PLAIN.fullmatch(label) else f"'{label}"


def write_figures(result: Solution, folder: Path) -> None:
    """A figure that cannot be drawn must not cost the user the result."""
    from abm.figures import DEFAULTS, plot

    folder.mkdir()
    for name in DEFAULTS:
        try:
            image = plot(result, name, {}).png(dpi=200)  # type: ignore[union-attr]
        except Exception as error:
            warnings.warn(f"The figure {name!r} was not saved: {type(error).__name__}: {error}", stacklevel=4)
        else:
            (folder / f"{name}.png").write_bytes(image)
    if not any(folder.iterdir()):
        folder.rmdir()
