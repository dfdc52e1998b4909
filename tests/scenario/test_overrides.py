import math

import numpy as np
import pandas as pd
import pytest

from abm import ScenarioError, load_scenario
from abm.presets import FOLDER

GRID = {"a": [1, 2, 2], "k": [3, 3, 1]}
SAMPLE = {"size": 6, "a": {"distribution": "uniform", "low": 1, "high": 2}, "k": 1.0}


@pytest.fixture
def survey(tmp_path):
    """A scenario file whose players come from a table beside it."""
    (tmp_path / "homes.csv").write_text("cash,k,year,gamma\n10,20,1,3\n30,40,1,4\n50,60,2,5\n")
    table = 'file = "homes.csv"\ncolumns = { a = "cash" }\nwhere = { year = 1 }\nunit = 10\n'
    economy = (FOLDER / "shock.toml").read_text().partition("[population]")[0]
    (tmp_path / "survey.toml").write_text(f"{economy}[population]\n{table}")
    return tmp_path / "survey.toml"


def test_keys_of_every_table():
    base = load_scenario("two-sector")
    changed = base.replace(b=np.float32(0.5), horizon=np.array(3), intervals=8.0, engine=np.str_("Compiled"))
    assert changed.economy.parameters == {"b": 0.5}
    assert (changed.economy.horizon, changed.solver.engine) == (3, "compiled")
    assert repr(changed.market.intervals) == "8"
    assert changed.population is base.population
    assert changed.formulas == base.formulas
    assert base == load_scenario("two-sector")
    assert load_scenario(base, b=0.5, horizon=3, intervals=8, engine="compiled") == changed


def test_dotted_paths_and_tables_keep_the_other_keys():
    scenario = load_scenario("irreversible", **{"bounds.c": np.array([1, 2]), "market.tolerance": 1e-4})
    scenario = scenario.replace(market={"rule": "tatonnement"})
    assert (scenario.economy.bounds.c, scenario.economy.bounds.i) == ((1, 2), (0, math.inf))
    assert (scenario.market.rule, scenario.market.tolerance) == ("tatonnement", 1e-4)
    assert scenario.replace(bounds={"c": (0, None)}).economy.bounds.i == (-math.inf, math.inf)


def test_none_restores_the_default():
    market = load_scenario("paper", iterations=None, rule=None, bounds=None, price_floor=None).market
    assert (market.iterations, market.rule, market.intervals) == (None, "newton", 10)


def test_a_parameter_comes_before_a_key_of_the_same_name():
    parameters = {"tolerance": 1, "unit": 1, "self": 1}
    base = load_scenario("paper", parameters=parameters, consumer_output="tolerance*unit*self*k")
    scenario = base.replace(tolerance=5, unit=2, self=3, **{"market.tolerance": 1e-3})
    assert scenario.economy.parameters == {"tolerance": 5, "unit": 2, "self": 3}
    assert (scenario.market.tolerance, scenario.population) == (1e-3, base.population)


def test_a_new_formula_and_its_parameter_together():
    assert load_scenario("paper", z=2, consumer_output="z*k").economy.parameters == {"z": 2}


def test_a_number_replaces_per_player_values_until_they_are_given_again(survey):
    assert load_scenario("shock", gamma=7).parameter_values() == [7]
    assert load_scenario(survey).population.parameters["gamma"].tolist() == [3, 4]
    common = load_scenario(survey).replace(gamma=7)
    assert common.parameter_values() == common.replace(unit=5).parameter_values() == [7]
    assert common.replace(gamma=np.array([8, 9])).parameter_values()[0].tolist() == [8, 9]
    assert common.replace(columns={"a": "cash", "gamma": "k"}).parameter_values()[0].tolist() == [20, 40]
    frame = pd.DataFrame({"a": [1], "k": [1], "gamma": [6]})
    assert common.replace(population=frame).parameter_values()[0].tolist() == [6]
    assert common.replace(population=frame, gamma=5).parameter_values() == [5]


