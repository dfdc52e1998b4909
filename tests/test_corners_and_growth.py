"""Economies with corners, income, means or no horizon, against reference values and closed forms."""

import re

import numpy as np
import pytest
from scipy.optimize import brentq

import abm
from analysis.wider_economies import FAMILIES, MOST_IMBALANCE, MOST_REGRET, faults
from tests.truth import WIDER, error, errors

SMOOTH = "tobin", "spillover", "measured-productivity", "forever", "endless-growth"
ALONE = {"capital_output": "0", "consumer_output": "0", "depreciation": "0"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "engine"), [*((name, "auto") for name in WIDER), *((x, "compiled") for x in (*SMOOTH, "welfare-state"))]
)
def test_a_reference_case_is_matched_and_its_error_is_stated(name, engine):
    path, case = WIDER[name]
    result, unsure = abm.solve(path, engine=engine), 3 * case["two_meshes_agree_to"]
    found = errors(result, case)
    assert result.converged and result.accuracy["price_error"] <= 1e-6
    assert max(found.values()) < max(1e-5, unsure), found
    assert found["price"] <= 10 * result.accuracy["price_error"] + unsure
    assert not (name in SMOOTH and result.counts["fallback"])


def test_a_steady_state():
    result = abm.solve("forever", engine="compiled")
    last = result.players([np.inf])
    assert error(result.price(np.inf), 1.6891861) < 1e-6 and result.long_run_growth == 0
    assert error(last.a, [1.719584, 2.207872, 3.273623]) < 2e-6 and error(last.k, [1.003998, 1.292792, 1.757257]) < 2e-6
    assert error(result.price([300, 500, 1e6]), 1.6891861) < 1e-6 and 20 < result.market().t.max() < 150


def test_ramseys_capital_in_the_long_run():
    alpha, rho, delta = 0.33, 0.04, 0.08
    capital = (alpha / ((rho + delta) * (1 + delta) - delta**2 / 2)) ** (1 / (1 - alpha))
    market = abm.solve("ramsey").market([np.inf])
    assert error([market.K[0], market.mean_k[0]], capital) < 2e-6 and market.share_a_low[0] == pytest.approx(1)


def test_wages_and_rent_from_a_start_so_poor_that_the_first_guess_of_mean_capital_makes_holdings_explode():
    alpha, rho, delta = 0.4, 0.03, 0.06
    economy = {
        **ALONE,
        "horizon": np.inf,
        "discount_rate": rho,
        "utility": "log(c)",
        "consumer_output": f"{alpha}*K**{alpha - 1}*k + {1 - alpha}*K**{alpha}",
        "depreciation": f"-{delta}*k",
        "income": "-i**2/(2*k)",
        "means": {"K": "k"},
        "bounds": {"a": [0, np.inf]},
    }
    result = abm.solve(abm.Scenario(economy, {"a": [0, 0], "k": [0.4, 0.7]}, {"price": 1.0}))
    capital = (alpha / ((rho + delta) * (1 + delta) - delta**2 / 2)) ** (1 / (1 - alpha))
    assert result.converged and error(result.market([np.inf]).K, capital) < 1e-5


def test_the_cut_of_an_infinite_horizon_draws_nobody_off_a_borrowing_limit():
    economy = {**ALONE, "horizon": np.inf, "discount_rate": 0.06, "utility": "log(c) - i**2", "income": "1 + 0.04*a"}
    model = abm.GrowthModel(abm.Scenario(economy | {"bounds": {"a": [0, np.inf]}}, {"a": [1], "k": [1]}, {"price": 0}))
    model.run_model()
    plans = model.market.search.iterate.plans
    assert model.status == "converged" and plans.sample(np.array([plans.problem.horizon]), ("a",)).max() < 1e-3


def test_endless_growth():
    result = abm.solve("endless-growth", engine="compiled")
    market = result.market([100, 1000, np.inf])
    assert result.long_run_growth == pytest.approx(0.02, abs=1e-6)
    assert np.allclose(market.mean_k, 3.5 / 3 * np.exp(0.02 * market.t), rtol=1e-5) and np.isfinite(market.price).all()


@pytest.mark.parametrize("horizon", [10, np.inf])
def test_living_off_savings_at_each_ones_own_rate(horizon):
    """c = ρ a₀ exp((r - ρ) t) / (1 - exp(-ρ T)). A price of 0 leaves capital out of it."""
    rho, first, t = np.array([[0.03], [0.08]]), np.array([[1.0], [5.0]]), np.linspace(0, 10, 21)
    economy = ALONE | {"horizon": horizon, "utility": "log(c) - i**2", "income": "0.05*a", "bounds": {"a": [0, np.inf]}}
    players = {"a": first.ravel(), "k": [1, 1], "discount_rate": rho.ravel()}
    result = abm.solve(abm.Scenario(economy, players, {"price": 0}))
    exact = rho * first * np.exp((0.05 - rho) * t) / (1 - np.exp(-rho * horizon))
    assert error(result.players(t).c, exact.ravel()) < 2e-6
    assert result.iterations == 0 or horizon == np.inf


