"""Plans with corners: their junctions, their meshes, and the two forms of the Riccati sweep."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import abm
from abm.control import meshes
from abm.control.answer import Answer, Group
from abm.control.engine import Engine
from abm.control.interior_point import batch, kernel, layout, loop
from abm.control.interior_point.conditions import conditions_of
from abm.control.interior_point.guess import cold_guess
from abm.control.interior_point.method import best_responses
from abm.control.interior_point.responses import Responses
from abm.control.plans import Plans
from abm.control.problem import pose
from abm.control.radau import own_mesh
from abm.control.trajectories import offsets
from abm.results.cautions import uncertain_utility
from abm.util.clock import Clock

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


@pytest.mark.parametrize("share", [0.2, 0.43, 0.433, 0.436, 0.6, 0.8])
def test_a_corner_in_the_middle_of_a_cell_is_not_rounded_unnoticed(share):
    """c = min(t - τ, 0), and at the share 0.433 a quadratic through such a corner meets both of its neighbours."""
    corner = 3 + share / 2
    economy = {"horizon": 10, "utility": f"-(c - t + {corner})**2", "bounds": {"c": [-np.inf, 0]}}
    problem = pose(abm.Scenario(economy, {"a": [1.0]}))
    plans = best_responses(problem, cold_guess(problem, np.linspace(0, 10, 21)), 1e-3, distance=0.02).paths
    times = np.linspace(3, 3.5, 501)
    assert plans.sample(problem, times)[1, 0] == pytest.approx(np.minimum(times - corner, 0), abs=5e-3)


@pytest.mark.parametrize("share", np.linspace(0, 0.95, 8))
def test_a_kink_that_is_crossed_inside_a_cell_leaves_no_error_of_first_order(share):
    """Capital decays by itself, and earns only below 1. Rounding the crossing to a point would cost up to 0.02."""
    crossing = 3 + share / 10
    economy = {"horizon": 10, "utility": "log(c) - (i - 1)**2", "terminal_value": "a", "bounds": {"i": [-1, 0]}}
    economy |= {"consumer_output": "min(k, 1)", "capital_output": "0", "depreciation": "-0.1*k"}
    problem = pose(abm.Scenario(economy, {"a": [1], "k": [np.exp(0.1 * crossing)]}, {"price": 1.0}))
    plans = cold_guess(problem, np.linspace(0, 10, 101))
    for distance in (np.inf, 1e-4):  # the first solve shows the speed of the crossing
        players = batch.Batch(problem, plans)
        assert np.isfinite(loop.solve(players, np.array([1e-8]), np.array([distance]), Clock())).all()
        plans = players.solution().plans
    worth = plans.sample(problem, np.array([1.0]))[problem.fields.index("q_k"), 0, 0]
    assert worth == pytest.approx(10 * np.exp(0.1) * (np.exp(-0.1 * crossing) - np.exp(-1)), abs=3e-4)


def test_a_step_is_not_called_small_while_a_bound_holds_a_player_back():
    """With no goods and no interest c = 1. Interest above ρ calls for saving, but Newton's first step cannot move."""
    economy = {"horizon": 10, "discount_rate": RATE, "utility": "log(c)", "income": "1 + r*a"}
    economy |= {"parameters": {"r": 0.0}, "bounds": {"a": [0, np.inf]}}
    scenario = abm.Scenario(economy, {"a": [0.0]})
    plans = best_responses(pose(scenario), None, 1e-8).paths

    def first_step(rate):
        players = batch.Batch(pose(scenario.replace(r=rate)), plans)
        players[layout.MU] = 1e-16
        players[layout.ACTIVE] = 1
        players.run(kernel.TAKE_STEP)
        return players[layout.SIZE][0]

    assert first_step(RATE / 2) < 1e-6
    assert first_step(2 * RATE) > 1e-3


def test_plans_are_the_same_on_a_finer_mesh(spenders):
    plans = best_responses(spenders, None, 1e-4).paths
    finer = plans.refined(spenders, np.random.default_rng(0).uniform(0, 100, len(plans.t)))
    times = np.random.default_rng(1).uniform(0, 10, 200)
    times.sort()
    assert (finer.counts > 2 * plans.counts).all()
    assert finer.sample(spenders, times)[:2] == pytest.approx(plans.sample(spenders, times)[:2], abs=1e-10)


def solved_on_one_mesh(name):
    """From a cold guess: the plans, and the response of the markets' terms to some change of the paths."""
    problem = pose(abm.load_scenario(name))
    everybody = np.ones(len(problem))
    players = batch.Batch(problem, cold_guess(problem, own_mesh(problem)))
    assert np.isfinite(loop.solve(players, 1e-4 * everybody, np.inf * everybody, Clock())).all()
    responses = Responses(players)
    responses.update()
    change = np.random.default_rng(0).normal(size=(len(players.guess.t), 3, problem.announced.free.shape[1]))
    return players.solution().plans.y[..., players.columns.solution], responses.to(change)


def assert_alike(found, expected):
    """On a bound, the barrier's stiffness of 1e9 costs a response as many digits. Newton's steps mend the plans."""
    assert found[0] == pytest.approx(expected[0], abs=1e-9)
    assert found[1] == pytest.approx(expected[1], abs=1e-6)


