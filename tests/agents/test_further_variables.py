"""Agents in economies with one asset, or with further holdings, controls and prices."""

import numpy as np
import pytest

import abm
from tests.truth import error

pytestmark = pytest.mark.slow

SAVING = {"horizon": 10, "discount_rate": 0.05, "utility": "log(c)", "income": "0.03*a", "terminal_value": "log(a)"}
TIMES = np.linspace(0, 10, 11)


def test_a_rule_with_one_asset_gets_what_its_signature_names():
    class Spender(abm.Player):
        def choose(self, t, a):
            return (0.1 + 0.01 * t) * a

    result = abm.solve(abm.Scenario(SAVING, {"a": [2]}), player_class=Spender)
    assert error(result.players(TIMES).a, 2 * np.exp(-0.07 * TIMES - 0.005 * TIMES**2)) < 1e-6
    assert result.methods == {"rule": 1}


def test_a_rule_that_asks_for_an_unknown_name_is_told_what_there_is():
    class Lost(abm.Player):
        def choose(self, a, wealth):
            return 0.1 * a

    with pytest.warns(abm.ConvergenceWarning, match="takes 'wealth'.*It may take a"):
        abm.solve(abm.Scenario(SAVING, {"a": [2]}), player_class=Lost)


def test_a_brief_spell_of_a_rule_is_paid_for():
    class Feaster(abm.Player):
        def choose(self, a, t):
            return 0.1 + 20 * (3.123 <= t < 3.138)

    economy = SAVING | {"income": 0}
    result = abm.solve(abm.Scenario(economy, {"a": [2]}), player_class=Feaster)
    assert result.players([10]).a[0] == pytest.approx(2 - 1 - 20 * 0.015, abs=1e-6)


def test_a_further_price_clears_among_followers_and_optimisers():
    class Plain(abm.Player):
        def choose(self, a, k, p, t, tau):
            return 0.5 * (1 - tau) * k**0.33, 0.05 * k, 0.4

    model = abm.GrowthModel("balanced-budget", player_class=[Plain, abm.Player, abm.Player])
    model.run_model()
    result = model.result()
    follower = result.players(result.market().t).query("player == 0")
    assert result.converged and list(model.market.prices) == ["tau"]
    assert error(follower.c, 0.5 * (1 - result.market().tau.to_numpy()) * follower.k**0.33) < 1e-6


def test_a_follower_lends_in_a_market_for_bonds():
    class Lender(abm.Player):
        def choose(self, a, r):
            return 1 + (r + 0.1) * a - 0.01

    economy = {"horizon": np.inf, "discount_rate": 0.05, "utility": "log(c)", "income": "r*a + 1"}
    economy |= {"prices": {"r": "-a"}, "bounds": {"a": [-5, np.inf]}}
    result = abm.solve(abm.Scenario(economy, {"a": [0.3, -0.3]}), player_class=[Lender, abm.Player], tolerance=1e-5)
    a = result.players(TIMES).a.to_numpy().reshape(2, -1)
    assert error(a, np.outer([1, -1], 0.1 + 0.2 * np.exp(-0.1 * TIMES))) < 1e-4
    assert result.market([np.inf]).r[0] == pytest.approx(0.05, abs=1e-4)


def test_tatonnement_moves_a_further_price():
    slow = abm.solve("balanced-budget", rule="tatonnement", step_size=0.3, tolerance=1e-4)
    times = np.linspace(0, slow.scenario.economy.horizon, 7)
    assert error(slow.market(times).tau, abm.solve("balanced-budget").market(times).tau) < 1e-3


def test_a_further_price_on_its_ceiling_leaves_excess_demand():
    free = abm.solve("balanced-budget").market()
    ceiling = free.tau.median()
    capped = abm.solve("balanced-budget", **{"economy.bounds.tau": [0, ceiling]}).market()
    assert capped.tau.max() == pytest.approx(ceiling) and capped.tau.min() < ceiling - 1e-3


def test_a_newcomer_brings_a_further_holding_and_the_model_goes_on():
    model = abm.GrowthModel("schooling")
    model.run_model()
    own = dict.fromkeys(model.setup.population.parameters, 1.0)
    newcomer = model.add_player(1.0, 1.0, h=2.0, **own)
    model.run_model()
    assert model.status == "converged" and newcomer.path("h")[0] == 2 and len(newcomer.endowment) == 3
    assert error(model.result().price(1), abm.solve(model.setup).price(1)) < 1e-5


def test_a_market_for_a_stock_with_a_finite_horizon_says_why_it_has_no_price_path():
    economy = {"horizon": 10, "discount_rate": 0.05, "utility": "log(c)", "income": "r*a + 1"}
    economy |= {"prices": {"r": "-a"}, "terminal_value": "3*log(a + 1)"}
    with pytest.warns(abm.ConvergenceWarning, match="impulse"):
        assert not abm.solve(abm.Scenario(economy, {"a": [0.3, -0.3]}), time_limit=60).converged


@pytest.mark.parametrize("name", ["textbook-ramsey", "labour", "schooling", "balanced-budget"])
def test_everything_that_follows_a_solve_works(name, tmp_path):
    result = abm.solve(name, tolerance=1e-5)
    loaded = abm.load_result(result.save(tmp_path / "out"))
    assert loaded.players().equals(result.players()) and loaded.market().equals(result.market())
    assert result.regret([0]).regret[0] < 1e-5
    joined = loaded.surprise(1.5)
    assert np.abs(abm.compare(result, joined).welfare().gain).max() < 1e-4
    held = {name: values[0] for name, values in result.scenario.population.holdings.items()}
    assert result.value(**held, t=0, player=0) == pytest.approx(result.welfare().utility[0], rel=1e-4, abs=1e-4)
