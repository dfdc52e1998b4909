import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import abm
from abm.results import entrants

CASES = Path(__file__).parents[1] / "cases"
solved = cache(abm.solve)


def idle_market(utility, **economy):
    """Nothing is produced, and at p = 1 nobody invests, so that V has a closed form."""
    economy |= {"consumer_output": "0", "capital_output": "0", "depreciation": "0"}
    return abm.solve(abm.Scenario({"utility": f"a + k - i**2/2 + {utility}", **economy}, {"a": [1], "k": [1]}))


def slopes(result, a, k, t, step=1e-3, **whose):
    """The derivatives of V by a, k and t, by central differences."""
    moved = np.array([a, k, t])[:, None, None] + step * np.multiply.outer(np.eye(3), [1, -1])[..., None]
    values = result.value(*moved, **whose)
    return (values[:, 0] - values[:, 1]) / (2 * step)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    ["bequest", "free-disposal", "irreversible", "nonseparable", "price-formation", "turnpike", "two-sector"],
)
def test_value_at_the_start_is_the_reference_utility(case):
    players = json.loads((CASES / f"{case}.json").read_text())["players"]
    assert_allclose(solved(case).value(players["a0"], players["k0"], 0), players["utility"], 1e-6, 1e-6)


def test_each_player_has_its_own_value_function():
    result, players = solved("shock"), json.loads((CASES / "shock.json").read_text())["players"]
    values = [result.value(a, k, 0, player=n) for n, (a, k) in enumerate(zip(players["a0"], players["k0"]))]
    assert_allclose(values, players["utility"], 1e-6, 1e-6)
    with pytest.raises(abm.ScenarioError, match="player: the players differ in gamma"):
        result.policy(1, 1, 0)


@pytest.mark.parametrize("case", ["two-sector", "shock", "irreversible", "turnpike"])
def test_gradient_is_the_costates_and_policy_is_the_controls(case):
    result = solved(case)
    path = result.players(result.scenario.economy.horizon * np.array([0.1, 0.55, 0.9])).query("player == 2")
    by_a, by_k, _ = slopes(result, path.a, path.k, path.t, player=2)
    assert_allclose([by_a, by_k], [path.q_a, path.q_k], 2e-5)
    assert_allclose(result.policy(path.a, path.k, path.t, player=2), [path.c, path.i], 1e-5, 1e-6)


def test_value_solves_the_hamilton_jacobi_equation():
    """ρ V = ∂V/∂t + max h, with h written out and maximised by hand for `shock` and γ = 3."""
    result = solved("shock")
    a, k, t = np.random.default_rng(0).uniform([0.5, 0.5, 0.1], [4, 4, 9.9], (12, 3)).T
    (q_a, q_k, by_t), p = slopes(result, a, k, t, player=2), result.price(t)
    c, i = q_a ** (-1 / 3), (q_k - p * q_a) / 2
    output = (1 - 0.3 * np.exp(-((t - 4) ** 2))) * k**0.4 + 0.08 * p * k
    h = -(c**-2) / 2 + 0.2 * np.log(a) - i**2 + q_a * (output - c - p * i) + q_k * (i - 0.1 * k)
    assert_allclose(by_t + h, 0.03 * result.value(a, k, t, player=2), atol=1e-5)
    assert_allclose(result.policy(a, k, t, player=2), [c, i], atol=1e-5)


def test_at_and_just_before_the_horizon():
    result, t = solved("irreversible"), np.array([2 - 1e-9, np.nextafter(2, 0), 2])
    assert_allclose(result.value(1.2, 0.5, t), np.log(0.6), atol=1e-8)
    assert_allclose(result.policy(1.2, 0.5, t), np.tile([[1.2], [2 - result.price(2) / 1.2]], 3), atol=1e-7)
    assert result.policy(3, 5, 2) == (1.5, 0)


def test_steep_discounting_and_a_fast_term_that_moves_nobody():
    result = idle_market("cos(40*t) - c**2/2", terminal_value="(a + k)/50", horizon=2000, discount_rate=50)
    t, rate = np.array([0, 3.3, 1500, 1999.99]), 50 - 40j
    flow = (1 - np.exp(-50 * (2000 - t))) / (2 * 50**3)
    wave = (np.exp(40j * t) * (1 - np.exp(-rate * (2000 - t))) / rate).real
    assert_allclose(result.value(2, 3, t), 5 / 50 + flow + wave, atol=1e-8)


