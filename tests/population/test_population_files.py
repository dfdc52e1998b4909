import gzip

import numpy as np
import pandas as pd
import pytest

from abm.errors import ScenarioError

CLEAN = "label,a,k\nZoë,1234.5,2000\n007,-0.25,3\n"
PLAYERS = {"a": [1234.5, -0.25], "k": [2000, 3], "weight": [0.5, 0.5], "label": ["Zoë", "007"]}
SURVEY = "id,Net Cash,homes,weight,year,area,risk\n1,10,20,1,2019,N,2\n2,30,,1,2019,S,3\n3,50,60,3,2022,S,4\n"
COLUMNS = {"a": "net_cash", "k": "homes"}


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n", "\n , ,\n")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", ", ", "   ")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("ë", "e\u0308"),
        "Holdings of a and k, 2022\n\n" + CLEAN,
        'sep=;\n Label ;"A";K \nZoë;1.234,5;2.000\n007;−0,25;3',
        "label;a;k\nZoë;1\u00a0234,5 €;2 000\n007;0,25-;３",
        'label,a,k\nZoë,"$1,234.50","2,000"\n007,($0.25),300%',
        "label,a,k\nZoë,1'234.5,2E3\n007,-.25,+3.",
        ",label,a,k\n0,Zoë,1234.5,2000\n1,007,-0.25,3",
        '"label" "a" "k"\n"1" "Zoë" 1234.5 2000\n"2" "007" -0.25 3\n',
        'label,a,k,remark\nZoë,1234.5,2000,"two\nlines"\n007,-0.25,3',
    ],
)
def test_text_as_people_save_it(read, content):
    assert read(content).frame().to_dict("list") == PLAYERS


@pytest.mark.parametrize("file", ["p.xlsx", "p.dta", "p117.dta", "p.parquet"])
def test_other_formats_whatever_their_name(read, tmp_path, file):
    frame, path = pd.DataFrame(PLAYERS), tmp_path / file
    if file.endswith("dta"):
        frame.to_stata(path, version=117 if "117" in file else 114)
    else:
        frame.to_excel(path, startrow=2, startcol=1) if file.endswith("xlsx") else frame.to_parquet(path)
    population = read(path.read_bytes(), "renamed.csv")
    assert population.frame().to_dict("list") == PLAYERS
    assert f"row {5 if file.endswith('xlsx') else 2} of renamed.csv" in population.locate(1)
    with pytest.raises(ScenarioError, match="damaged"):
        read(path.read_bytes()[:200], file)


def test_sheets(read, tmp_path):
    with pd.ExcelWriter(tmp_path / "p.xlsx") as book:
        pd.DataFrame({"About": ["text"]}).to_excel(book, sheet_name="notes")
        pd.DataFrame({"a": [1.234, "5,5"], "k": [1, 2], "cash": 9}).to_excel(book, sheet_name="2019")
        pd.DataFrame({"a": [1, "#DIV/0!"], "k": [1, "#N/A"]}).to_excel(book, sheet_name="2022", index=False)
    assert read(file="p.xlsx", sheet=2019).a.tolist() == [1.234, 5.5]
    assert read(file="p.xlsx", columns={"a": "cash"}).a.tolist() == [9, 9]
    for sheet, message in [(None, "several sheets"), ("2020", "no sheet"), ("2022", "row 3, column 'a'")]:
        with pytest.raises(ScenarioError, match=message):
            read(file="p.xlsx", sheet=sheet)


def test_columns_where_unit_and_weights(read, tmp_path):
    options = {"columns": {**COLUMNS, "label": "id"}, "gamma": "risk", "unit": 10}
    population = read(SURVEY, **options, where={"year": [2019, 2022], "ID": ["1", 3]})
    expected = {"a": [1, 5], "k": [2, 6], "weight": [0.25, 0.75], "label": ["1", "3"], "gamma": [2, 4]}
    assert population.frame().to_dict("list") == expected
    assert population.locate(1) == "player 1 ('3', row 4 of p.csv)"
    assert population.origin.recipe["file"] == str(tmp_path.resolve() / "p.csv")
    assert "weight is taken from column 'weight'" in population.notes[0]


