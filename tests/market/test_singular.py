"""Horizons at which goods lose all value."""

import numpy as np
import pytest

import abm
from tests.truth import error, quadratic

PAIR = {"a": [0.5, 1.5], "k": [1.2, 0.8]}


def test_the_papers_economy_follows_its_asymptotic_law():
    result, left = abm.solve("paper-exact", **PAIR, engine="compiled"), 1e-6
    near, scale = result.players([1 - left]), (9 / 4) ** (1 / 3)
    assert result.converged and result.unbounded_at_horizon and "[0, 1)" in result.message
    assert np.allclose(near.q_a, scale * left ** (2 / 3), rtol=0.03, atol=0)
    assert np.allclose(near.a, -scale / 3 * left ** (-1 / 3), rtol=0.05)
    assert np.isclose(result.price(1 - left), -0.1 * near.k.mean() / near.q_a.mean(), rtol=0.01)
    assert result.market().t.max() == pytest.approx(0.99)
    assert np.isfinite(result.players()).all(axis=None) and result.accuracy["utility_error"] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["shooting", "compiled"])
def test_an_unbounded_price_has_its_closed_form(engine):
    """q_a = T - t and q_k = 0, so i = -p (T - t) must equal the supply."""
    scenario = quadratic("1 - t + 0.3", utility="-(c - 1)**2/2 + a - i**2/2", terminal_value="0")
    result, t = abm.solve(scenario, engine=engine), np.linspace(0, 0.99, 500)
    assert result.converged and result.unbounded_at_horizon
    assert error(result.price(t), -1 - 0.3 / (1 - t)) <= 10 * result.accuracy["price_error"] <= 1e-5


def test_a_price_that_stays_bounded_is_not_called_unbounded():
    scenario = quadratic("1 - t", utility="-(c - 1)**2/2 + a - i**2/2", terminal_value="0")
    result = abm.solve(scenario)
    assert result.converged and not result.unbounded_at_horizon
    assert error(result.price(np.linspace(0, 0.99, 50)), -1) < 1e-5
