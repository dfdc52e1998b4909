import pytest

from abm.errors import ScenarioError
from abm.tables import read_columns

NAMES, WHERE = ("t", "values"), "economy.series.tfp"


def test_named_columns_with_the_options_of_a_population(tmp_path):
    (tmp_path / "s.csv").write_text("Productivity\nland;t;TFP\nA;0;1,5\nB;0;9\nA;1;2,5\n")
    spec = {"file": "s.csv", "columns": {"values": "tfp"}, "where": {"land": "A"}}
    columns = read_columns(spec, tmp_path, NAMES, WHERE)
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
        read_columns(spec, tmp_path, NAMES, WHERE)