def test_rows_are_dropped_on_request_and_counted(read):
    population = read(SURVEY, columns={**COLUMNS, "weight": False}, drop_missing=True)
    assert population.a.tolist() == [10, 50] and population.weight.tolist() == [0.5, 0.5]
    assert population.dropped == 1 and "Dropped 1 of 3 rows" in population.notes[0]


def test_where_keeps_other_spellings_and_says_so(read):
    population = read("a,k,area\n1,1,North\n2,1, NORTH\n3,1,South", where={"area": "North"})
    assert population.a.tolist() == [1, 2] and "'NORTH'" in population.notes[0]


def test_where_on_single_precision(read, tmp_path):
    pd.DataFrame({"a": [1, 2], "k": 1, "x": np.float32([0.1, 0.2])}).to_stata(tmp_path / "p.dta")
    assert read(file="p.dta", where={"x": 0.2}).a.tolist() == [2]


@pytest.mark.parametrize(
    ("content", "options", "a"),
    [
        ("a,k\n1.234,2", {}, 1.234),
        ("a;k\n1.234;2", {"decimal": ","}, 1234),
        ("a;k\n1.234;2", {"decimal": "."}, 1.234),
        ("a;k\n1,234;0,500", {}, 1.234),
        ("a;k;x\n1.234;2;2,5", {}, 1234),
        ('a,k,x\n"1,234",2,2.5', {}, 1234),
        ('a,k\n"12,34,567",2', {}, 1234567),
    ],
)
def test_evidence_or_an_option_settles_the_decimal_mark(read, content, options, a):
    assert read(content, **options).a.tolist() == [a]


def test_a_code_page_is_settled_by_the_titles_or_by_an_option(read):
    assert read("деньги;k\n1;2".encode("cp1251"), columns={"a": "деньги"}).a.tolist() == [1]
    content = "label,a,k\nŁódź,1,2".encode("cp1250")
    assert "set `encoding`" in read(content).notes[0]
    assert read(content, encoding="cp1250").labels.tolist() == ["Łódź"]
    assert read("label,a,k\nééé,1,2\n".encode() + b"\xeb,1,2").labels.tolist() == ["ééé", "ë"]


def test_a_total_is_not_a_player(read):
    content = "label,a,k\nx,1,2\ny,3,4\nTotal,4,6"
    with pytest.raises(ScenarioError, match="row 4 sums up"):
        read(content)
    assert read(content, drop_missing=True).a.tolist() == [1, 3]
    assert "If it is a total" in read("a,k\n1,2\n1,2\n1,2\n1,2\n4,8").notes[0]


THREE = "id,a,k\nx,1,2\ny,2,3\nz,3,4\n"


@pytest.mark.parametrize(
    ("content", "row", "count"),
    [
        (THREE + "All households,6,9", 5, 1),
        (THREE + "Median,2,3", 5, 1),
        (THREE + "Total,6,9\nAverage,2,3\nStd. dev.,1,1\nMax,3,4", 5, 4),
        (THREE + "\nTOTAL:,7,11", 6, 1),
        ("id,a,k\nTotal,6,9\nx,1,2\ny,2,3\nz,3,4", 2, 1),
        ("id,a,k\nx,1,2\ny,2,3\nN Total,3,5\nz,3,4\nS Total,3,4\nGrand Total,6,9", 4, 3),
        ("area,id,a,k\nN,x,1,2\nN,y,2,3\nN,Subtotal,3,5\nS,z,3,4\nS,Subtotal,3,4", 4, 2),
    ],
)
def test_summary_rows_are_refused_or_dropped(read, content, row, count):
    with pytest.raises(ScenarioError, match=f"row {row} sums up"):
        read(content)
    population = read(content, drop_missing=True)
    assert (population.a.tolist(), population.dropped) == ([1, 2, 3], count)


@pytest.mark.parametrize("last", [",6,9", "Everybody,6,9", ",6,9\n,2,3", "Total Energies,5,1"])
def test_a_row_that_may_be_a_summary_is_noted(read, last):
    assert "row 5 is counted as a player" in read(THREE + last).notes[0]


@pytest.mark.parametrize(
    "content",
    [
        "id,a,k\nAllen,1,2\nMax,2,3\nSumner,3,4",
        "rating,a,k\naverage,1,2\ngood,2,3\naverage,3,4",
        "id,rating,a,k\nx,poor,1,2\ny,good,2,3\nz,average,3,4",
        "id,a,k\nShell,1,2\nTotal,2,3\nValero,3,4",
        "sector,a,k\nall,1,2\nall,2,3\nall,3,4",
    ],
)
def test_players_with_the_words_of_summaries_stay(read, content):
    assert read(content, drop_missing=True).a.tolist() == [1, 2, 3]


