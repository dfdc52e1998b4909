"""What the readers of all formats share: the file, the limits on its size, and the choice among several tables."""

import importlib
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from abm.errors import ScenarioError
from abm.tables.draft import MAX_PLAYERS
from abm.tables.header import Header
from abm.util.checks import listing, suggest

MAX_BYTES = 8 * 10**9
MAX_WHOLE_BYTES = 2 * 10**9  # For the formats that cannot be read a few columns at a time.
MAX_WHOLE_CELLS = 50_000_000
MAX_ROWS = MAX_PLAYERS
MAX_LINE = 16_000_000


class File(NamedTuple):
    path: Path
    name: str  # In messages. The path may be that of an unpacked copy.

    def start(self) -> bytes:
        with self.path.open("rb") as stream:
            return stream.read(512)

    def workbook(self) -> str | None:
        """The kind of spreadsheet, if this is a zip archive that holds the parts of one."""
        if not self.start().startswith(b"PK\x03\x04"):
            return None
        with zipfile.ZipFile(self.path) as archive:
            names = {name.lower().replace("\\", "/") for name in archive.namelist()}
        if "[content_types].xml" in names or "xl/workbook.xml" in names:
            return "Excel"
        return "OpenDocument" if {"content.xml", "meta-inf/manifest.xml"} <= names else None

    def check(self, count: int, limit: int, what: str) -> None:
        if count > limit:
            raise ScenarioError(
                f"population.file: {self.name} is over the limit of {limit:,} {what}. "
                "Save the rows and columns that you need in a smaller file."
            )

    def library(self, module: str) -> ModuleType:
        try:
            return importlib.import_module(module)
        except ImportError:
            raise ScenarioError(
                f'population.file: reading {self.name} needs an extra: pip install "mfg-growth[formats]"'
            ) from None


def candidates(file: File, names: Collection[str], sheet: str | int | None) -> list[str]:
    """The sheets of a workbook, or the data frames of an R file, among which the table is to be found."""
    if not names:
        raise ScenarioError(f"population.file: {file.name} holds no sheet or data frame.")
    if sheet is not None and str(sheet) not in names:
        raise ScenarioError(
            f"population.sheet: {file.name} has no sheet named {str(sheet)!r}"
            f"{suggest(sheet, names)}. Its sheets are: {listing(names)}."
        )
    return list(names) if sheet is None else [str(sheet)]


def choose(file: File, headers: Mapping[str, Header]) -> str:
    """The one candidate that has the wanted titles, or else the nearest."""
    best = max(headers, key=lambda name: headers[name].match)
    fit = [name for name, header in headers.items() if header.is_complete and header.match == headers[best].match]
    if len(fit) > 1:
        raise ScenarioError(
            f"population.sheet: several sheets of {file.name} have the columns: {listing(fit)}. "
            f'Choose one, as in sheet = "{fit[0]}".'
        )
    return best
