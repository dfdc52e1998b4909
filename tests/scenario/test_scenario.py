import math
import pickle
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

from abm import Scenario, ScenarioError, load_scenario
from abm.economy.formulas import k, parameter
from abm.presets import presets, template
from abm.scenario.scenario import tables

ECONOMY = {
    "horizon": 2,
    "utility": "log(c) - i**2",
    "consumer_output": "k",
    "capital_output": 0.1,
    "depreciation": 0,
}
PLAYERS = {"a": [1, 2], "k": [3, 4]}


def test_defaults():
    scenario = Scenario(ECONOMY, PLAYERS)
    economy = scenario.economy
    assert (economy.start, economy.discount_rate, economy.terminal_value) == (0, 0, "0")
    assert economy.bounds.c == economy.bounds.i == (-math.inf, math.inf)
    assert dict(scenario.market) == {
        "rule": "newton", "step_size": 0.8, "initial_price": 1, "intervals": None, "iterations": None,
        "max_iterations": None, "tolerance": 1e-6, "price_floor": None, "price": None, "initial": {},
    }  # fmt: skip
    assert dict(scenario.solver) == {"engine": "auto", "threads": None, "record": "auto", "time_limit": None}
    assert scenario.formulas.capital_output * 10 == 1


@pytest.mark.parametrize("name", presets())
def test_presets_survive_pickling_and_saving(name, tmp_path):
    scenario = load_scenario(name)
    copy = pickle.loads(pickle.dumps(scenario))
    assert (copy, hash(copy), copy.formulas) == (scenario, hash(scenario), scenario.formulas)
    (tmp_path / "saved.toml").write_text(tomli_w.dumps(tables(scenario, scenario.population.origin.recipe)), "utf-8")
    saved = load_scenario(tmp_path / "saved.toml")
    assert (saved, saved.name) == (scenario, name)
    assert scenario not in (scenario.replace(horizon=77), scenario.replace(a=scenario.population.a + 1))


def test_paper_preset():
    paper = load_scenario()
    assert (paper.market.rule, paper.market.iterations, paper.solver.engine) == (
        "tatonnement",
        10,
        "shooting",
    )
    assert len(paper.population) == 25


def test_listing_presets_loads_no_numerical_library():
    code = "import sys, abm.presets as p; p.presets(), p.template(); print({'numpy', 'sympy'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_template_loads_and_mentions_every_setting():
    scenario = Scenario(**tomllib.loads(template()))
    assert all(f"{key} = " in template() for key, _ in (*scenario.market, *scenario.solver))


def test_immutable_and_detached_from_its_input():
    parameters = {"b": 1}
    scenario = Scenario(ECONOMY | {"parameters": parameters}, PLAYERS)
    parameters["b"] = 2
    with pytest.raises(AttributeError, match="replace"):
        scenario.name = "other"
    with pytest.raises(TypeError, match="replace"):
        scenario.economy.parameters["b"] = 3
    with pytest.raises(ValueError, match="frozen"):
        scenario.market.rule = "tatonnement"
    assert scenario.economy.parameters == {"b": 1}


def test_built_from_the_parts_of_another():
    shock = load_scenario("shock")
    assert Scenario(shock.economy, shock.population, shock.market, shock.solver) == shock


def test_display():
    scenario = Scenario(ECONOMY | {"utility": "c if c<i else i"}, PLAYERS, name="<b>&")
    assert "c if c<i else i" in repr(scenario)
    assert "c if c&lt;i else i" in scenario._repr_html_()
    assert "&lt;b&gt;&amp;" in scenario._repr_html_()


@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
def test_a_parameter_that_only_the_population_gives(kind):
    economy = ECONOMY | {"consumer_output": "z*k + b", "parameters": {"unused": 7, "b": 5}}
    scenario = Scenario(economy, kind(PLAYERS | {"z": [0.5, 0.6]}))
    assert scenario.formulas.parameters == ("b", "unused", "z")
    assert scenario.formulas.consumer_output == parameter(2) * k + parameter(0)
    assert [np.asarray(x).tolist() for x in scenario.parameter_values()] == [5, 7, [0.5, 0.6]]
    assert scenario.replace(z=2).parameter_values() == [5, 7, 2]
    assert scenario.replace(z=2).formulas == scenario.formulas
    assert scenario.replace(consumer_output="k").parameter_values() == [5, 7]
    with pytest.raises(ScenarioError, match="consumer_output: unknown name 'z'"):
        scenario.replace(population=PLAYERS)


