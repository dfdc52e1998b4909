"""One asset; further holdings, controls and prices; constraints, reports, and bounds that are formulas."""

import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest
import sympy
import tomli_w
from numpy.testing import assert_allclose, assert_array_equal

from abm import Scenario, ScenarioError, load_scenario
from abm.economy.formulas import a, c, control, holding, k, parameter, path
from abm.scenario import opening
from abm.scenario.scenario import tables
from analysis.general_economies import general_economy

INF = np.inf
ONE_ASSET = {"horizon": 5, "discount_rate": 0.05, "utility": "log(c)", "income": "sqrt(a)", "terminal_value": "log(a)"}
TWO_ASSETS = ONE_ASSET | {"consumer_output": "sqrt(k)", "capital_output": 0, "depreciation": "-k/10", "income": 0}
STUDY = TWO_ASSETS | {"controls": ["s"], "holdings": {"h": "sqrt(s) - h/10"}, "income": "h - s"}
PLAYERS = {"a": [1.0, 3.0], "k": [2.0, 4.0]}
UNIFORM = {"distribution": "uniform", "low": 1, "high": 3}


def one_asset(**overrides):
    return load_scenario(Scenario(ONE_ASSET, {"a": [1.0, 3.0]}), **overrides)


def study(**overrides):
    return load_scenario(Scenario(STUDY, PLAYERS | {"h": 1.5}), **overrides)


def reloaded(scenario):
    return Scenario(**tomllib.loads(tomli_w.dumps(tables(scenario, scenario.population.frame().to_dict("list")))))


def test_one_asset_has_no_capital_anywhere():
    scenario = one_asset()
    assert scenario.formulas.variables.held == ("a", "c")
    assert scenario.formulas.price == 1
    assert list(scenario.population.frame()) == ["a", "weight"]
    assert not hasattr(scenario.population, "k")
    assert opening.constants(scenario) == [0.05, -INF, INF]
    assert opening.opening_paths(scenario, [0, 1]).tolist() == [[1], [1]]


def test_names_become_symbols_in_the_order_of_the_arrays():
    scenario = study(
        means={"H": "h", "V": "(h - H)**2"},
        prices={"w": "w - H"},
        series={"z": {"t": [0, 2], "values": [1, 3]}},
        constraints={"cash": "c + s <= a + theta*k"},
        reports={"pay": "w*z*h"},
        parameters={"theta": 0.5},
        h=[1, 2],
    )
    f = scenario.formulas
    assert f.holding_rates == (sympy.sqrt(control(0)) - holding(0) / 10,)
    assert f.means[1] == (holding(0) - path(0)) ** 2
    assert f.excess_demands == (path(2) - path(0),)
    assert sympy.expand(f.constraints[0]) == a + parameter(0) * k - c - control(0)
    assert f.reports == (path(2) * path(3) * holding(0),)
    assert opening.endowments(scenario).tolist() == [[1, 2, 1], [3, 4, 2]]
    assert_allclose(opening.opening_paths(scenario, [1])[0], [1, 1.5, 0.25, 1.5, 2], atol=1e-4)


def test_a_bound_is_a_number_if_players_share_it_and_otherwise_a_constraint():
    shared = study(bounds={"a": ["-2*b", INF], "s": [0, "b"]}, parameters={"b": 0.5})
    assert opening.holding_limits(shared).tolist() == [[-1, INF], [-INF, INF], [-INF, INF]]
    assert opening.constants(shared)[5:7] == [0, 0.5]
    assert not shared.formulas.constraints and not shared.notes
    own = shared.replace(b=[0.25, 1])
    assert dict(zip(own.formulas.constraint_names, own.formulas.constraints)) == {
        "a.low": a + 2 * parameter(0),
        "s.high": parameter(0) - control(0),
    }
    assert own.common_bounds("s") == (0, INF)
    assert own.bounds["a"][0].tolist() == [-0.5, -2]
    assert (opening.opening_controls(own)[:, 2] < [0.25, 1]).all()


