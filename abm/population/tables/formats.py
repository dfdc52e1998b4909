"""Open a file as a table. Its first bytes tell the format, since names are often wrong."""

import gzip
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.checks import listing, suggest
from abm.errors import ScenarioError
from abm.population.entries import MAX_PLAYERS, check_size
from abm.population.tables.table import HEADER_ROWS, Table, find_header

_OPTIONS = {"sheet": "Excel", "encoding": "text", "separator": "text"}


def open_table(path: Path, wanted: Collection[str], options: Mapping[str, Any]) -> Table:
    """`wanted` are the titles of the columns for a and k, by which the header is recognised."""
    with _reading(path), path.open("rb") as file:
        start = file.read(16)
    kind = _format(start)
    for option, applies in _OPTIONS.items():
        if option in options and kind != applies:
            raise ScenarioError(
                f"population.{option}: applies only to {applies} files, and {path.name} is {kind}. Remove it."
            )
    with _reading(path):
        if kind == "Excel":
            return _excel(path, wanted, options.get("sheet"))
        if kind != "text":
            return _parquet(path) if kind == "Parquet" else _stata(path)
        data = gzip.decompress(path.read_bytes()) if start.startswith(b"\x1f\x8b") else path.read_bytes()
    from abm.population.tables.delimited import read_delimited

    return read_delimited(data, path.name, wanted, options.get("encoding"), options.get("separator"))


def _format(start: bytes) -> str:
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "Excel"
    old_stata = start[1:3] in (b"\x01\x01", b"\x02\x01") and 102 <= start[0] <= 115
    if old_stata or start.startswith(b"<stata_dta>"):
        return "Stata"
    return "Parquet" if start.startswith(b"PAR1\x15") else "text"


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Libraries meet a damaged file with errors of every type."""
    try:
        yield
    except (ScenarioError, MemoryError):
        raise
    except PermissionError:
        raise ScenarioError(
            f"population.file: no permission to read {path}. Close it in other programs, or check its access."
        ) from None
    except Exception as error:
        raise ScenarioError(
            f"population.file: cannot read {path} ({type(error).__name__}: {str(error)[:200]}). It may be "
            "damaged, encrypted or an archive; save it again as CSV, TSV, Excel, Stata or Parquet."
        ) from error


def _typed(path: Path, header: list[str], column: Callable[[int], pd.Series], count: int) -> Table:
    check_size(count, f"population.file: {path.name}")
    return Table(path.name, header, column, np.arange(1, count + 1))


def _parquet(path: Path) -> Table:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        header, count = file.schema_arrow.names, file.metadata.num_rows

    def column(j: int) -> pd.Series:
        with _reading(path), parquet.ParquetFile(path) as file:
            return file.read([header[j]]).column(0).to_pandas(integer_object_nulls=True)

    return _typed(path, header, column, count)


def _stata(path: Path) -> Table:
    with pd.read_stata(path, convert_dates=False, convert_categoricals=False, iterator=True) as reader:
        try:
            frame = reader.read(MAX_PLAYERS + 1)
        except StopIteration:
            frame = pd.DataFrame(columns=list(reader.variable_labels()))
    return _typed(path, list(frame.columns), lambda j: frame.iloc[:, j], len(frame))


def _excel(path: Path, wanted: Collection[str], sheet: str | int | None) -> Table:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and other things we do not read.
        with path.open("rb") as file, pd.ExcelFile(file) as book:
            names = book.sheet_names
            if sheet is not None and str(sheet) not in names:
                raise ScenarioError(
                    f"population.sheet: {path.name} has no sheet named {str(sheet)!r}"
                    f"{suggest(sheet, names)}. Its sheets are: {listing(names)}."
                )

            def cells(name: str, count: int | None = None) -> pd.DataFrame:
                frame = pd.read_excel(book, name, header=None, nrows=count, dtype=object, na_filter=False)
                return frame.where(frame.notna(), "#ERROR")  # Empty cells are ""; NaN is #DIV/0! or the like.

            headers = {
                name: find_header(cells(name, HEADER_ROWS).to_numpy().tolist(), wanted)
                for name in (names if sheet is None else [str(sheet)])
            }
            if len(fit := [name for name, (_, found) in headers.items() if found == len(wanted)]) > 1:
                raise ScenarioError(
                    f"population.sheet: several sheets of {path.name} have the columns: {listing(fit)}. "
                    f'Choose one, as in sheet = "{fit[0]}".'
                )
            name = max(headers, key=lambda name: headers[name][1])
            frame, position = cells(name), headers[name][0]
    return Table(
        path.name if len(names) == 1 else f"{path.name} (sheet {name!r})",
        [str(title).strip() for title in frame.iloc[position]] if len(frame) else [],
        lambda j: frame.iloc[position + 1 :, j],
        rows=np.arange(position + 2, len(frame) + 1),
        handmade=True,
    )
