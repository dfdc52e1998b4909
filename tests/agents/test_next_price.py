"""A market with a price rule of its own."""

import numpy as np
import pytest

import abm
from tests.agents.common import TIMES, TRIO, Cautious, assert_identical, both_engines, finished
from tests.truth import error, quadratic, quadratic_price

both_rules = pytest.mark.parametrize("rule", ["newton", "tatonnement"])


class Obedient(abm.Market):
    def next_price(self):
        assert len(self.times) == len(self.price) == len(self.imbalance)
        return super().next_price()


class Halfway(abm.Market):
    def next_price(self):
        return (self.price + super().next_price()) / 2


@both_engines
def test_the_papers_rule_with_another_step_size(engine):
    own = abm.solve("paper", **TRIO, market_class=Cautious, engine=engine)
    usual = abm.solve("paper", **TRIO, step_size=0.3, engine=engine)
    assert own.status == "stopped" and error(own.history(), usual.history()) < 1e-10


@both_rules
def test_the_inherited_price_is_the_scenarios_own(rule):
    scenario = abm.load_scenario("bequest", **TRIO, rule=rule, engine="compiled")
    assert_identical(abm.solve(scenario, market_class=Obedient), abm.solve(scenario))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market_class", "rule"), [(Cautious, "newton"), (Cautious, "tatonnement"), (Halfway, "newton")]
)
def test_converged_keeps_its_meaning_on_a_mesh_that_adapts(market_class, rule):
    economy = quadratic("sin(9*t)", terminal_value="a - k**2/2", rule=rule, engine="compiled")
    model = finished(abm.GrowthModel(economy, market_class=market_class))
    estate = 0.5 + (1 - np.cos(9)) / 9  # the mean of k(T), which is -q_k
    assert model.status == "converged" and len(model.market.times) > 21
    assert error(model.result().price(TIMES), -estate - np.sin(9 * TIMES)) < (1e-6 if rule == "newton" else 1e-5)


@both_engines
def test_the_players_paths_are_at_the_markets_times_while_it_adds_nodes(engine):
    class Pollster(abm.Market):
        def next_price(self):
            assert error(sum(player.weight * player.e for player in self.model.players), self.imbalance) < 1e-9
            return super().next_price()

    model = finished(abm.GrowthModel(quadratic("sin(9*t)", engine=engine), market_class=Pollster))
    assert model.status == "converged" and len(model.market.times) > 21


@pytest.mark.parametrize(("size", "status"), [(0, "stalled"), (-30, "diverged")])
def test_a_rule_that_clears_nothing_never_converges(size, status):
    kind = type("Odd", (abm.Market,), {"next_price": lambda self: self.price + size * self.imbalance})
    with pytest.warns(abm.ConvergenceWarning):
        assert abm.solve(quadratic("1", engine="compiled"), market_class=kind).status == status


def test_a_price_of_ones_own_stops_at_the_floor():
    result = abm.solve(quadratic("1", price_floor=-3, engine="compiled"), market_class=Halfway)
    assert result.converged and error(result.price(TIMES), quadratic_price(np.ones_like, TIMES, -3)) < 1e-5


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("bequest", {"rule": "tatonnement", "tolerance": 1e-4}), ("shock", {}), ("forever", {"tolerance": 1e-3})],
)
def test_a_look_at_the_next_price_changes_no_number(name, overrides):
    scenario = abm.load_scenario(name, population=TRIO, **overrides, engine="compiled")
    model = abm.GrowthModel(scenario)
    while model.running:
        assert model.market.next_price().shape == model.market.next_price().shape == model.market.times.shape
        model.step()
    assert_identical(model.result(), abm.solve(scenario))


def test_the_next_price_is_what_a_step_announces():
    model = abm.GrowthModel("paper", **TRIO)
    expected = model.market.next_price()
    model.step()
    assert model.market.price == pytest.approx(expected, abs=1e-14)