def test_running_down_to_a_borrowing_limit():
    """Consumption falls at the rate ρ until the limit is met, and then equals the wage."""
    economy = ALONE | {"horizon": 30, "discount_rate": 0.1, "utility": "log(c) - i**2", "income": "1"}
    result = abm.solve(abm.Scenario(economy | {"bounds": {"a": [-1, np.inf]}}, {"a": [1], "k": [1]}, {"price": 0}))
    met, t = brentq(lambda s: 10 * np.expm1(0.1 * s) - s - 2, 1, 30), np.linspace(0, 30, 601)
    assert error(result.players(t).c, np.exp(0.1 * np.maximum(met - t, 0))) < 2e-6
    assert list(result.market([met - 0.1, met + 0.1]).share_a_low) == [0, 1]


def test_the_limit_is_left_and_met_again_as_a_series_rises_and_falls():
    series = {"wage": {"t": [0, 2, 4, 6, 8], "values": [1, 2, 1, 2, 1]}}
    economy = ALONE | {"horizon": 9, "discount_rate": 0.1, "utility": "log(c) - i**2", "income": "wage"}
    economy |= {"series": series, "bounds": {"a": [0, np.inf]}}
    result = abm.solve(abm.Scenario(economy, {"a": [0], "k": [1]}, {"price": 0}))
    assert list(result.market([0.5, 3, 5, 7]).share_a_low) == [1, 0, 1, 0] and result.regret().regret[0] < 1e-6


@pytest.mark.parametrize("rule", ["newton", "tatonnement"])
def test_a_player_takes_a_mean_as_given_even_when_alone(rule):
    """q_a = 1, so c - C/2 = 1 and c = 2. A player who counted its own effect on C would choose 1."""
    economy = ALONE | {"horizon": 1, "utility": "log(c - C/2) - i**2", "terminal_value": "a", "means": {"C": "c"}}
    result = abm.solve(abm.Scenario(economy, {"a": [5], "k": [1]}, {"price": "1 + sin(9*t)", "rule": rule}))
    market = result.market()
    assert error(market[["C", "mean_c"]], 2) < 1e-5 and error(market.mean_i, -(1 + np.sin(9 * market.t)) / 2) < 1e-6


@pytest.mark.slow
def test_growth_that_outruns_discounting_has_no_finite_maximum():
    with pytest.warns(abm.ConvergenceWarning, match="no finite maximum"):
        result = abm.solve("forever", utility="c**0.5 + a**0.5 - i**2", consumer_output="exp(0.2*t)*k**0.35")
    assert result.status == "diverged" and np.isnan(result.price(np.inf))


@pytest.mark.slow
def test_a_late_change_is_not_missed():
    late = abm.solve("forever", consumer_output="(1 if t < 500 else 1.2)*k**0.35", engine="compiled")
    early = abm.solve("forever", consumer_output="1.2*k**0.35", engine="compiled")
    assert error(late.price(np.inf), early.price(np.inf)) < 2e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "seed"), [("corners", 2), ("corners", 6), ("corners", 34), ("growth", 1), ("growth", 3)]
)
def test_a_random_economy_stands_up_to_direct_maximisation(family, seed):
    result = abm.solve(FAMILIES[family](seed), engine="compiled")
    found = faults(result)
    assert result.converged and found["regret"] < MOST_REGRET and found["imbalance"] < MOST_IMBALANCE


@pytest.mark.slow
def test_a_borrowing_limit_that_is_met_just_at_the_horizon_survives_finer_meshes():
    result = abm.solve(FAMILIES["corners"](300_011))
    found, goods = faults(result), result.players([1.05, result.scenario.economy.horizon]).query("player == 1").a
    assert result.converged and found["regret"] < MOST_REGRET and found["imbalance"] < MOST_IMBALANCE
    assert goods.iloc[0] > 0.05 and abs(goods.iloc[1]) < 1e-8


@pytest.mark.slow
def test_the_stated_error_holds_with_bounds():
    rough, exact = (abm.solve("welfare-state", tolerance=tolerance) for tolerance in (1e-4, 1e-7))
    t = np.linspace(0, 20, 4001)
    assert error(rough.price(t), exact.price(t)) <= 3 * rough.accuracy["price_error"]


def producer(a, k, **economy):
    technology = {"consumer_output": "0.2 + k**0.4", "capital_output": "0", "depreciation": "-0.08*k"}
    economy = {"horizon": 1, "income": "-0.3*i**2/(k + 0.1)", **technology, **economy}
    return abm.Scenario(economy=economy, market={"price": 1}, population={"a": [a], "k": [k]})