@pytest.mark.slow
def test_the_unrolled_sweep_gives_what_the_loops_give(monkeypatch):
    unrolled = solved_on_one_mesh("borrowing-limit")
    monkeypatch.setattr("abm.control.interior_point.riccati._MOST_UNROLLED", 0)
    monkeypatch.setattr(batch, "_code", cache(batch._code.__wrapped__))
    assert_alike(solved_on_one_mesh("borrowing-limit"), unrolled)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["welfare-state", "labour"])
def test_the_zeros_that_compiled_code_leaves_out_change_nothing(name, monkeypatch):
    sparse = solved_on_one_mesh(name)
    conditions = conditions_of(pose(abm.load_scenario(name)))
    monkeypatch.setitem(vars(conditions), "sparsity", {key: x | True for key, x in conditions.sparsity.items()})
    monkeypatch.setattr(batch, "_code", cache(batch._code.__wrapped__))
    assert_alike(solved_on_one_mesh(name), sparse)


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


meshes_and_excess = st.lists(
    st.lists(st.tuples(st.floats(1e-6, 10), st.floats(0, 1000), st.booleans()), min_size=1, max_size=12),
    min_size=1,
    max_size=3,
)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(meshes_and_excess)
def test_cut_meshes_rise_and_keep_the_nodes_that_may_not_move(players):
    old = [np.append(0, np.cumsum([width for width, _, _ in cells])) for cells in players]
    excess = np.concatenate([[*(x for _, x, _ in cells), 0] for cells in players])
    is_movable = np.concatenate([[*(x for _, _, x in cells), True] for cells in players])
    mesh = meshes.bare(offsets(np.array([len(t) for t in old])), np.concatenate(old))
    new = meshes.divided(mesh, excess, is_movable)
    for before, after, may_move in zip(old, np.split(new.t, new.starts[1:-1]), np.split(is_movable, mesh.starts[1:-1])):
        assert (np.diff(after) > 0).all() and len(after) >= len(before)
        assert (after[0], after[-1]) == (before[0], before[-1])
        assert np.isin(before[~may_move], after).all()


def test_a_stretch_of_cells_is_rounded_up_just_once():
    mesh = meshes.bare(np.array([0, 101]), np.linspace(0, 1, 101))
    excess = np.concatenate([[0], np.full(99, 1.5**meshes.ORDER), [0]])
    assert len(meshes.divided(mesh, excess).width) == 1 + 2 * 99 + 1
    assert len(meshes.divided(mesh, excess, True).width) == 1 + np.ceil(1.5 * 99) + 1


def test_on_a_bound_the_costate_follows_detail_of_the_price_that_the_mesh_does_not():
    """With a = 0 for ever, c = √k - p i and the costate of goods is 1 / c, however the price ripples."""
    economy = {
        "horizon": 2,
        "discount_rate": 0.5,
        "utility": "log(c) - i**2",
        "consumer_output": "sqrt(k)",
        "capital_output": "0",
        "depreciation": "0",
        "terminal_value": "log(k)",
        "bounds": {"a": [0, np.inf]},
    }
    problem = pose(abm.Scenario(economy, {"a": [0.0], "k": [1.0]}))
    nodes = np.linspace(0, 2, 2001)
    rippling = replace(problem.announced, nodes=nodes, values=(1 + 1e-4 * np.sin(600 * nodes))[:, None])
    problem = replace(problem, announced=rippling)
    plans = best_responses(problem, None, 1e-6).paths
    times = np.linspace(0.1, 1, 500)
    a, _, c, _, _, q_a, *_ = plans.sample(problem, times)[:, 0]
    assert plans.counts[0] < 400  # the ripples would take thousands of cells
    assert a == pytest.approx(0, abs=1e-9)
    assert q_a * c == pytest.approx(1, abs=2e-6)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(inner_nodes, st.lists(st.sampled_from([0.5, 1.0, 1.1, 49.9]) | st.floats(0.01, 99.99), max_size=6))
def test_one_mesh_gets_a_node_at_each_of_many_times(nodes, times):
    fixed = np.array([0.0, 50.0, 100.0])
    old = np.union1d(fixed, nodes)
    new = meshes.with_nodes(
        meshes.bare(np.array([0, len(old)]), old), np.zeros(len(times), int), np.array(times), fixed
    )
    assert (np.diff(new.t) > 0).all()
    assert np.isin([*times, *fixed], new.t).all()
    assert len(old) <= len(new.t) <= len(old) + len(set(times))


def test_utility_that_peaks_in_an_early_cell_is_not_taken_for_a_singularity():
    """Others' singular starts can make anybody's first cell tiny. Here c is the income, and u is flat in cell 8."""
    economy = {"horizon": 10, "discount_rate": 1, "utility": "log(c)", "income": "1 + exp(-(t - 0.1747)**2)/2"}
    scenario = abm.Scenario(economy | {"bounds": {"a": [0, np.inf]}}, {"a": [0.0]})
    problem = pose(scenario)
    mesh = np.append([0, 3e-5, 6e-4, 4e-3, 0.015, 0.035, 0.06, 0.1, 0.14], np.linspace(0.2, 10, 99))
    players = batch.Batch(problem, cold_guess(problem, mesh))
    error = loop.solve(players, np.array([1e-8]), np.array([np.inf]), Clock())
    plans = Plans(problem, (Group(np.arange(1), Answer(players.solution().plans, error, error)),), Engine())
    assert np.isfinite(error).all() and not uncertain_utility(plans, scenario)
