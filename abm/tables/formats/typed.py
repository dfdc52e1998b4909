"""The formats whose columns have names and types: Parquet, Stata, SPSS and SAS."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd
from pandas.io.stata import StataReader

from abm.errors import ScenarioError
from abm.tables.formats import clocks
from abm.tables.formats.files import MAX_ROWS, File
from abm.tables.table import Body, Codes, Table, fold

_CHUNK_CELLS = 2_000_000
_READSTAT = {"SPSS": "read_sav", "SPSS portable": "read_por", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}


def open_parquet(file: File) -> Table:
    from pyarrow import array, parquet

    array(pd.array([], "period[M]"))  # pandas now tells Arrow of its periods, which would else be read as counts.
    with parquet.ParquetFile(file.path) as data:
        file.check(data.metadata.num_rows, MAX_ROWS, "rows")
        indexes = _unstored_indexes(data)
        header = [*data.schema_arrow.names, *indexes]

    def column(data: Any, title: str) -> pd.Series:
        if title in indexes:
            return pd.Series(indexes[title])
        return data.read([title]).column(0).to_pandas(integer_object_nulls=True)

    def read(positions: Sequence[int]) -> Body:
        with parquet.ParquetFile(file.path) as data:
            return Body({j: column(data, header[j]) for j in positions})

    return Table(file.name, header, read)


def _unstored_indexes(data: Any) -> dict[str, range]:
    """Of an index of evenly spaced whole numbers, such as years, pandas saves only a description."""
    schema = data.schema_arrow
    titles = [fold(title) for title in schema.names]
    indexes = {}
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["name"] and fold(str(index["name"])) not in titles:
            numbers = range(index["start"], index["stop"], index["step"])
            if len(numbers) == data.metadata.num_rows:  # Another program may have left rows out.
                indexes[str(index["name"])] = numbers
    return indexes


class _Stata(StataReader):
    """pandas keeps to itself how many rows there are, and each column's format and set of labels."""

    def shape(self) -> tuple[int, int]:
        width = len(self.variable_labels())
        return self._nobs, width

    def formats(self) -> list[str]:
        return self._fmtlist

    def codes(self) -> list[Codes]:
        labels = self.value_labels()
        return [Codes(labels.get(name, {})) for name in self._lbllist]


def open_stata(file: File) -> Table:
    stata = partial(_Stata, file.path, convert_dates=False, convert_categoricals=False)
    with stata() as reader:
        count, width = reader.shape()
        file.check(count, MAX_ROWS, "rows")
        descriptions = reader.variable_labels()
        codes = reader.codes()
        dated = clocks.by_position(map(clocks.stata, reader.formats()))
    header = list(descriptions)

    def read(positions: Sequence[int]) -> Body:
        names = [header[j] for j in positions]
        size = _CHUNK_CELLS // width
        with stata(columns=names) as reader:
            chunks = [reader.read(size).copy() for _ in range(0, count, size)]
        frame = pd.concat(chunks, ignore_index=True) if chunks else pd.DataFrame(columns=names)
        return Body({j: frame[header[j]] for j in positions}, codes={j: codes[j] for j in positions})

    return Table(file.name, header, read, descriptions=list(descriptions.values()), clocks=dated)


def open_spss_or_sas(file: File, kind: str, encoding: str | None) -> Table:
    options = {"user_missing": True} if kind == "SPSS" else {}
    read_file = getattr(file.library("pyreadstat"), _READSTAT[kind])
    reader = partial(read_file, str(file.path), **options)
    reader = partial(reader, encoding=encoding) if encoding else reader
    _, meta = reader(metadataonly=True)
    file.check(meta.number_rows or 0, MAX_ROWS, "rows")
    header = [name or "" for name in meta.column_names]
    formats = [(meta.original_variable_types.get(name) or "").upper() for name in header]
    if kind == "SAS transport" and file.path.stat().st_size % 80:  # The format states no number of rows.
        raise ScenarioError(f"population.file: {file.name} is cut short or damaged. Get it again.")

    def read(positions: Sequence[int]) -> Body:
        is_misread = any(formats[j].startswith("DTDATE") for j in positions)  # pyreadstat takes its seconds for days.
        frame, meta = reader(usecols=[header[j] for j in positions], disable_datetime_conversion=is_misread)
        file.check(len(frame), MAX_ROWS, "rows")
        codes = {
            j: Codes(
                meta.variable_value_labels.get(header[j], {}),
                [(span["lo"], span["hi"]) for span in meta.missing_ranges.get(header[j], [])],
            )
            for j in positions
        }
        return Body({j: frame[header[j]] for j in positions}, codes=codes)

    clock = clocks.spss if kind.startswith("SPSS") else clocks.sas  # pyreadstat converts only some formats of dates.
    dated = clocks.by_position(map(clock, formats))
    return Table(file.name, header, read, descriptions=meta.column_labels, clocks=dated)
