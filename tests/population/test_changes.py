"""Players who are picked, changed or joined, and what they remember of their file."""

import json
import pickle
import shutil

import pandas as pd
import pytest
from pyarrow import parquet

import abm
from abm.population import origin

HOMES = "label,cash,k,year,gamma,weight\nx,10,20,1,3,1\ny,30,70,1,4,3\nz,50,60,2,5,1\n"


@pytest.fixture
def table(tmp_path):
    (tmp_path / "homes.csv").write_text(HOMES)
    return {"file": tmp_path / "homes.csv", "columns": {"a": "cash"}, "where": {"year": 1}, "unit": 10}


@pytest.fixture
def scenario(table):
    return abm.load_scenario("shock", population=table)


def rows(players):
    return players.frame().to_numpy().tolist()


def test_take_with_holdings_and_joined(scenario):
    players = scenario.population
    assert rows(players.take([1])) == [[3, 7, 1, "y", 4]]
    assert players.take([1, 0, 1], weight=[2, 1, 1]).weight.tolist() == [0.5, 0.25, 0.25]
    assert rows(players.with_holdings([5, 6], [7, 8])) == [[5, 7, 0.25, "x", 3], [6, 8, 0.75, "y", 4]]
    larger = players.joined(8, 9, 0.5, "new", {"gamma": 2})
    assert rows(larger) == [[1, 2, 0.125, "x", 3], [3, 7, 0.375, "y", 4], [8, 9, 0.5, "new", 2]]
    assert [larger.take([2, 1]).locate(n) for n in (0, 1)] == ["player 0 ('new')", "player 1 ('y', row 3 of homes.csv)"]
    assert scenario.with_population(larger).replace(unit=5).population.a.tolist() == [2, 6, 16]
    assert rows(players) == [[1, 2, 0.25, "x", 3], [3, 7, 0.75, "y", 4]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.take([]), "at least one player"),
        (lambda x: x.take([0], [0]), "every weight is zero"),
        (lambda x: x.with_holdings([1], [1, 2]), "population.a: 1 values for 2 players"),
        (lambda x: x.with_holdings([1, 2], [1, float("nan")]), "population.k: player 1 .* must be finite"),
        (lambda x: x.joined(1, 1, 0.5), "its own gamma"),
        (lambda x: x.joined(1, 1, 0.5, parameters={"gama": 1}), "did you mean 'gamma'"),
        (lambda x: x.joined(1, 1, 1, parameters={"gamma": 1}), "weight: must be .* below 1"),
    ],
)
def test_bad_changes(scenario, change, message):
    with pytest.raises(abm.ScenarioError, match=message):
        change(scenario.population)


SAME_COLUMNS = [{"unit": 3}, {"unit": None}, {"weight": [1, 1]}, {"gamma": [7, 8]}, {"gamma": 7, "unit": 2}]
OTHER_COLUMNS = [{"where": {"year": 2}}, {"columns": {"a": "year"}}, {"population.gamma": "k"}]


@pytest.mark.parametrize("overrides", SAME_COLUMNS + OTHER_COLUMNS)
@pytest.mark.parametrize("is_kept", [True, False])
def test_an_edit_to_the_file_is_seen_only_when_the_file_is_named(table, overrides, is_kept, monkeypatch):
    monkeypatch.setattr(origin, "_MOST_KEPT", 1000 * is_kept)
    scenario = abm.load_scenario("shock", population=table)
    fresh = abm.load_scenario("shock", population=table, **overrides)
    assert scenario.replace(**overrides) == pickle.loads(pickle.dumps(scenario)).replace(**overrides) == fresh
    table["file"].write_text(HOMES.replace("0,", "5,"))
    if is_kept or overrides in SAME_COLUMNS:
        assert scenario.replace(**overrides) == fresh
    else:
        with pytest.raises(abm.ScenarioError, match="homes.csv has changed"):
            scenario.replace(**overrides)
    assert scenario.replace(population=table["file"]).population.a.tolist() == [1.5, 3.5]


@pytest.fixture(params=["file", "frame"])
def saved(request, scenario, tmp_path, monkeypatch):
    monkeypatch.setattr("abm.figures.DEFAULTS", ())
    if request.param == "frame":
        scenario = scenario.replace(population=pd.DataFrame({"a": [10, 30], "k": [20, 70]}), unit=10)
    return abm.solve(scenario, iterations=0).save(tmp_path / "saved")


@pytest.mark.slow
@pytest.mark.parametrize("remembered_by", ["population.parquet", "run.json"])
def test_a_saved_scenario_file_takes_overrides_as_the_loaded_result_does(saved, remembered_by, tmp_path):
    loaded, file = abm.load_result(saved).scenario, saved / "scenario.toml"
    if remembered_by == "run.json":
        players = parquet.read_table(saved / "population.parquet").replace_schema_metadata()
        parquet.write_table(players, saved / "population.parquet")
        (saved / "state/run.json").write_text(json.dumps({"reading": loaded.population.origin.recipe}))
    else:
        shutil.rmtree(saved / "state")
    (other := tmp_path / "other.csv").write_text("cash,a,k,year\n70,70,80,1\n")
    assert abm.load_scenario(file) == loaded
    for overrides in (*SAME_COLUMNS, {"population": other}, {"population": other, "unit": 7}, {"k": [1, 2]}):
        expected = loaded.replace(**overrides)
        assert abm.load_scenario(file, **overrides) == abm.load_scenario(file).replace(**overrides) == expected
    assert abm.load_scenario(file, unit=5).population.a.tolist() == [2, 6]
    is_of_a_file = "file" in loaded.population.origin.recipe  # A file after a DataFrame starts afresh.
    assert abm.load_scenario(file, population=other).population.a.tolist() == [7 if is_of_a_file else 70]
    file.write_text(file.read_text().replace("[population]", "[population]\nunit = 5"))
    assert abm.load_scenario(file).population.a.tolist() == [2, 6]
    assert abm.load_scenario(file, unit=2).population.a.tolist() == [5, 15]
