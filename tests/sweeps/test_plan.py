import itertools

import numpy as np
import pandas as pd
import pytest

from abm import ScenarioError
from abm.experiments.sweeps.plan import make_plan


def labels(economy, settings):
    return [run.labels for run in make_plan(economy, settings).runs]


def test_the_first_setting_is_the_outer_loop(economy):
    plan = make_plan(economy, {"b": np.array([1.5, 2.5]), "horizon": range(3, 5)})
    found = [(s.economy.parameters["b"], s.economy.horizon) for s in map(plan.scenario, range(4))]
    assert found == [(1.5, 3), (1.5, 4), (2.5, 3), (2.5, 4)]


def test_runs_one_by_one(economy):
    runs = [{"b": 2, "horizon": 3}, {"b": 4, "horizon": 5}]
    assert labels(economy, runs) == labels(economy, pd.DataFrame(runs)) == labels(economy, iter(runs)) == runs


def test_labels_of_values_that_are_not_numbers(economy, tmp_path):
    frame = pd.DataFrame({"a": [1], "k": [1]})
    values = [frame, tmp_path / "p.csv", {"a": [1], "k": [2]}, {"a": frame, "k": 1}]
    found = [run["population"] for run in labels(economy, {"population": values})]
    assert found[:3] == ["DataFrame 0", str(tmp_path / "p.csv"), "{'a': [1], 'k': [2]}"]
    assert labels(economy, {"population": {"equal": frame}}) == [{"population": "equal"}]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "nothing to vary"),
        ([], "nothing to vary"),
        ({"b": []}, "settings.b: must be a list"),
        ({"b": 1}, "settings.b: must be a list"),
        ({"rule": "newton"}, "settings.rule: must be a list"),
        ({"population": pd.DataFrame({"a": [1], "k": [1]})}, "settings.population: must be a list"),
        ("b", "a list of runs"),
        ([1, 2], "a list of runs"),
        ({1: [2]}, "names in quotes"),
        ({"horizn": [1, 2]}, "did you mean 'horizon'"),
        ({"seed": [1, 2]}, "this population is no sample"),
        ({"b": itertools.count()}, "at most 1,000,000 runs"),
        ({"b": range(2000), "horizon": range(2000)}, "at most 1,000,000 runs"),
    ],
)
def test_bad_settings(economy, settings, message):
    with pytest.raises(ScenarioError, match=message):
        make_plan(economy, settings)


@pytest.mark.parametrize("name", ["horizn", "market.tolerence", "seed"])
def test_a_mistake_in_a_huge_sweep_is_found_in_a_few_runs(economy, name, monkeypatch):
    tried, replace = [], type(economy).replace
    monkeypatch.setattr(type(economy), "replace", lambda self, **x: tried.append(x) or replace(self, **x))
    with pytest.raises(ScenarioError, match=name.rpartition(".")[2]):
        make_plan(economy, {"b": range(1000), name: range(500)})
    assert len(tried) <= 100


def test_a_bad_value_in_the_outer_loop_is_no_mistake_in_the_sweep(economy):
    assert len(make_plan(economy, {"horizon": [-1, 1], "b": range(1000)}).runs) == 2000
