"""The value function and the policy with bounds, kinks, means, rule-followers and no horizon."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import abm
from tests.results.economies import CHANGES, scenario, solved


def one_good(players=None, **economy):
    """Capital is worth nothing and costs nothing, so only goods matter."""
    economy = {"horizon": np.inf, "discount_rate": 0.1, "utility": "log(c) - i**2", "consumer_output": "1"} | economy
    economy |= {"capital_output": "0", "depreciation": "0", "bounds": {"a": [0, np.inf]}}
    return abm.solve(abm.Scenario(economy, {"a": [1, 1], "k": [1, 1]} | (players or {}), {"price": 0}))


@pytest.mark.slow
@pytest.mark.parametrize("name", CHANGES)
def test_players_paths_agree_with_value_and_policy(name):
    result = solved(name)
    path = result.players([0, 0.3, 4, 9.9])
    assert_allclose(result.policy(path.a, path.k, path.t), [path.c, path.i], 1e-5, 1e-5)
    assert_allclose(result.value([0, 1], [0.5, 1.2], 0), result.welfare().utility, 1e-6, 1e-6)


@pytest.mark.parametrize("player", [0, 1])
@pytest.mark.slow
def test_goods_are_run_down_to_the_limit_as_in_the_closed_form_at_any_time(player):
    """With income 1 and τ left until a = 0, c = exp(ρ τ) and a = (c - 1)/ρ - τ."""
    result, rate = one_good({"discount_rate": [0.05, 0.9]}), (0.05, 0.9)[player]
    end, left = result.plans.problem.ending.end, np.array([[0], [1e-3], [0.1], [5]])
    t, c = np.array([0, 0.77 * end, end, 1.01 * end, 2 * end, 1e5, np.inf]), np.exp(rate * left)
    a, value = np.expm1(rate * left) / rate - left, left + np.expm1(-rate * left) / rate
    assert_allclose(result.value(a, 1, t, player=player), np.tile(value, len(t)), atol=1e-6)
    assert_allclose(result.policy(a, 1, t, player=player)[0], np.tile(c, len(t)), 1e-5)
    with pytest.raises(abm.ScenarioError, match="differ in discount_rate"):
        result.value(1, 1, 0)


def test_value_keeps_pace_with_endless_growth():
    """On the limit c = exp(t/50), so V = t/(50 ρ) + 1/(50 ρ²). It has no limit."""
    result, t = one_good(consumer_output="exp(t/50)"), np.array([0, 100, 600])
    assert_allclose(result.value(0, 1, t), t / 5 + 2, 1e-6)
    with pytest.warns(abm.ConvergenceWarning, match="t = inf.*no values this late"):
        assert np.isnan(result.value(0, 1, np.inf))


@pytest.mark.slow
def test_paths_that_never_settle_give_no_late_values():
    result = one_good(consumer_output="1 + sin(t/3)/50")
    with pytest.warns(abm.ConvergenceWarning, match="1 of 2 points.*solved up to t ="):
        assert np.isnan(result.policy(1, 1, [1, 1e4])[0]).tolist() == [False, True]


@pytest.mark.parametrize("t", [3, 10])
def test_there_is_no_answer_outside_the_bounds(t):
    for function in (solved("no debt").value, solved("no debt").policy):
        with pytest.warns(abm.ConvergenceWarning, match="1 of 2 points, such as a = -0.1.*outside `bounds`"):
            values = np.array(function([-0.1, 1], 1, t))
        assert np.isnan(values[..., 0]).all() and np.isfinite(values[..., 1]).all()


def test_at_the_horizon_no_policy_crosses_a_bound():
    result = solved("no debt")
    assert_allclose(result.policy(1, 1, 10), [2, 0], atol=1e-12)
    with pytest.warns(abm.ConvergenceWarning, match="at the horizon itself"):
        assert np.isnan(result.policy(0, 0.01, 10)).all()


def test_an_entrant_without_capital_gets_the_second_method():
    result, landless = solved("means"), abm.solve(scenario("means", a=[0, 1, 1], k=[0.5, 1.2, 0], weight=[1, 1, 0]))
    assert result.plans.problem.smooth
    assert result.value(1, 0, 0) == pytest.approx(landless.welfare().utility[2], abs=1e-6)


def test_a_follower_has_no_value_function_but_the_others_do():
    result = solved("no debt", follower=True)
    assert result.value(1, 1, 2) == result.value(1, 1, 2, player=1) == pytest.approx(solved("no debt").value(1, 1, 2))
    with pytest.raises(abm.ScenarioError, match="player 0 follows a rule"):
        result.policy(1, 1, 0, player=0)
