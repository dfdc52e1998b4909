"""A crowd's subsample: its weights, the guesses that it gives, and the search that the crowd takes over."""

import numpy as np
import pandas as pd
import pytest

import abm
from abm.control.interpolation import Interpolated
from abm.control.problem import pose
from abm.control.start import Start
from abm.market.subsample import stratified, subsample
from abm.simulation.starts import sampling_error
from tests.truth import error

RANDOM = np.random.default_rng(1)
CROWD = pd.DataFrame(RANDOM.lognormal(0, 0.4, (3000, 2)), columns=["a", "k"])


def _subsample_of(scenario):
    return scenario.with_population(
        scenario.population.take(*subsample(pose(scenario), scenario.population.weight, 330))
    )


def test_a_subsample_has_the_crowds_sum_of_a_smooth_function():
    scenario = abm.load_scenario("bequest", population=CROWD.assign(weight=RANDOM.random(3000)))
    crowd, few = scenario.population, _subsample_of(scenario).population
    sums = [x.weight @ (np.sqrt(x.a) / (1 + x.k)) for x in (crowd, few)]
    assert len(few) < 400 and (few.weight > 0).all() and sums[1] == pytest.approx(sums[0], abs=1e-8)


@pytest.mark.slow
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
    monkeypatch.setattr("abm.simulation.starts.CROWD", 10**9)
    truth, times = abm.solve("bequest", population=players, tolerance=1e-8), np.linspace(0, 1, 101)
    assert result.converged and error(result.price(times), truth.price(times)) < 2 * result.accuracy["price_error"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bequest", "free-disposal", "turnpike"])
def test_a_smooth_crowd_has_little_left_to_do(name):
    result = abm.solve(name, population=CROWD)
    assert result.converged and result.iterations <= 1 and len(result.plans.error) == 3000


def test_a_subsample_is_held_to_no_less_than_the_least_tolerance():
    assert abm.solve("bequest", population=CROWD[:1200], tolerance=1e-10).converged


def test_corners_keep_a_subsample_from_standing_for_its_crowd():
    def of(name):
        model = abm.GrowthModel(_subsample_of(abm.load_scenario(name, population=CROWD, tolerance=1e-4)))
        model.run_model()
        return sampling_error(model.market.search.iterate)

    assert of("bequest") < 1e-6 < 1e-4 < of("irreversible")


def test_interpolated_guesses_are_far_nearer_than_a_neighbours_plan():
    scenario = abm.load_scenario("bequest", population=CROWD, price=1.0)
    few, crowd = (abm.solve(x).plans for x in (_subsample_of(scenario), scenario))
    everybody, final = np.arange(3000), crowd.take(np.arange(3000)).groups[0].answer.paths.final
    near, nearer = (
        np.abs(kind.nearest(few, crowd.problem).hermite(crowd.problem, everybody).final - final).mean()
        for kind in (Start, Interpolated)
    )
    assert nearer < 1e-3 * near


def test_a_small_subsample_stands_for_a_weighted_crowd():
    scenario = abm.load_scenario("bequest", population=CROWD.assign(weight=RANDOM.random(3000)))
    weight = scenario.population.weight
    players, shares = subsample(pose(scenario), weight, 48)
    assert len(players) <= 48 and (shares > 0).all() and np.isclose(shares.sum(), 1)
    assert np.allclose(shares @ np.sqrt(CROWD.to_numpy()[players]), weight @ np.sqrt(CROWD.to_numpy()), rtol=0.001)


def test_identical_players_need_only_one():
    problem = pose(abm.load_scenario("bequest", population=CROWD.assign(a=1.0, k=1.0)))
    assert subsample(problem, np.full(3000, 1 / 3000), 48)[1] == pytest.approx([1])


def test_a_few_who_are_set_apart_are_always_chosen():
    is_apart = np.arange(3000) % 1000 == 7
    problem = pose(abm.load_scenario("bequest", population=CROWD))
    players, shares = stratified(problem, np.full(3000, 1 / 3000), is_apart, 48)
    assert {7, 1007, 2007} <= set(players) and np.isclose(shares[is_apart[players]].sum(), 3 / 3000)


def test_a_bound_that_never_binds_leaves_a_crowd_to_the_smooth_method():
    free = abm.solve("bequest", population=CROWD)
    bounded = abm.solve("bequest", population=CROWD, **{"economy.bounds.a": [-50, np.inf]})
    times = np.linspace(0, 1, 11)
    assert bounded.methods == {"collocation": 3000} and error(bounded.price(times), free.price(times)) < 1e-6


@pytest.mark.slow
def test_the_one_in_a_crowd_who_meets_a_bound_keeps_to_it():
    """The richest would save beyond the ceiling. It has too little weight for a rough solve to see it."""
    players = CROWD[:1200].assign(weight=1.0)
    players.loc[7] = 4.0, 9.0, 1e-6
    times = np.linspace(0, 1, 101)
    highest = abm.solve("bequest", population=players).players(times).groupby("player").a.max().nlargest(2)
    ceiling = highest.mean()
    result = abm.solve("bequest", population=players, **{"economy.bounds.a": [-np.inf, ceiling]})
    assert result.converged and result.players(times).a.max() == pytest.approx(ceiling, abs=1e-4)
    assert result.regret([highest.index[0]]).regret[0] < 1e-5
