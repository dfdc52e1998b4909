"""Runs that find no equilibrium say why, and keep what they have."""

import numpy as np
import pytest

import abm
from abm.control.answer import unsolved as no_answer
from abm.control.pontryagin.shooting import best_response
from tests.truth import quadratic

PAIR = {"a": [0.5, 1.5], "k": [1.2, 0.8]}


def unsolved(scenario, status, *phrases, **overrides):
    with pytest.warns(abm.ConvergenceWarning) as caught:
        result = abm.solve(scenario, **overrides)
    assert (result.status, result.converged) == (status, False), result.message
    assert [str(warning.message) for warning in caught] == [result.message]
    assert caught[0].filename == __file__
    assert all(phrase in result.message for phrase in phrases), result.message
    assert result.history().iteration.max() == result.iterations
    return result


@pytest.mark.parametrize("rule", ["tatonnement", "newton"])
def test_a_market_that_cannot_clear_at_the_horizon_stalls_early(rule):
    result = unsolved(
        "paper", "stalled", "horizon", "terminal_value", "price_floor", iterations=None, rule=rule, **PAIR
    )
    assert result.iterations < 20


@pytest.mark.slow
@pytest.mark.parametrize("step_size", [2.4, 4, 1000])
def test_overshooting_names_the_step_size(step_size):
    result = unsolved("bequest", "diverged", "step_size", rule="tatonnement", step_size=step_size, **PAIR)
    assert np.isfinite(result.market()).all(axis=None)


@pytest.mark.parametrize("rule", ["tatonnement", "newton"])
def test_the_limit_on_updates(rule):
    result = unsolved("bequest", "max_iterations", "max_iterations", rule=rule, max_iterations=1, **PAIR)
    assert result.iterations == 1 and result.accuracy["price_error"] > 1e-6


def test_a_tiny_step_is_not_taken_for_convergence():
    unsolved(quadratic("1"), "stalled", "step_size", rule="tatonnement", step_size=1e-9)


@pytest.mark.parametrize("rule", ["tatonnement", "newton"])
@pytest.mark.parametrize(("bounds", "remedy"), [([-1, 0.5], "price_floor"), ([2, 3], "Lower that bound")])
def test_bounds_that_keep_demand_from_supply(rule, bounds, remedy):
    result = unsolved(quadratic("1"), "stalled", "bounds", remedy, rule=rule, bounds={"i": bounds})
    assert result.iterations < 40


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["shooting", "compiled"])
@pytest.mark.parametrize("utility", ["c - i**2/2", "c**2 - i**2/2"])
def test_a_problem_with_no_maximum_says_so(utility, engine):
    scenario = quadratic("1", utility=utility, terminal_value="2*a - k**2")
    result = unsolved(scenario, "failed", "no maximum", "player 0", engine=engine)
    assert result.accuracy["price_error"] == np.inf


def test_a_price_that_hops_between_equilibria_says_so():
    supply = "0.1*k - 0.5*tanh(5*(p - 1.35))"
    unsolved("bequest", "stalled", "several prices", capital_output=supply, initial_price=1.5, engine="compiled")


def test_a_formula_that_turns_undefined_never_converges():
    unsolved(quadratic("sqrt(0.5 - t)"), "failed", "undefined at t = 0.5")


def test_a_problem_that_is_not_concave_carries_a_caution():
    result = abm.solve(quadratic("1", terminal_value="a + 0.1*k**2"))
    assert result.converged and "may not be optimal" in result.message


def sabotage(monkeypatch, call, fault):
    """Let the players' solver go wrong from the given call on."""
    calls = iter(range(1000))

    def solver(problem, *arguments):
        answer = best_response(problem, *arguments)
        return fault(answer) if next(calls) >= call else answer

    monkeypatch.setattr("abm.control.pontryagin.shooting.best_response", solver)
    monkeypatch.setattr("abm.control.interior_point.method.best_responses", lambda problem, *_: no_answer(problem))


def interrupt(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("status", "phrase", "fault"),
    [
        ("interrupted", "Interrupted", interrupt),
        ("failed", "player 1", lambda answer: answer._replace(error=np.append(answer.error[:-1], np.inf))),
    ],
)
def test_the_last_good_iterate_is_kept(monkeypatch, status, phrase, fault):
    whole = abm.solve("paper", iterations=2, **PAIR)
    sabotage(monkeypatch, 3, fault)
    result = unsolved("paper", status, phrase, **PAIR)
    assert result.history().equals(whole.history())
    assert result.players().equals(whole.players())


def test_a_nan_in_a_path_never_passes(monkeypatch):
    sabotage(
        monkeypatch,
        1,
        lambda answer: answer._replace(paths=answer.paths.with_states(answer.paths.y * np.nan)),
    )
    result = unsolved("paper", "diverged", "not finite", **PAIR)
    assert result.accuracy["price_error"] == np.inf
