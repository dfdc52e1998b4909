"""Income, means, series, derived parameters, discount rates, bounds on holdings, no horizon and a given price."""

import math
import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

from abm import Scenario, ScenarioError, load_scenario
from abm.economy.formulas import a, c, i, k, p, parameter, path, t
from abm.scenario.scenario import tables

ECONOMY = {
    "horizon": 4,
    "discount_rate": 0.05,
    "utility": "log(c) - i**2",
    "consumer_output": "k",
    "capital_output": "0.1*k",
    "depreciation": "-0.1*k",
    "terminal_value": "a",
}
TFP = {"t": [0, 2], "values": [1, 3]}


@pytest.fixture(scope="module")
def base():
    return Scenario(ECONOMY, {"a": [1, 2], "k": [3, 4], "label": ["x", "y"]})


def values(scenario):
    return {name: np.asarray(x).tolist() for name, x in zip(scenario.formulas.parameters, scenario.parameter_values())}


def reloaded(scenario):
    return Scenario(**tomllib.loads(tomli_w.dumps(tables(scenario, scenario.population.origin.recipe))))


def test_means_come_before_series_and_helpers_may_use_both(base):
    scenario = base.replace(
        series={"tfp": TFP},
        means={"K": "k", "spent": "tfp*p*c"},
        functions={"rent(x)": "tfp*x/K"},
        income="r*a + spent + rent(k)",
        r=0.1,
        price="tfp + r*t",
    )
    formulas = scenario.formulas
    assert (formulas.mean_names, formulas.series_names) == (("K", "spent"), ("tfp",))
    assert formulas.means == (k, path(2) * p * c)
    assert formulas.income == parameter(0) * a + path(1) + path(2) * k / path(0)
    assert formulas.price == path(2) + parameter(0) * t
    assert scenario.initial_price([0, 1, 4]) == pytest.approx([1, 2.1, 3.4])
    assert not scenario.notes
    for copy in (pickle.loads(pickle.dumps(scenario)), reloaded(scenario)):
        assert (copy, hash(copy), copy.formulas) == (scenario, hash(scenario), formulas)


def test_keys_at_their_defaults_are_not_written(base):
    written = tables(base.replace(income="0", means={}, bounds={"a": [None, None]}, time_limit=math.inf))
    assert written == tables(base)
    assert list(written["economy"]) == ["horizon", "start", *list(ECONOMY)[1:], "parameters", "functions", "bounds"]
    assert list(written["economy"]["bounds"]) == ["c", "i"]
    assert "price" not in written["market"] and list(written["solver"]) == ["engine", "record"]


def test_derived_parameters_follow_the_others(base):
    parameters = {"z": "2*half(y)**2", "y": "1 - x", "x": 0.5}
    scenario = base.replace(parameters=parameters, functions={"half(v)": "v/2"}, consumer_output="z*k")
    assert values(scenario) == {"x": 0.5, "y": 0.5, "z": 0.125} and not scenario.notes
    assert values(scenario.replace(x=-1)) == values(reloaded(scenario).replace(x=-1)) == {"x": -1, "y": 2, "z": 2}
    assert values(scenario.replace(x=[-1, -3])) == {"x": [-1, -3], "y": [2, 4], "z": [2, 8]}
    assert values(scenario.replace(y=[2, 4]))["z"] == [2, 8]
    assert values(scenario.replace(y=[2, 4]).replace(y="x + 5.5"))["z"] == 18
    assert "'x'" in scenario.replace(y=1).notes[0]


def test_discount_rates_are_given_like_a_parameter(base):
    own = base.replace(discount_rate=[0.1, 0.2])
    assert own.discount_rates().tolist() == reloaded(own).discount_rates().tolist() == [0.1, 0.2]
    assert own.formulas == base.formulas and own != base
    assert own.replace(discount_rate=0.05) == base
    rate = {"distribution": "uniform", "low": 0.1, "high": 0.2}
    drawn = base.replace(sample={"size": 50, "a": 1, "k": 1, "discount_rate": rate}).discount_rates()
    assert 0.1 < drawn.min() < 0.12 and 0.18 < drawn.max() < 0.2


