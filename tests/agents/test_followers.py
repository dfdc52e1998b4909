"""Players who follow a rule of thumb."""

import numpy as np
import pytest
from scipy.optimize import brentq

import abm
from tests.agents.common import TIMES, TRIO, Saver, both_engines, finished, follower
from tests.truth import error, quadratic


@both_engines
def test_a_player_who_trades_nothing_leaves_the_price_to_the_others(engine):
    model = finished(abm.GrowthModel("bequest", **TRIO, player_class=[Saver, abm.Player, abm.Player], engine=engine))
    others = abm.solve("bequest", a=TRIO["a"][1:], k=TRIO["k"][1:], engine=engine)
    assert model.status == "converged" and model.result().engine == engine
    assert error(model.players[0].k, 1.2 * np.exp(-0.4 * model.market.times)) < 1e-6
    assert error(model.result().price(TIMES), others.price(TIMES)) < 1e-5


@both_engines
def test_followers_alone_clear_the_market_by_newtons_method(engine):
    def rule(a, k, p, t):
        assert {type(x) for x in (a, k, p, t)} == {float}
        return 0.6 * k, 0.1 * k + 2 * (1.2 - p)

    result = abm.solve("bequest", **TRIO, player_class=follower(rule), engine=engine)
    assert result.converged and result.iterations <= 3
    assert error(result.price(TIMES), 1.2) < 1e-6


def test_the_compiled_engine_still_solves_the_optimisers_in_a_batch(monkeypatch):
    monkeypatch.delattr("abm.control.responses.Announcement.best_response")
    assert abm.solve("bequest", **TRIO, player_class=[Saver, abm.Player, abm.Player], engine="compiled").converged


def test_a_rule_may_branch_on_the_price():
    def rule(a, k, p, t):
        return (0.6 * k if p < 2.2 else 0.2), 0.1 * k + (2 + t - p if p > 1.5 else 0.5 + t)

    result = abm.solve("bequest", a=[1], k=[1], player_class=follower(rule))
    assert result.converged and error(result.price(TIMES), 2 + TIMES) < 1e-6
    assert result.players([0.19, 0.21]).c.tolist() == pytest.approx([0.6 * np.exp(-0.4 * 0.19), 0.2], abs=1e-6)


def solve_with_a_switch(is_early, **overrides):
    """The follower buys capital until it switches, and then sells. The optimiser takes the other side."""
    rule = follower(lambda a, k, p, t: (0, 1) if is_early(a, k, t) else (2, 0))
    economy = quadratic("0.5", a=[1, 1], k=[0, 0], terminal_value="a + 3*k - k**2/2")
    return abm.solve(economy, player_class=[rule, abm.Player], **overrides)


def price_with_a_switch(switch, t):
    """p = q_k - i for the optimiser, whose i goes from 0 to 1, so that q_k = 3 - k(T) = 2 + switch."""
    return 2 + switch - (t > switch)


@pytest.mark.slow
@both_engines
@pytest.mark.parametrize(
    ("is_early", "switch"),
    [
        (lambda a, k, t: t < 0.37, 0.37),
        (lambda a, k, t: k < 0.37, 0.37),
        (lambda a, k, t: a > 0.5, brentq(lambda t: 1 - (2 + t) * t / 2 - 0.5, 0, 1)),
    ],
    ids=["time", "capital", "goods"],
)
def test_the_price_jumps_where_a_rule_switches(is_early, switch, engine):
    result, t = solve_with_a_switch(is_early, engine=engine), np.array([*TIMES, switch - 1e-5, switch + 1e-5])
    assert result.converged
    assert error(result.price(t), price_with_a_switch(switch, t)) < 2e-6


def investor(invest):
    return follower(lambda a, k, p, t: (0.6 * k, invest(k, p, t)))


def test_a_switch_is_found_although_the_jump_of_the_price_would_undo_it():
    """The price is the mean of the players' 1.2 or 0.9. The third has k = (1 + exp(-0.4 t)) / 2 until that is 0.9."""
    rule = investor(lambda k, p, t: 0.1 * k + 2 * ((1.2 if k > 0.9 else 0.9) - p))
    result, switch = abm.solve("bequest", **TRIO, player_class=rule), -np.log(0.8) / 0.4
    t = np.array([*TIMES, switch - 1e-5, switch + 1e-5])
    assert result.converged and error(result.price(t), np.where(t < switch, 1.1, 1.0)) < 1e-6