@pytest.mark.parametrize("zero", [" $-   ", "$ -", "-", " – "])
def test_an_accountants_zero(read, zero):
    assert read(f"a,k\n $1.50 ,1\n{zero},2").a.tolist() == [1.5, 0]


@pytest.mark.parametrize(
    "content",
    [
        "id;a;k;x\nx;1;2;\n;;;\nQuelle: SOEP;;;\n",
        "a,k\n1,2\n\nSource: SOEP, wave 3, own sums, 2022\n\nAll in euros",
    ],
)
def test_a_footer_is_skipped(read, content):
    population = read(content)
    assert population.a.tolist() == [1]
    assert population.notes == ("Skipped the text under the table, from p.csv, row 4 on.",)


def test_quoted_commas_in_a_comma_separated_file_are_thousands(read):
    population = read('a,k\n"12,500","30,000"')
    assert (population.a[0], population.k[0]) == (12500, 30000) and "thousands" in population.notes[0]
    assert read(decimal=",").a.tolist() == [12.5]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, {}, "there is no file"),
        (None, {"file": "."}, "is a folder"),
        ("", {}, "is empty"),
        ("a,k", {}, "no rows"),
        (bytes(range(256)), {}, "damaged"),
        ("1,2\n3,4", {}, "no column 'a'"),
        ("Title\nincome;wealth\n1;2", {}, "columns are: income, wealth"),
        ("a;k\n1.234;2", {}, r"'1.234' \(p.csv, row 2, column 'a'\) is ambiguous.*decimal ="),
        ("a;k\n1,234;2", {"drop_missing": True}, "ambiguous"),
        ("a,k\n1,2\n-,3", {}, "holds '-'"),
        ("id,a,k\nx,1,2\nSource: SOEP,,", {}, "row 3, column 'a' has no value"),
        ("id,a,k\nx,1,2\n\ny,,3", {}, "row 4, column 'a' has no value"),
        ("a;k\n1.5;2,5", {"drop_missing": True}, "needs a decimal point, but"),
        ("a,k\n1.5,2", {"decimal": ","}, "population.decimal"),
        ("a,k\n$1,2\n€1,2", {}, "one currency"),
        ("a,k\n1,2\n\n1 2,3", {}, "row 4, column 'a' holds '1 2'"),
        ("a,k\n1,2\n1e999,3", {}, "row 3, column 'a'"),
        ("a,k\n1,2\n1,234,5", {}, "row 3 has 3 cells"),
        ('a,k,x\n1,2,"open\n3,4,y\n', {}, "row 2: a quotation mark"),
        ("a,k\nx,2", {"drop_missing": True}, "No row is usable"),
        ("a,k,weight\n1,2,-1", {}, r"player 0 \(row 2 of p.csv\) has -1"),
        ("a,k,Weights\n1,2,1", {}, "weight = false"),
        (SURVEY, {"columns": COLUMNS}, "row 3, column 'homes' has no value.*drop_missing"),
        (SURVEY, {"columns": {**COLUMNS, "k": "home"}}, "columns.k: .*did you mean 'homes'"),
        (SURVEY, {"columns": {"homes": "k"}}, "columns.homes: unknown key"),
        (SURVEY, {"columns": COLUMNS, "where": {"year": [2022, 2021]}}, "value 2021.* 2019, 2022"),
        (SURVEY, {"columns": COLUMNS, "where": {"year": 2022, "area": "N"}}, "all the conditions"),
        (SURVEY, {"columns": COLUMNS, "where": {"yaer": 2022}}, "did you mean 'year'"),
        (CLEAN, {"where": {"a": []}}, "where.a: must be"),
        (CLEAN, {"sheet": "x"}, "only to Excel"),
        (CLEAN, {"encoding": "hex"}, "population.encoding"),
        (CLEAN, {"encoding": "ascii"}, "not valid ascii"),
        (CLEAN, {"separator": "tab"}, "population.separator"),
    ],
)
def test_bad_files(read, content, options, message):
    with pytest.raises(ScenarioError, match=message):
        read(content, **options)
