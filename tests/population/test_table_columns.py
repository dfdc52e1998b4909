"""Which columns are read, formulas in them, and notes on their values."""

import numpy as np
import pandas as pd
import pytest

from abm.errors import ScenarioError
from abm.tables import from_file, from_frame, read_series
from tests.population.writers import written

WHERE = "economy.series.tfp"


def test_named_columns_with_the_options_of_a_population(tmp_path):
    (tmp_path / "s.csv").write_text("Productivity\nland;t;TFP\nA;0;1,5\nB;0;9\nA;1;2,5\n")
    spec = {"file": "s.csv", "columns": {"values": "tfp"}, "where": {"land": "A"}}
    columns = read_series(spec, tmp_path, WHERE).columns
    assert {name: x.tolist() for name, x in columns.items()} == {"t": [0, 1], "values": [1.5, 2.5]}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({}, ".file: missing"),
        ({"file": "t.csv"}, ".file: there is no file"),
        ({"file": "s.csv", "colums": {}}, ".colums: unknown key"),
        ({"file": "s.csv", "columns": {"values": "x"}}, ".columns.values: s.csv has no column 'x'"),
        ({"file": "s.csv"}, ": s.csv, row 3, column 'values' has no value"),
    ],
)
def test_errors_begin_with_the_key(tmp_path, spec, message):
    (tmp_path / "s.csv").write_text("t,values\n0,1\n1,\n")
    with pytest.raises(ScenarioError, match=f"^{WHERE}{message}"):
        read_series(spec, tmp_path, WHERE)


def test_the_economy_names_the_holdings(tmp_path):
    frame = pd.DataFrame({"a": [1, 2], "k": ["no", "number"], "h": [3, 4]})
    assert list(from_frame(frame, [], ["a"]).columns) == ["a"]
    assert from_frame(frame, [], ["a", "h"]).columns["h"].tolist() == [3, 4]
    (tmp_path / "p").write_text("Title\nwealth\n1.5\n2.5\n")
    spec = {"file": tmp_path / "p", "columns": {"a": "wealth"}}
    assert from_file(spec, [], {}, ["h"], ["a", "h"]).columns["a"].tolist() == [1.5, 2.5]
    with pytest.raises(ScenarioError, match="no column 'h'"):
        from_file(spec, [], {}, [], ["a", "h"])


ACCOUNTS = "Survey of 2022;0\nFIN;DEBT;FIN - DEBT;Own home;value (€)\n10;4;77;1;2,5\n3;5;88;0;\n"


@pytest.mark.parametrize(
    ("entry", "values"),
    [
        (0, [0, 0]),
        (2.5, [2.5, 2.5]),
        ("1/4", [0.25, 0.25]),
        ("FIN - DEBT", [77, 88]),
        ("fin-debt", [6, -2]),
        ("-DEBT^2/10 + max(FIN, 4, DEBT) + sqrt(own_home)", [9.4, 2.5]),
        ("`value (€)` if own_home > 0 and not FIN < 5 else 0", [2.5, 0]),
    ],
)
def test_a_column_may_be_a_number_or_a_formula(read, entry, values):
    population = read(ACCOUNTS, columns={"a": "FIN + DEBT", "k": entry})
    assert (population.a.tolist(), population.k.tolist()) == ([14, 8], values)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("FIN - DEBTS", "columns.k: .* no column 'DEBTS' .did you mean 'DEBT'"),
        ("FIN -", "columns.k: .* Nor is it a formula: syntax error"),
        ("open(FIN)", "unknown function 'open'"),
        ("log(FIN, DEBT)", "log takes 1 argument"),
        ("log(FIN - 5)", "row 4, k = .* has no finite value"),
        ("min(FIN, `value (€)`)", "row 4, column 'value .€.' has no value"),
        ("1 if `value (€)` > 0 else 0", "row 4, column 'value .€.' has no value"),
        (np.inf, "columns.k: must be a finite number"),
    ],
)
def test_a_bad_formula_is_explained(read, entry, message):
    with pytest.raises(ScenarioError, match=message):
        read(ACCOUNTS, columns={"a": "FIN", "k": entry})


