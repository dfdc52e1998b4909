"""Plans with corners: their junctions, their meshes, and the two forms of the Riccati sweep."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import abm
from abm.control import meshes
from abm.control.interior_point.method import best_responses
from abm.control.problem import pose
from abm.control.trajectories import offsets

RATE = 0.1
GOODS = np.array([0.2, 1.0, 2.5])


@pytest.fixture(scope="module")
def spenders():
    """They earn 1, and use up their goods by some time τ. Until then c = exp(ρ (τ - t))."""
    economy = {"horizon": 10, "discount_rate": RATE, "utility": "log(c)", "income": 1, "bounds": {"a": [0, np.inf]}}
    return pose(abm.Scenario(economy, {"a": GOODS}))


def junction(goods):
    return brentq(lambda t: np.expm1(RATE * t) / RATE - t - goods, 0, 10, xtol=1e-14)


def test_a_tight_tolerance_puts_a_node_at_the_junction_and_needs_few_others_there(spenders):
    plans = best_responses(spenders, None, 1e-8).paths
    for player, goods in enumerate(GOODS):
        own = plans.take(np.array([player]))
        distances = np.abs(own.t - junction(goods))
        assert distances.min() < 1e-6
        assert (distances < 1e-3).sum() <= 8  # halving would leave more than ten
        times = np.sort(junction(goods) + np.append(np.geomspace(1e-7, 1, 30), -np.geomspace(1e-7, 1, 30)))
        consumption = own.sample(spenders.take([player]), times)[1, 0]
        assert consumption == pytest.approx(np.exp(RATE * np.maximum(junction(goods) - times, 0)), abs=1e-7)


def test_plans_are_the_same_on_a_finer_mesh(spenders):
    plans = best_responses(spenders, None, 1e-4).paths
    finer = plans.refined(spenders, np.random.default_rng(0).uniform(0, 100, len(plans.t)))
    times = np.random.default_rng(1).uniform(0, 10, 200)
    times.sort()
    assert (finer.counts > 2 * plans.counts).all()
    assert finer.sample(spenders, times)[:2] == pytest.approx(plans.sample(spenders, times)[:2], abs=1e-10)


@pytest.mark.slow
def test_the_unrolled_sweep_gives_what_the_loops_give(monkeypatch):
    times = np.linspace(0, 10, 41)
    unrolled = abm.solve("borrowing-limit", tolerance=1e-4)
    monkeypatch.setattr("abm.control.interior_point.riccati._MOST_UNROLLED", 0)
    looped = abm.solve("borrowing-limit", tolerance=1e-4)
    assert looped.price(times) == pytest.approx(unrolled.price(times), abs=1e-9)
    assert looped.players(times).c.to_numpy() == pytest.approx(unrolled.players(times).c.to_numpy(), abs=1e-9)


inner_nodes = st.sets(st.integers(1, 99), min_size=1, max_size=8).map(sorted)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(inner_nodes, st.floats(0.01, 99.99)), min_size=1, max_size=4))
def test_each_player_gets_a_node_at_its_time_and_keeps_the_fixed_ones(cases):
    fixed = np.array([0.0, 50.0, 100.0])
    old = [np.union1d(fixed, nodes) for nodes, _ in cases]
    times = np.array([time for _, time in cases])
    mesh = meshes.bare(offsets(np.array([len(t) for t in old])), np.concatenate(old))
    new = meshes.with_nodes(mesh, np.arange(len(cases)), times, fixed)
    for before, after, time in zip(old, np.split(new.t, new.starts[1:-1]), times):
        assert (np.diff(after) > 0).all()
        assert np.isin([time, *fixed], after).all()
        assert len(np.setdiff1d(before, after)) <= 1
        assert len(before) <= len(after) <= len(before) + 1
