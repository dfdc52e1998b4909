"""The sheets of Excel and OpenDocument files.

The libraries give the cells' values. They do not tell merged cells, or formulas that were never calculated, from empty
ones, so these marks are looked up in the sheets' XML. Rows and columns count from 0.
"""

import io
import re
import shutil
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from abm.errors import ScenarioError
from abm.tables.formats.files import MAX_WHOLE_BYTES, MAX_WHOLE_CELLS, File
from abm.tables.table import Uncalculated

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"

_NAMESPACES = {  # Of Excel's "Strict Open XML", and the usual ones.
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"http://purl.oclc.org/ooxml/officeDocument/": b"http://schemas.openxmlformats.org/officeDocument/2006/",
}
_CALAMINE = (0, 6, 2)  # Earlier ones mix the rows of a table that has an empty row and does not start in column A.
_PART_START = 2**20  # Bytes: enough for a part's root element, or for a whole list of relations.


@dataclass
class Marks:
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # Column, first row, and the row after the last.
    valueless: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))  # By column, then row.


class Sheet(NamedTuple):
    rows: Callable[[], Iterable[Sequence[object]]]
    marks: Callable[[], Marks]


def open_workbook(file: File, stack: ExitStack) -> dict[str, Sheet]:
    if file.workbook() == "Excel":
        return _xlsx(file, stack)
    file.check(file.path.stat().st_size, MAX_WHOLE_BYTES, "bytes for its format")
    return _ods(file, stack) if file.workbook() else _xls(file, stack)


def _xlsx(file: File, stack: ExitStack) -> dict[str, Sheet]:
    from openpyxl.reader.excel import ExcelReader

    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")  # About styles and other things we do not read.
    reader = ExcelReader(stack.enter_context(_usual_xlsx(file)), read_only=True, data_only=True, keep_links=False)
    reader.read()
    parts = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
    is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', reader.archive.read(reader.parser.workbook_part_name)))

    def marks(name: str) -> Marks:
        with reader.archive.open(parts[name]) as stream:
            return _xlsx_marks(stream, is_stale)

    for sheet in reader.wb.worksheets:
        sheet.reset_dimensions()  # Some programs state them wrongly.
    return {
        x.title: Sheet(partial(x.iter_rows, values_only=True), partial(marks, x.title)) for x in reader.wb.worksheets
    }


def _usual_xlsx(file: File) -> IO[bytes]:
    """The workbook, or for a strict one a copy under the usual namespaces, which are all that openpyxl knows."""
    with zipfile.ZipFile(file.path) as archive:
        names = archive.namelist()
        if "xl/workbook.bin" in names:
            raise ScenarioError(f"population.file: {file.name} is a binary workbook (.xlsb). Save it as .xlsx or CSV.")
        relations = b"".join(archive.read(name) for name in names if name.endswith("workbook.xml.rels"))
        if not any(strict in relations for strict in _NAMESPACES):
            return file.path.open("rb")
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
            for name in names:
                with archive.open(name) as part, copy.open(name, "w", force_zip64=True) as new_part:
                    start = part.read(_PART_START)
                    for strict, usual in _NAMESPACES.items():
                        start = start.replace(strict, usual)
                    new_part.write(start)
                    shutil.copyfileobj(part, new_part)
        return content


