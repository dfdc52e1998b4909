"""Text files whose rows or cells are not what they seem."""

import pytest

from abm.errors import ScenarioError
from abm.tables.formats import decoding

A, K = [1.5, 0.5, 1], [2.5, 1.5, 2]


def holdings(population):
    return population.a.tolist(), population.k.tolist()


def lines(header, pattern, firsts):
    return "\n".join([header, *(pattern.format(x, a, k) for x, a, k in zip(firsts, A, K))]) + "\n"


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("ids", [(1, 2, 3), (11, 12, 13), (7, 7, 2), "xyz"])
@pytest.mark.parametrize("end", [",", ",,", ", "])
def test_a_trailing_separator_shifts_nothing(read, separator, ids, end):
    assert holdings(read(lines("id,a,k,age", "{},{},{},30" + end, ids).replace(",", separator))) == (A, K)


@pytest.mark.parametrize(
    ("header", "pattern", "names"),
    [
        ("a\tk", "{}\t{}\t{}", (2, 5, 9)),
        ("a\tk", "{}\t{}\t{}", (3, 1, 2)),
        ("a\tk", "{}\t{}\t{}", ("Fiat", "Opel", "Kia")),
        ("a,k", "{},{},{}", (2, 5, 9)),
        ("id a k", "{0} 1{0} {1} {2}", (1, 2, 3)),
        ('"a" "k"', '"{}" {} {}', (90, 5, 17)),
        ('"a","k","note"', '"{}",{},{},""', (2, 5, 9)),
        ("id\ta\tk\tnote", "{0}\tH{0}\t{1}\t{2}\t", (2, 5, 9)),
    ],
)
def test_rs_row_names_are_no_column(read, header, pattern, names):
    assert holdings(read(lines(header, pattern, names))) == (A, K)


@pytest.mark.parametrize(
    ("header", "pattern", "firsts", "row_names"),
    [
        ("a\tk\tnote", "{}\t{}\t{}\t", (2, 5, 9), True),
        ("a,k,note", "{},{},{},", (1, 2, 3), True),
        ("age\ta\tk\tnote", "{}\t30\t{}\t{}\t", (2, 5, 9), True),
        ("a\tk", "{}\t{}\t{}", (90, 5, 17), True),
        ("id\ta\tk", "{}\t{}\t{}\t30", (1, 2, 3), False),
        ("id,a,k", "{},{},{},30", (1, 2, 3), False),
    ],
)
def test_an_extra_cell_that_could_be_either_is_settled_by_a_key(read, header, pattern, firsts, row_names):
    with pytest.raises(ScenarioError, match=r"row 2 has one cell more.*row_names = true.*row_names = false") as error:
        read(lines(header, pattern, firsts))
    assert "a = '1.5', k = '2.5'" in str(error.value)
    assert holdings(read(row_names=row_names)) == (A, K)


def test_an_empty_last_column_hides_no_stray_separator(read):
    with pytest.raises(ScenarioError, match="row 3 has 5 cells"):
        read("id,a,k,note\nx,900,2,\ny,1,234,5,\nz,800,3,\n")


@pytest.mark.parametrize("row", ["(1),(2),(3)", ",(1),(2)", "A,1,2", "1,2,3", ",2019,2019", "Year,2019,2020"])
def test_a_second_header_row_is_no_player(read, row):
    ids = (101, 102, 103) if row.startswith("A") else ("H1", "H2", "H3")
    with pytest.raises(ScenarioError, match=r"row 2 looks like part of the header.*header_rows = 2.*header_rows = 1"):
        read(lines(f"id,a,k\n{row}", "{},{},{}", ids))
    assert holdings(read(header_rows=2)) == holdings(read(drop_missing=True)) == (A, K)
    assert len(read(header_rows=1)) == 4


def test_a_header_of_many_rows(read):
    content = lines("id,a,k\n,EUR,EUR\n,2019,2019\n(1),(2),(3)", "{},{},{}", "xyz")
    with pytest.raises(ScenarioError, match="row 2, column 'a' holds 'EUR'.*header_rows = 2"):
        read(content)
    assert holdings(read(header_rows=4)) == holdings(read(drop_missing=True)) == (A, K)


@pytest.mark.parametrize("start", ["a,k\n2019,2019", "id,a,k\n,1000,1000", "id,a,k\n1,2,3"])
def test_a_row_that_may_belong_to_the_header_is_noted(read, start):
    population = read(lines(start, "{},{},{}" if "id" in start else "{1},{2}", (11, 12, 13)))
    assert len(population) == 4 and "row 2 is counted as a player" in population.notes[0]