@pytest.mark.parametrize(
    ("guess", "expected"),
    [
        (2, [2, 2, 2]),
        ("1/2", [0.5] * 3),
        ("1 + b*t", [1, 1.4, 1.8]),
        ("log(t) if t > 1 else min(t, b)", [0, 0.4, math.log(2)]),
    ],
)
def test_initial_price(guess, expected):
    price = load_scenario("two-sector", initial_price=guess).initial_price(np.arange(3))
    np.testing.assert_allclose(price, np.array(expected, float), strict=True)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"market.tolerence": 1e-3}, "market.tolerence: unknown key .did you mean 'tolerance'"),
        ({"economy.rule": "newton"}, r"economy.rule: .* belongs in \[market\]"),
        ({"bounds.p": [0, 1]}, "economy.bounds.p: unknown key"),
        ({"horizon": None}, "economy.horizon: this key is required"),
        ({"horizon": 0}, "economy.horizon: must be a number from"),
        ({"horizon": -math.inf}, "economy.horizon: must be a number from .* or inf"),
        ({"horizon": 10**400}, "economy.horizon: must be a finite number"),
        ({"horizon": "2"}, "economy.horizon: must be a number, not the text '2'"),
        ({"horizon": True}, "economy.horizon: must be a number"),
        ({"gamma": np.True_}, "economy.parameters.gamma: must be a number"),
        ({"gamma": math.nan}, "economy.parameters.gamma: must be a finite number"),
        ({"gamma": 1j}, "economy.parameters.gamma: must be a number"),
        ({"start": 10}, "economy.start: must be below the horizon"),
        ({"utility": True}, "economy.utility: must be a formula"),
        ({"terminal_value": "c"}, "economy.terminal_value: .* may not use the variable 'c'"),
        ({"terminal_value": "t"}, "economy.terminal_value: .* may not use the variable 't'"),
        ({"parameters.k": 1}, "economy.parameters.k: is one of the model's variables"),
        ({"parameters.my-rate": 1}, "economy.parameters.my-rate: a name has letters"),
        ({"parameters": 1}, "economy.parameters: must be a table"),
        ({"bounds.c": [1, 0]}, "economy.bounds.c: .* low below high"),
        ({"bounds.c": [0, math.nan]}, "economy.bounds.c: must be a finite number"),
        ({"bounds.c": 0}, r"economy.bounds.c: must be \[low, high\]"),
        ({"market": "newton"}, "market: must be a table"),
        ({"rule": "tâtonnement"}, "market.rule: .*did you mean 'tatonnement'"),
        ({"step_size": 0}, "market.step_size: must be a number from"),
        ({"intervals": 2.5}, "market.intervals: must be a whole number"),
        ({"intervals": 10**9}, "market.intervals: .* from 1 to 2,000"),
        ({"iterations": -1}, "market.iterations: must be a whole number"),
        ({"tolerance": 1e-11}, "market.tolerance: .* from 1e-10 to 0.1"),
        ({"price_floor": -math.inf}, "market.price_floor: must be a finite number"),
        ({"initial_price": "k"}, "market.initial_price: .* may not use the variable 'k'"),
        ({"initial_price": "log(t)"}, "market.initial_price: .* not finite at t = 0"),
        ({"initial_price": "gamma"}, "market.initial_price: 'gamma' differs between players"),
        ({"engine": "numba"}, "solver.engine: must be one of"),
        ({"threads": 0}, "solver.threads: must be a whole number"),
        ({"population": {}}, "population: there are no players"),
        ({"population": None}, "population: there are no players"),
        ({"name": 3}, "name: must be text"),
    ],
)
def test_bad_input_names_the_key_and_the_cause(overrides, message):
    with pytest.raises(ScenarioError, match=f"^{message}"):
        load_scenario("shock", **overrides)
