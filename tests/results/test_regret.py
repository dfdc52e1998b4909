from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import abm
from abm.verification import direct
from tests.results.economies import CHANGES, scenario, solved


@pytest.fixture(scope="module")
def result():
    return abm.solve("shock", engine="shooting")


def test_nobody_regrets_an_equilibrium(result):
    frame = result.regret()
    assert list(frame) == ["player", "weight", "regret"]
    assert frame.player.tolist() == [0, 1, 2, 3]
    assert frame.regret.between(0, 1e-8).all()


def test_players_come_in_the_order_asked_for(result):
    assert result.regret([3, 1]).equals(result.regret().iloc[[3, 1]].reset_index(drop=True))
    assert result.regret(2).player.tolist() == [2]
    assert result.regret([]).empty


@pytest.mark.parametrize("players", [4, [-1], [0.5], "all", [True], [[0], [1, 2]]])
def test_unknown_players_are_refused(result, players):
    with pytest.raises(abm.ScenarioError, match="players: "):
        result.regret(players)


def test_paths_solved_for_another_price_have_regret(result):
    problem = result.plans.problem
    dearer = replace(problem, announced=problem.announced.with_values(1.1 * problem.announced.values))
    stale = replace(result, plans=replace(result.plans, problem=dearer))
    assert (stale.regret().regret > 1e-5).all()


@pytest.mark.slow
def test_a_large_population_is_sampled_with_its_extremes():
    players = pd.DataFrame(np.random.default_rng(0).uniform(0.5, 2, (40, 3)), columns=["a", "k", "b"])
    result = abm.solve("two-sector", population=players, iterations=0, intervals=4, engine="shooting")
    frame = result.regret()
    assert 20 <= len(frame) <= 30
    assert {*players.idxmin(), *players.idxmax()} <= {*frame.player}
    assert frame.regret.max() < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("name", CHANGES)
def test_nobody_regrets_an_equilibrium_with_bounds_kinks_means_or_no_horizon(name):
    assert solved(name).regret().regret.between(0, 1e-7).all()


def test_nobody_regrets_a_start_without_capital_or_a_patience_of_its_own():
    result = abm.solve(scenario("no debt", a=[0.3, 0.0], k=[0.0, 1.0], discount_rate=[0.02, 0.2]))
    assert result.regret().regret.between(0, 1e-7).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["no debt", "kinks", "endless"])
def test_a_follower_regrets_what_it_would_gain_by_optimising(name):
    gain = solved(name).welfare().utility - solved(name, follower=True).welfare().utility
    assert gain[0] > 1
    assert solved(name, follower=True).regret().regret.to_numpy() == pytest.approx(gain, rel=1e-4, abs=1e-6)


def test_stale_holdings_on_a_borrowing_limit_lose_what_solving_anew_gains():
    stale, fresh = solved("no debt"), abm.solve(scenario("no debt"), price=1.3)
    t = np.linspace(0, 10, 2001)
    a, k, c, i = stale.players(t).query("player == 0")[["a", "k", "c", "i"]].to_numpy().T
    assert (a < 1e-9).mean() > 0.1
    c = c - 0.3 * i  # the same holdings, paid for at the new price
    flow = np.exp(-0.05 * t) * (np.log(c) - i**2 / 2)
    loss = fresh.welfare().utility[0] - np.trapezoid(flow, t) - np.exp(-0.5) * np.log((1 + a[-1]) * (1 + k[-1]))
    own = direct.Plan(np.column_stack([a, k])[::2], np.column_stack([c, i])[1::2])
    assert loss > 0.01
    assert direct.regret(fresh.plans.problem.take([0]), t[::2], own) == pytest.approx(loss, rel=1e-3)


def test_a_player_in_the_shallower_of_two_wells_is_found_out():
    """It invests at a constant rate, so the best plan is the best last k."""
    economy = {"horizon": 1, "utility": "-(c - 1)**2/2 - i**2/2", "terminal_value": "a - 25*(k**2 - 0.25)**2 + k"}
    economy |= dict.fromkeys(("consumer_output", "capital_output", "depreciation"), "0")
    result = abm.solve(abm.Scenario(economy, {"a": [0], "k": [-0.45]}, {"price": 0, "iterations": 0}))
    k = np.linspace(-1, 1, 200_001)
    best = np.max(k - 25 * (k**2 - 0.25) ** 2 - (k + 0.45) ** 2 / 2) - 0.5
    assert result.players(1).k[0] < 0
    assert result.regret().regret[0] == pytest.approx(best - result.welfare().utility[0], rel=1e-5)