def test_a_player_who_can_afford_its_cap_on_consumption_stays_on_it():
    result = abm.solve(producer(1.2, 1.4, utility="log(c) - 0.01*i**2", bounds={"a": [0, np.inf], "c": [0, 1.2]}))
    assert result.converged
    assert np.allclose(result.players()[["c", "i", "q_a"]], [1.2, 0, 0], atol=1e-6)
    assert result.welfare().utility[0] == pytest.approx(np.log(1.2), abs=1e-6)


def test_a_limit_that_is_never_reached_leaves_the_horizon_singular():
    result = abm.solve(producer(2, 2, utility="-c**-4/4 - 0.01*i**2 + 0.1*log(1 + a)", bounds={"a": [-0.5, 3]}))
    assert result.converged and result.unbounded_at_horizon
    assert result.players(1.0).c.isna().all() and result.players(0.99).a[0] > 0


@pytest.mark.parametrize("crossing", [3.0, 3.03, 3.2, 3.49])
def test_a_kink_is_located_wherever_it_falls_in_a_cell(crossing):
    """Capital decays by itself, and earns only once it is below 1."""
    economy = ALONE | {
        "horizon": 10,
        "utility": "log(c) - (i - 1)**2",
        "consumer_output": "min(k, 1)",
        "depreciation": "-0.1*k",
        "terminal_value": "a",
        "bounds": {"i": [-1, 0]},
    }
    result = abm.solve(abm.Scenario(economy, {"a": [1], "k": [np.exp(0.1 * crossing)]}, {"price": 1.0}))
    assert result.players([0]).q_k[0] == pytest.approx(10 * (np.exp(-0.1 * crossing) - np.exp(-1)), abs=5e-6)


def without_credit(limit, k, **market):
    economy = {
        "horizon": 5,
        "discount_rate": 0.05,
        "utility": "log(c) - i**2",
        "consumer_output": "k**0.45",
        "capital_output": "0.1*k",
        "depreciation": "-0.08*k",
        "terminal_value": f"log(k) + log(1 + a - {limit})",
        "bounds": {"a": [limit, np.inf]},
    }
    result = abm.solve(abm.Scenario(economy, {"a": limit + np.arange(len(k)), "k": k}, market))
    assert result.converged
    return result


@pytest.mark.filterwarnings("ignore:Typical holdings")
def test_a_player_with_nothing_is_the_limit_of_those_with_little():
    """Capital k saves a time of about k**0.55, at a utility like the logarithm of that."""
    none, *others = (without_credit(0, [k], price=2.0).welfare().utility[0] for k in (0, 1e-12, 1e-8))
    for k, utility in zip((1e-12, 1e-8), others):
        assert 1 < (utility - none) / (k**0.55 * -np.log(k**0.55)) < 10


def stated_excess(result):
    return float(re.search(r"utility of player 1 is too high, by about (\S+) or more\.", result.message)[1])


@pytest.mark.parametrize("power", [0.6, 0.9])
def test_utility_that_is_lost_in_a_first_instant_is_owned_up_to(power):
    """With no goods and no credit c is the income t**power, whose utility up to t = 1 is -1 / (1 - power)."""
    economy = {"horizon": 1, "utility": "-1/c", "income": f"t**{power}", "bounds": {"a": [0, np.inf]}}
    result = abm.solve(abm.Scenario(economy, {"a": [0.5, 0]}))
    excess = result.welfare().utility[1] + 1 / (1 - power)
    assert result.converged and excess / 3 < stated_excess(result) < 3 * excess
    assert "too high" not in abm.solve(abm.Scenario(economy, {"a": [0.5, 0.01]})).message


def test_the_utility_of_a_player_with_no_capital_falls_with_the_mesh_by_less_than_is_stated():
    economy = {"horizon": 10, "utility": "crra(c, 1.7) - i**2/2", "terminal_value": "log(k)", "depreciation": "-0.05*k"}
    economy |= {"consumer_output": "k**0.54", "capital_output": "0", "bounds": {"a": [0, np.inf]}}
    scenario = abm.Scenario(economy, {"a": [1, 0], "k": [1, 0]}, {"price": 1.0})
    rough, fine = (abm.solve(scenario, tolerance=tolerance) for tolerance in (1e-6, 1e-8))
    assert 0.3 < (rough.welfare().utility[1] - fine.welfare().utility[1]) / stated_excess(rough) < 1


def test_only_the_distance_from_a_borrowing_limit_matters_to_a_player_with_nothing():
    t = [0, 1e-16, 1e-12, 1e-8, 1e-4, 1, 5]
    one, other = (without_credit(limit, [0, 1, 2]).market(t).price for limit in (0, -0.3))
    assert np.allclose(one, other, rtol=2e-6, atol=0)


@pytest.mark.slow
def test_a_player_who_starts_with_nothing_has_no_regret():
    """Its first goods are worth 1e10 each, so the slightest credit would show as a gain."""
    result = abm.solve(FAMILIES["corners"](900_035, 12))
    assert result.scenario.population.frame().loc[0, ["a", "k"]].tolist() == [0, 0]
    assert result.converged and result.regret([0]).regret.item() < 1e-6
