"""The sums for many columns, against the banded solve."""

import numpy as np
import pytest

import abm
from abm.control.pontryagin.condensation import summed
from abm.control.pontryagin.linear import Linearisation

PLAYERS = {"a": [0.1, 1, 8], "k": [5, 1, 0.2]}


def _case(name):
    """A system, and what else `summed` takes."""
    plans, random = abm.solve(name, population=PLAYERS, tolerance=1e-3).plans, np.random.default_rng(0)
    paths, nodes = plans.groups[0].answer.paths, plans.problem.nodes
    paths = paths.halved(random.integers(0, 3, len(paths.t)) * (paths.width > 0))  # so that the meshes differ
    places = np.flatnonzero(np.isin(paths.t, nodes)).reshape(3, -1)
    pushes = random.normal(size=(len(paths.t), 4, 3, 2))
    pushes[paths.last, 2:] = 0
    readings, columns = random.normal(size=(*places.shape, 2, 4)), random.normal(size=(len(nodes), 3, 50))
    return Linearisation(plans.problem, paths), places, readings, pushes, columns


def _by_player(system, places, readings, pushes, columns):
    node = np.searchsorted(system.problem.nodes, system.paths.t, side="right") - 1
    by_path = [readings @ system.solve(pushes[..., path] @ columns[node])[places] for path in range(2)]
    return np.stack(by_path, axis=3)


@pytest.mark.parametrize("name", ["bequest", "turnpike", "paper-exact"])
def test_the_sums_are_those_of_the_same_equations(name):
    case = _case(name)
    wanted = _by_player(*case).sum(0)
    assert np.abs(summed(*case) - wanted).max() < 1e-10 * np.abs(wanted).max()


def test_a_broken_player_alone_is_left_out():
    case = _case("bequest")
    wanted = _by_player(*case)[1:].sum(0)
    case[0].left[3] = np.inf
    assert np.abs(summed(*case) - wanted).max() < 1e-10 * np.abs(wanted).max()
