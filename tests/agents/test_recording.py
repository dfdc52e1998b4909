"""The DataCollector's frames and tables. Recording only reads."""

import mesa
import numpy as np
import pytest

import abm
from tests.agents.common import TRIO, Saver, assert_identical, both_engines, finished

MIXED = [abm.Player, Saver, abm.Player]


def or_none(name):
    """From 3.4.2, Mesa refuses the name of an attribute that some agent lacks."""
    return lambda agent: getattr(agent, name, None)


def shuffle(model):
    model.players.shuffle(inplace=True)
    model.agents.sort("unique_id", inplace=True)


def collect(model):
    model.datacollector.collect(model)


def replace_collector(model):
    model.datacollector = mesa.DataCollector({"n": "iteration"}, agenttype_reporters={abm.Player: {"k": "k"}})


@pytest.mark.slow
@both_engines
@pytest.mark.parametrize("meddle", [shuffle, collect, replace_collector, lambda model: model.players.do("step")])
def test_meddling_changes_no_number(meddle, engine):
    model = abm.GrowthModel("bequest", **TRIO, player_class=MIXED, engine=engine, rng=1)
    meddle(model)
    model.run_model(meddle)
    assert_identical(model.result(), abm.solve("bequest", **TRIO, player_class=MIXED, engine=engine))
    assert all(x.k[0] == pytest.approx(TRIO["k"][x.index]) for x in model.players)


def test_a_collector_of_ones_own_is_called_at_each_iteration():
    model = abm.GrowthModel("paper", **TRIO, iterations=3)
    replace_collector(model)
    assert finished(model).datacollector.get_model_vars_dataframe().n.tolist() == [1, 2, 3]


@pytest.mark.parametrize("record", ["all", "last"])
def test_the_tables_hold_one_number_a_cell_and_agree(record):
    model = abm.GrowthModel("spillover", **TRIO, record=record, engine="compiled")
    model.run_model(collect)
    market, players = (model.datacollector.get_table_dataframe(name) for name in ("market", "players"))
    assert " ".join(market) == "iteration t price imbalance mean_a mean_k mean_c mean_i K C"
    assert " ".join(players) == "iteration player t a k c i q_a q_k weight label"
    assert {x.kind for x in (*market.dtypes, *players.dtypes[:-1])} == {"i", "f"}
    assert np.array_equal(market.price, model.result().history().price)
    kept = market if record == "all" else market[market.iteration == model.iteration]
    means = players.groupby(["iteration", "t"])[["a", "k", "c", "i"]].mean()
    assert np.allclose(means, kept[["mean_a", "mean_k", "mean_c", "mean_i"]])


@pytest.mark.parametrize("record", ["all", "last"])
def test_the_frames_gain_the_status_and_the_users_reporters(record):
    reporters = {
        "model_reporters": {"opening": lambda model: model.market.price[0], "n": "iteration"},
        "agent_reporters": {"estate": lambda player: player.k[-1], "start": "endowment"},
    }
    model = finished(abm.GrowthModel("bequest", **TRIO, player_class=MIXED, record=record, **reporters))
    frame, players = model.datacollector.get_model_vars_dataframe(), model.datacollector.get_agent_vars_dataframe()
    assert frame.status.tolist() == ["running"] * model.iteration + ["converged"] and frame.n.equals(frame.iteration)
    assert np.allclose(frame.opening, frame.price_first) and np.allclose(frame.price_last, [x[-1] for x in frame.price])
    assert players.estate.tolist()[-3:] == [x.k[-1] for x in model.players] and players.start.iloc[-1] == (1, 1)
    assert set(model.datacollector.get_agenttype_vars_dataframe(Saver).player) == {1}


def test_the_records_follow_a_change_of_players():
    model = finished(abm.GrowthModel("bequest", **TRIO))
    model.add_player(1, 1)
    count = finished(model).datacollector.get_table_dataframe("players").groupby("iteration").player.nunique()
    assert count.index.tolist() == list(range(model.iteration + 1)) and (count.iloc[0], count.iloc[-1]) == (3, 4)


@pytest.mark.parametrize("record", ["all", "last"])
def test_the_players_table_has_weights_and_labels(record):
    model = abm.GrowthModel("bequest", **TRIO, weight=[1, 2, 5], label=["x", "y", "x"], record=record, iterations=1)
    players = finished(model).datacollector.get_table_dataframe("players").query("iteration == 1")
    assert players.query("t == 0").groupby("label").weight.sum().to_dict() == {"x": 0.75, "y": 0.25}
    means = (players.weight * players.k).groupby(players.t).sum()
    assert np.allclose(means, model.result().market(model.market.times).mean_k)


def test_reporters_give_what_they_give_in_mesa():
    class Census:
        def count(self):
            return 7

        def holding(self, player):
            return player.endowment[1]

    class Heir(abm.Player):
        estate = 2.0

    census = Census()
    of_model = {"count": census.count, "built_in": [1, 2].copy, "listed": [max, [1, 3]], "named": "iteration"}
    of_players = {"held": census.holding, "estate": "estate", "listed": [lambda x, n: n * x.index, [3]]}
    reporters = {"model_reporters": of_model, "agent_reporters": of_players}
    model = abm.GrowthModel("bequest", **TRIO, player_class=[Heir, Saver, Heir], **reporters)
    ours = model.datacollector
    theirs = mesa.DataCollector(of_model, agenttype_reporters={abm.Player: of_players | {"estate": or_none("estate")}})
    theirs.collect(model)
    assert ours.get_model_vars_dataframe()[list(of_model)].equals(theirs.get_model_vars_dataframe())
    players = ours.get_agent_vars_dataframe()[list(of_players)]
    assert players.equals(theirs.get_agenttype_vars_dataframe(abm.Player))
    assert players.estate.isna().tolist() == [False, True, False]


def test_a_method_that_needs_the_model_is_given_it():
    class Census:
        def count(self, model):
            return len(model.players)

    model = abm.GrowthModel("bequest", **TRIO, model_reporters={"n": Census().count})
    assert model.datacollector.model_vars["n"] == [3]


def test_the_manuals_collector_records_players_of_every_class():
    model = abm.GrowthModel("bequest", **TRIO, player_class=MIXED)
    model.datacollector = mesa.DataCollector(agent_reporters={"player": or_none("index"), "k": or_none("k")})
    model.step()
    frame = model.datacollector.get_agent_vars_dataframe().dropna()
    assert frame.player.tolist() == [0, 1, 2] and [k[0] for k in frame.k] == pytest.approx(TRIO["k"])