def test_a_column_of_discount_rates_is_used_with_a_note(base, tmp_path):
    frame = pd.DataFrame({"a": [1, 2], "k": [1, 2], "discount_rate": [0.1, 0.2], "rho": [0.3, 0.4]})
    frame.to_csv(file := tmp_path / "homes.csv", index=False)
    for source in (frame, file):
        own = base.replace(population=source)
        assert own.discount_rates().tolist() == [0.1, 0.2]
        assert ["discount_rate" in note for note in own.notes] == [True]
        for common in (own.replace(discount_rate=0.07), base.replace(population=source, discount_rate=0.07)):
            assert (common.discount_rates(), common.notes) == (0.07, ())
    assert own.replace(discount_rate=0.07).replace(where={"a": 2}).discount_rates() == 0.07
    assert own.replace(columns={"discount_rate": False}).discount_rates() == 0.05
    named = own.replace(**{"population.discount_rate": "rho"})
    assert (named.discount_rates().tolist(), named.notes) == ([0.3, 0.4], ())


def test_parameters_keep_names_that_are_also_keys():
    economy = ECONOMY | {"consumer_output": "income*price*discount_rate*k"}
    scenario = Scenario(economy, {"a": [1], "k": [1], "income": [2], "price": [3], "discount_rate": [4]})
    changed = scenario.replace(income=5, price=[6])
    assert values(changed) == {"discount_rate": [4], "income": 5, "price": [6]}
    assert (changed.formulas.income, changed.formulas.price, changed.discount_rates()) == (0, None, 0.05)
    assert "every player discounts at economy.discount_rate = 0.05" in changed.notes[0]
    assert scenario.replace(**{"economy.income": "a"}).formulas.income == a


@pytest.mark.parametrize("horizon", [math.inf, "inf"])
def test_no_horizon_has_no_terminal_value(base, horizon):
    endless = base.replace(horizon=horizon)
    assert (endless.economy.horizon, endless.formulas.terminal_value) == (math.inf, 0)
    assert endless.notes == ("The horizon is infinite, so `terminal_value` is ignored.",)
    assert reloaded(endless).replace(horizon=4) == base


def test_a_series_is_read_once_from_beside_the_scenario_file(tmp_path):
    (tmp_path / "tfp.csv").write_text("when;level;land\n2;3,5;A\n0;1;A\n0;9;B\n")
    series = {"tfp": {"file": "tfp.csv", "columns": {"t": "when", "values": "level"}, "where": {"land": "A"}}}
    economy = ECONOMY | {"consumer_output": "tfp*k", "series": series}
    (file := tmp_path / "s.toml").write_text(tomli_w.dumps({"economy": economy, "population": {"a": [1], "k": [1]}}))
    scenario = load_scenario(file)
    assert load_scenario(file, **{"series.tfp.where.land": "B"}).series()[0][1].tolist() == [9]
    (tmp_path / "tfp.csv").write_text("t,values\n0,7\n")
    for copy in (scenario.replace(horizon=3), pickle.loads(pickle.dumps(scenario)), reloaded(scenario)):
        assert np.array_equal(copy.series(), [[[0, 2], [1, 3.5]]])
    assert scenario.replace(**{"series.tfp.file": tmp_path / "tfp.csv"}).series()[0][1].tolist() == [7]


def test_the_notes_on_a_series_file_are_kept(base, tmp_path):
    (file := tmp_path / "z.csv").write_text("t,values\n0,1\n1,\n2,3\n")
    scenario = base.replace(series={"z": {"file": file, "drop_missing": True}}, income="z")
    assert any(note.startswith("The series 'z': ") for note in scenario.notes)


def test_a_series_in_calendar_years_gets_a_note(base):
    scenario = base.replace(series={"tfp": {"t": [1990, 2020], "values": [1, 2]}}, consumer_output="tfp*k")
    assert "from t = 1990 to 2020" in scenario.notes[0]


@pytest.mark.parametrize(("gamma", "expected"), [(1, math.log(2)), (1 + 1e-10, math.log(2)), (2, 0.5), (0, 1)])
def test_crra(base, gamma, expected):
    utility = base.replace(utility="crra(c, crra) - c**2 - i**2", crra=gamma).formulas.utility
    assert float(utility.subs({c: 2, i: 0, parameter(0): gamma})) == pytest.approx(expected - 4)


