"""The equilibrium found as one system, and then answered by every player."""

import logging
import re
from unittest.mock import patch

import numpy as np
import pytest

import abm
from abm.market import simultaneous
from abm.market.options import PREDICTION
from abm.market.rule import Rule
from abm.simulation.search import Search
from analysis.random_economies import random_economy, true_price_error
from analysis.wider_economies import MOST_IMBALANCE, MOST_REGRET, corner_economy, faults, growth_economy
from tests.truth import WIDER, error, errors


def run(scenario, **settings):
    announce = Search._announce_prediction
    with patch.object(Search, "_announce_prediction", autospec=True, side_effect=announce) as announced:
        result = abm.solve(scenario, **settings)
    assert result.converged and announced.called
    return result


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(Search, "_predicts_first", lambda *_: True)


@pytest.fixture(scope="module")
def steep():
    """A tiny cost of investment, and a borrowing limit that every player meets."""
    return run(corner_economy(117))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["borrowing-limit", "selling-out", "landless", "welfare-state", "patience"])
def test_it_matches_a_reference_within_its_stated_error(name):
    path, case = WIDER[name]
    result, unsure = run(path), 3 * case["two_meshes_agree_to"]
    found = errors(result, case)
    assert max(found.values()) < max(1e-5, unsure), found
    assert found["price"] <= 3 * result.accuracy["price_error"] + unsure


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shock", "free-disposal"])
def test_it_agrees_with_shooting_at_a_date_and_on_a_price_floor(name, request):
    few = {"a": [0.2, 1.0, 0.6, 0.4], "k": [1.0, 0.3, 0.8, 0.5], "weight": [1, 2, 1, 1]}
    truth = abm.solve(name, **few, tolerance=1e-8)
    request.getfixturevalue("at_once")
    result = run(name, **few)
    t = np.union1d(truth.market().t, np.linspace(0, truth.market().t.max(), 401))
    assert not truth.counts["fallback"]
    assert np.abs(result.market(t).price - truth.market(t).price).max() < 3 * result.accuracy["price_error"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [400042, 400067, 700140])
def test_flat_and_tiny_costs_among_bounds_stand_up_to_direct_maximisation(seed):
    found = faults(run(corner_economy(seed)))
    assert found["regret"] < MOST_REGRET and found["imbalance"] < MOST_IMBALANCE


@pytest.mark.slow
def test_players_keep_the_brief_spells_off_a_bound_that_were_predicted():
    """With a tiny cost of investment, one player leaves its limit for a moment before output falls."""
    scenario = corner_economy(920004)
    result, truth = run(scenario), run(scenario, tolerance=2e-7)
    times = np.linspace(9.85, 9.86, 200)
    assert result.iterations <= 2
    assert result.price(times) == pytest.approx(truth.price(times), abs=3e-6)


@pytest.mark.slow
def test_a_cheap_control_has_no_spike_where_the_price_has_a_kink():
    """A player leaves its limit there. Its slope is then so steep that a slight misreading of the price would show."""
    result = run(corner_economy(940039))
    investment = result.plans.sample(np.linspace(19.64, 19.66, 2001), ("i",))[0]
    assert np.abs(np.diff(investment)).max() < 1e-4


@pytest.mark.slow
def test_a_bound_on_a_control_does_not_jam_a_singular_start(caplog):
    with caplog.at_level(logging.DEBUG, "abm"):
        run(corner_economy(930048))
    steps = [int(number) for number in re.findall(r"(?:solve|point) +(\d+): players", caplog.text)]
    assert max(steps) < 30


@pytest.mark.slow
def test_a_curtailed_prediction_goes_on_when_corrections_are_slow(monkeypatch):
    truth = abm.solve("borrowing-limit", tolerance=1e-8)
    monkeypatch.setattr(simultaneous, "PREDICTION", PREDICTION._replace(usual_work=0, subsample=0))
    corrected = abm.solve("borrowing-limit")
    monkeypatch.setattr(Rule, "is_slow", property(lambda rule: rule.updates > 0))
    resumed = abm.solve("borrowing-limit")
    assert 2 == resumed.iterations < corrected.iterations
    times = np.linspace(0, 10, 401)
    assert max(error(result.price(times), truth.price(times)) for result in (corrected, resumed)) < 1e-6


@pytest.mark.slow
def test_a_stiff_economy_agrees_with_a_second_method():
    result = abm.solve(random_economy(58))
    assert result.converged and true_price_error(result) < 10 * result.accuracy["price_error"]


@pytest.mark.slow
def test_the_stated_error_holds_where_the_price_has_a_kink(steep):
    truth, t = run(steep.scenario, tolerance=3e-8), np.linspace(0, steep.scenario.economy.horizon, 20_001)
    price = truth.market(t).price
    assert (np.abs(steep.market(t).price - price) / (1 + price)).max() < 2 * steep.accuracy["price_error"]


def test_an_entrant_is_not_held_to_anybodys_predicted_plan(steep):
    players = steep.scenario.population
    assert np.allclose(steep.value(players.a, players.k, 0), steep.welfare().utility, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
def test_too_little_capital_for_its_bound_is_no_equilibrium():
    with pytest.warns(abm.ConvergenceWarning, match="no equilibrium"):
        result = abm.solve("borrowing-limit", depreciation="-0.3*k", **{"economy.bounds.k": [0.5, np.inf]})
    assert result.status in ("stalled", "failed", "diverged")


def test_a_prediction_needs_no_correction():
    result = abm.solve("borrowing-limit")
    assert result.converged and result.iterations == 0 and result.methods == {"interior point": 4}


def test_tatonnement_starts_from_the_initial_price():
    result = abm.solve("borrowing-limit", rule="tatonnement", iterations=1, initial_price=0.7)
    assert (result.history().query("iteration == 0").price == 0.7).all()


@pytest.mark.slow
def test_the_units_of_time_do_not_matter():
    """With t in thousandths, every rate is a thousand times as large."""
    usual = abm.load_scenario("borrowing-limit")
    economy = usual.economy
    quick = usual.replace(
        horizon=economy.horizon / 1000,
        discount_rate=1000 * economy.discount_rate,
        utility=re.sub(r"\b([ci])\b", r"(\1/1000)", f"1000*({economy.utility})"),
        **{name: f"1000*({getattr(economy, name)})" for name in ("consumer_output", "capital_output", "depreciation")},
    )
    t = np.linspace(0, economy.horizon, 41)
    assert error(abm.solve(quick).price(t / 1000), abm.solve(usual).price(t)) < 2e-6


@pytest.mark.slow
def test_the_markets_keep_up_with_players_whose_returns_are_constant():
    """At the first price the players' capital runs away, and their problem is not concave."""
    model = abm.GrowthModel(growth_economy(800021))
    now = model.market.search.iterate
    assert now.predicted_error is not None
    assert now.at_nodes.worst < 0.05
