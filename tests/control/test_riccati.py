"""The sweep for many columns, against the banded solve."""

import numpy as np
import pytest

import abm
from abm.control import riccati
from abm.control.linear import Linearisation

PLAYERS = {"a": [0.1, 1, 8], "k": [5, 1, 0.2]}


def _system(name):
    plans = abm.solve(name, population=PLAYERS, tolerance=1e-3).plans
    paths = plans.groups[0].answer.paths
    halvings = (paths.owner == 1) * (paths.width > 0)  # so that the meshes differ in length
    return Linearisation(plans.problem, paths.halved(halvings.astype(int)))


@pytest.mark.parametrize("name", ["bequest", "turnpike", "paper-exact"])
def test_the_sweep_solves_the_same_equations(name, monkeypatch):
    system = _system(name)
    residuals = np.random.default_rng(0).normal(size=(len(system.left), 4, 1000))
    residuals[system.paths.last, 2:] = 0
    wanted = system.solve(residuals)
    monkeypatch.delattr(Linearisation, "solve")
    assert np.abs(riccati.solve(system, residuals) - wanted).max() < 1e-10 * np.abs(wanted).max()


def test_a_broken_player_alone_has_no_answer():
    system = _system("bequest")
    system.left[3] = np.inf
    change = riccati.solve(system, np.ones((len(system.left), 4, 1000)))
    assert np.array_equal(np.isnan(change).any((1, 2)), system.owner == 0) and not np.isinf(change).any()
