"""The data frames of R's .rds and .RData files."""

import codecs
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.errors import ScenarioError
from abm.tables.dates import Clock
from abm.tables.formats import clocks
from abm.tables.formats.files import MAX_ROWS, MAX_WHOLE_BYTES, File, candidates, choose
from abm.tables.header import Wanted
from abm.tables.table import Body, Codes, Table


class _Labelled(NamedTuple):
    values: Any
    codes: Codes


def open_r(file: File, wanted: Wanted, options: Mapping[str, Any]) -> Table:
    file.check(file.path.stat().st_size, MAX_WHOLE_BYTES, "bytes for its format")
    workspace = _Workspace(file, options.get("encoding"))
    frames = workspace.frames()
    headers = {
        name: wanted.header(0, workspace.texts(frames[name], "names"))
        for name in candidates(file, frames, options.get("sheet"))
    }
    name = choose(file, headers)
    columns = frames[name].value

    def read(positions: Sequence[int]) -> Body:
        body = Body({})
        for j in positions:
            values = workspace.convert(columns[j])
            if isinstance(values, _Labelled):
                body.codes[j] = values.codes
                values = values.values
            body.columns[j] = pd.Series(values)
            file.check(len(values), MAX_ROWS, "rows")
        return body

    source = file.name if len(frames) == 1 else f"{file.name} (data frame {name!r})"
    return Table(source, headers[name].titles, read, clocks=clocks.by_position(map(workspace.clock, columns)))


class _Workspace:
    """A file's objects, converted one by one: it may also hold functions and models, which rdata cannot convert."""

    def __init__(self, file: File, encoding: str | None) -> None:
        self.file = file
        self.rdata = file.library("rdata")
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # About the file's name.
            self.parsed = self.rdata.parser.parse_data(file.path.read_bytes())
        self.encoding = encoding or _native_encoding(self.parsed.extra.encoding)
        self.classes = {
            **self.rdata.conversion.DEFAULT_CLASS_MAP,
            "haven_labelled": _haven_labelled,
            "integer64": _integer64,
            "ts": lambda values, _: values,
        }

    def frames(self) -> dict[str, Any]:
        objects = dict(self._entries(self.parsed.object)) or {"": self.parsed.object}
        return {name: node for name, node in objects.items() if "data.frame" in self.texts(node, "class")}

    def texts(self, node: Any, attribute: str) -> list[str]:
        value = dict(self._entries(node.attributes)).get(attribute)
        return [] if value is None else [str(text) for text in self.convert(value)]

    def clock(self, column: Any) -> Clock | None:
        zones = self.texts(column, "tzone")
        return clocks.r(self.texts(column, "class"), zones[0] if zones else "")

    def convert(self, node: Any) -> Any:
        data = replace(self.parsed, object=node)
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # About classes that rdata lacks.
                return self.rdata.conversion.convert(data, self.classes, default_encoding=self.encoding)
        except UnicodeDecodeError:
            raise ScenarioError(
                f"population.encoding: {self.file.name} holds text that is not {self.encoding}. Give the encoding of "
                'the computer that saved it, as in encoding = "cp1252".'
            ) from None

    def _entries(self, node: Any) -> Iterator[tuple[str, Any]]:
        """The names and values of a pair list."""
        while node is not None and node.info.type.name == "LIST":
            yield str(self.convert(node.tag)), node.value[0]
            node = node.value[1]


def _native_encoding(stated: str | None) -> str:
    """That of the text which is not marked with one. UTF-8 extends ASCII, and stands in where none is stated."""
    try:
        name = codecs.lookup(stated or "ascii").name
    except LookupError:
        return "utf-8"
    return "utf-8" if name == "ascii" else name


def _haven_labelled(values: Any, attributes: Mapping[str, Any]) -> _Labelled:
    """A column that R's haven package has read from a Stata, SPSS or SAS file."""
    named = attributes.get("labels")
    labels = {} if named is None else dict(zip(named.values.tolist(), named[named.dims[0]].values.tolist()))
    missing = [(x, x) for x in attributes.get("na_values", ())]
    if "na_range" in attributes:
        missing.append(tuple(np.ma.asarray(attributes["na_range"], float).filled(np.nan)))
    return _Labelled(values, Codes(labels, missing))


def _integer64(values: np.ndarray, _: Mapping[str, Any]) -> pd.arrays.IntegerArray:
    """R's large whole numbers are stored in the bits of doubles."""
    whole = np.asarray(values, float).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