@pytest.mark.parametrize(
    "title", ["WGT", "HW0010", "HHWT", "ASECWTH", "PWGTP", "X42001", "DB090", "FINLWT21", "pesofit"]
)
def test_survey_weights_are_pointed_out(read, title):
    [note] = read(f"{title},growth,a,k\n900,1,0.5,0.5\n100,1,3,3").notes
    assert f'weight = "{title}"' in note and "growth" not in note


def test_titles_may_be_numbers(read):
    assert holdings(read(lines("country,2010,2011", "{},{},{}", "xyz"), columns={"a": 2010, "k": 2011.0})) == (A, K)


EUROSTAT = (
    "unit,geo\\TIME_PERIOD\t2019 \t2020 \nM,AA\t1.500 \t2.500 p\nM,BB\t0.500 bde\t1.500 \nM,CC\t: c\t1 \nM,DD\t1 \t2 \n"
)


def test_eurostats_flags_and_dimensions(read):
    columns = {"a": 2019, "k": 2020}
    population = read(EUROSTAT, columns=columns, drop_missing=True)
    assert holdings(population) == (A, K) and population.dropped == 1 and "flags" in population.notes[1]
    population = read(columns={**columns, "label": "geo"}, exclude={"geo": "CC"})
    assert holdings(population) == (A, K) and population.labels.tolist() == ["AA", "BB", "DD"]


def test_letters_that_may_be_a_unit_are_no_flag(read):
    assert read("a,k\n1.5 p,2\n0.5 (e),3").a.tolist() == [1.5, 0.5]
    for unit in ("m", "k", "bn", "b"):
        with pytest.raises(ScenarioError, match=f"holds '1.5 {unit}'"):
            read(f"a,k\n1.5 {unit},2\n0.5,3")


WORLD_BANK = """"Data Source","World Development Indicators",

"Country Name","Country Code","2019","2020",
"Northland","NOR","1.5","2.5",
"Euro area","EMU","7","8",
"Southland","SOU","0.5","1.5",
"Not classified","INX","","",
"World","WLD","70","80",
"Zedland","ZED","1","2",
"""


def test_rows_can_be_excluded(read):
    columns = {"a": 2019, "k": 2020}
    [_, note] = read(WORLD_BANK, columns=columns, drop_missing=True).notes
    assert "row 5 ('EMU')" in note and 'exclude = { "Country Code" = "World Bank aggregates" }' in note
    for exclude in ({"Country Code": "World Bank aggregates"}, {"country name": ["World", "Euro area"], 2019: ""}):
        population = read(columns=columns, exclude=exclude)
        assert holdings(population) == (A, K) and not population.notes and not population.dropped
    with pytest.raises(ScenarioError, match="exclude.Country Name: no row .* 'Wold' .did you mean 'World'"):
        read(columns=columns, exclude={"Country Name": "Wold"})
    assert 'exclude = { "land" = "World" }' in read("land,a,k\nWorld,9,9\nPeru,1,1").notes[0]


def test_a_value_in_the_first_row_of_its_group_only(read):
    with pytest.raises(ScenarioError, match="row 5, column 'year' is empty.*fill_down = true.*fill_down = false"):
        read("year,a,k\n2019,9,9\n,9,9\n2022,1.5,2.5\n,0.5,1.5\n,1,2\n", where={"year": 2022})
    assert holdings(read(where={"year": 2022}, fill_down=True)) == (A, K)
    assert len(read(where={"year": 2022}, fill_down=False)) == 1
    assert not read("year,a,k\n2022,1,1\n2022,1,1\n,1,1\n", where={"year": 2022}).notes


@pytest.mark.parametrize("footer", ["Source: our survey", "Source: SOEP, wave 3\nAll in euros", "\nEnd"])
def test_a_sentence_under_the_table_is_skipped(read, footer):
    population = read(lines("id,a,k", "{},{},{}", "xyz") + footer)
    assert holdings(population) == (A, K) and "Skipped the text" in population.notes[0]


@pytest.mark.parametrize("block", [1, 2, 3, 7, 20, 33])
@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\r\n"), ("utf-16", "\r\r\n"), ("cp1252", "\r")])
def test_a_block_may_end_anywhere(read, monkeypatch, block, encoding, end):
    monkeypatch.setattr(decoding, "BLOCK", block)
    text = 'Title\na,k,label\n1.5,2.5,"Zoë\n7,8,x"\n\n0.5,1.5,b\n1,2,"c,d"\n\nSource: us, and, them, too\n'
    population = read(text.replace("\n", end).encode(encoding))
    assert holdings(population) == (A, K) and population.labels.tolist() == ["Zoë\n7,8,x", "b", "c,d"]
    assert "row 6 of" in population.locate(2)
