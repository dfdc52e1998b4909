"""A crowd's panel: its weights, the guesses that it gives, and the search that the crowd takes over."""

import numpy as np
import pandas as pd
import pytest

import abm
from abm.control.interpolation import Interpolated
from abm.control.problem import pose
from abm.control.start import Start
from abm.market.panel import blur, panel
from tests.truth import error

RANDOM = np.random.default_rng(1)
CROWD = pd.DataFrame(RANDOM.lognormal(0, 0.4, (3000, 2)), columns=["a", "k"])


def _panel_of(scenario):
    return scenario.with_population(scenario.population.take(*panel(pose(scenario), scenario.population.weight)))


def test_a_panel_has_the_crowds_sum_of_a_smooth_function():
    scenario = abm.load_scenario("bequest", population=CROWD.assign(weight=RANDOM.random(3000)))
    crowd, few = scenario.population, _panel_of(scenario).population
    sums = [x.weight @ (np.sqrt(x.a) / (1 + x.k)) for x in (crowd, few)]
    assert len(few) < 400 and (few.weight > 0).all() and sums[1] == pytest.approx(sums[0], abs=1e-8)


@pytest.mark.parametrize(
    "players",
    [
        CROWD.assign(a=1.0, k=1.0),
        CROWD.assign(k=1.0),
        CROWD.round(0) + 0.5,
        CROWD.assign(weight=np.arange(3000) % 500 == 0).astype(float),
        CROWD.assign(discount_rate=RANDOM.choice([0.0, 0.3], 3000)),
        CROWD.assign(a=CROWD.a - 1),
    ],
    ids=["alike", "one trait", "few kinds", "few with weight", "own rates", "debtors"],
)
def test_any_crowd_reaches_the_equilibrium_of_a_cold_start(players, monkeypatch):
    result = abm.solve("bequest", population=players)
    monkeypatch.setattr("abm.simulation.leads.CROWD", 10**9)
    truth, times = abm.solve("bequest", population=players, tolerance=1e-8), np.linspace(0, 1, 101)
    assert result.converged and error(result.price(times), truth.price(times)) < 2 * result.accuracy["price_error"]


@pytest.mark.parametrize("name", ["bequest", "free-disposal", "turnpike"])
def test_a_smooth_crowd_has_little_left_to_do(name):
    result = abm.solve(name, population=CROWD)
    assert result.converged and result.iterations <= 1 and len(result.plans.error) == 3000


def test_a_panel_is_held_to_no_less_than_the_least_tolerance():
    assert abm.solve("bequest", population=CROWD[:1200], tolerance=1e-10).converged


def test_corners_blur_a_panel():
    def of(name):
        model = abm.GrowthModel(_panel_of(abm.load_scenario(name, population=CROWD, tolerance=1e-4)))
        model.run_model()
        return blur(model.market.search.iterate)

    assert of("bequest") < 1e-6 < 1e-4 < of("irreversible")


def test_interpolated_guesses_are_far_nearer_than_a_neighbours_plan():
    scenario = abm.load_scenario("bequest", population=CROWD, price=1.0)
    few, crowd = (abm.solve(x).plans for x in (_panel_of(scenario), scenario))
    everybody, final = np.arange(3000), crowd.take(np.arange(3000)).groups[0].answer.paths.final
    near, nearer = (
        np.abs(kind.nearest(few, crowd.problem).paths(crowd.problem, everybody).final - final).mean()
        for kind in (Start, Interpolated)
    )
    assert nearer < 1e-3 * near
