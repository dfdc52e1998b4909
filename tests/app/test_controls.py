import numpy as np
import pytest

import abm
from abm.app import exhibits
from abm.app.controls import RULE, Settings, has_rule, sliders
from abm.app.run import Run
from abm.presets import presets


@pytest.mark.parametrize("name", presets())
def test_each_presets_sliders(name):
    """Its own values lie on notches, and no spread takes a player into debt or beyond a bound."""
    scenario = abm.load_scenario(name)
    offered = sliders(scenario)
    for slider in offered.values():
        notch = (slider.value - slider.low) / slider.step
        assert notch == pytest.approx(round(notch)) and 0 <= round(notch) <= slider.notches
    for spread in (0, offered["spread"].high):
        moved = Settings(scenario).moving("spread", spread).scenario().population
        for holding, old in scenario.population.holdings.items():
            low, high = scenario.bounds[holding]
            new = moved.holdings[holding]
            assert (new >= np.maximum(low, np.minimum(old, 0)) - 1e-15).all() and (new <= high).all()
            assert moved.weight @ new == pytest.approx(moved.weight @ old)


@pytest.mark.parametrize(
    ("value", "label", "next_label"),
    [
        (1 / 3, "0.3333", "0.35"),
        (3e-9, "3e-09", "3.15e-09"),
        (-2 / 7, "-0.2857", "-0.2714"),
        (4e6, "4000000", "4200000"),
    ],
)
def test_a_slider_keeps_its_own_value_exactly_and_its_labels_short(value, label, next_label):
    key = "economy.parameters.b"
    settings = Settings(abm.load_scenario("bequest", **{"income": "b*1e-9", key: value}))
    slider = settings.sliders[key]
    home = slider.notch(value)
    there = settings.moving(key, slider.at(home + 1))
    assert (slider.text(value), there.changes()) == (label, [f"b {next_label}"])
    assert there.scenario().economy.parameters["b"] == float(next_label)
    assert there.moving(key, slider.at(home)).scenario() is settings.base


def test_the_spread_keeps_the_weighted_means_and_own_parameters():
    players = Settings(abm.load_scenario("shock", weight=[3, 0, 0, 1]), {"spread": 0.5}).scenario().population
    np.testing.assert_allclose([players.a, players.k], [[1.125, 1.125, 1.625, 1.625], [1.25, 2.25, 1.25, 2.25]])
    assert players.parameters["gamma"].tolist() == [1.5, 2, 3, 4]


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
    assert sliders(abm.load_scenario("bequest", **overrides))["spread"].high == widest


def test_only_what_can_be_set_has_a_control():
    ramsey = abm.load_scenario("ramsey", parameters={"delta": "alpha/4"})
    offered = sliders(ramsey)
    assert "economy.horizon" not in offered and "economy.parameters.delta" not in offered
    assert offered["economy.discount_rate"].low > 0
    moved = Settings(ramsey, {"economy.parameters.alpha": 0.4, "market.price": 2.0}).scenario()
    assert dict(zip(moved.formulas.parameters, moved.parameter_values()))["delta"] == 0.1
    assert moved.initial_price([3]) == 2
    assert "economy.discount_rate" not in sliders(abm.load_scenario("patience"))
    assert has_rule(abm.load_scenario("bonds")) and not has_rule(abm.load_scenario("bequest", price=1.2))


def test_the_spread_keeps_the_unit_and_own_discount_rates():
    moved = Settings(abm.load_scenario("patience", unit=2), {"spread": 0.5}).scenario()
    assert moved.population.origin.unit == 2 and moved.population.a.tolist() == [0.75, 0.5, 0.25]
    assert moved.discount_rates().tolist() == [0.1, 0.07, 0.05]


def test_a_parameter_may_share_a_name_with_a_control():
    economy = {"capital_output": "spread*k + rule", "parameters": {"spread": 0.1, "rule": 0}}
    scenario = abm.load_scenario("bequest", economy=economy)
    assert Settings(scenario).moving("economy.parameters.spread", 0.2).scenario() == scenario.replace(spread=0.2)


def test_each_remedy_for_the_papers_run_can_be_followed():
    paper = Settings(abm.load_scenario("paper"))
    market = paper.moving(RULE, "newton").scenario().market
    assert (market.rule, market.intervals, market.iterations) == ("newton", None, None)
    typed = Settings(paper.base, typed="price_floor=0; terminal_value = a + k;")
    assert typed.scenario() == paper.base.replace(price_floor=0, terminal_value="a + k")


def test_the_page_reads_no_file():
    run = Run(lambda: Settings(abm.load_scenario("paper"), typed="population=homes.csv"), is_drawing=lambda: False)
    assert run.result is None and "population: not a parameter or a key that the page can set" in run.error


@pytest.mark.parametrize("name", ["patience", "labour", "textbook-ramsey"])
def test_a_downloaded_scenario_is_the_one_that_ran(name, tmp_path):
    scenario = Settings(abm.load_scenario(name), {"spread": 1 / 3}).scenario()
    (tmp_path / "mine.toml").write_bytes(exhibits._scenario_file(scenario))
    assert abm.load_scenario(tmp_path / "mine.toml") == scenario


def test_a_fault_ends_the_run_and_keeps_its_last_result(monkeypatch):
    run = Run(lambda: Settings(abm.load_scenario("bequest", a=[1], k=[1])), is_drawing=lambda: False)
    monkeypatch.setattr(abm.Market, "step", lambda _: 1 / 0)
    run.step()
    assert (run.running, run.result.iterations) == (False, 0) and "ZeroDivisionError" in run.error


def test_a_step_waits_until_the_page_is_drawn():
    updates_seen = []

    def is_drawing():
        updates_seen.append(run.result.iterations)
        return len(updates_seen) < 3

    run = Run(lambda: Settings(abm.load_scenario("paper", a=[1], k=[1])), is_drawing)
    run.step()
    assert (updates_seen, run.result.iterations) == ([0, 0, 0], 1)
