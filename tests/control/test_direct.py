"""Direct maximisation shares no equations with shooting, so each tests the other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import simpson

import abm
from abm.control.ending import Singular
from abm.control.engine import Engine
from abm.control.pontryagin import sampling
from abm.control.problem import pose
from abm.control.welfare import lifetime_utility
from abm.verification import direct
from abm.verification.direct.programme import Programme

CASES = {
    "paper": {"initial_price": "1.1 - 0.6*t", "intervals": 4},
    "bequest": {"population": {"a": [-0.5], "k": [0.2]}},  # crosses between the branches of u1
    "two-sector": {"initial_price": "1 + 0.3*sin(3*t)"},
    "nonseparable": {},
    "irreversible": {"population": {"a": [3], "k": [3]}, "initial_price": "0.2 + t"},
    "shock": {"start": 2.5},
    "turnpike": {"horizon": 200, "initial_price": "0.2 + exp(-t/10)"},
}


def posed(name, **overrides):
    return pose(abm.load_scenario(name, **overrides)).take([0])


def shoot(problem):
    answer = Engine().respond(problem, None, 1e-7)
    assert answer.error[0] <= 1e-7
    return answer.paths


def mesh(path, cuts):
    return np.interp(np.arange(cuts * (len(path.t) - 1) + 1) / cuts, np.arange(len(path.t)), path.t)


def plan_on(problem, path, t):
    holdings = sampling.points_at(problem, path, t).y[:, : len(problem.variables.holdings)]
    return direct.Plan(holdings, np.transpose(sampling.points_at(problem, path, (t[:-1] + t[1:]) / 2).controls.values))


def utility(problem, path):
    return lifetime_utility(problem, path, sampling.gains(problem, path))[0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_shooting_agrees_with_direct_maximisation_from_a_cold_start(name):
    problem = posed(name, **CASES[name])
    path = shoot(problem)
    t = mesh(path, 64)
    (found, value), own = direct.maximise(problem, t), plan_on(problem, path, t)
    assert value == pytest.approx(utility(problem, path), rel=1e-6)
    assert found.holdings == pytest.approx(own.holdings, rel=1e-5, abs=1e-5)
    assert found.controls == pytest.approx(own.controls, rel=1e-3, abs=1e-3)
    assert 0 <= direct.regret(problem, t[::16], plan_on(problem, path, t[::16])) < 1e-7
    if name == "irreversible":
        assert own.controls[:, 0].max() == 1.5 and own.controls[:, 1].min() == 0
        assert found.controls[:, 0].max() <= 1.5 and found.controls[:, 1].min() >= 0


@pytest.mark.slow
def test_a_singular_horizon_agrees_on_a_graded_mesh():
    problem = replace(posed("paper-exact"), ending=Singular(0.0, 1.0, extension=2.0**-24, unbounded=True))
    path = shoot(problem)
    t = mesh(path, 32)
    found, own = direct.maximise(problem, t)[0], plan_on(problem, path, t)
    assert own.controls[-1, 0] > 1e6
    assert found.holdings[t < 0.99] == pytest.approx(own.holdings[t < 0.99], abs=1e-5)
    assert direct.regret(problem, t, own) < 1e-8


def test_it_converges_at_second_order_to_an_exact_solution():
    """With log utility and no income, c = exp(-ρ t) / ∫exp(-ρ t), counting the bequest."""
    economy = {"horizon": 10, "discount_rate": 0.1, "utility": "log(c) - i**2", "terminal_value": "log(a)"}
    economy |= dict.fromkeys(("consumer_output", "capital_output", "depreciation"), "0")
    problem = posed(abm.Scenario(economy, {"a": [1], "k": [1]}, {"initial_price": 0}))
    errors = []
    for cells in (50, 100):
        t = np.linspace(0, 10, cells + 1)
        c = direct.maximise(problem, t)[0].controls[:, 0]
        errors.append(np.abs(c - np.exp(-0.05 * (t[:-1] + t[1:])) / (10 - 9 / np.e)).max())
    assert errors[0] < 1e-5
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "horizon"), [("irreversible", 2), ("turnpike", 60), ("turnpike", 200)])
def test_regret_is_the_utility_that_a_wrong_plan_loses(name, horizon):
    settings = {"horizon": horizon, "initial_price": 0.5, "population": {"a": [3], "k": [3]}}
    problem = posed(name, utility="log(c) + 0.3*log(a) - i**2", **settings)
    mistaken = posed(name, utility="log(c) + 0.6*log(a) - i**2", **settings)
    wrong = shoot(mistaken)

    t, rho = mesh(wrong, 32), problem.constants[0]
    a, k, c, i = sampling.sample(mistaken, wrong, t)[:4, 0]
    bequest = np.log(a[-1]) + (3 if name == "turnpike" else 1) * np.log(k[-1])
    gained = simpson(np.exp(-rho * t) * (np.log(c) + 0.3 * np.log(a) - i**2), x=t)
    loss = utility(problem, shoot(problem)) - gained - np.exp(-rho * horizon) * bequest
    assert loss > 1e-4
    assert direct.regret(problem, t, plan_on(mistaken, wrong, t)) == pytest.approx(loss, rel=1e-3)


def test_regret_exposes_a_stationary_plan_that_is_not_a_maximum():
    """k = 0 solves the Hamiltonian system, but moving to k gains 3k²/2 - k⁴, at most 9/16."""
    economy = {"horizon": 1, "utility": "log(c) - i**2/2", "terminal_value": "a + 2*k**2 - k**4"}
    economy |= dict.fromkeys(("consumer_output", "capital_output", "depreciation"), "0")
    problem = posed(abm.Scenario(economy, {"a": [1], "k": [0]}, {"initial_price": 0}))
    t = np.linspace(0, 1, 101)
    own = direct.Plan(np.column_stack([1 - t, 0 * t]), np.tile([1.0, 0.0], (100, 1)))
    assert direct.regret(problem, t, own) == pytest.approx(9 / 16)


def test_a_problem_with_no_feasible_plan_has_no_utility():
    problem = posed("irreversible", bounds={"c": [50, 60], "i": [0, 1]})
    assert np.isnan(direct.maximise(problem, np.linspace(0, 2, 21))[1])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["textbook-ramsey", "carbon", "schooling", "balanced-budget"])
def test_shooting_agrees_with_direct_maximisation_for_any_holdings_and_controls(name):
    problem = posed(name)
    path = shoot(problem)
    t = mesh(path, 16)
    found, value = direct.maximise(problem, t)
    own = plan_on(problem, path, t)
    assert value == pytest.approx(utility(problem, path), abs=1e-4)
    assert found.holdings == pytest.approx(own.holdings, rel=1e-3)
    assert found.controls == pytest.approx(own.controls, rel=1e-3, abs=1e-4)
    assert 0 <= direct.regret(problem, t, own) < 1e-7


def test_a_cap_on_total_consumption_is_spent_at_the_rate_of_discount():
    """Goods are plentiful and all but worthless, so c = R exp(-ρ t) / ∫exp(-ρ t)."""
    economy = {"horizon": 10, "discount_rate": 0.1, "utility": "log(c)", "income": "5"}
    economy |= {"holdings": {"spent": "max(c, 0)"}, "bounds": {"spent": [-np.inf, 2]}}
    t = np.linspace(0, 10, 201)
    plan = direct.maximise(posed(abm.Scenario(economy, {"a": [1], "spent": 0})), t)[0]
    assert plan.controls[:, 0] == pytest.approx(0.2 * np.exp(-0.05 * (t[:-1] + t[1:])) / (1 - 1 / np.e), rel=1e-4)


def test_collateral_is_a_bound_on_another_asset():
    """With b = a + k/2 in place of a, the constraint a + k/2 ≥ 0 is b ≥ 0, and b' = a' + (i - k/10)/2."""
    economy = {"horizon": 20, "discount_rate": 0.05, "utility": "log(c) - i**2", "terminal_value": "log(k)"}
    economy |= {"consumer_output": "sqrt(k)", "capital_output": "0", "depreciation": "-0.1*k"}
    pledged = economy | {"income": "0.02*a", "constraints": {"collateral": "a + k/2 >= 0"}}
    bounded = economy | {"income": "0.02*(a - k/2) + (i - 0.1*k)/2", "bounds": {"a": [0, np.inf]}}
    t = np.linspace(0, 20, 201)
    problem = posed(abm.Scenario(pledged, {"a": [0.25], "k": [0.5]}, {"price": 1}))
    plan, value = direct.maximise(problem, t)
    twin, wanted = direct.maximise(posed(abm.Scenario(bounded, {"a": [0.5], "k": [0.5]}, {"price": 1})), t)
    assert (twin.holdings[:, 0] < 1e-6).mean() > 0.5
    assert value == pytest.approx(wanted, abs=1e-7)
    assert plan.holdings @ [1, 0.5] == pytest.approx(twin.holdings[:, 0], abs=1e-5)
    assert direct.regret(problem, t, plan) < 1e-7


def test_a_constraint_on_a_control_is_met_from_a_start_that_breaks_it():
    """The player would like to consume more than a/20 throughout, so a' = 1 - a/20."""
    economy = {"horizon": 5, "utility": "log(c)", "income": "1", "terminal_value": "a/1000"}
    economy |= {"constraints": {"cash": "c <= a/20"}, "discount_rate": 1}
    problem = posed(abm.Scenario(economy, {"a": [4]}))
    t = np.linspace(0, 5, 101)
    between = 20 - 16 * np.exp(-(t[:-1] + t[1:])[:, None] / 40)
    exact = direct.Plan(20 - 16 * np.exp(-t[:, None] / 20), between / 20)
    assert direct.maximise(problem, t)[0].holdings == pytest.approx(exact.holdings, rel=1e-5)
    assert direct.regret(problem, t, exact, between) < 1e-8


def test_a_remote_future_neither_hides_a_difference_between_plans_nor_makes_one():
    problem = posed("forever")
    t = np.linspace(0, 40 / float(problem.constants[0]), 201)
    own = direct.Plan(np.ones((201, 2)), np.tile([0.5, 0.1], (200, 1)))
    programme = Programme(problem, t, own)

    def plan(early, last):
        return own._replace(holdings=np.vstack([np.full((10, 2), early), np.ones((181, 2)), np.full((10, 2), last)]))

    assert programme.are_alike(plan(1, 1e17), own)
    assert not programme.are_alike(plan(2, 1e17), plan(1, 1e17))
