"""The formats whose columns have names and types: Parquet, Stata, SPSS, SAS and R."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from abm.errors import ScenarioError
from abm.tables.formats.files import MAX_ROWS, MAX_WHOLE_BYTES, File, candidates, choose
from abm.tables.table import Body, Codes, Table, find_header

_CHUNK_CELLS = 2_000_000
_READSTAT = {"SPSS": "read_sav", "SPSS portable": "read_por", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}


def open_parquet(file: File) -> Table:
    from pyarrow import parquet

    with parquet.ParquetFile(file.path) as data:
        header = data.schema_arrow.names
        file.check(data.metadata.num_rows, MAX_ROWS, "rows")

    def read(positions: Sequence[int]) -> Body:
        with parquet.ParquetFile(file.path) as data:
            return Body({j: data.read([header[j]]).column(0).to_pandas(integer_object_nulls=True) for j in positions})

    return Table(file.name, header, read)


class _Stata(StataReader):
    """pandas keeps to itself how many rows there are, and which set of labels belongs to which column."""

    def shape(self) -> tuple[int, int]:
        width = len(self.variable_labels())
        return self._nobs, width

    def codes(self) -> list[Codes]:
        labels = self.value_labels()
        return [Codes(labels.get(name, {})) for name in self._lbllist]


def open_stata(file: File) -> Table:
    stata = partial(_Stata, file.path, convert_dates=False, convert_categoricals=False)
    with stata() as reader:
        (count, width), descriptions = reader.shape(), reader.variable_labels()
        file.check(count, MAX_ROWS, "rows")
        header, codes = list(descriptions), reader.codes()

    def read(positions: Sequence[int]) -> Body:
        names, size = [header[j] for j in positions], _CHUNK_CELLS // width
        with stata(columns=names) as reader:
            chunks = [reader.read(size).copy() for _ in range(0, count, size)]
        frame = pd.concat(chunks, ignore_index=True) if chunks else pd.DataFrame(columns=names)
        return Body({j: frame[header[j]] for j in positions}, codes={j: codes[j] for j in positions})

    return Table(file.name, header, read, descriptions=list(descriptions.values()))


def open_spss_or_sas(file: File, kind: str, encoding: str | None) -> Table:
    options = {"user_missing": True} if kind == "SPSS" else {}
    reader = partial(getattr(file.library("pyreadstat"), _READSTAT[kind]), str(file.path), **options)
    reader = partial(reader, encoding=encoding) if encoding else reader
    _, meta = reader(metadataonly=True)
    file.check(meta.number_rows or 0, MAX_ROWS, "rows")
    header = [name or "" for name in meta.column_names]
    if kind == "SAS transport" and file.path.stat().st_size % 80:  # The format states no number of rows.
        raise ScenarioError(f"population.file: {file.name} is cut short or damaged. Get it again.")

    def read(positions: Sequence[int]) -> Body:
        frame, meta = reader(usecols=[header[j] for j in positions])
        file.check(len(frame), MAX_ROWS, "rows")
        codes = {
            j: Codes(
                meta.variable_value_labels.get(header[j], {}),
                [(span["lo"], span["hi"]) for span in meta.missing_ranges.get(header[j], [])],
            )
            for j in positions
        }
        return Body({j: frame[header[j]] for j in positions}, codes=codes)

    return Table(file.name, header, read, descriptions=meta.column_labels)


class _Labelled(NamedTuple):
    values: Any
    codes: Codes


def open_r(file: File, wanted: Collection[str], options: Mapping[str, Any]) -> Table:
    rdata = file.library("rdata")
    file.check(file.path.stat().st_size, MAX_WHOLE_BYTES, "bytes for its format")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": lambda columns, _: dict(columns),
        "haven_labelled": _haven_labelled,
        "integer64": _integer64,
    }

    def convert(node: Any) -> Any:
        encoding = options.get("encoding", "utf-8")
        return rdata.conversion.convert(replace(parsed, object=node), classes, default_encoding=encoding)

    def entries(node: Any) -> Iterator[tuple[str, Any]]:
        while node is not None and node.info.type.name == "LIST":
            yield str(convert(node.tag)), node.value[0]
            node = node.value[1]

    def is_frame(node: Any) -> bool:
        return any(name == "class" and "data.frame" in convert(x) for name, x in entries(node.attributes))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About the file's name, and classes such as the tibble's.
        parsed = rdata.parser.parse_data(file.path.read_bytes())
        objects = dict(entries(parsed.object)) or {"": parsed.object}
        # A workspace also holds functions and fitted models, which rdata cannot always convert.
        frames = {name: convert(node) for name, node in objects.items() if is_frame(node)}
    found = {x: find_header([list(frames[x])], wanted).found for x in candidates(file, frames, options.get("sheet"))}
    name = choose(file, found, len(wanted))
    columns = [x if isinstance(x, _Labelled) else _Labelled(x, Codes({})) for x in frames[name].values()]

    def read(positions: Sequence[int]) -> Body:
        series = {j: pd.Series(columns[j].values) for j in positions}
        file.check(len(series[positions[0]]), MAX_ROWS, "rows")
        return Body(series, codes={j: columns[j].codes for j in positions})

    source = file.name if len(frames) == 1 else f"{file.name} (data frame {name!r})"
    return Table(source, [str(title) for title in frames[name]], read)


def _haven_labelled(values: Any, attributes: Mapping[str, Any]) -> _Labelled:
    """A column that R's haven package has read from a Stata, SPSS or SAS file."""
    named = attributes.get("labels")
    labels = {} if named is None else dict(zip(named.values.tolist(), named[named.dims[0]].values.tolist()))
    missing = [(x, x) for x in attributes.get("na_values", ())]
    if "na_range" in attributes:
        missing.append(tuple(attributes["na_range"]))
    return _Labelled(values, Codes(labels, missing))


def _integer64(values: np.ndarray, _: Mapping[str, Any]) -> pd.arrays.IntegerArray:
    """R's large whole numbers are stored in the bits of doubles."""
    whole = np.asarray(values, float).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
