"""The times of a series: years, quarters, months and dates, in every format."""

import io
import math
import tomllib
from datetime import date, datetime

import pandas as pd
import pyreadstat
import pytest
import tomli_w
import xlwt
from pyarrow import parquet

from abm import load_scenario
from abm.errors import ScenarioError
from abm.scenario.series import as_series, with_series_read
from abm.tables import from_file
from tests.population.writers import WRITERS, r_frame, written

DATES = [datetime(1959, 10, 1), datetime(1975, 4, 1), datetime(2024, 7, 1)]
YEARS = (1959.75, 1975.25, 2024.5)
VALUES = [1.0, 1.5, 0.5]


@pytest.fixture
def series(tmp_path):
    def series(content=None, **options):
        if isinstance(content, list):
            content = "t;values\n" + "".join(f"{time};1\n" for time in content)
        if content is not None:
            (tmp_path / "s").write_bytes(content.encode() if isinstance(content, str) else content)
        return as_series(with_series_read({"series": {"z": {"file": "s", **options}}}, tmp_path)["series"]["z"])

    return series


def table(times):
    return pd.DataFrame({"t": times, "values": VALUES})


@pytest.mark.parametrize("suffix", WRITERS)
def test_years_quarters_and_dates_give_one_series_in_every_format(series, suffix):
    forms = [YEARS, ["1959-Q4", "1975-Q2", "2024-Q3"]] + [DATES] * (suffix not in ("xls", "rds", "rda"))
    for times in forms:
        found = series(written(table(times), suffix), origin=1975)
        assert (found.t, found.values, found.notes) == ((-15.25, 0.25, 49.5), (1, 1.5, 0.5), ())


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_times_that_are_value_labels(series, tmp_path, suffix):
    def encoded(times):
        labels = {"t": dict(enumerate(times, 1))}
        if suffix == "dta":
            table([1, 2, 3]).to_stata(tmp_path / "s", value_labels=labels)
        else:
            pyreadstat.write_sav(table([1, 2, 3]), str(tmp_path / "s"), variable_value_labels=labels)

    encoded(["1959Q4", "1975Q2", "2024Q3"])
    assert series().t == YEARS
    assert series(value_labels=False).t == (1, 2, 3)
    encoded(["01/10/1959", "01/04/1975", "01/07/2024"])
    assert series(day_first=True).t == YEARS
    with pytest.raises(ScenarioError, match="holds '01/10/1959', which may be 1 October 1959"):
        series()


def test_years_that_are_the_index_of_a_parquet_file(series, tmp_path):
    frame = pd.DataFrame({"values": VALUES}, pd.RangeIndex(2000, 2015, 5, name="t"))
    assert series(frame.to_parquet()).t == (2000, 2005, 2010)
    assert series(frame.assign(T=YEARS).to_parquet()).t == YEARS
    parquet.write_table(parquet.read_table(io.BytesIO(frame.to_parquet())).slice(1), tmp_path / "s")
    with pytest.raises(ScenarioError, match="has no column 't'"):
        series()


