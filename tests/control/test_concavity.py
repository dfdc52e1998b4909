"""A failure of concavity is seen wherever a player could go, and the direct search then finds the better plan."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import abm
from abm.control.answer import Group
from abm.control.concavity import is_concave
from abm.control.engine import Engine
from abm.control.plans import Plans
from abm.control.problem import pose
from abm.results.regret import player_regret
from abm.util.clock import Clock

GROWTH = {"horizon": 60, "discount_rate": 0.05, "utility": "log(c)", "terminal_value": "log(a)"}


def shot(economy, population):
    problem = pose(abm.Scenario(GROWTH | economy, population))
    answer = Engine().respond(problem, None, 1e-6)
    assert answer.error.max() <= 1e-6
    return Plans(problem, (Group(np.arange(len(problem)), answer),), Engine())


@pytest.mark.parametrize(
    "far_away",
    [
        {"income": "sqrt(a)*(2 + tanh(a - 60))/3 - 0.1*a"},
        {"income": "sqrt(a)/3 - 0.1*a + (5 if a > 60 else 0)"},
        {"income": "sqrt(a)/3 - 0.1*a + 0.2*max(a - 60, 0)"},
        {"income": "sqrt(a)/3 - 0.1*a", "terminal_value": "log(a) + (3 if a > 60 else 0)"},
    ],
)
def test_a_threshold_far_from_the_path_is_seen(far_away):
    plans = shot({"income": "sqrt(a)/3 - 0.1*a"}, {"a": [1.0]})
    assert is_concave(plans)
    for bounds, verdict in (({}, False), ({"a": [0, 30]}, True)):
        problem = pose(abm.Scenario(GROWTH | far_away | {"bounds": bounds}, {"a": [1.0]}))
        assert is_concave(Plans(problem, plans.groups, Engine())) == verdict  # the paths are the same


@pytest.mark.parametrize(
    ("economy", "population"),
    [
        # Beyond the pole at a = -1 utility is convex, but nobody can get there.
        ({"utility": "log(c) + crra(1 + a, gamma)", "parameters": {"gamma": 2}, "income": "1 + 0.03*a"}, {}),
        # Damage is not concave in the stock, but no player's own choice moves that.
        ({"income": "sqrt(a)*exp(-S**2/9) - 0.1*a", "holdings": {"S": "0.2 - 0.1*S"}}, {"S": 1.0}),
        # h is not concave in (h, u), but its maximum over u is linear in h.
        (
            {
                "controls": ["u"],
                "income": "sqrt(a*u*h)/3",
                "holdings": {"h": "0.06*(1 - u)*h"},
                "terminal_value": "log(a) + log(h)",
                "horizon": 10,
            },
            {"h": 1.0},
        ),
    ],
)
def test_no_alarm_is_raised_where_the_plan_is_sure_to_be_best(economy, population):
    assert is_concave(shot(economy, {"a": [1.0]} | population))


def _saving(output, share, horizon):
    """The utility of saving a share of output that depends on the holding."""

    def rates(t, y):
        saved = share(y[0])
        return saved * output(y[0]) - 0.1 * y[0], np.exp(-0.05 * t) * np.log((1 - saved) * output(y[0]))

    a, utility = solve_ivp(rates, (0, horizon), [1.0, 0.0], rtol=1e-8).y[:, -1]
    return utility + np.exp(-0.05 * horizon) * np.log(a)


@pytest.mark.slow
@pytest.mark.parametrize(("threshold", "leap"), [(2.5, 2), (6, 40)])
def test_the_way_out_of_a_poverty_trap_is_found(threshold, leap):
    plans = shot({"income": f"sqrt(a)/3*(1 + {leap}*(1 + tanh(9*(a - {threshold})))/2) - 0.1*a"}, {"a": [1.0]})
    trapped = plans.utility()[0, 0]

    def output(a):
        return np.sqrt(a) / 3 * (1 + leap * (1 + np.tanh(9 * (a - threshold))) / 2)

    escape = _saving(output, lambda a: 0.62 + 0.3 * np.tanh(threshold + 1 - a), 60)
    assert plans.sample(plans.problem.nodes, ("a",)).max() < threshold - 1
    assert escape > trapped + 1
    assert trapped + player_regret(plans) >= escape


@pytest.mark.slow
def test_a_player_in_a_poverty_trap_is_not_called_converged():
    economy = {"horizon": np.inf, "discount_rate": 0.03, "utility": "log(c)", "income": "-0.2*i**2"}
    economy |= {"consumer_output": "0.2*sqrt(k)*(3 + 2*tanh(5*(k - 2.2)))", "capital_output": "0"}
    economy |= {"depreciation": "-0.07*k", "bounds": {"a": [0, np.inf]}}
    with pytest.warns(abm.ConvergenceWarning, match="by another plan"):
        result = abm.solve(abm.Scenario(economy, {"a": [0.0], "k": [0.8]}, {"price": 1}))
    assert "not concave" in result.message
    assert result.regret().regret[0] > 20


def test_the_wide_search_keeps_to_the_time_limit(monkeypatch):
    searched = []

    def slow_search(plans):
        searched.append(plans)
        monkeypatch.setattr(Clock, "_elapsed", lambda _: 1e6)
        return 0.0

    monkeypatch.setattr("abm.simulation.report.player_regret", slow_search)
    economy = {"horizon": 2, "utility": "log(c)", "income": "0.02*a**2", "terminal_value": "a"}
    with pytest.warns(abm.ConvergenceWarning, match="time_limit"):
        result = abm.solve(abm.Scenario(economy, {"a": [1.0, 2.0, 3.0]}), time_limit=1e5)
    assert result.status == "time_limit" and len(searched) == 1
