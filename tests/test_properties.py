"""What holds in every concave economy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
from analysis.random_economies import random_economy, true_price_error
from tests.truth import error

economies = st.integers(0, 10**6).map(lambda seed: random_economy(seed, longest=10, players=3))
seeded = settings(max_examples=6, derandomize=True, deadline=None, database=None)


def solved(scenario, engine="compiled", **overrides):
    result = abm.solve(scenario, engine=engine, **overrides)
    assert result.converged
    return result


def frame(scenario):
    players = scenario.population
    return pd.DataFrame({"a": players.a, "k": players.k, "weight": players.weight})


def times(scenario):
    return np.sort(np.random.default_rng(0).uniform(0, scenario.economy.horizon, 200))


@seeded
@given(economies)
def test_the_market_clears_and_mean_capital_follows_its_own_law(scenario):
    result, x = solved(scenario), scenario.economy.parameters
    market, players = result.market(times(scenario)), result.players(times(scenario))
    demand = (players.weight * (players.i - x["xi"] * players.k)).groupby(players.t).sum().to_numpy()
    assert np.abs(demand / np.maximum(1, market.mean_i.abs())).max() < 2e-6
    start = scenario.population.weight @ scenario.population.k
    assert error(market.mean_k, start * np.exp((x["xi"] - x["delta"]) * market.t)) < 1e-5


@seeded
@given(economies)
def test_a_second_method_confirms_the_stated_error(scenario):
    result = solved(scenario)
    assert true_price_error(result) <= 10 * result.accuracy["price_error"]


@pytest.mark.slow
@seeded
@given(economies, st.floats(0.05, 0.95))
def test_splitting_a_player_changes_nothing(scenario, share):
    split = frame(scenario).iloc[[0, 1, 2, 0]].reset_index(drop=True)
    split["weight"] *= [share, 1, 1, 1 - share]
    whole, parts = solved(scenario), solved(scenario, population=split)
    assert error(parts.price(times(scenario)), whole.price(times(scenario))) < 2e-6
    assert error(parts.welfare().utility, whole.welfare().utility[[0, 1, 2, 0]]) < 1e-5


@pytest.mark.slow
@seeded
@given(economies, st.sampled_from([[2, 0, 1], [1, 0, 2], [2, 1, 0]]))
def test_reordering_the_players_changes_nothing(scenario, order):
    first, second = solved(scenario), solved(scenario, population=frame(scenario).iloc[order])
    assert error(second.price(times(scenario)), first.price(times(scenario))) < 1e-9
    assert error(second.welfare().utility, first.welfare().utility[order]) < 1e-9


@pytest.mark.slow
@settings(seeded, max_examples=4)
@given(economies)
def test_the_engines_agree(scenario):
    shooting, compiled = (solved(scenario, engine) for engine in ("shooting", "compiled"))
    assert error(compiled.price(times(scenario)), shooting.price(times(scenario))) < 2e-6
    assert error(compiled.players(times(scenario)), shooting.players(times(scenario))) < 1e-5