@pytest.mark.slow
def test_a_demand_that_jumps_up_with_the_price_has_an_equilibrium():
    """It has one for many times of the switch. To the optimisers, the follower's trade E is a loss of supply."""
    rule = investor(lambda k, p, t: 0.3 if p > 1.4 else 0)
    result = abm.solve("bequest", **TRIO, player_class=[rule, abm.Player, abm.Player], tolerance=1e-4)
    switch = brentq(lambda t: result.price(t) - 1.4, 0, 1)
    trade = "0.3 - 0.06*(1 + exp(-t/2)) if t < s else -0.06*(1 + exp(-s/2))*exp((s - t)/2)"
    changes = {"capital_output": "0.1*k - E(t)/2", "income": "p*E(t)/2", "functions": {"E(t)": trade}, "s": switch}
    others = abm.solve("bequest", a=TRIO["a"][1:], k=TRIO["k"][1:], **changes)
    assert result.converged and error(result.price(TIMES), others.price(TIMES)) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("others", "rule"), [(2, "newton"), (2, "tatonnement"), (0, "newton")])
def test_a_demand_that_jumps_over_supply_is_told_so(others, rule):
    buyer = investor(lambda k, p, t: 0.3 if p < 1.5 else 0)
    classes = [Saver] * (2 - others) + [abm.Player] * others + [buyer]
    with pytest.warns(abm.ConvergenceWarning, match="jumps over supply.* passes 1.5, the rule of player 2 switches"):
        result = abm.solve("bequest", **TRIO, player_class=classes, rule=rule, intervals=4, tolerance=1e-3)
    assert result.status == "stalled"


@pytest.mark.parametrize("trade", [0, 1])
def test_any_price_clears_a_market_whose_trades_cancel(trade):
    classes = [investor(lambda k, p, t, x=x: k / 10 + x * np.sin(t)) for x in (trade, -trade, 0)]
    result = abm.solve("bequest", **TRIO, player_class=classes, initial_price=2)
    assert result.converged and "not unique" in result.message
    assert error(result.price(TIMES), 2) < 1e-4


@pytest.mark.slow
def test_the_price_is_found_while_it_matters_and_left_alone_afterwards():
    rule = investor(lambda k, p, t: 0.1 * k + 2 * (1.2 - p) * (t < 0.52))
    result = abm.solve("bequest", **TRIO, player_class=rule)
    assert result.converged and "not unique" in result.message
    assert error(result.price(TIMES[:11]), 1.2) < 1e-6 and error(result.price(TIMES[11:]), 1.1) < 0.1


def test_a_rule_that_ignores_the_price_and_cannot_clear_is_told_so():
    with pytest.warns(abm.ConvergenceWarning, match="demand and supply differ, and neither responds to the price"):
        abm.solve("bequest", a=[1], k=[1], player_class=investor(lambda k, p, t: 0.3))


def test_a_far_price_is_reached_from_where_nobody_responds():
    rule = investor(lambda k, p, t: 0.1 * k + min(0.01, 0.01 * (50 - p)))
    result = abm.solve("bequest", a=[1], k=[1], player_class=rule)
    assert result.converged and error(result.price(TIMES), 50) < 1e-6


def test_a_rule_that_switches_without_end_is_told_so(monkeypatch):
    monkeypatch.setattr("abm.control.course._MOST_CALLS", 3000)
    with pytest.warns(abm.ConvergenceWarning, match="Follower.choose of player 0 switches back and forth"):
        abm.solve("bequest", a=[1], k=[1], player_class=follower(lambda a, k, p, t: (0, 1 if k < 1.1 else 0)))


def test_followers_count_in_a_mean():
    """With c = 0 and no trade, a' = K, and K = exp(-t) / 2 + 1 / 2."""
    changes = {"a": [0, 0], "k": [1, 1], "income": "K + p*i", "means": {"K": "k"}, "price": 1}
    classes = [follower(lambda a, k, p, t: (0, -k)), follower(lambda a, k, p, t: (0, 0))]
    result = abm.solve(quadratic("0", **changes), player_class=classes)
    assert result.converged and error(result.market(TIMES).K, (np.exp(-TIMES) + 1) / 2) < 1e-6
    assert error(result.players(1).a, (2 - np.exp(-1)) / 2) < 1e-6


def test_a_follower_lives_among_optimisers_at_a_borrowing_limit():
    limited = abm.load_scenario("bequest", **TRIO, bounds={"a": [0.5, np.inf]}, tolerance=1e-4)
    result = abm.solve(limited, player_class=[abm.Player, abm.Player, Saver])
    others = abm.solve(limited, a=TRIO["a"][:2], k=TRIO["k"][:2])
    assert result.converged and error(result.price(TIMES), others.price(TIMES)) < 2e-4


def test_followers_reach_their_steady_state_with_no_horizon():
    """Clearing needs 0.2 (2 - p) = 0.08 p, and then k' = 0.08 p - 0.1 k."""
    rule = follower(lambda a, k, p, t: (0.5 * a, 0.2 * (2 - p)))
    result = abm.solve("forever", population={"a": [1], "k": [1]}, player_class=rule)
    assert result.converged and error(result.price([0, 10, np.inf]), 10 / 7) < 1e-6
    assert error(result.players([10, np.inf]).k, [8 / 7 - np.exp(-1) / 7, 8 / 7]) < 1e-6