@pytest.mark.parametrize("seed", range(12))
def test_any_economy_survives_pickling_and_saving(seed):
    scenario = general_economy(seed)
    for copy in (pickle.loads(pickle.dumps(scenario)), reloaded(scenario)):
        assert (copy, hash(copy), copy.formulas) == (scenario, hash(scenario), scenario.formulas)
    assert scenario.replace(skill=1.0) != scenario
    assert scenario.replace(tolerance=1e-6) == scenario


def test_the_tables_of_an_economy_without_the_new_keys_do_not_mention_them():
    written = tables(Scenario(TWO_ASSETS, PLAYERS))
    assert not {"controls", "holdings", "prices", "constraints", "reports"} & written["economy"].keys()
    assert "initial" not in written["market"]
    assert written["economy"]["bounds"] == {"c": (-INF, INF), "i": (-INF, INF)}


@pytest.mark.parametrize("name", ["controls", "holdings", "prices", "constraints", "reports", "initial", "e", "output"])
def test_a_new_word_is_still_a_name_for_a_parameter_or_a_mean(name):
    economy = TWO_ASSETS | {"income": name}
    assert Scenario(economy | {"means": {name: "k"}}, PLAYERS).formulas.mean_names == (name,)
    assert Scenario(economy, PLAYERS | {name: [1, 2]}).replace(**{name: 3}).parameter_values() == [3]
    assert name in Scenario(TWO_ASSETS | {"parameters": {name: 1}}, PLAYERS).notes[0]


@pytest.mark.parametrize(
    ("population", "expected"),
    [
        ({"a": 1, "k": 2, "h": [3, 4]}, [[1, 2, 3], [1, 2, 4]]),
        ({"grid": {"a": [1, 1, 1], "k": [1, 2, 2], "h": [3, 4, 2]}}, [[1, 1, 3], [1, 1, 4], [1, 2, 3], [1, 2, 4]]),
        ({"grid": {"k": [1, 2, 2]}, "a": 5, "h": 3}, [[5, 1, 3], [5, 2, 3]]),
        ({"sample": {"size": 2, "a": 1, "k": 2, "h": 3}}, [[1, 2, 3]] * 2),
        ({"a": [10], "k": [20], "h": [30], "unit": 10}, [[1, 2, 30]]),
        (pd.DataFrame({"h": [3], "k": [2], "a": [1]}), [[1, 2, 3]]),
    ],
)
def test_each_kind_of_population_gives_further_holdings(population, expected):
    assert opening.endowments(Scenario(STUDY, population)).tolist() == expected


def test_a_file_gives_them_by_column_or_leaves_them_to_one_number(tmp_path):
    (file := tmp_path / "homes.csv").write_text("a,k,school\n10,20,3\n30,40,5\n")
    read = Scenario(STUDY, {"file": file, "columns": {"h": "school"}, "unit": 10})
    assert opening.endowments(read).tolist() == [[1, 2, 3], [3, 4, 5]]
    assert any("does not divide h" in note for note in read.notes)
    assert read.replace(h=7).population.holdings["h"].tolist() == [7, 7]
    assert study(population=file, h=7, unit=10) == read.replace(h=7)
    assert list(Scenario(ONE_ASSET, file).population.holdings) == ["a"]
    with pytest.raises(ScenarioError, match=r"\bh\b"):
        study(population=file)


@pytest.mark.parametrize(
    ("economy", "density", "means", "height"),
    [
        (ONE_ASSET, {"a": UNIFORM}, [2], 1 / 2),
        (ONE_ASSET, {"formula": "a", "a": [1, 3]}, [13 / 6], 1 / 2),
        (STUDY, {"a": UNIFORM, "k": UNIFORM, "h": UNIFORM, "nodes": 3}, [2, 2, 2], 1 / 8),
        (STUDY, {"formula": "h", "a": [1, 3], "k": [1, 3], "h": [1, 3], "nodes": 3}, [2, 2, 13 / 6], 1 / 8),
    ],
)
def test_a_density_of_any_holdings(economy, density, means, height):
    scenario = Scenario(economy, {"density": density})
    assert_allclose(scenario.population.weight @ opening.endowments(scenario), means, 1e-6)
    assert scenario.population.density(*[2] * len(means)) == pytest.approx(height)