def test_a_helper_named_crra_replaces_the_built_in_one(base):
    assert base.replace(functions={"crra(x)": "log(x)"}, utility="crra(c) - i**2").formulas == base.formulas


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"means": {"K": "k"}, "terminal_value": "K"}, "terminal_value: this formula may not use the variable 'K'"),
        ({"series": {"z": TFP}, "functions": {"f()": "z"}, "terminal_value": "f()"}, "through a helper, .* 'z'"),
        ({"means": {"K": "k"}, "price": "K"}, "market.price: this formula may not use the variable 'K'"),
        ({"means": {"k": "k"}}, "economy.means.k: is one of the model's variables"),
        ({"means": {"mean_a": "a"}}, "economy.means.mean_a: .* column of the market's table"),
        ({"means": {"log": "a"}}, "economy.means.log: is already the name of a function"),
        ({"means": {"z": "a"}, "series": {"z": TFP}}, "economy.series.z: is already the name of a mean"),
        ({"means": {"z": "a"}, "parameters": {"z": 1}}, "economy.means.z: is already the name of a parameter"),
        ({"series": {"z": {"t": [0, 0], "values": [1, 2]}}}, "economy.series.z.t: must rise strictly"),
        ({"series": {"z": {"t": [0], "values": [1, 2]}}}, "economy.series.z: t has 1 entries and values has 2"),
        ({"series": {"z": {"t": [0], "values": [math.nan]}}}, r"economy.series.z.values\[0\]: must be a finite"),
        ({"series": {"z": {"t": [0], "value": [1]}}}, "economy.series.z.value: unknown key .did you mean 'values'"),
        ({"series": {"z": {"t": [0]}}}, "economy.series.z.values: this key is required"),
        ({"series": {"z": [1, 2]}}, "economy.series.z: must be"),
        ({"series": {"z": {"file": "absent.csv"}}}, "economy.series.z.file: there is no file"),
        ({"parameters": {"x": "y", "y": "2*x"}}, "circle .(x -> y -> x|y -> x -> y)"),
        ({"parameters": {"x": "k"}}, "economy.parameters.x: .* only parameters"),
        ({"parameters": {"x": "two"}}, "economy.parameters.x: unknown name 'two'"),
        ({"parameters": {"x": "1/y", "y": 0}}, "economy.parameters.x: '1/y' has no finite value, where y = 0"),
        ({"parameters": {"x": "log(y)"}, "y": [1, -1]}, r"no finite value for player 1 \('y'\), where y = -1"),
        ({"horizon": math.inf, "discount_rate": 0}, "economy.discount_rate: it is 0. With an infinite horizon"),
        ({"horizon": math.inf, "discount_rate": [0.1, -1]}, "population.discount_rate: player 1 .* infinite horizon"),
        ({"discount_rate": [0.1, 101]}, "population.discount_rate: player 1 .* from -100 to 100"),
        ({"horizon": math.inf, "intervals": 5}, "market.intervals: an infinite horizon"),
        ({"price": 1, "price_floor": 0}, "market.price_floor: the price is given"),
        ({"price": math.inf}, "market.price: must be a finite number"),
        ({"price": "log(3 - t)"}, "market.price: .* not finite at t = 3"),
        ({"price": "1/(t - pi)"}, "market.price: .* not finite at t = 3.14159"),
        ({"price": "b*t", "consumer_output": "b*k", "b": [1, 2]}, "market.price: 'b' differs between players"),
        ({"bounds.a": [1.5, math.inf]}, r"player 0 \('x'\) starts with a = 1, outside economy.bounds.a"),
        ({"bounds.k": [0, 2]}, "player 0 .* starts with k = 3, .* as do 1 more"),
        ({"time_limit": 0}, "solver.time_limit: must be a positive number of seconds"),
    ],
)
def test_refusals(base, overrides, message):
    with pytest.raises(ScenarioError, match=message):
        base.replace(**overrides)


def test_a_parameter_that_only_the_price_uses_can_be_given_by_name(base):
    assert base.replace(price="1 + g*t", g=0.5).initial_price([2]) == [2]
