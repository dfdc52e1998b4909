import pytest

import abm
from abm import figures
from abm.control.pontryagin.adaptive import unsolved


@pytest.fixture(scope="session")
def quadratic():
    """It has a closed form: each player invests at a constant rate, and p = -10 mean k(T) - supply."""
    economy = {
        "horizon": 1,
        "utility": "-(c - 1)**2/2 - i**2/2",
        "consumer_output": "0",
        "capital_output": "supply",
        "depreciation": "0",
        "terminal_value": "a - 5*k**2",
        "parameters": {"supply": 0.5},
    }
    players = {"a": [9.0, 12.0, 30.0], "k": [0.0, 0.4, 1.0], "weight": [2, 1, 1]}
    return abm.solve(abm.Scenario(economy, players, name="quadratic"))


@pytest.fixture(scope="session")
def surprised(quadratic):
    return quadratic.surprise(0.4, supply=1.0).surprise(0.7, supply=0.0)


@pytest.fixture(scope="session")
def singular():
    """Unbounded at the horizon."""
    return abm.solve("paper-exact", a=[0.5, 1.5], k=[1.2, 0.8], tolerance=1e-2, engine="shooting")


@pytest.fixture(scope="session")
def failed(quadratic):
    """No player has a path."""
    with pytest.MonkeyPatch.context() as patch, pytest.warns(abm.ConvergenceWarning):
        for method in ("pontryagin.shooting.best_response", "interior_point.method.best_responses"):
            patch.setattr(f"abm.control.{method}", lambda problem, *_: unsolved(problem))
        result = abm.solve(quadratic.scenario, engine="shooting")
    assert result.engine == "none"
    return result


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of the time of a save."""
    monkeypatch.setattr(figures, "DEFAULTS", {})


@pytest.fixture
def folder(quadratic, tmp_path):
    return quadratic.save(tmp_path / "out")