def test_singular_horizon():
    result = idle_market("3*c**(1/3)", horizon=1)
    left = np.array([1, 0.4, 0.01])
    assert result.unbounded_at_horizon
    assert_allclose(result.value(2, 3, 1 - left), 5 * left + 4 * np.sqrt(left), 1e-5, 1e-5)
    assert_allclose(result.policy(2, 3, 1 - left)[0], left**-1.5, 1e-5)
    assert result.value(2, 3, 1) == 0
    with pytest.warns(abm.ConvergenceWarning, match="may be inaccurate.*stated up to t = 0.99"):
        assert result.policy(2, 3, 0.999)[0] == pytest.approx(0.001**-1.5, rel=1e-3)
    with pytest.warns(abm.ConvergenceWarning, match="policy is NaN.*unbounded at the horizon"):
        assert np.isnan(result.policy(2, 3, [1 - 1e-14, 1])).all()


@pytest.mark.filterwarnings("ignore:.*price update:abm.ConvergenceWarning")
def test_infinite_utility_is_not_a_number():
    result = idle_market("2*sqrt(c)", horizon=1)
    with pytest.warns(abm.ConvergenceWarning, match="does not settle"):
        assert np.isnan(result.value(1, 1, 0.5))


@pytest.mark.parametrize("t", [1, 2])
def test_states_outside_the_domain_spare_the_others(t):
    result, a, k = solved("irreversible"), [1, -1, 0, 1], [1, 1, 1, -1]
    for function in (result.value, result.policy):
        with pytest.warns(abm.ConvergenceWarning, match="NaN at 3 of 4 points, such as a = -1.*undefined"):
            values = np.array(function(a, k, t))
        assert np.isnan(values[..., 1:]).all()
        assert_allclose(values[..., 0], function(1, 1, t), 1e-12)


def test_arrays_broadcast_across_batches(monkeypatch):
    result, a, k, t = solved("two-sector"), np.array([[-0.5], [2]]), np.array([0.2, 1, 3]), [0, 2, 0.7]
    one_by_one = np.vectorize(result.value)(a, k, t)
    monkeypatch.setattr(entrants, "BATCH", 3)
    assert_allclose(result.value(a, k, t), one_by_one, 1e-9)
    assert isinstance(result.value(1, 1, 0), float)
    assert result.value([], 1, 0).shape == result.policy([], 1, 0)[0].shape == (0,)


@pytest.mark.slow
def test_large_batches_give_the_same_answers_compiled(monkeypatch):
    result = solved("two-sector")
    a, k, t = np.random.default_rng(1).uniform([-1, 0, 0], [3, 3, 2], (20, 3)).T
    expected = result.value(a, k, t), *result.policy(a, k, t)
    monkeypatch.setattr(entrants, "_WORTH_COMPILING", 0)
    monkeypatch.delattr(entrants, "respond")
    assert_allclose([result.value(a, k, t), *result.policy(a, k, t)], expected, 1e-6, 1e-6)


@pytest.mark.parametrize(
    ("arguments", "player", "message"),
    [
        ((np.nan, 1, 0), None, "a: must be finite"),
        ((1, "much", 0), None, "k: must be a number"),
        ((1j, 1, 0), None, "a: must be a number"),
        ((1, 1, 2.5), None, "t: 2.5 is outside the horizon"),
        (([1, 2], [1, 2, 3], 0), None, "do not broadcast"),
        ((1, 1, 0), 9, "player: must be a whole number from 0 to 8"),
    ],
)
def test_bad_input(arguments, player, message):
    with pytest.raises(abm.ScenarioError, match=message):
        solved("two-sector").value(*arguments, player=player)


def test_before_a_surprise_players_expect_the_old_economy():
    before = solved("two-sector")
    after = before.surprise(1, b=0.8)
    path = after.players([0.5, 1.5]).query("player == 4")
    assert after.value(1, 1, 0.5) == before.value(1, 1, 0.5)
    assert_allclose(slopes(after, path.a, path.k, path.t)[:2], [path.q_a, path.q_k], 2e-5)
    assert_allclose(after.policy(path.a, path.k, path.t), [path.c, path.i], 1e-5, 1e-6)