def test_overrides_reach_holdings():
    assert study(h=[1, 2]).population.holdings["h"].tolist() == [1, 2]
    assert study(a=[5, 6]).population.holdings["h"].tolist() == [1.5, 1.5]
    assert study(a=[5, 6, 7], k=[1, 1, 1], h=[1, 2, 3]).population.holdings["h"].tolist() == [1, 2, 3]
    assert study(sample={"size": 3, "a": 1, "k": 1}).population.holdings["h"].tolist() == [1.5] * 3
    assert study(sample={"size": 3, "a": 1, "k": 1, "h": 2}).population.holdings["h"].tolist() == [2] * 3
    assert study(population=pd.DataFrame(PLAYERS), h=1.5) == study()
    assert one_asset(a=[1, 2, 3]).population.a.tolist() == [1, 2, 3]
    assert opening.endowments(study(a=0, k=[1, 2, 3])).tolist() == [[0, k, 1.5] for k in (1, 2, 3)]
    assert one_asset(a=2).population.a.tolist() == [2, 2]
    for players in (PLAYERS, pd.DataFrame(PLAYERS)):
        plain = Scenario(TWO_ASSETS, players)
        assert plain.replace(economy=STUDY, h=1.5) == study()
        assert plain.replace(economy=STUDY, h=[1.5, 1.5], a=[1, 3]) == study()
    assert study(controls=None, holdings=None, income=0) == Scenario(TWO_ASSETS, PLAYERS)


def test_players_are_taken_changed_and_joined_with_all_their_holdings():
    players = study(h=[5, 6]).population
    changed = players.take([1]).with_holdings(7 * np.ones(1), h=[9]).joined(1, 2, 0.5, further={"h": 3})
    assert_array_equal(changed.frame(), [[7, 4, 9, 0.5], [1, 2, 3, 0.5]])
    assert one_asset().population.joined(5, None, 0.5).a.tolist() == [1, 3, 5]
    with pytest.raises(ScenarioError, match="holds h"):
        players.joined(1, 2, 0.5)
    with pytest.raises(ScenarioError, match="no such holding"):
        players.with_holdings(g=[1, 2])


def test_first_guesses_meet_the_conditions_at_the_start():
    assert load_scenario("bonds").guess.paths["r"] == pytest.approx(0.04, abs=1e-4)
    assert load_scenario("carbon").guess.levels["m"] == pytest.approx(0.1 / 0.4, abs=1e-4)
    firms = one_asset(controls=["n"], income="sqrt(a*n) + w*(1 - n)", prices={"w": "n - 1"}, a=[4, 4])
    assert firms.guess.paths["w"] == pytest.approx(1, abs=1e-3)
    given = firms.replace(initial={"w": "2 + t"}, bounds={"w": [0, 2.5]})
    assert opening.opening_paths(given, [0, 1])[:, 1].tolist() == [2, 2.5]


@pytest.mark.parametrize("bounds", [{}, {"i": [0, INF]}])
@pytest.mark.parametrize("income", ["i*(2/L)**0.3", "i*L**0.3"])
def test_a_mean_of_a_control_is_not_guessed_on_the_edge_of_its_domain(income, bounds):
    scenario = Scenario(TWO_ASSETS | {"income": income, "means": {"L": "i"}, "bounds": bounds}, PLAYERS)
    assert scenario.guess.paths["L"] >= 0.1


def test_a_market_for_a_stock_must_clear_at_the_start():
    message = r"economy.prices.r: the mean of .* is -0.05 at the start"
    with pytest.raises(ScenarioError, match=message):
        load_scenario("bonds", a=[0, 0, 0.15])
    with pytest.raises(ScenarioError, match=message):
        load_scenario("bonds", a=[0, 0, 0.15], means={"A": "a"}, prices={"r": "-A"})
    load_scenario("bonds", a=[0, 0, 0.15], prices={"r": "0.05 - a"})
    load_scenario("bonds", a=[0, 0, 0.15], **{"bounds.r": [0, INF]})
    bonds = load_scenario("bonds", a=[0, 0, 1e-6])
    assert len(bonds.with_population(bonds.population.with_holdings([1, 1, 1]).take([0])).population) == 1


def test_a_mean_that_hides_a_column_earns_a_note():
    assert not study(means={"share_h_low": "h"}).notes
    assert "'share_h_low' replaces" in study(means={"share_h_low": "h"}, bounds={"h": [0, INF]}).notes[0]


