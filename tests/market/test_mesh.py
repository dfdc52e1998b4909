"""Prices with jumps, kinks, brief events and floors, against a closed form."""

import numpy as np
import pytest

import abm
from tests.truth import error, quadratic, quadratic_price

T = (np.arange(4001) + 0.37) / 4002
SUPPLIES = {
    "1 if t < 0.3 else -0.5": lambda t: np.where(t < 0.3, 1, -0.5),
    "2 if 0.5 <= t < 0.501 else 0": lambda t: np.where((t >= 0.5) & (t < 0.501), 2, 0),
    "abs(t - 0.37)": lambda t: np.abs(t - 0.37),
    "max(sin(9*t), 0.2)": lambda t: np.maximum(np.sin(9 * t), 0.2),
    "1 if sin(4*pi*t) > 0 else t": lambda t: np.where(np.sin(4 * np.pi * t) > 0, 1, t),
    "exp(-((t - 0.41)/0.002)**2)": lambda t: np.exp(-(((t - 0.41) / 0.002) ** 2)),
    "sin(32*pi*t)": lambda t: np.sin(32 * np.pi * t),
}


def assert_exact(result, supply, floor=-np.inf):
    assert result.converged
    missed = error(result.price(T), quadratic_price(supply, T, floor))
    assert missed <= min(10 * result.accuracy["price_error"] + 1e-11, 2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("supply", SUPPLIES)
def test_the_tolerance_holds_between_the_nodes(supply):
    assert_exact(abm.solve(quadratic(supply)), SUPPLIES[supply])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["shooting", "compiled"])
@pytest.mark.parametrize("supply", ["1 if t < 0.3 else -0.5", "max(sin(9*t), 0.2)"])
def test_a_floor_discards_excess_supply_and_nothing_else(supply, engine):
    floor = quadratic_price(SUPPLIES[supply], T).min() + 0.7
    result = abm.solve(quadratic(supply, price_floor=floor, engine=engine))
    assert_exact(result, SUPPLIES[supply], floor)
    market = result.market(T)
    assert market.price.min() == floor and market.imbalance.min() < -0.01
    assert np.minimum(market.price - floor, -market.imbalance).abs().max() < 2e-6  # complementarity


def test_each_player_may_have_its_own_date():
    population = {"a": [0, 1], "k": [0.2, 0.8], "date": [0.3, 0.65]}
    result = abm.solve(quadratic("1 if t < date else 0", population=population))
    assert_exact(result, lambda t: 0.5 * (t < 0.3) + 0.5 * (t < 0.65))


@pytest.mark.parametrize("supply", ["1 if t < 0.3 else -0.5", "max(sin(9*t), 0.2)"])
def test_a_fixed_mesh_clears_at_its_nodes_and_states_what_it_leaves(supply):
    result = abm.solve(quadratic(supply, intervals=8))
    missed = error(result.price(T), quadratic_price(SUPPLIES[supply], T))
    assert result.converged and result.history().groupby("iteration").size().eq(9).all()
    assert result.accuracy["node_imbalance"] < 1e-6 < 1e-3 < result.accuracy["imbalance"]
    assert 1e-3 < missed < 10 * result.accuracy["price_error"]
    assert "8 fixed intervals" in result.message


def test_the_error_of_a_fixed_mesh_is_of_fourth_order():
    exact = np.cos(10) - 6 - np.sin(10 * T)
    coarse, fine = (error(abm.solve(quadratic("sin(10*t)", intervals=n)).price(T), exact) for n in (20, 40))
    assert 12 < coarse / fine < 32
