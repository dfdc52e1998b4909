"""The model as Mesa's users meet it."""

import copy
import gc
import pickle
import weakref

import mesa
import numpy as np
import pytest

import abm
from tests.agents.common import Cautious, Saver, assert_identical, finished
from tests.truth import quadratic

PAIR = {"a": [0.5, 1.5], "k": [1.2, 0.8]}
PATHS = ["a", "k", "c", "i", "q_a", "q_k"]


@pytest.mark.parametrize("engine", ["shooting", "compiled"])
def test_a_step_is_one_update_and_every_players_answer(engine):
    model = abm.GrowthModel(**PAIR, weight=[3, 1], label=["poor", "rich"], engine=engine)
    price, imbalance, early = model.market.price, model.market.imbalance, model.result()
    model.step()
    assert isinstance(model, mesa.Model) and len(model.agents) == 3
    assert np.array_equal(model.market.price, price + 0.8 * imbalance)
    assert np.allclose(sum(player.weight * player.e for player in model.players), model.market.imbalance)
    assert [(x.label, x.a[0], x.k[0]) for x in model.players] == [("poor", 0.5, 1.2), ("rich", 1.5, 0.8)]
    assert (early.status, early.iterations, early.price(0.3)) == ("running", 0, 1)


@pytest.mark.parametrize("engine", ["shooting", "compiled"])
def test_the_data_collector_keeps_a_snapshot_of_each_iteration(engine):
    model = abm.GrowthModel(**PAIR, engine=engine)
    model.run_model()
    model.step()  # the run is over, so this adds nothing
    market = model.datacollector.get_model_vars_dataframe()
    players = model.datacollector.get_agenttype_vars_dataframe(abm.Player)
    assert model.datacollector.get_agent_vars_dataframe().index.equals(players.index)
    assert market.iteration.tolist() == list(range(11)) and len(players) == 22
    assert np.array_equal(np.concatenate(market.price), model.result().history().price)
    assert np.allclose(market.max_imbalance, [np.abs(row).max() for row in market.imbalance])
    paths = {name: np.stack(players[name]).reshape(11, 2, 11).mean(1) for name in PATHS}
    assert np.allclose(paths["a"], np.stack(market.mean_a))
    assert np.allclose(paths["i"] - 0.1 * paths["k"], np.stack(market.imbalance))


@pytest.mark.parametrize(
    ("record", "size", "rows"),
    [("auto", 1000, 3000), ("auto", 1001, 1001), ("last", 2, 2), ("all", 1001, 3003)],
)
def test_what_is_recorded_suits_the_size(record, size, rows):
    grid = {"a": [0, 1, size], "k": [1, 1, 1]}
    model = abm.GrowthModel("paper", grid=grid, record=record, iterations=2, engine="compiled")
    model.run_model()
    players = model.datacollector.get_agenttype_vars_dataframe(abm.Player)
    assert len(players) == rows
    assert np.array_equal(players.a.iloc[-1], list(model.players)[-1].a)


def test_the_players_can_be_left_unrecorded():
    model = abm.GrowthModel(quadratic("1"), record="none")
    model.run_model()
    assert len(model.datacollector.get_model_vars_dataframe()) == model.iteration + 1
    with pytest.warns(UserWarning, match="No agent-type reporters"):
        assert model.datacollector.get_agenttype_vars_dataframe(abm.Player).empty


@pytest.mark.slow
@pytest.mark.parametrize("steps", [0, 1, 99])
@pytest.mark.parametrize("is_changed", [False, True])
def test_a_dropped_model_is_freed(steps, is_changed):
    model = abm.GrowthModel("bequest", **PAIR, player_class=[Saver, abm.Player])
    for _ in range(steps):
        model.step()
    if is_changed:
        model.add_player(1, 1)
        mesa.Agent(model)
    result, alive = model.result(), weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None and result.converged == (steps == 99 and not is_changed)


@pytest.mark.slow
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
@pytest.mark.parametrize(
    "keywords",
    [
        {"engine": "compiled", "record": "last"},
        {
            "player_class": [Saver, abm.Player],
            "market_class": Cautious,
            "iterations": 3,
            "model_reporters": {"n": "steps"},
        },
    ],
)
def test_a_copy_of_a_model_goes_its_own_way(duplicate, keywords):
    model = abm.GrowthModel("bequest", **PAIR, **keywords)
    model.step()
    twin, changed = duplicate(model), duplicate(model)
    changed.players[0].endowment = (2, 2)
    assert finished(duplicate(changed)).players[0].k[0] == pytest.approx(2) and model.iteration == 1
    assert_identical(finished(twin).result(), finished(model).result())
    assert len(twin.datacollector.get_model_vars_dataframe()) == model.iteration + 1


@pytest.mark.parametrize("keywords", [{}, {"engine": "compiled", "record": "none"}])
def test_the_players_come_first_among_the_agents_however_late_they_are_made(keywords):
    model = abm.GrowthModel("bequest", **PAIR, **keywords)
    other = mesa.Agent(model)
    assert model.agent_types == [abm.Player, abm.Market, mesa.Agent]
    assert list(model.agents) == [*model.agents_by_type[abm.Player], model.market, other]
    assert [agent.unique_id for agent in model.agents] == [1, 2, 3, 4]
    assert list(model.players) == list(model.agents)[:2]


@pytest.mark.parametrize("name", ["warm_start", "player_class", "model_reporters"])
def test_a_parameter_may_be_named_like_a_keyword(name):
    economy = quadratic("1").replace(capital_output=name, parameters={name: 1})
    assert abm.solve(economy, **{name: 2}).price(0.5) == pytest.approx(-27)  # -10 mean k(T) - supply
    assert abm.GrowthModel(economy, **{name: [1, 3]}).setup.population.parameters[name].tolist() == [1, 3]


def test_a_run_too_large_for_memory_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr("abm.util.machine.available_memory", lambda: 1e8)
    with pytest.raises(abm.ScenarioError, match=r"90,000 players need about 0\.\d+ GB .* 0\.1 GB is available"):
        abm.GrowthModel("bequest", grid={"a": [0, 1, 300], "k": [0, 1, 300]})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"a": [1, -1], "k": [1, 1]}, r"economy.utility .* outside its domain .* player 1.* a = -1"),
        ({"a": [1, 1], "k": [-2, 1]}, r"economy.consumer_output .* outside its domain .* player 0.* k = -2"),
    ],
)
def test_an_endowment_outside_a_formulas_domain_is_bad_input(overrides, message):
    with pytest.raises(abm.ScenarioError, match=message):
        abm.GrowthModel("irreversible", **overrides)


def test_a_start_with_no_capital_under_a_root_is_valid():
    result = abm.solve("irreversible", a=[1, 1], k=[1, 0], tolerance=1e-3)
    assert result.converged and result.players(0.5).k.min() > 0


@pytest.mark.slow
def test_a_crowd_with_corners_that_would_not_fit_is_refused_once_its_subsample_shows_it(monkeypatch):
    monkeypatch.setattr("abm.util.machine.available_memory", lambda: 3e8)
    a, k = np.random.default_rng(0).lognormal(0, 0.5, (2, 20_000))
    with pytest.raises(abm.ScenarioError, match=r"20,000 players need about 0\.\d GB.*a larger `tolerance`"):
        abm.solve("borrowing-limit", population={"a": a, "k": k})
