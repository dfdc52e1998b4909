"""Archives, workbooks and the files of statistics packages."""

import bz2
import gzip
import io
import lzma
import math
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow

from abm.errors import ScenarioError
from abm.tables.formats import archives, decoding, workbooks
from tests.population.writers import WRAPPINGS, WRITERS, r_frame, written, zipped

FILES = Path(__file__).with_name("files")
HOMES = pd.DataFrame({"a": [1.5, 0.5, 1], "k": [2.0, 1, 3], "label": ["Zoe", "Ann", "Bo"]})


def is_homes(population):
    return population.frame()[["a", "k"]].equals(HOMES[["a", "k"]])


def edited(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    assert old in files[part]
    return zipped(files | {part: files[part].replace(old, new)})


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_in_every_wrapping(read, suffix, tmp_path, monkeypatch):
    content = written(HOMES, suffix)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    for name, wrap in WRAPPINGS.items():
        population = read(wrapped := wrap(content))
        assert is_homes(population) and population.labels.tolist() == HOMES["label"].tolist()
        if (name, suffix) != ("bare", "csv"):
            with pytest.raises(ScenarioError):
                read(wrapped[: len(wrapped) // 2])
    assert not list(scratch.iterdir())


def test_files_that_r_wrote(read):
    assert is_homes(read(file=str(FILES / "homes.sas7bdat")))
    file = str(FILES / "several.RData")
    with pytest.raises(ScenarioError, match='homes, coded, large. Choose one, as in sheet = "homes"'):
        read(file=file)
    assert read(file=file, sheet="homes").labels.tolist() == ["Zoë", "Ann", "Bo"]
    with pytest.raises(ScenarioError, match="-1 for 'No answer'"):
        read(file=file, sheet="coded")
    assert is_homes(read(file=file, sheet="coded", drop_missing=True))
    large = read(file=file, sheet="large", drop_missing=True)
    assert (large.a.tolist(), large.k.tolist()) == ([5e9], [2.5])


def test_an_archive_with_several_tables_names_them(read):
    content = zipped({"w/2019.csv": "a,k\n1,1", "w/2022.csv.gz": gzip.compress(b"a,k\n2,2"), "codebook.pdf": "%PDF"})
    with pytest.raises(ScenarioError, match='tables: w/2019.csv, w/2022.csv.gz. Choose one, as in unpack = "w/2019'):
        read(content, "p.zip")
    for name in ("w/2022.csv.gz", "2022.csv.gz", "2022*"):
        assert read(file="p.zip", unpack=name).a.tolist() == [2]
    with pytest.raises(ScenarioError, match="has no '2020.csv'"):
        read(file="p.zip", unpack="2020.csv")
    with pytest.raises(ScenarioError, match="holds no table. It holds: codebook.pdf"):
        read(zipped({"codebook.pdf": "%PDF"}))
    with pytest.raises(ScenarioError, match="unpack: applies only to zip"):
        read("a,k\n1,1", unpack="x")


@pytest.mark.parametrize(("suffix", "module"), [("sav", "pyreadstat"), ("rds", "rdata"), ("ods", "python_calamine")])
def test_a_missing_library_comes_with_its_install_command(read, monkeypatch, suffix, module):
    content = written(HOMES, suffix)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ScenarioError, match=r'pip install "mfg-growth\[formats\]"'):
        read(content)


def test_limits_hold_for_what_is_unpacked(read, monkeypatch):
    monkeypatch.setattr(archives, "MAX_BYTES", 10_000)
    content = b"a,k\n" + b"1,2\n" * 2500
    for packed in (bz2.compress(content), zipped({"p.csv": content}), written(HOMES, "xlsx")):
        with pytest.raises(ScenarioError, match="limit of 10,000 bytes, once unpacked"):
            read(packed)
    monkeypatch.undo()
    monkeypatch.setattr(archives, "ANY_RATIO_BYTES", 10_000)
    with pytest.raises(ScenarioError, match="at more than 200 to 1"):
        read(bz2.compress(content * 10))
    for _ in range(5):
        content = gzip.compress(content[:4000])
    with pytest.raises(ScenarioError, match="packed over 4 times"):
        read(content)


def test_limits_on_rows_lines_and_cells(read, monkeypatch, tmp_path):
    monkeypatch.setattr(decoding, "MAX_ROWS", 100)
    monkeypatch.setattr(decoding, "MAX_LINE", 100)
    for content, what in [("1,2\n" * 400, "rows"), ("1," * 400, "characters in a line")]:
        with pytest.raises(ScenarioError, match=f"limit of 100 {what}"):
            read("a,k\n" + content)
    read(written(HOMES, "ods"))
    row = b"<table:table-row"
    with pytest.raises(ScenarioError, match="limit of 50,000,000 cells"):
        read(edited(tmp_path / "p.csv", "content.xml", row, row + b' table:number-rows-repeated="99999999"'))


PEAK = """
import sys, tracemalloc, pyarrow
from pathlib import Path
from abm.population.population import build_population
import abm.tables.formats.delimited, abm.tables.numbers
tracemalloc.start()
count = len(build_population(sys.argv[1], [], Path()))
print(count, tracemalloc.get_traced_memory()[1] + pyarrow.default_memory_pool().max_memory())
"""


@pytest.mark.slow
def test_memory_follows_the_columns_that_are_used(tmp_path):
    with (path := tmp_path / "wide.csv").open("w") as file:
        file.write("a,k" + "".join(f",x{j}" for j in range(2000)) + "\n")
        file.writelines(f"{n}.5,2" + ",12345.6" * 2000 + "\n" for n in range(5000))
        file.write("\nSource: our survey\n")
    output = subprocess.run([sys.executable, "-c", PEAK, path], capture_output=True, text=True, check=True).stdout
    count, peak = map(int, output.split())
    assert count == 5000 and peak < path.stat().st_size / 2


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
def test_a_merged_cell_holds_for_all_its_rows(read, tmp_path, suffix):
    frame = pd.concat({2019: HOMES.assign(a=9), 2022: HOMES}, names=["year", "id"])
    path = tmp_path / f"p.{suffix}"
    if suffix == "xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("data")
        for n, row in enumerate([["a", "k"], *frame[["a", "k"]].to_numpy().tolist()]):
            sheet.write(n, 1, row[0])
            sheet.write(n, 2, row[1])
        for first, last, text in [(0, 0, "year"), (1, 3, 2019), (4, 6, 2022)]:
            sheet.write_merge(first, last, 0, 0, text)
        book.save(path)
    else:
        frame.to_excel(path, startrow=2, startcol=1, engine="odf" if suffix == "ods" else "openpyxl")
    assert is_homes(read(file=path.name, where={"year": 2022}))
    assert is_homes(read(file=path.name, exclude={"year": 2019}))


def workbook(rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_rows_that_are_merged_whole_count_once(read):
    content = workbook([["a", "k"], [], [1, 2], [], [3, 4]], ["A1:A2", "B1:B2", "A3:A4", "B3:B4"])
    assert read(content).a.tolist() == [1, 3]


@pytest.mark.parametrize("drop_missing", [False, True])
@pytest.mark.parametrize("below", [[], [[3, 4]]])
def test_a_formula_without_its_value_is_refused(read, tmp_path, drop_missing, below):
    message = r"row 3, column 'a' holds the formula =A2\*2"
    with pytest.raises(ScenarioError, match=message):
        read(workbook([["a", "k"], [1, 2], ["=A2*2", "=B2*2"], *below]), "p.xlsx", drop_missing=drop_missing)
    path, part = tmp_path / "p.xlsx", "xl/worksheets/sheet1.xml"
    empty = b"<v />" if b"<v />" in zipfile.ZipFile(path).read(part) else b"<v></v>"
    with pytest.raises(ScenarioError, match=message):  # XlsxWriter saves 0 for every formula.
        read(edited(path, part, empty, b"<v>0</v>"), drop_missing=drop_missing)
    assert read(edited(path, part, empty, b"<v>7</v>")).a[1] == 7


def test_a_total_without_its_value_can_be_dropped(read):
    content = workbook([["a", "k"], [1, 2], [3, 4], ["=SUM(A2:A3)", "=SUM(B2:B3)"]])
    assert read(content, drop_missing=True).a.tolist() == [1, 3]


@pytest.fixture(params=["dta114", "dta118", "sav"])
def read_labelled(request, read, tmp_path):
    def read_labelled(columns, labels, /, **options):
        frame, path = pd.DataFrame({"k": 1.0, **columns}), tmp_path / "p"
        if request.param == "sav":
            pyreadstat.write_sav(frame, str(path), variable_value_labels=labels)
        else:
            frame.to_stata(path, value_labels=labels, version=int(request.param[3:]))
        return read(file="p", **options)

    return read_labelled


def test_codes_for_no_answer_are_no_money(read_labelled):
    data = {"a": [100, -1, 0, 9999, 5000, -7]}, {"a": {-1: "No answer", 9999: "Other", 0: "None", 5000: "5000 or more"}}
    with pytest.raises(ScenarioError, match="row 2, .* -1 for 'No answer', 9999 for 'Other'.*value_labels = false"):
        read_labelled(*data)
    population = read_labelled(*data, drop_missing=True)
    assert population.a.tolist() == [100, 0, 5000, -7] and "0 ('None')" in population.notes[0]
    assert read_labelled(*data, value_labels=False).a.tolist() == data[0]["a"]


def test_encoded_amounts_and_brackets(read_labelled):
    encoded = {"a": [1, 3, 2, 0]}, {"a": {0: "NA", 1: "0.5", 2: "1.5", 3: "2,500.5"}}
    assert read_labelled(*encoded, drop_missing=True).a.tolist() == [0.5, 2500.5, 1.5]
    with pytest.raises(ScenarioError, match="No row is usable"):
        read_labelled({"a": [0, 1, 2]}, {"a": {0: "None", 1: "1 to 999", 2: "1,000 or more"}}, drop_missing=True)


def test_labels_in_filters_names_and_parameters(read_labelled):
    columns = {"a": [1, 2, 3], "area": [1, 2, 2], "year": [1, 1, 2], "gamma": [1, 2, -1]}
    labels = {"area": {1: "North", 2: "South"}, "year": {1: "2", 2: "2022"}, "gamma": {1: "low", 2: "high", -1: "n/a"}}
    for where in ({"area": 2}, {"area": "South"}):
        population = read_labelled(columns, labels, where=where, label="area", drop_missing=True)
        assert (population.labels.tolist(), population.parameters["gamma"].tolist()) == (["South"], [2])
    options = {"columns": {"gamma": False}}
    assert read_labelled(columns, labels, where={"year": 2022}, **options).a.tolist() == [3]
    with pytest.raises(ScenarioError, match="both a value label"):
        read_labelled(columns, labels, where={"year": 2}, **options)
    assert read_labelled(columns, labels, where={"year": 2}, value_labels=True, **options).a.tolist() == [1, 2]


def test_what_spss_declares_missing_stays_missing(read, tmp_path):
    frame = pd.DataFrame({"a": [1, -8, 99, 2], "k": 1, "v7": 5})
    pyreadstat.write_sav(
        frame,
        str(tmp_path / "p"),
        missing_ranges={"a": [{"lo": -9, "hi": -1}, 99]},
        column_labels={"v7": "Household weight"},
    )
    population = read(file="p", drop_missing=True, value_labels=False)
    assert population.a.tolist() == [1, 2] and 'weight = "v7"' in population.notes[-1]


def test_a_range_of_missing_values_may_be_open(read, tmp_path):
    frame = pd.DataFrame({"a": [1.0, -9, 2, -8, 3], "k": [1.0, 1, 1, 1, 98]})
    ranges = {"a": [{"lo": -sys.float_info.max, "hi": -1}], "k": [{"lo": 97, "hi": sys.float_info.max}]}
    pyreadstat.write_sav(frame, str(tmp_path / "p"), missing_ranges=ranges)
    assert read(file="p", drop_missing=True).a.tolist() == [1, 2]
    for end in (math.inf, math.nan):
        haven = {"class": ["haven_labelled_spss", "haven_labelled"]}
        columns = [
            ("a", [*frame.a], haven | {"na_range": [-end, -1]}),
            ("k", [*frame.k], haven | {"na_range": [97, end]}),
        ]
        assert read(r_frame(columns), drop_missing=True).a.tolist() == [1, 2]


def test_an_ods_table_away_from_the_corner_with_empty_rows(read, tmp_path, monkeypatch):
    """This sets the lower bound on python-calamine."""
    book = OpenDocumentSpreadsheet()
    sheet = Table(name="data")
    book.spreadsheet.addElement(sheet)
    for cells in [("a", "k"), ("1", "5"), (), ("2", "6"), ("3", "7")]:
        row = TableRow(parent=sheet)
        TableCell(parent=row, numbercolumnsrepeated=3 - len(cells))
        for text in cells:
            TableCell(parent=row, valuetype="string", stringvalue=text)
    book.save(str(tmp_path / "p.ods"))
    population = read(file="p.ods")
    assert (population.a.tolist(), population.k.tolist()) == ([1, 2, 3], [5, 6, 7])
    monkeypatch.setattr(workbooks.metadata, "version", lambda _: "0.6.1")
    with pytest.raises(ScenarioError, match="0.6.1 may lose rows.*--upgrade"):
        read(file="p.ods")


@pytest.mark.parametrize("compress", [lzma.compress, bz2.compress, gzip.compress])
@pytest.mark.parametrize("padding", [0, 4, 20_000])
def test_every_compressed_stream_is_read_or_refused(read, compress, padding):
    first = compress(b"a,k\n1,1\n") + bytes(padding)
    second = compress(b"2,1\n" * 300)
    assert len(read(first + second + bytes(padding))) == 301
    for n in (0, 12, len(second) // 2):
        with pytest.raises(ScenarioError, match="damaged"):
            read(first + second[:n] + bytes([second[n] ^ 0xFF]) + second[n + 1 :])
    with pytest.raises(ScenarioError, match="damaged"):
        read(first + second[:-3])


@pytest.mark.parametrize(("encoding", "name"), [("CP1252", "Genève"), ("CP1251", "Омск"), ("UTF-8", "Łódź")])
def test_r_text_is_in_the_encoding_that_the_file_states(read, encoding, name):
    content = r_frame([("a", [1, 2], {}), (name, [3, 4], {}), ("label", [name, "x"], {})], encoding)
    population = read(content, columns={"k": name})
    assert (population.k.tolist(), population.labels.tolist()) == ([3, 4], [name, "x"])
    with pytest.raises(ScenarioError, match="encoding: .* not ascii"):
        read(encoding="ascii")


def test_twin_columns_in_r_are_refused_if_used(read):
    columns = [("a", [1], {}), ("k", [2], {}), ("a", [3], {}), ("x", [4], {})]
    with pytest.raises(ScenarioError, match="columns 1, 3 of p.csv could each be 'a'"):
        read(r_frame(columns))
    assert read(columns={"a": "x"}).a.tolist() == [4]


def test_a_strict_workbook(read):
    with zipfile.ZipFile(io.BytesIO(workbook([["a", "k"], [1, 2], [3]], ["B2:B3"]))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for kind in (b"spreadsheetml", b"officeDocument"):
        usual = b"http://schemas.openxmlformats.org/%b/2006/" % kind
        parts = {name: x.replace(usual, b"http://purl.oclc.org/ooxml/%b/" % kind) for name, x in parts.items()}
    population = read(zipped(parts))
    assert (population.a.tolist(), population.k.tolist()) == ([1, 3], [2, 2])


@pytest.mark.parametrize(
    ("offset", "value", "cause"), [(10, 9, "Deflate64"), (10, 98, "PPMd"), (8, 1, "protected by a password")]
)
def test_a_zip_that_cannot_be_unpacked_gets_its_cause(read, offset, value, cause):
    content = bytearray(zipped({"p.csv": "a,k\n1,2"}))
    content[content.index(b"PK\x01\x02") + offset] = value
    with pytest.raises(ScenarioError, match=f"{cause}.*Unpack it first"):
        read(content)


def test_a_binary_workbook_gets_its_cause(read):
    with pytest.raises(ScenarioError, match="binary workbook.*Save it as .xlsx"):
        read(zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}))