@pytest.mark.parametrize(
    ("build", "overrides", "message"),
    [
        (one_asset, {"utility": "log(c) - i**2"}, "may not use the variable 'i'.* one asset"),
        (one_asset, {"depreciation": "-k"}, "economy.consumer_output: this key is required.* one asset"),
        (one_asset, {"k": [1, 1]}, "population.k: the economy has one asset"),
        (one_asset, {"price": 1}, "market.price: the economy has one asset"),
        (one_asset, {"bounds": {"k": [0, 1]}}, "economy.bounds.k: unknown key"),
        (one_asset, {"sample": {"size": 2, "a": 1, "correlation": 0.5}}, "does not draw two holdings"),
        (one_asset, {"controls": "l"}, "economy.controls: must be a list"),
        (one_asset, {"controls": ["l"], "means": {"L": "l"}}, "economy.controls: neither utility .* 'l'"),
        (one_asset, {"controls": [f"v{n}" for n in range(8)]}, "9 controls .* the limit is 8"),
        (one_asset, {"holdings": {f"x{n}": 0 for n in range(8)}}, "9 holdings .* the limit is 8"),
        (one_asset, {"prices": {f"w{n}": "a" for n in range(9)}}, "9 prices .* the limit is 8"),
        (one_asset, {"holdings": {"h": "-h"}}, "population.h: missing"),
        (one_asset, {"holdings": {"size": 0}}, "economy.holdings.size: .* a key of the population"),
        (study, {"controls": ["s", "s"]}, "economy.controls.s: is already the name of a control"),
        (study, {"controls": ["s", "e"]}, "economy.controls.e: .* the players' table"),
        (study, {"controls": ["s", "k"]}, "economy.controls.k: is one of the model's variables"),
        (study, {"means": {"mean_h": "h"}}, "economy.means.mean_h: .* the market's table"),
        (study, {"reports": {"q_h": "h"}}, "economy.reports.q_h: .* the players' table"),
        (study, {"terminal_value": "s"}, "terminal_value: this formula may not use the variable 's'"),
        (study, {"prices": {"w": "s - 1"}}, "economy.prices.w: no formula uses this price"),
        (study, {"prices": {"w": "t"}, "income": "w*h - s"}, "economy.prices.w: .* nothing can make its mean zero"),
        (study, {"prices": {"w": "w - s"}, "w": 1}, "w: the market finds this.* initial.w"),
        (study, {"initial": {"h": 1}}, "market.initial.h: is neither a mean nor a further price"),
        (study, {"constraints": {"x": "a + k"}}, "economy.constraints.x: a constraint is one inequality"),
        (study, {"constraints": {"x": "0 <= s <= 1"}}, "a name of its own"),
        (study, {"constraints": {"x": "p >= 0"}}, "uses no holding or control"),
        (study, {"constraints": {"x": "a >= h"}}, "player 0 starts with a = 1, h = 1.5, outside .* by 0.5"),
        (study, {"constraints": {"x": "k >= K"}, "means": {"K": "k"}}, "player 0 starts with k = 2, outside"),
        (study, {"bounds": {"a": ["k", INF]}}, "economy.bounds.a: .* may use only parameters"),
        (study, {"bounds": {"h": ["b", 9]}, "b": [1, 2]}, r"player 1 starts with h = 1.5, outside .* \[2, 9\]"),
        (study, {"bounds": {"s": [1, "b"]}, "b": [2, 1]}, r"low below high, not \[1, 1\] for player 1"),
        (study, {"prices": {"w": "w - s"}, "bounds": {"w": [0, "b"]}, "b": [1, 2]}, "a price is the same for all"),
        (study, {"bounds": {"p": [0, 1]}}, "market.price_floor"),
        (study, {"holdings": {"h": "sqrt(s)*log(h - 2)"}}, "economy.holdings.h = .* outside its domain"),
        (study, {"income": "log(H - 2) - s", "means": {"H": "h"}}, "first guess is H = 1.5; `market.initial`"),
    ],
)
def test_refusals(build, overrides, message):
    with pytest.raises(ScenarioError, match=message):
        build(**overrides)
