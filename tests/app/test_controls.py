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
