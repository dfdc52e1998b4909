"""The sums for many columns, against the banded solve."""

from dataclasses import replace

import numpy as np
import pytest

import abm
from abm.control.engine import Engine
from abm.control.pontryagin import sensitivity
from abm.control.pontryagin.condensation import summed
from abm.control.pontryagin.linear import Linearisation
from abm.control.pontryagin.sampling import points_at
from abm.control.problem import pose

PLAYERS = {"a": [0.1, 1, 8], "k": [5, 1, 0.2]}


def _solved(name):
    if name in ("textbook-ramsey", "schooling"):
        problem = pose(abm.load_scenario(name))
        return problem, Engine().respond(problem, None, 1e-3).paths
    plans = abm.solve(name, population=PLAYERS, tolerance=1e-3).plans
    return plans.problem, plans.groups[0].answer.paths


def _case(name):
    """A system, and what else `summed` takes."""
    problem, paths = _solved(name)
    random = np.random.default_rng(0)
    size = paths.y.shape[1]
    paths = paths.halved(random.integers(0, 3, len(paths.t)) * (paths.width > 0))  # so that the meshes differ
    places = np.flatnonzero(np.isin(paths.t, problem.nodes)).reshape(3, -1)
    forcing = random.normal(size=(len(paths.t), size, 3, 2))
    forcing[paths.last, size // 2 :] = 0
    readings = random.normal(size=(*places.shape, 2, size))
    columns = random.normal(size=(len(problem.nodes), 3, 50))
    return Linearisation(problem, paths), places, readings, forcing, columns


def _by_player(system, places, readings, forcing, columns):
    node = np.searchsorted(system.problem.nodes, system.paths.t, side="right") - 1
    by_path = [readings @ system.solve(forcing[..., path] @ columns[node])[places] for path in range(2)]
    return np.stack(by_path, axis=3)


@pytest.mark.parametrize("name", ["bequest", "turnpike", "paper-exact", "textbook-ramsey", "schooling"])
def test_the_sums_are_those_of_the_same_equations(name):
    case = _case(name)
    wanted = _by_player(*case).sum(0)
    assert np.abs(summed(*case) - wanted).max() < 1e-10 * np.abs(wanted).max()


def test_a_broken_player_alone_is_left_out():
    case = _case("bequest")
    wanted = _by_player(*case)[1:].sum(0)
    case[0].left[3] = np.inf
    assert np.abs(summed(*case) - wanted).max() < 1e-10 * np.abs(wanted).max()


@pytest.mark.parametrize("name", ["carbon", "balanced-budget"])
def test_the_response_to_each_path_is_that_of_solving_again(name):
    problem = pose(abm.load_scenario(name))
    announced = problem.announced
    nodes = problem.nodes
    weight = np.array([0.5, 0.3, 0.2])
    paths = Engine().respond(problem, None, 1e-7).paths
    bump = np.sin(nodes / 4)[:, None]

    def sums(change):
        moved = replace(problem, announced=announced.with_free(announced.free + change))
        points = points_at(moved, Engine().respond(moved, paths, 1e-7).paths, nodes)
        terms = problem.hamiltonian.evaluate("observe", *points.held, *points.given)[:2]
        return (weight @ terms.reshape(2, 3, -1)).T

    later, direct = sensitivity.response(problem, paths, nodes, announced.through(bump), weight)
    for path, unit in enumerate(1e-3 * np.eye(2)):
        wanted = (sums(bump * unit) - sums(-bump * unit)) / 2e-3
        assert later[:, :, path, 0] + direct[:, :, path] * bump == pytest.approx(wanted, abs=1e-4)
    assert weight @ sensitivity.own_slopes(problem, paths, nodes) == pytest.approx(np.einsum("njj->jn", direct))
