from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import abm


@pytest.fixture(scope="module")
def result():
    return abm.solve("shock", engine="shooting")


def test_nobody_regrets_an_equilibrium(result):
    frame = result.regret()
    assert list(frame) == ["player", "weight", "regret"]
    assert frame.player.tolist() == [0, 1, 2, 3]
    assert frame.regret.between(0, 1e-8).all()


def test_players_come_in_the_order_asked_for(result):
    assert result.regret([3, 1]).equals(result.regret().iloc[[3, 1]].reset_index(drop=True))
    assert result.regret(2).player.tolist() == [2]
    assert result.regret([]).empty


@pytest.mark.parametrize("players", [4, [-1], [0.5], "all", [True], [[0], [1, 2]]])
def test_unknown_players_are_refused(result, players):
    with pytest.raises(abm.ScenarioError, match="players: "):
        result.regret(players)


def test_paths_solved_for_another_price_have_regret(result):
    problem = result.plans.problem
    dearer = replace(problem, price=problem.price.with_values(1.1 * problem.price.values))
    stale = replace(result, plans=replace(result.plans, problem=dearer))
    assert (stale.regret().regret > 1e-5).all()


def test_a_large_population_is_sampled_with_its_extremes():
    players = pd.DataFrame(np.random.default_rng(0).uniform(0.5, 2, (40, 3)), columns=["a", "k", "b"])
    result = abm.solve("two-sector", population=players, iterations=0, intervals=4, engine="shooting")
    frame = result.regret()
    assert 20 <= len(frame) <= 30
    assert {*players.idxmin(), *players.idxmax()} <= {*frame.player}
    assert frame.regret.max() < 1e-8
