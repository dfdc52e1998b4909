"""A simultaneous solve in which each player has only some of the markets' nodes."""

import logging
import re
from dataclasses import replace

import numpy as np
import pytest

import abm
from abm.control.interior_point import loop
from abm.control.interior_point.batch import Batch
from abm.control.interior_point.guess import cold_guess
from abm.control.interior_point.nested import Nested
from abm.control.interior_point.responses import Responses
from abm.control.meshes import bare
from abm.control.problem import pose
from abm.control.radau import Columns
from abm.control.radau_rule import WEIGHTS
from abm.control.trajectories import offsets
from abm.market import own_meshes
from abm.market.options import NESTING
from abm.util.clock import Clock
from analysis.wider_economies import corner_economy, growth_economy
from tests.truth import error

NODES = 10 * np.linspace(0, 1, 25) ** 1.3
MESHES = NODES[::3], NODES, np.delete(NODES, [2, 9, 10, 11, 12]), NODES[::4]


@pytest.fixture(scope="module", params=["borrowing-limit", "welfare-state"])
def solved(request):
    """Four players on those meshes. The second economy has two unknown paths."""
    players = {"a": [0.0, 0.5, 0.1, 2.0], "k": [1.0, 0.3, 2.0, 0.8]}
    problem = pose(abm.load_scenario(request.param).replace(horizon=10, **players))
    meshes = bare(offsets(np.array([len(mesh) for mesh in MESHES])), np.concatenate(MESHES))
    batch = Batch(problem, cold_guess(problem, NODES).onto(problem, meshes))
    assert np.isfinite(loop.solve(batch, np.full(4, 1e-2), np.full(4, np.inf), Clock())).all()
    return problem, batch, batch.solution().plans


def noise(problem, cells):
    return np.random.default_rng(0).normal(size=(cells, 3, problem.announced.free.shape[1]))


def test_every_player_sees_the_true_integral_of_rough_paths(solved):
    problem, _, plans = solved
    paths = noise(problem, len(NODES) - 1)
    seen = Nested(problem, plans, np.ones(4)).seen(paths)
    integrals = np.add.reduceat(plans.width[:, None] * (WEIGHTS @ seen), plans.first)
    assert integrals == pytest.approx(np.tile(np.diff(NODES) @ (WEIGHTS @ paths), (4, 1)), abs=1e-12)


def test_a_quadratic_passes_to_the_players_and_back_unchanged(solved):
    problem, _, plans = solved
    weight = np.array([0.1, 0.2, 0.3, 0.4])
    nested = Nested(problem, plans, weight)
    times = plans.finest.times(problem)[:-1, :, None]
    paths = (times - np.arange(problem.announced.free.shape[1])) ** 2
    seen = nested.seen(paths)
    assert nested.summed(seen, seen, paths) == pytest.approx(paths, abs=1e-10)


def test_the_markets_read_detail_as_the_plans_do(solved):
    """For the first player, whose cells are all coarse."""
    problem, _, plans = solved
    paths = noise(problem, len(NODES) - 1)
    nothing = np.zeros((len(plans.t), *paths.shape[1:]))
    found = Nested(problem, plans, np.eye(4)[0]).summed(nothing, nothing, paths)
    slopes = plans.direct_slopes(problem, plans.finest.times(problem)[:-1].ravel())[:, :, 0]
    expected = np.einsum("mpt,tp->tm", slopes, paths.reshape(-1, paths.shape[2]))
    assert found.reshape(expected.shape) == pytest.approx(expected, rel=0.02, abs=1e-3)


def test_the_band_is_that_of_the_whole_response(solved):
    problem, batch, plans = solved
    responses = Responses(batch)
    responses.update()
    for player in (1, 3):  # the longest mesh, and one that is padded
        cells = np.arange(plans.first[player], plans.last[player])
        band = responses.band(cells)
        for number, cell in enumerate(cells):
            change = np.zeros_like(noise(problem, len(plans.t)))
            change[cell] = noise(problem, 1)[0]
            terms = responses.to(change)
            for shift in {-1, 0, 1} - {-1 if number == 0 else None, 1 if cell == cells[-1] else None}:
                expected = band[number + shift, 1 - shift] @ change[cell].ravel()
                assert terms[cell + shift].ravel() == pytest.approx(expected, rel=1e-6, abs=1e-8)


def test_a_ripple_between_a_players_points_does_not_add_up_in_its_holdings():
    """With k' = i = 2 - p, the last capital tells the integral of the price."""
    economy = {"horizon": 1, "utility": "c - c**2/2 - i**2/2", "terminal_value": "a + 2*k"}
    economy |= {"consumer_output": "0", "capital_output": "0", "depreciation": "0"}
    problem = pose(abm.Scenario(economy, {"a": [1.0], "k": [1.0]}))
    nodes = np.linspace(0, 1, 801)
    price = 1 + 0.1 * np.sin(100 * nodes) ** 2
    problem = replace(problem, announced=replace(problem.announced, nodes=nodes, values=price[:, None]))
    batch = Batch(problem, cold_guess(problem, np.linspace(0, 1, 5)))
    loop.solve(batch, np.full(1, 1e-8), np.full(1, np.inf), Clock())
    capital = batch.solution().plans.final[0, Columns.of(problem).holdings][1]
    assert capital == pytest.approx(2 - 0.1 * (0.5 - np.sin(200) / 400), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", [corner_economy(950003, 24), corner_economy(950038, 24), growth_economy(950000, 24)]
)
def test_meshes_of_their_own_give_the_price_within_its_stated_error(scenario, monkeypatch, caplog):
    truth = abm.solve(scenario, tolerance=1e-7)
    monkeypatch.setattr(own_meshes, "NESTING", NESTING._replace(most_sharing=4))
    with caplog.at_level(logging.DEBUG, "abm"):
        result = abm.solve(scenario)
    shared, own = map(int, re.findall(r"cells (\d+), of which a player has (\d+)", caplog.text)[-1])
    times = np.linspace(0, result.market().t.max(), 20_001)
    assert result.converged and truth.converged and own < shared
    assert error(result.price(times), truth.price(times)) < result.accuracy["price_error"] + 1e-7


@pytest.mark.slow
def test_a_players_cells_do_not_grow_with_everybodys_cusps(caplog):
    """A quartic cost and kinked output."""
    with caplog.at_level(logging.DEBUG, "abm"):
        result = abm.solve(corner_economy(950020, 200))
    shared, own = map(int, re.findall(r"cells (\d+), of which a player has (\d+)", caplog.text)[-1])
    assert result.converged and own < shared / 2


@pytest.mark.slow
def test_each_stage_of_an_infinite_horizon_is_predicted_from_a_coarse_mesh(caplog):
    with caplog.at_level(logging.DEBUG, "abm"):
        result = abm.solve(growth_economy(940021, 48))
    cells = map(int, re.findall(r"cells (\d+), of which", caplog.text))
    assert result.converged and max(cells) < 0.6 * len(result.plans.problem.nodes)
