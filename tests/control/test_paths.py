import gc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
from abm.control.problem import pose
from abm.control.trajectories import Hermite, join

times = st.sets(st.integers(0, 30), min_size=2).map(lambda chosen: np.array(sorted(chosen), dtype=float))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(times, min_size=1, max_size=4), times)
def test_including_times_interpolates_each_mesh_that_spans_them(meshes, extra):
    players = [Hermite(np.array([0, len(t)]), t, np.sin(t[:, None] + np.arange(4))) for t in meshes]
    finer = join(players).including(extra)
    for n, old in enumerate(players):
        new = finer.take(np.array([n]))
        assert np.array_equal(new.t, np.union1d(old.t, extra[(extra > old.t[0]) & (extra < old.t[-1])]))
        assert np.allclose(new.y.T, [np.interp(new.t, old.t, column) for column in old.y.T])


@pytest.mark.parametrize("count", [3, 255, 256, 257, 70_000])
def test_packed_paths_have_the_same_times_in_less_memory(count):
    t = np.tile(np.linspace(0, 1, count), 4)
    packed = Hermite(count * np.arange(5), t, np.zeros((len(t), 4))).packed()
    assert np.array_equal(packed.t, t) and sum(x.nbytes for x in packed.meshes) < t.nbytes


@pytest.mark.parametrize("players", [[0], [3], [1, 2], [0, 1, 3], []])
def test_putting_replaces_just_those_players(players):
    def paths(counts):
        t = np.concatenate([np.arange(count) + 10.0 * count for count in counts] + [[]])
        return Hermite(np.cumsum([0, *counts]), t, np.outer(t, np.ones(4)))

    counts = np.array([2, 3, 4, 5])
    found = paths(counts).packed().put(np.array(players, dtype=int), paths(counts[players] + 5))
    counts[players] += 5
    wanted = paths(counts)
    assert all(np.array_equal(getattr(found, name), getattr(wanted, name)) for name in ("starts", "t", "y"))


def test_a_scenario_is_posed_once_and_its_problem_goes_with_it():
    scenario = abm.load_scenario("bequest")
    problem = weakref.ref(pose(scenario))
    assert pose(scenario) is problem() and pose(scenario.replace(horizon=2)).horizon == 2
    del scenario
    gc.collect()
    assert problem() is None
