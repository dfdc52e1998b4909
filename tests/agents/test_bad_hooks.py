"""A user's faulty method ends the run with a message that names it, and the last iterate is kept."""

import numpy as np
import pytest

import abm
from tests.agents.common import TIMES, TRIO, Saver, both_engines, finished, follower


def fails(model, message):
    """Checks too that the players and the price are as before the step."""
    before, held = model.result(), [player.k for player in model.players]
    with pytest.warns(abm.ConvergenceWarning, match=message):
        model.run_model()
    assert model.status == "failed" and model.datacollector.get_model_vars_dataframe().status.iloc[-1] == "failed"
    assert np.array_equal(model.result().price(TIMES), before.price(TIMES))
    assert np.array_equal([player.k for player in model.players], held) and np.isfinite(held).all()


@both_engines
@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (lambda: 1 / 0, "Follower.choose of player 1 raised ZeroDivisionError.* p = "),
        (lambda: (np.nan, 0), "Follower.choose of player 1 returned c = NaN"),
        (lambda: None, "Follower.choose of player 1 must return two numbers"),
        (lambda: ("1", "2"), "Follower.choose of player 1 must return two numbers"),
        (lambda: (0.5, 11), r"Follower.choose of player 1 chose i = 11, outside bounds.i = \[-10, 10\]"),
    ],
)
def test_a_rule_that_breaks_at_a_later_price(choice, message, engine):
    broken = follower(lambda a, k, p, t: (0.5, 0.1) if p < 1.01 else choice())
    classes = [abm.Player, broken, abm.Player]
    fails(abm.GrowthModel("bequest", **TRIO, player_class=classes, bounds={"i": [-10, 10]}, engine=engine), message)


def test_a_rule_that_draws_random_numbers():
    class Gambler(abm.Player):
        def choose(self, a, k, p, t):
            return 0.5, 0.1 + (self.random.random() < 0.1 and p > 1.01)

    model = abm.GrowthModel("bequest", **TRIO, player_class=[abm.Player, Gambler, abm.Player], rng=0)
    fails(model, "Gambler.choose of player 1 gave two answers to the same arguments")


def test_a_rule_too_ragged_for_any_mesh(monkeypatch):
    monkeypatch.setattr("abm.control.following._MOST_CELLS", 200)
    ragged = follower(lambda a, k, p, t: (0.5, 1e-4 * np.sin(1e9 * t)))
    with pytest.warns(abm.ConvergenceWarning, match="player 0, of class Follower: .* the finest mesh allowed"):
        abm.solve("bequest", a=[1], k=[1], player_class=ragged, price=1, tolerance=1e-5)


@pytest.mark.parametrize("arguments", [(), (1,), (3,)])
def test_a_player_made_by_hand_is_refused_and_leaves_no_trace(arguments):
    model = abm.GrowthModel("bequest", **TRIO)
    with pytest.raises(abm.ScenarioError, match="Saver: a model makes its own players.*add_player"):
        Saver(model, *arguments)
    assert len(model.players) == 3 and len(model.agents) == 4


def test_a_rule_that_takes_holdings_out_of_bounds():
    spender = follower(lambda a, k, p, t: (9, 0))
    with pytest.warns(abm.ConvergenceWarning, match="player 1, of class Follower, takes a outside bounds.a"):
        result = abm.solve("bequest", **TRIO, player_class=[Saver, spender, Saver], bounds={"a": [0, np.inf]})
    assert result.status == "failed"


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda self: {}["x"], "Odd.step of player 2 raised KeyError"),
        (lambda self: None, r"Odd.step left player 2 without a new plan. Call super\(\).step\(\)"),
        (lambda self: self.remove(), "Odd.step of player 2 raised .* only between the model's steps"),
    ],
)
def test_a_step_of_ones_own_that_breaks(step, message):
    class Odd(abm.Player):
        def step(self):
            return super().step() if self.model.market.price[0] == 1 else step(self)

    fails(abm.GrowthModel("bequest", **TRIO, player_class=[abm.Player, abm.Player, Odd]), message)


@pytest.mark.parametrize(
    ("next_price", "message"),
    [
        (lambda self: self.price[1:], "Odd.next_price returned a price of length 20. It must return 21"),
        (lambda self: 1.0, r"Odd.next_price returned a price of shape \(\)"),
        (lambda self: None, "Odd.next_price returned None"),
        (lambda self: self.price * np.nan, "Odd.next_price returned NaN or infinity at t = 0"),
        (lambda self: self.prise, "Odd.next_price raised AttributeError"),
    ],
)
def test_a_price_rule_that_breaks(next_price, message):
    market_class = type("Odd", (abm.Market,), {"next_price": next_price})
    fails(abm.GrowthModel("bequest", **TRIO, market_class=market_class), message)


def test_a_bad_newcomer_costs_nothing_that_was_reached():
    model = finished(abm.GrowthModel("bequest", **TRIO))
    reached = model.result()
    bad = model.add_player(1, 1, player_class=follower(lambda a, k, p, t: 1 / 0))
    with pytest.warns(abm.ConvergenceWarning, match="Follower.choose of player 3 raised"):
        model.run_model()
    assert model.result().price(TIMES) == pytest.approx(reached.price(TIMES), abs=1e-5)
    bad.remove()
    assert model.market.price == pytest.approx(reached.price(model.market.times), abs=1e-5)
    assert finished(model).status == "converged"


def test_a_model_goes_on_after_a_reporter_has_raised():
    reporters = {"odd": lambda player: 1 / (player.model.iteration - player.index - 1 or player.index)}
    model = abm.GrowthModel("bequest", **TRIO, agent_reporters=reporters)
    with pytest.raises(abm.ScenarioError, match="agent_reporters.odd: .*ZeroDivisionError for player 0, of class"):
        model.step()
    model.step()
    assert model.iteration == 2 and finished(model).status == "converged"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"player_class": [Saver]}, "1 classes for 3 players"),
        ({"player_class": [Saver, Saver, int]}, "player_class.*subclass of abm.Player"),
        ({"player_class": "Saver"}, "player_class.*subclass of abm.Player"),
        ({"market_class": Saver}, "market_class.*subclass of abm.Market"),
        ({"model_reporters": {"price": len}}, "a column 'price' already"),
        ({"agent_reporters": [len]}, "agent_reporters.*dictionary"),
        ({"warm_start": True}, "warm_start.*a Result"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(abm.ScenarioError, match=message):
        abm.solve("bequest", **TRIO, **keywords)
