import copy
import pickle
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm.errors import ScenarioError
from abm.population.population import build_population

PAIR = {"a": [1, 2], "k": [3, 4]}


def build(spec, parameters=("gamma",)):
    return build_population(spec, parameters, Path())


def test_grid_has_a_as_its_outer_loop():
    population = build({"grid": {"a": [0, 1, 2], "k": [1, 2, 3]}})
    assert population.a.tolist() == [0, 0, 0, 1, 1, 1]
    assert population.k.tolist() == [1, 1.5, 2, 1, 1.5, 2]
    assert population.weight.tolist() == [1 / 6] * 6


def test_lists_carry_weights_labels_and_parameters_and_only_holdings_have_a_unit():
    population = build({**PAIR, "weight": [0, 4], "label": ["007", 8], "gamma": np.array([2, 3]), "unit": 2})
    assert population.frame().to_dict("list") == {
        "a": [0.5, 1],
        "k": [1.5, 2],
        "weight": [0, 1],
        "label": ["007", "8"],
        "gamma": [2, 3],
    }
    assert population.locate(0) == "player 0 ('007')"
    assert build(population.origin.recipe).frame().equals(population.frame())


def test_huge_weights_do_not_overflow():
    assert build({**PAIR, "weight": [1.5e308, 1.5e308]}).weight.tolist() == [0.5, 0.5]


@pytest.mark.parametrize("clone", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_arrays_stay_read_only(clone):
    population = clone(build({**PAIR, "gamma": [1, 2], "label": ["x", "y"]}))
    arrays = population.a, population.k, population.weight, population.labels, population.parameters["gamma"]
    assert not any(array.flags.writeable for array in arrays)


def test_a_frame_is_neither_changed_nor_shared():
    frame = pd.DataFrame({"a": [1.0, 2.0], "k": [3.0, 4.0], "weight": [0.5, 0.5], "age": ["x", None]})
    before = frame.copy()
    population = build(frame)
    assert frame.equals(before) and not population.origin.rebuilds
    assert not any(np.shares_memory(getattr(population, x), frame[x].to_numpy()) for x in ("a", "k", "weight"))


@pytest.mark.parametrize("dtype", ["Int64", "float32", "category", object, str, "int64[pyarrow]", Decimal])
def test_frames_of_any_numeric_type(dtype):
    a = [Decimal(1), Decimal(2)] if dtype is Decimal else pd.Series([1, 2]).astype(dtype)
    population = build(pd.DataFrame({"a": a, "k": [3, 4]}).set_axis([7, 7]))
    assert population.a.dtype == np.float64 and population.a.tolist() == [1, 2]


def test_a_parameter_named_like_a_holding_is_told_apart_by_case():
    assert build(pd.DataFrame(PAIR), ["A", "K"]).parameters == {}
    assert build(pd.DataFrame({"A": [5, 6], **PAIR}), ["A"]).parameters["A"].tolist() == [5, 6]


def test_an_unused_survey_weight_is_mentioned():
    assert "'hh_wgt'" in build(pd.DataFrame({**PAIR, "hh_wgt": [1, 2], "height": [1, 2]})).notes[0]


def test_scale_hint_gives_a_unit_that_silences_it():
    dollars = {"a": [0, 2e4, 5e4, 1e9], "k": [0, 1e3, 0, 0]}
    assert "unit = 50000 " in build(dollars).scale_hint()
    assert "unit = 50000 " in build({**dollars, "unit": 1e9}).scale_hint()
    assert build({**dollars, "unit": 50000}).scale_hint() is None
    assert build({"a": [0], "k": [0]}).scale_hint() is None


finite = st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([1.234, 12.345])
labels = st.text(st.characters(codec="utf-8"), max_size=6) | st.sampled_from(["007", "NA", '"', "a\r\nb", "1,5"])


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(finite, finite, st.floats(1e-9, 1e9), labels, finite), min_size=1, max_size=8))
def test_frame_rebuilds_the_population_exactly(tmp_path_factory, rows):
    frame = build(pd.DataFrame(rows, columns=["a", "k", "weight", "label", "gamma"])).frame()
    folder = tmp_path_factory.mktemp("players")
    frame.to_csv(folder / "p.csv", index=False)
    frame.to_parquet(folder / "p.parquet")
    for source in (frame, folder / "p.csv", folder / "p.parquet"):
        pd.testing.assert_frame_equal(build(source).frame(), frame, check_exact=True)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({}, "there are no players"),
        (3, "a DataFrame"),
        ({**PAIR, "weights": [1, 1]}, "population.weights: unknown key .did you mean 'weight'"),
        ({**PAIR, "grid": {}}, "grid and a list each define"),
        ({**PAIR, "sheet": "x"}, "population.sheet: applies only"),
        ({"a": [1]}, "population.k: missing"),
        ({"a": [], "k": []}, "population.a: the list is empty"),
        ({"a": [1], "k": [1, 2]}, "population.k: 2 values for 1 players"),
        ({"a": [1, True], "k": [1, 2]}, r"population.a\[1\]: must be a number"),
        ({"a": [1, 10**400], "k": [1, 2]}, "finite"),
        ({"a": [1, np.nan], "k": [1, 2]}, "population.a: player 1 has nan"),
        ({**PAIR, "weight": [1, -1]}, "player 1 has -1. It must be finite and not negative"),
        ({**PAIR, "weight": [0, 0]}, "every weight is zero"),
        ({**PAIR, "gamma": 2}, "population.gamma: must be a list"),
        ({**PAIR, "unit": 0}, "population.unit: must be a positive"),
        ({**PAIR, "unit": 1e-320}, "finite"),
        ({"grid": {"a": [0, 1], "k": [0, 1, 2]}}, r"grid.a: must be \[from, to, count\]"),
        ({"grid": {"a": [0, 1, 2.5], "k": [0, 1, 2]}}, "whole number"),
        ({"grid": {"a": [0, 1, 1], "k": [0, 1, 2]}}, "one point cannot span"),
        ({"grid": {"a": [0, 1, 10**6], "k": [0, 1, 10**6]}}, "limit of 20,000,000"),
        (pd.DataFrame({"a": [], "k": []}), "no rows"),
        (pd.DataFrame({"a": [1]}), "no column 'k'"),
        (pd.DataFrame({"a": [1, None], "k": [1, 2]}), "row 1 .*column 'a' has no value"),
        (pd.DataFrame({"a": [1j], "k": [1]}), "not a finite number"),
        (pd.DataFrame({"a": pd.to_datetime(["2020"]), "k": [1]}), "not a finite number"),
        (pd.DataFrame({**PAIR, "weights": [1, 2]}), "'weights' of the DataFrame looks like 'weight'"),
        (pd.DataFrame({**PAIR, "gama": [1, 2]}), "looks like 'gamma'"),
        (pd.DataFrame([[1, 2, 3]], columns=["a", "k", "a"]), "columns 1, 3 .* could each be 'a'"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(spec, message):
    with pytest.raises(ScenarioError, match=message):
        build(spec)