def test_dates_in_an_old_workbook(series, tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for n, time in enumerate(DATES):
        sheet.write(n, 0, time, xlwt.easyxf(num_format_str="MMM-YY"))
        sheet.write(n, 1, 1)
    book.save(tmp_path / "s")
    assert series(header_rows=0, columns={"t": 1, "values": 2}).t == YEARS


@pytest.mark.parametrize("kind", ["tc", "td", "tm", "tq", "th", "ty", "tw"])
def test_statas_formats(series, tmp_path, kind):
    table(DATES).to_stata(tmp_path / "s", convert_dates={"t": kind})
    weeks = (1959.75, 1975 + (2 + 25 / 31) / 12, 2024.5)  # The week of 1 April 1975 begins on 26 March.
    expected = {"th": (1959.5, 1975, 2024.5), "ty": (1959, 1975, 2024), "tw": weeks}.get(kind, YEARS)
    assert series().t == expected


def test_a_business_calendar_is_refused(series, tmp_path):
    table(DATES).to_stata(tmp_path / "s", convert_dates={"t": "td"})
    with pytest.raises(ScenarioError, match="row 1, .*business calendar"):
        series((tmp_path / "s").read_bytes().replace(b"%td", b"%tb"), drop_missing=True)


def test_dates_used_as_amounts_get_a_note(tmp_path):
    table(DATES).to_stata(tmp_path / "s", convert_dates={"t": "tq"})
    draft = from_file({"file": tmp_path / "s", "columns": {"a": "values", "k": "t"}}, [], {}, [])
    assert draft.columns["k"].tolist() == [-1, 61, 258] and "'t' of s holds dates" in draft.notes[0]


@pytest.mark.parametrize(
    "display", ["QYR8", "MOYR8", "EDATE10", "DATETIME20", "YYQ6.", "MONYY7.", "DATE9.", "DTDATE9."]
)
def test_the_formats_of_spss_and_sas(series, tmp_path, display):
    is_sas = display.endswith(".")
    epoch = datetime(1960, 1, 1) if is_sas else datetime(1582, 10, 14)
    unit = 1 if is_sas and not display.startswith("DT") else 86400
    write = pyreadstat.write_xport if is_sas else pyreadstat.write_sav
    write(table([float((x - epoch).days * unit) for x in DATES]), str(tmp_path / "s"), variable_format={"t": display})
    assert series().t == YEARS


def test_the_classes_of_r(series):
    days = [(x - datetime(1970, 1, 1)).days for x in DATES]
    for times, attributes in [
        (days, {"class": ["Date"]}),
        (days, {"class": ["yearquarter", "vctrs_vctr"]}),
        (YEARS, {"class": ["yearqtr"]}),
        ([86400 * x - 9 * 3600 for x in days], {"class": ["POSIXct", "POSIXt"], "tzone": ["Asia/Tokyo"]}),
    ]:
        assert series(r_frame([("t", times, attributes), ("values", VALUES, {})])).t == YEARS


def test_the_types_of_parquet(series):
    index = pd.DatetimeIndex(DATES)
    for times in (index.date, index.tz_localize("Asia/Tokyo"), index.to_period("Q"), index.to_period("M")):
        assert series(written(table(times).set_index("t"), "parquet")).t == YEARS


APRIL = (
    "2001-04-01|2001/4/1|2001.04.01|2001-04-01T00:00:00.000Z|01apr2001|1-Apr-2001|April 1, 2001|2001 APR|Apr. 2001|"
    "2001-04|04/2001|2001M04|2001m4|2001-Q2|2001q2|2001:Q2|Q2 2001|2Q2001"
)


@pytest.mark.parametrize("text", APRIL.split("|"))
def test_ways_to_write_april(series, text):
    assert series([text]).t == (2001.25,)


def test_days_share_their_month(series):
    times = series(["2000-02-15 12:00", "2001-02-15", "2001-H2", "2002"]).t
    assert times == (2000.125, 2001.125, 2001.5, 2002)


def test_day_and_month_need_evidence_or_a_key(series):
    with pytest.raises(ScenarioError, match="row 3, .*'01/04/2001', .* 1 April 2001 .* or 4 January 2001 .*day_first"):
        series(["01/01/2001", "01/04/2001"], drop_missing=True)
    assert series(day_first=True).t == (2001, 2001.25)
    assert series(day_first=False).t == (2001, 2001 + 3 / 31 / 12)
    assert series(["1.4.2001", "16.4.2001"]).t == series(["4/1/2001", "4/16/2001"]).t == (2001.25, 2001 + 3.5 / 12)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["13/01/2001", "01/14/2001"], "the other way round"),
        (["2001-01-01", "2001-02-30"], "not in the calendar"),
        (["2001-Q4", "2001-Q5"], "not in the calendar"),
        (["1999-00", "2000-01", "2001-02"], "a month or a fiscal year"),
        (["2001-1", "2001-2"], "a month or a quarter"),
        (["2001-01", "Feb-01"], "no century"),
        (["2001-01-01", "36923"], "a number among dates"),
        (["2001", "2001-Q1"], "rows 2 and 3 of s both have t = 2001"),
    ],
)
def test_a_doubtful_date_is_never_dropped(series, times, message):
    with pytest.raises(ScenarioError, match=f"^economy.series.z: .*{message}"):
        series(times, drop_missing=True)


def test_a_spreadsheet_that_converted_only_some_dates(series):
    with pytest.raises(ScenarioError, match="may have swapped day and month"):
        series(written(table([*DATES[:2], "13/01/2025"]), "xlsx"))


def test_only_the_kept_rows_must_be_dates(series):
    text = "land,t,values\nA,2001Q2,1\nB,1/2/2001,1\nA,2001Q1,9999999\n\nSource: us"
    found = series(text, where={"land": "A"})
    assert found.t == (2001, 2001.25) and "9999999" in found.notes[-1]
    assert series('"t" "values"\n"1" "2001Q2" 1\n"2" "2001Q3" 2').t == (2001.25, 2001.5)


def test_times_by_formula(series):
    columns = {"t": "year + (quarter - 1)/4", "values": "index/100"}
    found = series("year,quarter,index\n2001,2,103\n", columns=columns)
    assert (found.t, found.values) == ((2001.25,), (1.03,))


def test_the_origin_is_subtracted_once():
    rows = {"t": [date(2001, 1, 1), "2001-Q3", 2002], "values": VALUES, "origin": "2000-07"}
    scenario = load_scenario("bequest", series={"z": rows}, consumer_output="z*k")
    assert scenario.series()[0][0].tolist() == [0.5, 1, 1.5]
    assert scenario.replace(**{"series.z.origin": 2001}).series()[0][0].tolist() == [0, 0.5, 1]
    saved = tomllib.loads(tomli_w.dumps(scenario.economy.series["z"].plain()))
    assert as_series(saved).t == (0.5, 1, 1.5)
    for origin in ("soon", "1/2/2001", math.nan, [1]):
        with pytest.raises(ScenarioError, match="^economy.series.z.origin: "):
            scenario.replace(**{"series.z.origin": origin})
