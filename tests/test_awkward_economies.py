"""Economies that tempt a solver into a false failure, or a false success."""

import warnings

import numpy as np
import pytest

import abm
from tests.truth import error

pytestmark = pytest.mark.slow

IDLE = {"consumer_output": 0, "capital_output": 0, "depreciation": 0}


def solve(economy, population, price=None):
    return abm.solve(abm.Scenario(economy, population, {} if price is None else {"price": price}))


def test_ramsey_in_days_is_ramsey_in_years():
    output = "(alpha*K**(alpha - 1)*k + (1 - alpha)*K**alpha)/365"
    days = abm.solve("ramsey", discount_rate=0.04 / 365, delta=0.08 / 365, chi=365, consumer_output=output)
    times = np.array([1.0, 10.0, 40.0])
    assert error(days.players(365 * times).k, abm.solve("ramsey").players(times).k) < 1e-5


@pytest.mark.parametrize("term", ["(sqrt(k - 25) if k > 25 else 0)", "max(k - 25, 0)**0.5"])
def test_a_root_that_nobody_reaches_changes_nothing(term):
    economy = IDLE | {"horizon": 3, "utility": "log(c) - i**2", "terminal_value": "log(a) + log(k)"}
    plain, extended = (
        solve(economy | {"consumer_output": output}, {"a": [1], "k": [2]}, 1).players([0, 3])
        for output in ("k**0.4", f"k**0.4 + {term}")
    )
    assert error(extended[["c", "k"]], plain[["c", "k"]]) < 1e-5


def test_an_allowance_that_runs_out_at_the_horizon_is_not_singular():
    """Its use falls at twice the interest rate, as it earns a square root."""
    economy = IDLE | {"horizon": 20, "discount_rate": 0.05, "utility": "log(c)", "terminal_value": "10*log(1 + a)"}
    economy |= {"income": "0.05*a + sqrt(-i)", "bounds": {"k": [0, np.inf], "i": [-np.inf, 0]}}
    result = solve(economy, {"a": [2], "k": [4]}, 0)
    times = np.array([0.0, 10.0, 20.0])
    assert not result.unbounded_at_horizon
    assert error(-result.players(times).i, 0.4 * np.exp(-0.1 * times) / (1 - np.exp(-2))) < 1e-5


def test_a_plan_may_have_no_room_at_all_for_a_while():
    economy = {"horizon": 12, "discount_rate": 0.03, "utility": "log(c) if t >= 4 else -c**2"}
    economy |= {"income": "0.03*a + (2 if t >= 4 else 0)", "bounds": {"a": [0, np.inf], "c": [0, np.inf]}}
    assert error(solve(economy, {"a": [0]}).players([1, 3, 5, 11]).c, [0, 0, 2, 2]) < 1e-4


def test_a_poverty_trap_is_left_or_reported():
    """A fixed saving rate escapes the trap, so no plan that does worse may pass for the best."""
    output = "0.3*sqrt(k)*(2 + tanh(5*(k - 2.8)))"

    class Thrifty(abm.Player):
        def choose(self, a, k, p, t):
            made = 0.3 * np.sqrt(k) * (2 + np.tanh(5 * (k - 2.8)))
            saved = (0.45 + 0.15 * np.tanh(5.6 - 2 * k)) * made
            return made - saved - 0.1 * saved**2, saved

    economy = IDLE | {"horizon": np.inf, "discount_rate": 0.04, "utility": "log(c)", "consumer_output": output}
    economy |= {"depreciation": "-0.08*k", "income": "-0.1*i**2"}
    scenario = abm.Scenario(economy, {"a": [0], "k": [1.4]}, {"price": 1})
    simple = abm.solve(scenario, player_class=Thrifty).welfare().utility[0]
    with warnings.catch_warnings(action="ignore", category=abm.ConvergenceWarning):
        result = abm.solve(scenario, bounds={"a": [0, np.inf]})
    shortfall = simple - result.welfare().utility[0]
    assert shortfall <= 0 or (not result.converged and result.regret().regret[0] > shortfall / 2)


def test_the_result_says_which_method_solved_the_players():
    assert abm.solve("borrowing-limit").methods.get("interior point")
    assert abm.solve("bequest").methods == {"shooting": 25}
