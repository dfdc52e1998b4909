from dataclasses import replace

import numpy as np
import pytest

import abm
from abm.control.engine import Engine
from abm.control.plans import Plans
from abm.control.pontryagin.sampling import FIELDS
from abm.control.responses import Announcement
from abm.control.start import Start
from abm.market import jacobian, mesh
from abm.market.rule import Rule
from abm.util.clock import Clock
from analysis.random_economies import random_economy, true_price_error
from analysis.wider_economies import corner_economy, growth_economy
from tests.truth import CASES, error

PAIR = {"a": [0.5, 1.5], "k": [1.2, 0.8]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["bequest", "two-sector", "nonseparable", "irreversible", "spillover", "borrowing-limit"]
)
def test_the_jacobian_matches_finite_differences(name):
    result = abm.solve(name, intervals=5, engine="shooting")
    plans, weight, step = result.plans, result.scenario.population.weight, 1e-4
    announced = plans.problem.announced

    def imbalance(change):
        values = announced.values.copy()
        values[:, 0] += change
        problem = replace(plans.problem, announced=announced.with_values(values))
        task = Announcement(problem, 1e-8, 1e-8, Start(plans), Engine(), Clock())
        groups = task.best_responses(np.arange(len(weight)))
        return Plans.gathered(problem, groups, Engine()).means(announced.nodes, weight)[FIELDS.index("e")]

    direction = np.random.default_rng(0).normal(size=6)
    differences = (imbalance(step * direction) - imbalance(-step * direction)) / (2 * step)
    assert error(result.jacobian() @ direction, differences) < 1e-4


@pytest.mark.parametrize("price", [-5, 0.01, 20, "3*sin(20*t)"])
@pytest.mark.parametrize("name", ["bequest", "irreversible"])
def test_the_initial_price_does_not_matter(name, price):
    result = abm.solve(name, initial_price=price, engine="compiled")
    assert error(result.price(CASES[name]["t"]), CASES[name]["price"]) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["shooting", "compiled"])
def test_a_horizon_of_centuries(engine):
    result = abm.solve(random_economy(0, players=2), horizon=500, xi=0.135, engine=engine)
    assert true_price_error(result) <= 10 * result.accuracy["price_error"] <= 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(231973, id="demand saturates on both sides, so long steps overshoot"),
        pytest.param(231947, id="demand bends backwards on the way to the equilibrium"),
        pytest.param(231931, id="the imbalance hides in a layer at the start"),
    ],
)
def test_hard_economies(seed):
    result = abm.solve(random_economy(seed, longest=10, players=3), engine="compiled")
    assert true_price_error(result) <= 10 * result.accuracy["price_error"] <= 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_the_error_follows_the_tolerance(tolerance):
    result = abm.solve(random_economy(4, longest=5, players=2), tolerance=tolerance)
    assert true_price_error(result) <= 10 * result.accuracy["price_error"] <= 10 * tolerance


def test_utility_has_no_natural_unit():
    economy = abm.load_scenario("bequest").economy
    t = np.linspace(0, 1, 50)
    usual = abm.solve("bequest", **PAIR).price(t)
    for unit in (1e-6, 1e6):
        scaled = {name: f"{unit}*({getattr(economy, name)})" for name in ("utility", "terminal_value")}
        assert error(abm.solve("bequest", **PAIR, **scaled).price(t), usual) < 2e-6


@pytest.mark.slow
def test_corrections_converge_on_a_mesh_that_crowds_around_many_junctions():
    """Most of its thousand nodes lie in a small part of the horizon, and the Jacobian must serve the rest too."""
    result = abm.solve(growth_economy(910013, 48), max_iterations=4)
    assert result.converged and len(result.plans.problem.nodes) > 500


@pytest.mark.slow
def test_corrections_converge_where_many_players_meet_their_limit_at_once(monkeypatch):
    """Just after output falls, the slope of demand drops thirtyfold within a few nodes."""
    monkeypatch.setattr(Rule, "is_slow", False)
    assert abm.solve(corner_economy(930002, 200), max_iterations=8).converged


def test_the_jacobian_has_columns_in_every_decade_of_a_singular_start_and_after_a_crowd_of_nodes():
    nodes = np.unique([0, *np.geomspace(1e-9, 1, 200), *np.linspace(1, 2, 800), *np.linspace(2, 10, 30)])
    kept = nodes[mesh.spread(mesh.stretched_time(nodes), jacobian.MOST_COLUMNS)]
    assert len(kept) == pytest.approx(jacobian.MOST_COLUMNS, abs=2)
    assert np.histogram(kept, np.geomspace(1e-9, 1, 10))[0].min() >= 3
    assert np.diff(kept).max() < 0.6
