"""Economies with one asset, or with further holdings, controls and prices, against references and closed forms."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import abm
from tests.truth import error

CASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("cases/general/*.json"))}
TIMES = [0, 2, 10, 30]
ENDLESS = {"horizon": np.inf, "discount_rate": 0.04, "utility": "crra(c, gamma)"}


@cache
def solved(name, engine="auto"):
    return abm.solve(name, engine=engine)


def solve(economy, population, market=None):
    result = abm.solve(abm.Scenario(economy, population, market))
    assert result.converged, result.message
    return result


def errors(result, case):
    """The error in every value of the case, but for mean controls at the ends of time, which it only extrapolates."""
    market = result.market(case["t"])
    paths = {name: case[name] for name in case if name == "price" or name.startswith("mean_")}
    paths |= case.get("means", {}) | case.get("prices", {})
    found = {name: error(market[name], values) for name, values in paths.items()}
    for name in result.scenario.formulas.variables.controls:
        found[f"mean_{name}"] = error(market[f"mean_{name}"][1:-1], case[f"mean_{name}"][1:-1])
    last = result.players(case["t"][-1:])
    players = {f"{name}_last": last[name] for name in last} | {"utility": result.welfare().utility}
    return found | {name: error(players[name], values) for name, values in case["players"].items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_reference_case_is_matched_and_its_error_is_stated(name):
    case = CASES[name]
    result = solved(name)
    assert result.converged, result.message
    found = errors(result, case)
    unsure = 3 * case["two_meshes_agree_to"]
    assert max(found.values()) < max(1e-4 if result.scenario.economy.bounds else 1e-5, unsure), found
    for price in ("price", *case.get("prices", ())):
        assert found[price] <= 10 * result.accuracy["price_error"] + unsure


@pytest.mark.slow
def test_ramsey_consumes_a_fixed_share_of_capital_if_risk_aversion_is_capitals_share():
    result = abm.solve("textbook-ramsey", gamma=0.33)
    players = result.players(TIMES)
    assert result.converged
    assert error(players.c, ((0.08 + 0.04) / 0.33 - 0.08) * players.a) < 1e-5
    assert error(result.players([np.inf]).a, (0.33 / (0.08 + 0.04)) ** (1 / 0.67)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("income", ["a**alpha", "alpha*K**(alpha - 1)*a + (1 - alpha)*K**alpha"])
def test_ramsey_saves_a_fixed_share_of_output(income):
    alpha = 0.4
    delta = 0.1
    gamma = (0.04 + delta) / (alpha * delta)
    economy = ENDLESS | {"income": f"{income} - {delta}*a", "parameters": {"alpha": alpha, "gamma": gamma}}
    if "K" in income:
        market = solve(economy | {"means": {"K": "a"}}, {"a": [0.5, 1, 4]}).market(TIMES)
    else:
        market = solve(economy, {"a": [1.5]}).market(TIMES)
    assert error(market.mean_c, (1 - 1 / gamma) * market.mean_a**alpha) < 1e-5


@pytest.mark.slow
def test_uzawa_lucas():
    alpha = 0.5
    learning = 0.05
    economy = ENDLESS | {
        "controls": ["u"],
        "income": "a**gamma*(u*h)**(1 - gamma)",
        "holdings": {"h": f"{learning}*(1 - u)*h"},
        "parameters": {"gamma": alpha},
    }
    players = solve(economy, {"a": [30, 80], "h": [1, 2]}).players(TIMES)
    assert error(players.c, 0.04 * players.a / alpha) < 1e-5
    assert error(players.u, (0.04 - (1 - alpha) * learning) / (alpha * learning)) < 1e-5


@pytest.mark.slow
def test_bonds_that_sum_to_zero_have_no_gini_coefficient():
    table = solved("bonds").inequality(np.linspace(0, 25, 26))
    assert table.gini_a.isna().all()
    assert table.gini_wealth.between(0, 1).all()


@pytest.mark.slow
def test_the_interest_rate_on_bonds_tends_to_the_discount_rate():
    assert error(solved("bonds").market([np.inf]).r, 0.04) < 1e-5


@pytest.mark.slow
def test_hours_equate_the_wage_after_tax_to_the_worth_of_leisure():
    result = solved("labour")
    players = result.players(TIMES).merge(result.market(TIMES)[["t", "K", "L"]])
    skill = result.scenario.population.parameters["skill"][players.player]
    pay = (1 - 0.2) * 0.67 * (players.K / players.L) ** 0.33 * skill
    assert error(players.l, np.maximum(1 - 1.5 * players.c / pay, 0)) < 1e-5
    assert players.l.min() < 1e-5 and players.l.max() > 0.3


@pytest.mark.slow
def test_abatement_equates_its_marginal_cost_to_the_tax():
    assert error(solved("carbon").players(TIMES).m, 0.1 / 0.4) < 1e-6


@pytest.mark.slow
def test_the_carbon_tax_that_maximises_mean_utility():
    taxes = [0.15, 0.16, 0.17]
    welfare = [abm.solve("carbon", tax=tax).welfare().utility.mean() for tax in taxes]
    curvature, slope, _ = np.polyfit(taxes, welfare, 2)
    assert curvature < 0
    assert -slope / (2 * curvature) == pytest.approx(0.1608, abs=1e-4)


@pytest.mark.slow
def test_a_collateral_constraint_is_a_bound_on_other_holdings():
    """With b = a + θ k, b' = a' + θ (i + g)."""
    economy = {
        "horizon": 12,
        "discount_rate": 0.06,
        "utility": "log(c) - i**2/2",
        "consumer_output": "k**0.4",
        "capital_output": 0,
        "depreciation": "-0.1*k",
        "parameters": {"theta": 0.3},
    }
    k = np.array([0.4, 2.0])
    stated = {"income": "0.02*a", "terminal_value": "2*log(a + k)", "constraints": {"loan": "a + theta*k >= 0"}}
    changed = {
        "income": "0.02*(a - theta*k) + theta*(i - 0.1*k)",
        "terminal_value": "2*log(a + (1 - theta)*k)",
        "bounds": {"a": [0, np.inf]},
    }
    times = np.linspace(0, 12, 13)
    ours = solve(economy | stated, {"a": 0, "k": k}, {"price": 1}).players(times)
    theirs = solve(economy | changed, {"a": 0.3 * k, "k": k}, {"price": 1}).players(times)
    assert (theirs.a < 1e-5).any() and (theirs.a > 0.1).any()
    assert error(ours.a + 0.3 * ours.k, theirs.a) < 1e-5
    assert error(ours[["k", "c", "i"]], theirs[["k", "c", "i"]]) < 1e-4


@pytest.mark.slow
def test_a_bound_that_differs_by_player_is_each_players_own():
    """Nobody interacts, so each player does what it would do alone."""
    economy = {
        "horizon": 10,
        "discount_rate": 0.2,
        "utility": "log(c)",
        "income": 1,
        "bounds": {"a": ["-debt", np.inf]},
    }
    times = np.linspace(0, 9, 10)
    together = solve(economy, {"a": 0, "debt": [0.5, 2]}).players(times)
    for player, debt in enumerate([0.5, 2]):
        alone = solve(economy | {"parameters": {"debt": debt}}, {"a": 0}).players(times)
        assert alone.a.min() == pytest.approx(-debt, abs=1e-5)
        assert error(together[together.player == player][["a", "c"]], alone[["a", "c"]]) < 1e-4


@pytest.mark.slow
def test_hours_in_a_denominator_need_no_first_guess():
    """Hours l and hours 1 + l are the same economy."""
    wages = "(0.3*(K/L)**-0.7 - 0.06)*a + 0.7*(K/L)**0.3*({})"
    found = []
    for hours, low in (("l", 0), ("1 + l", -1)):
        economy = ENDLESS | {
            "controls": ["l"],
            "utility": f"-1/c - ({hours})**3/3",
            "income": wages.format(hours),
            "means": {"K": "a", "L": hours},
            "bounds": {"l": [low, np.inf]},
        }
        found.append(solve(economy, {"a": 4}).market(TIMES)[["K", "L"]])
    assert error(*found) < 1e-5


@pytest.mark.slow
def test_a_crowd_lends_and_borrows():
    a, k = np.random.default_rng(5).lognormal(0, 0.5, (2, 1200))
    result = abm.solve("bonds", population={"a": 0.2 * (a - a.mean()), "k": k}, tolerance=1e-4)
    assert result.converged, result.message
    players = result.players(np.linspace(0, 60, 41))
    assert players.groupby("t").a.mean().abs().max() < 5e-4
    assert players.a.min() == pytest.approx(-1, abs=1e-4)
    assert result.market([100]).r.item() == pytest.approx(0.04, abs=1e-4)
    assert result.regret([k.argmin(), k.argmax()]).regret.max() < 1e-5