def _xlsx_marks(stream: IO[bytes], is_stale: bool) -> Marks:
    """A program that cannot calculate saves no value, or saves 0 for every formula and calls the workbook stale."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    marks = Marks()
    zeros = []
    row = 0
    shared: dict[str | None, str] = {}  # A formula that was copied is written in its first cell only.
    for _, element in iterparse(stream):
        if element.tag.endswith("}mergeCell"):
            left, top, _, bottom = range_boundaries(element.attrib["ref"])
            marks.merged.append((left - 1, top - 1, bottom))
        elif element.tag.endswith("}row"):
            space = element.tag.removesuffix("row")
            column = 0
            row = int(float(element.get("r", row + 1)))
            for cell in element if list(element.iter(f"{space}f")) else ():
                column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                if (formula := cell.find(f"{space}f")) is None:
                    continue
                shared[formula.get("si")] = formula.text or shared.get(formula.get("si"), "")
                value = cell.findtext(f"{space}v")
                text = Uncalculated(f"={shared[formula.get('si')]}")
                if value is None or (not value and cell.get("t") != "str"):
                    marks.valueless[column - 1][row - 1] = text
                elif is_stale := is_stale and value == "0":
                    zeros.append((column - 1, row - 1, text))
            element.clear()
    for column, row, text in zeros if is_stale else ():
        marks.valueless[column][row] = text
    return marks


def _xls(file: File, stack: ExitStack) -> dict[str, Sheet]:
    import xlrd

    book = stack.enter_context(xlrd.open_workbook(str(file.path), formatting_info=True, logfile=io.StringIO()))

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_950_000:  # Later dates overflow.
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[list[object]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    return {
        x.name: Sheet(partial(rows, x), partial(Marks, [(left, top, stop) for top, stop, left, _ in x.merged_cells]))
        for x in book.sheets()
    }


def _ods(file: File, stack: ExitStack) -> dict[str, Sheet]:
    calamine = file.library("python_calamine")
    installed = metadata.version("python-calamine")
    if tuple(map(int, re.findall(r"\d+", installed))) < _CALAMINE:
        raise ScenarioError(
            f"population.file: python-calamine {installed} may lose rows of {file.name}. "
            "Run: pip install --upgrade python-calamine"
        )
    with zipfile.ZipFile(file.path) as archive, archive.open("content.xml") as stream:
        file.check(archive.getinfo("content.xml").file_size, MAX_WHOLE_BYTES, "bytes for its format, once unpacked")
        marks = dict(_ods_marks(file, stream))
    book = calamine.CalamineWorkbook.from_filelike(stack.enter_context(file.path.open("rb")))

    def rows(name: str) -> list[list[object]]:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    return {name: Sheet(partial(rows, name), partial(marks.__getitem__, name)) for name in book.sheet_names}


def _ods_marks(file: File, stream: IO[bytes]) -> Iterator[tuple[str, Marks]]:
    """Each sheet's marks. A few bytes can repeat a cell without end, so the cells are counted on the way."""
    marks = Marks()
    row = 0
    height = 0
    width = 0
    earlier = 0
    for _, element in iterparse(stream):
        if element.tag == f"{_TABLE}table":
            yield element.attrib[f"{_TABLE}name"], marks
            earlier = earlier + height * width
            marks = Marks()
            row = 0
            height = 0
            width = 0
        elif element.tag == f"{_TABLE}table-row":
            rows = range(row, row + _count(element, "rows-repeated"))
            columns = range(0)
            for cell in element:
                columns = range(columns.stop, columns.stop + _count(cell, "columns-repeated"))
                if len(cell) or f"{_OFFICE}value-type" in cell.attrib or f"{_TABLE}formula" in cell.attrib:
                    height = rows.stop
                    width = max(width, columns.stop)
                    file.check(earlier + height * width, MAX_WHOLE_CELLS, "cells for its format")
                    _mark_ods_cell(marks, cell, rows, columns)
            row = rows.stop
            element.clear()


def _mark_ods_cell(marks: Marks, cell: Element, rows: range, columns: range) -> None:
    if (span := _count(cell, "rows-spanned")) > 1:
        marks.merged += [(j, rows.start, rows.start + span) for j in columns]
    if cell.get(f"{_CALC}value-type") == "error":
        text = "".join(cell.itertext()).strip() or "#ERROR"
    elif f"{_TABLE}formula" in cell.attrib and f"{_OFFICE}value-type" not in cell.attrib and not len(cell):
        text = Uncalculated(cell.attrib[f"{_TABLE}formula"].removeprefix("of:"))
    else:
        return
    for j in columns:
        marks.valueless[j].update(dict.fromkeys(rows, text))


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
