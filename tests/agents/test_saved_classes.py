"""The scenario file of a result with custom classes is never solved with plain agents unasked."""

import shutil
import tomllib

import pytest

import abm
from tests.agents.common import TRIO, Cautious, Saver, assert_identical

CLASSES = {"player_class": [Saver, abm.Player, abm.Player], "market_class": Cautious}
PLAIN = {"player_class": abm.Player, "market_class": abm.Market}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("abm.figures.DEFAULTS", ())


@pytest.fixture(scope="module")
def result():
    return abm.solve("bequest", **TRIO, **CLASSES, iterations=1)


@pytest.fixture
def file(result, tmp_path):
    """A copy, away from the rest of the result."""
    return shutil.copy(result.save(tmp_path / "out") / "scenario.toml", tmp_path)


@pytest.mark.parametrize("run", [abm.solve, abm.GrowthModel])
def test_the_file_asks_for_each_class_that_is_not_given(run, file):
    with pytest.raises(abm.ScenarioError, match="classes Cautious, Saver, .* `player_class` and `market_class` again"):
        run(file)
    with pytest.raises(abm.ScenarioError, match="class Cautious, .* Give `market_class` again"):
        run(file, player_class=Saver)


def test_a_changed_copy_of_the_scenario_still_asks(file):
    scenario = abm.load_scenario(file, horizon=2).replace(horizon=3)
    with pytest.raises(abm.ScenarioError, match="Cautious, Saver"):
        abm.solve(scenario.with_population(scenario.population))


def test_with_its_classes_the_file_gives_the_same_run(file, result):
    assert_identical(abm.solve(file, **CLASSES), result)


def test_plain_agents_can_be_asked_for_and_their_result_names_no_class(file, tmp_path):
    plain = abm.solve(file, **PLAIN)
    assert_identical(plain, abm.solve("bequest", **TRIO, iterations=1))
    assert_identical(plain, abm.solve(plain.save(tmp_path / "plain") / "scenario.toml"))


def test_each_stage_names_its_own_classes_also_when_saved_again(result, tmp_path):
    surprised = result.surprise(0.5, a=[1, 1, 1], market_class=abm.Market)
    folder = abm.load_result(surprised.save(tmp_path / "first")).save(tmp_path / "second")
    first, last = (tomllib.loads((x / "scenario.toml").read_text()) for x in (folder / "before-surprise-1", folder))
    assert first["classes"] == {"player_class": ["Saver"], "market_class": ["Cautious"]}
    assert last["classes"] == {"player_class": ["Saver"]}
