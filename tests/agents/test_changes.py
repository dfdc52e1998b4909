"""Players who are changed, added and removed."""

import numpy as np
import pytest

import abm
from tests.agents.common import TIMES, TRIO, Saver, assert_identical, both_engines, finished
from tests.truth import error


def change(model, between=lambda: None):
    model.players[1].endowment = (2.0, 1.0)
    between()
    newcomer = model.add_player(a=1.0, k=0.2, weight=0.1)
    between()
    model.players[0].remove()
    between()
    return newcomer


@pytest.mark.slow
@both_engines
@pytest.mark.parametrize("steps", [0, 1, 99])
def test_the_equilibrium_is_that_of_a_fresh_model(steps, engine):
    model = abm.GrowthModel("bequest", **TRIO, engine=engine)
    for _ in range(steps):
        model.step()
    times, reached, count = model.market.times, model.market.price, model.iteration
    newcomer = change(model)
    assert model.running and model.status == "running" and newcomer.index == 2
    model.step()
    assert model.iteration == count + 1 and error(model.result().price(times), reached) < 1e-6
    result, fresh = finished(model).result(), abm.solve("bequest", a=[2, 1, 1], k=[1, 1, 0.2], weight=[3, 3, 1])
    assert result.converged and error(result.price(TIMES), fresh.price(TIMES)) < 1e-5
    assert np.allclose(result.scenario.population.frame(), fresh.scenario.population.frame())
    assert [(x.index, x.unique_id, x.endowment) for x in model.players] == [
        (0, 2, (2, 1)),
        (1, 3, (1, 1)),
        (2, 5, (1, 0.2)),
    ]


@both_engines
def test_reading_between_changes_shows_the_present_players_and_changes_no_number(engine):
    def read():
        assert np.allclose([(x.a[0], x.k[0]) for x in watched.players], [x.endowment for x in watched.players])
        assert np.allclose(sum(x.weight * x.e for x in watched.players), watched.market.imbalance)
        assert len(watched.result().welfare()) == len(watched.players)
        watched.market.next_price()
        watched.datacollector.collect(watched)

    watched, unwatched = (finished(abm.GrowthModel("bequest", **TRIO, engine=engine)) for _ in range(2))
    change(watched, read)
    change(unwatched)
    assert_identical(finished(watched).result(), finished(unwatched).result())


def test_with_no_horizon_and_parameters_of_their_own():
    model = finished(abm.GrowthModel("forever", engine="compiled"))
    with pytest.raises(abm.ScenarioError, match="its own skill"):
        model.add_player(1, 1)
    assert model.add_player(1, 1, skill=2, label="new").weight == 0.25
    result, fresh = finished(model).result(), abm.solve(model.setup)
    assert result.converged and error(result.price([0, 20, np.inf]), fresh.price([0, 20, np.inf])) < 1e-5


def test_an_earlier_result_is_not_changed():
    model = finished(abm.GrowthModel("bequest", **TRIO))
    before = model.result()
    table = before.players()
    change(model)
    finished(model)
    assert before.players().equals(table) and before.scenario.population.a.tolist() == TRIO["a"]


def test_a_player_may_set_its_endowment_as_it_is_made():
    class Heir(abm.Player):
        def __init__(self, model, index):
            super().__init__(model, index)
            self.endowment = (self.endowment[0] + model.market.price[0], self.endowment[1])

    model = abm.GrowthModel("bequest", **TRIO, player_class=Heir)
    assert model.iteration == 0 and model.add_player(3, 1, player_class=Heir).a[0] == 4
    assert finished(model).result().scenario.population.a.tolist() == [1.5, 2.5, 2, 4]


def test_setting_running_takes_in_a_changed_attribute():
    class Bidder(abm.Player):
        bid = 1.2

        def choose(self, a, k, p, t):
            return 0.6 * k, 0.1 * k + self.bid - p

    model = finished(abm.GrowthModel("bequest", a=[1], k=[1], player_class=Bidder))
    model.players[0].bid, model.running = 1.5, True
    assert finished(model).status == "converged" and error(model.market.price, 1.5) < 1e-6
    assert error(model.result().surprise(0.5, a=[2]).price(0.7), 1.5) < 1e-6


@pytest.mark.parametrize(
    ("deed", "message"),
    [
        (lambda model: setattr(model.players[1], "endowment", 1), "player 1, of class Saver.*each of .a, k."),
        (lambda model: setattr(model.players[1], "endowment", (np.nan, 1)), "player 1, of class Saver"),
        (lambda model: setattr(model.players[1], "endowment", (1, -2)), "outside its domain .* player 1"),
        (lambda model: model.players[1].remove(), "cannot remove player 1, of class Saver: it is the last"),
        (lambda model: model.add_player(1, -2), "outside its domain .* player 2"),
        (lambda model: model.add_player(1, 1, weight=1), "weight.*below 1"),
        (lambda model: model.add_player(1, 1, player_class=dict), "subclass of abm.Player"),
    ],
)
def test_a_bad_change_is_refused_and_changes_nothing(deed, message):
    scenario = abm.load_scenario("irreversible", a=[1, 1], k=[1, 1], weight=[0, 1], iterations=0)
    model = abm.GrowthModel(scenario, player_class=Saver)
    with pytest.raises(abm.ScenarioError, match=message):
        deed(model)
    assert not model.running and model.setup == scenario and len(model.players) == 2


def test_a_removed_player_is_gone():
    model = abm.GrowthModel("bequest", a=[1, 2], k=[1, 1])
    gone, last = model.players
    gone.remove()
    gone.remove()
    assert gone.weight == 0 and list(model.agents) == [last, model.market]
    with pytest.raises(abm.ScenarioError, match="has been removed"):
        gone.endowment = (1, 1)
    with pytest.raises(abm.ScenarioError, match="player 0: it is the last player"):
        last.remove()
