"""The presets against reference values that two other methods computed."""

from itertools import groupby

import numpy as np
import pytest

import abm
from tests.truth import CASES, ROUGH, error, errors

ENGINES = "shooting", "compiled"


@pytest.mark.parametrize("engine", ENGINES)
def test_the_published_run(engine):
    result, case = abm.solve("paper", engine=engine), CASES["paper"]
    history = result.history().pivot(index="iteration", columns="t")
    assert max(errors(result, case).values()) < 1e-6
    assert np.abs(history.price.to_numpy() - case["price_by_iteration"]).max() < 1e-6
    assert np.abs(history.imbalance.loc[0] - case["imbalance_at_iteration_0"]).max() < 1e-6
    assert (result.status, result.converged, result.iterations) == ("stopped", False, 10)
    assert "-0.066, at t = 1 (the horizon T)" in result.message


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", sorted(CASES.keys() - {"paper"}))
def test_an_equilibrium_is_found_with_no_settings_and_its_error_is_stated(name, engine):
    result, case = abm.solve(name, engine=engine), CASES[name]
    found = errors(result, case)
    assert result.converged and result.engine == engine
    assert max(found.values()) < (1e-4 if name in ROUGH else 1e-5), found
    assert found["price"] <= 10 * result.accuracy["price_error"] + 5e-9  # the references have 8 decimals
    assert result.accuracy["price_error"] <= 1e-6 and result.accuracy["imbalance"] <= 1e-6
    assert result.unbounded_at_horizon == (name == "paper-exact")
    assert "not concave" not in result.message
    if name not in ROUGH:
        meshes = result.history().groupby("iteration").size()
        assert max(len(list(updates)) for _, updates in groupby(meshes[1:])) <= 10


@pytest.mark.parametrize("name", ["bequest", "two-sector", "nonseparable"])
def test_tatonnement_reaches_the_equilibrium(name):
    result = abm.solve(name, rule="tatonnement", intervals=40, engine="compiled")
    assert result.converged
    assert max(errors(result, CASES[name]).values()) < 1e-5


def test_tatonnement_needs_36_updates_on_bequest():
    result = abm.solve("bequest", rule="tatonnement")
    assert (result.status, result.iterations) == ("converged", 36)
    assert error(result.price(CASES["bequest"]["t"]), CASES["bequest"]["price"]) < 1e-5


def test_the_price_formation_game_has_its_exact_price_between_the_nodes():
    result, t = abm.solve("price-formation"), np.linspace(0, 1, 997)
    assert error(result.price(t), np.cos(10) - 6 - np.sin(10 * t)) < 1e-6
