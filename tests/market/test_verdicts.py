"""Economies that their authors did not mean, or that have no equilibrium."""

import numpy as np
import pytest

import abm
from abm.control.failure import PlayerFailure
from abm.control.problem import pose
from tests.truth import error, quadratic

ECONOMY = {
    "horizon": 30,
    "discount_rate": 0.04,
    "utility": "log(c) + 0.2*log(a) - i**2/2",
    "consumer_output": "k**0.33",
    "capital_output": "0.1*k",
    "depreciation": "-0.1*k",
    "terminal_value": "log(a) + log(k)",
}


def scenario(**overrides):
    return abm.Scenario(ECONOMY, {"a": [0.5, 2], "k": [0.5, 2]}).replace(**overrides)


def test_debt_of_the_whole_economy_is_cautioned():
    result = abm.solve(scenario(utility="-1/c - i**2/2", consumer_output="k**0.33*exp(0.02*t)"))
    assert result.converged and "as a whole are in debt" in result.message and "bounds.a" in result.message
    assert "debt" not in abm.solve(scenario()).message


def test_a_parameter_that_divides_by_zero_is_named():
    with pytest.raises(abm.ScenarioError, match=r"division by zero, as gamma = 1\. .*crra\(c, gamma\)"):
        scenario(utility="c**(1 - gamma)/(1 - gamma) - i**2/2", parameters={"gamma": 1})
    with pytest.raises(abm.ScenarioError, match="outside its domain .* player 0"):
        scenario(utility="crra(c, gamma) + log(a) - i**2", parameters={"gamma": 1}, a=[-1, 1])


def test_investment_without_a_cost_is_refused():
    with pytest.raises(abm.ScenarioError, match="investment has no cost.*jump.*ramsey"):
        abm.solve(scenario(utility="-1/c"))


def test_concavity_is_judged_inside_the_domain():
    result = abm.solve(scenario(utility="log(c - 2*i**2/k) + 0.2*log(a)", horizon=5))
    assert result.converged and "concave" not in result.message


def test_paths_linger_on_a_tax_bracket():
    taxed = scenario(consumer_output="k**0.33 - 0.3*max(k**0.33 - 1.1, 0)", a=[0.5, 1, 2], k=[0.6, 1, 2.5])
    result = abm.solve(taxed)
    assert result.converged and result.regret().regret.max() < 1e-6
    arrived = result.players([15, 17, 20]).query("player == 0")
    assert error(arrived.k, 1.1 ** (1 / 0.33)) < 1e-6


@pytest.mark.slow
def test_a_player_who_can_do_better_denies_convergence():
    wells = quadratic("sin(10*t)", terminal_value="a - 25*(k - 0.25)**2*(k - 0.75)**2")
    with pytest.warns(abm.ConvergenceWarning):
        assert not abm.solve(wells, population={"grid": {"a": [0, 0, 1], "k": [0, 1, 8]}}).converged


def test_a_player_with_no_feasible_plan_is_named():
    hungry = scenario(utility="log(c - need) - i**2/2", need=[0.1, 9.0], bounds={"a": [0, np.inf], "i": [0, np.inf]})
    with pytest.warns(abm.ConvergenceWarning, match="player 1: the solver did not finish. See whether any plan keeps"):
        assert abm.solve(hungry).status == "failed"


def test_a_convex_cusp_is_named_unless_a_return_or_a_bound_removes_it():
    def cause(**economy):
        economy = {"utility": "log(c)", "income": "-0.2*k**0.3 - i**2/k", "consumer_output": "0.1*k"} | economy
        return PlayerFailure(pose(scenario(**economy)), 0, np.inf).cause()

    assert "Near k = 0 more k is a loss" in cause()
    assert "Near a = 0 more a is a loss" in cause(income="-0.2*sqrt(a) - i**2")
    assert "cusp" not in cause(consumer_output="k**0.3")
    assert "cusp" not in cause(consumer_output="k**2", income="-i**2")
    assert "cusp" not in cause(bounds={"k": [0.1, np.inf]})