def test_one_kind_of_population_replaces_another(survey):
    grid = load_scenario(survey, grid=GRID)
    assert (grid.population.a.tolist(), grid.parameter_values()) == ([1, 2], [2])
    assert grid.replace(weight=[1, 3], a=[5, 6], k=[7, 8]).population.weight.tolist() == [0.25, 0.75]
    assert grid.replace(**{"grid.k": [1, 2, 3]}).population.k.tolist() == [1, 1.5, 2] * 2


@pytest.mark.parametrize("is_built", [False, True])
def test_holdings_for_the_same_players_keep_the_rest(survey, is_built):
    (survey.parent / "homes.csv").write_text("label,cash,k,year,gamma,weight\nx,10,20,1,3,1\ny,30,40,1,4,3\n")
    source = load_scenario(survey) if is_built else survey

    def players(**overrides):
        return load_scenario(source, **overrides).population.frame().to_dict("list")

    rest = {"weight": [0.25, 0.75], "label": ["x", "y"], "gamma": [3, 4]}
    assert players(a=[5, 6], k=np.array([7, 8])) == {"a": [5, 6], "k": [7, 8], **rest}
    assert players(k=[7, 8]) == {"a": [1, 3], "k": [7, 8], **rest}
    assert players(k=[7, 8], unit=2) == {"a": [5, 15], "k": [3.5, 4], **rest}
    assert players(k=[7, 8], gamma=[5, 6])["gamma"] == [5, 6] and "gamma" not in players(k=[7, 8], gamma=5)
    assert players(k=[7], where={"label": "y"})["a"] == [3]
    assert players(a=[5], k=[7]) == {"a": [5], "k": [7], "weight": [1]}
    with pytest.raises(ScenarioError, match="population.a: 3 values for 2 players"):
        players(a=[1, 2, 3])


def test_seed_and_size():
    base = load_scenario("bequest", size=4, sample=SAMPLE)
    assert len(base.population) == 4
    assert base.replace(seed=1) == base.replace(**{"sample.seed": 1}) != base


def test_another_file_keeps_the_way_to_read_it(survey, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    (tmp_path / "elsewhere" / "homes.csv").write_text("cash,k,year\n70,80,1\n1,1,2\n")
    assert load_scenario(survey).population.a.tolist() == [1, 3]
    assert load_scenario(survey).replace(where={"year": 2}).population.a.tolist() == [5]
    assert load_scenario(survey, population="homes.csv").population.a.tolist() == [7]
    table = {"file": "homes.csv", "columns": {"a": "cash"}, "weight": [1, 3]}
    assert load_scenario(survey, population=table).population.a.tolist() == [70, 1]
    assert load_scenario(survey).replace(population="homes.csv", unit=70).population.a.tolist() == [1]


def test_a_file_is_not_read_when_it_is_not_needed(survey):
    scenario = load_scenario(survey)
    (survey.parent / "homes.csv").unlink()
    assert scenario.replace(horizon=3, gamma=4).population.a.tolist() == [1, 3]
    assert len(load_scenario(survey, grid=GRID).population) == 2


def test_unit_of_a_frame_is_set_and_not_compounded():
    scenario = load_scenario("shock", population=pd.DataFrame({"a": [10], "k": [20], "gamma": [3]}), unit=10)
    assert scenario.population.frame().to_dict("records") == [{"a": 1, "k": 2, "weight": 1, "gamma": 3}]
    assert scenario.replace(unit=5).population.a.tolist() == [2]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"gama": 1}, "gama: not a parameter or a scenario key .did you mean 'gamma'"),
        ({"horizont": 1}, "did you mean 'horizon'"),
        ({"markets.rule": 1}, "markets.rule: not a parameter or a scenario key"),
        ({"gamma.x": 1}, "gamma.x: not a parameter or a scenario key"),
        ({"horizon.x": 1}, "economy.horizon.x: horizon is not a table"),
        ({"seed": 1}, "this population is no sample"),
        ({"gamma": [1, 2]}, "population.gamma: 2 values for 4 players"),
        ({"grid": GRID, "sample": SAMPLE}, "grid and sample each define the players"),
        ({"population": pd.DataFrame({"a": [1], "k": [1]}), "where": {"a": 1}}, "where: applies to a file"),
        ({"population": 5, "unit": 2}, "population"),
    ],
)
def test_bad_override(overrides, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario("shock", **overrides)