def test_numbers_among_titles_that_are_numbers(read):
    population = read("id;2019;2020\n0;1,5;2,0\n1;0;3,5", columns={"a": 2020, "k": 0})
    assert (population.a.tolist(), population.k.tolist(), population.notes) == ([2, 3.5], [0, 0], ())
    assert "no column '2021', so k is that number" in read(columns={"a": 2020, "k": 2021}).notes[0]
    assert read(columns={"a": "`2020` - `2019`", "k": 0}).a.tolist() == [0.5, 3.5]
    with pytest.raises(ScenarioError, match="2020 may be a number or a column"):
        read(columns={"a": "2020 - 2019", "k": "id"})
    with pytest.raises(ScenarioError, match="no column '2021'"):
        read(columns={"a": 2021, "k": 2022})


def test_a_row_of_data_is_not_taken_for_the_titles_of_constants(read):
    population = read("id,gamma\n1,2\n2,3\n", columns={"a": 1, "k": 2})
    assert (population.a.tolist(), population.parameters["gamma"].tolist()) == ([1, 1], [2, 3])


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2\n0.5,3",
        "1.5, 2,\n\n0.5, 3,\n",
        "1,5;2\n0,5;3",
        "1,5\t2\n0,5\t3",
        " 1.5   2\n 0.5   3 ",
        "1.5,2,a;b c\n0.5,3,d e",
    ],
)
def test_text_with_no_titles(read, content):
    population = read(content, header_rows=0, columns={"a": 1, "k": 2})
    assert (population.a.tolist(), population.k.tolist(), population.rows[0]) == ([1.5, 0.5], [2, 3], 1)


def test_numbered_columns(read):
    options = {"header_rows": 0, "columns": {"a": 1, "k": 0}}
    assert read("1,5\n0,5", decimal=",", **options).a.tolist() == [1.5, 0.5]
    with pytest.raises(ScenarioError, match="could be separated by ',' or ' '"):
        read("1,5 2,5\n0,5 3,5", **options)
    with pytest.raises(ScenarioError, match="row 1, column '1' holds 'wealth'"):
        read("wealth\n1", **options)
    with pytest.raises(ScenarioError, match="no column 'a'. Its columns are: 1, 2"):
        read("1,2", header_rows=0)
    assert '"1.0"' in read(header_rows=0, columns={"a": 1, "k": 2, "weight": 1}).notes[-1]
    for suffix in ("xlsx", "xls", "ods"):
        content = written(pd.DataFrame([[3, 4]], columns=[1, 2]), suffix)
        assert read(content, header_rows=0, columns={"a": "`1` + `2`", "k": 2}).a.tolist() == [3, 7]


@pytest.mark.parametrize("codes", [[9999999], [-999], [-99], [9999.99], [99998, 99999]])
def test_nines_get_a_note_whose_remedy_works(read, codes):
    text = "a,home\n" + "".join(f"1,{x}\n" for x in [20.5, *codes, 7000, -3])
    [note] = read(text, columns={"k": "home"}).notes
    value = codes if len(codes) > 1 else codes[0]
    assert f'exclude = {{ "home" = {value} }}' in note
    population = read(columns={"k": "home"}, exclude={"home": value})
    assert (population.k.tolist(), population.notes) == ([20.5, 7000, -3], ())


def test_nines_among_ordinary_amounts_pass(read):
    assert not read("a,k\n999,0.999\n5000,99.9\n20,9\n").notes
    assert "9999999" in read("a,k\n9999999,1\n50000000,1\n20,1\n").notes[0]


@pytest.mark.parametrize("rest", [": c,1", "1,: c", "1,:", ":c,1", ":\u00a0c,1"])
def test_flags_beside_eurostats_colon(read, rest):
    assert read(f"a,k\n0.5 bp,1\n{rest}\n2,1", drop_missing=True).a.tolist() == [0.5, 2]


def test_a_colon_in_an_unused_column_allows_flags_but_no_units(read):
    assert read("a,k,x\n0.5 bp,1,: c\n2,1,1").a.tolist() == [0.5, 2]
    with pytest.raises(ScenarioError, match="holds '0.5 bn'"):
        read("a,k,x\n0.5 bn,1,: c\n2,1,1")


@pytest.mark.parametrize("suffix", ["csv", "dta"])
def test_pooled_years_get_a_note(read, suffix):
    frame = pd.DataFrame({"a": 1, "k": 2, "birth_year": [1950, 1950, 1960, 1970], "Year": [2019, 2022, 2019, 2022]})
    [note] = read(written(frame, suffix)).notes
    assert "pooled: column 'Year' has 2019, 2022" in note and 'where = { "Year" = 2022 }' in note
    for options in ({"where": {"Year": 2022}}, {"where": {"Year": [2019, 2022]}}, {"exclude": {"Year": 2019}}):
        assert not read(**options).notes
