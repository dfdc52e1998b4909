"""Open a file as a table. Its first bytes tell the format, since names are often wrong."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from abm.errors import ScenarioError
from abm.tables.formats.archives import unpack
from abm.tables.formats.files import File
from abm.tables.header import Wanted
from abm.tables.table import Body, Table

_SIGNATURES = {
    "Excel": rb"\xd0\xcf\x11\xe0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01",
    "Parquet": rb"PAR1\x15",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{40,42}ASCII SPSS PORT FILE|.{400,480}SPSSPORT",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n",
}
_SHEETS = ("Excel", "OpenDocument")
_OPTIONS = {
    "sheet": (*_SHEETS, "R"),
    "encoding": ("text", "SPSS", "SAS", "SAS transport", "R"),
    "separator": ("text",),
    "row_names": ("text",),
    "header_rows": ("text", *_SHEETS),
}


@contextmanager
def open_table(path: Path, wanted: Wanted, options: Mapping[str, Any]) -> Iterator[Table]:
    """The header is recognised by what is `wanted`."""
    with ExitStack() as stack:
        with _reading(path):
            file = unpack(path, options.get("unpack"), stack)
            kind = _format(file)
            for option, kinds in _OPTIONS.items():
                if option in options and kind not in kinds:
                    raise ScenarioError(
                        f"population.{option}: applies only to {', '.join(kinds)} files, and {file.name} is {kind}. "
                        "Remove it."
                    )
            table = _open(file, kind, wanted, options, stack)

        def read(positions: Sequence[int]) -> Body:
            with _reading(path):
                return table.read(positions)

        yield replace(table, read=read)


def _format(file: File) -> str:
    start = file.start()
    return file.workbook() or next((kind for kind, x in _SIGNATURES.items() if re.match(x, start, re.S)), "text")


def _open(file: File, kind: str, wanted: Wanted, options: Mapping[str, Any], stack: ExitStack) -> Table:
    if kind == "text":
        from abm.tables.formats.delimited import open_text

        return open_text(file, wanted, options)
    if kind in _SHEETS:
        from abm.tables.formats.sheets import open_sheet

        return open_sheet(file, wanted, options, stack)
    if kind == "R":
        from abm.tables.formats.r import open_r

        return open_r(file, wanted, options)
    from abm.tables.formats import typed

    match kind:
        case "Parquet":
            return typed.open_parquet(file)
        case "Stata":
            return typed.open_stata(file)
    return typed.open_spss_or_sas(file, kind, options.get("encoding"))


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
            "damaged or encrypted; get it again, or save it as CSV."
        ) from error
