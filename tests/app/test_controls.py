import numpy as np
import pytest

import abm
from abm.app.controls import adjusted, controls
from abm.app.run import Run
from abm.presets import presets


def positions(scenario):
    return {key: control["value"] for key, control in controls(scenario).items()}


@pytest.mark.parametrize("name", presets())
def test_untouched_controls_change_nothing_and_lie_on_a_notch(name):
    scenario = abm.load_scenario(name)
    assert adjusted(scenario, positions(scenario)) == scenario
    for slider in filter(lambda control: "step" in control, controls(scenario).values()):
        notch = (slider["value"] - slider["min"]) / slider["step"]
        assert notch == pytest.approx(round(notch)) and slider["min"] <= slider["value"] <= slider["max"]


def test_the_spread_keeps_the_weighted_means_and_own_parameters():
    scenario = abm.load_scenario("shock", weight=[3, 0, 0, 1])
    players = adjusted(scenario, positions(scenario) | {"spread": 0.5}).population
    np.testing.assert_allclose([players.a, players.k], [[1.125, 1.125, 1.625, 1.625], [1.25, 2.25, 1.25, 2.25]])
    assert players.parameters["gamma"].tolist() == [1.5, 2, 3, 4]


@pytest.mark.parametrize("name", presets())
def test_no_spread_takes_a_player_into_debt_or_beyond_a_bound(name):
    scenario = abm.load_scenario(name)
    slider, bounds = controls(scenario)["spread"], scenario.economy.bounds
    for spread in (0, 0.35, slider["max"]):
        players = adjusted(scenario, {"spread": spread}).population
        for old, new, (low, high) in zip(
            (scenario.population.a, scenario.population.k), (players.a, players.k), (bounds.a, bounds.k)
        ):
            assert (new >= np.maximum(low, np.minimum(old, 0))).all() and (new <= high).all()


@pytest.mark.parametrize(
    ("overrides", "widest"),
    [
        ({}, 1.95),  # 2 would leave a player with nothing
        ({"bounds": {"k": [0, 1.6]}}, 1.15),
        ({"bounds": {"a": [0.5, np.inf]}}, 1),
        ({"a": [-1, 0.2, 5], "k": [1, 1, 1]}, 1),
        ({"a": [1], "k": [1]}, 2),
    ],
)
def test_the_widest_spread(overrides, widest):
    assert controls(abm.load_scenario("bequest", **overrides))["spread"]["max"] == widest


def test_only_what_can_be_set_has_a_control():
    ramsey = abm.load_scenario("ramsey", parameters={"delta": "alpha/4"})
    offered = controls(ramsey)
    assert "economy.horizon" not in offered and "economy.parameters.delta" not in offered
    assert offered["economy.discount_rate"]["min"] > 0
    moved = adjusted(ramsey, {"economy.parameters.alpha": 0.4, "market.price": 2.0})
    assert dict(zip(moved.formulas.parameters, moved.parameter_values()))["delta"] == 0.1
    assert moved.initial_price([3]) == 2
    assert "economy.discount_rate" not in controls(abm.load_scenario("patience"))
    assert "market.rule" not in controls(abm.load_scenario("bequest", price=1.2))


def test_the_spread_keeps_the_unit_and_own_discount_rates():
    scenario = abm.load_scenario("patience", unit=2)
    moved = adjusted(scenario, positions(scenario) | {"spread": 0.5})
    assert moved.population.origin.unit == 2 and moved.population.a.tolist() == [0.75, 0.5, 0.25]
    assert moved.discount_rates().tolist() == [0.1, 0.07, 0.05]


def test_a_parameter_may_share_a_name_with_a_control():
    economy = {"capital_output": "spread*k + rule", "parameters": {"spread": 0.1, "rule": 0}}
    scenario = abm.load_scenario("bequest", economy=economy)
    moved = adjusted(scenario, positions(scenario) | {"economy.parameters.spread": 0.2})
    assert moved == scenario.replace(spread=0.2)


def test_a_fault_ends_the_run_and_keeps_its_last_result(monkeypatch):
    run = Run(abm.load_scenario("irreversible"))
    monkeypatch.setattr(abm.Market, "step", lambda _: 1 / 0)
    run.step()
    assert (run.running, run.result.iterations) == (False, 0) and "ZeroDivisionError" in run.error
