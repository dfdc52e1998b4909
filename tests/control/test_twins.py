"""Players with the same problem share one plan, and nothing that a user reads can tell."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
from abm.control.problem import pose
from tests.truth import error

KINDS = pd.DataFrame({"a": [-0.5, 0.0, 1.0, 1.0], "k": [0.5, 2.0, 1.0, 1.0], "discount_rate": [0.1, 0.1, 0.1, 0.15]})
WHICH = np.random.default_rng(0).integers(len(KINDS), size=300)
TOLERANCE = 1e-5


@pytest.fixture(scope="module")
def crowd():
    return abm.solve("borrowing-limit", population=KINDS.iloc[WHICH].reset_index(drop=True), tolerance=TOLERANCE)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(0, len(KINDS) - 1), min_size=2, max_size=12))
def test_a_twin_is_the_first_with_the_same_holdings_and_parameters(which):
    scenario = abm.load_scenario("borrowing-limit").replace(population=KINDS.iloc[which].reset_index(drop=True))
    twins = pose(scenario).twins(np.arange(1, len(which)))
    assert twins.tolist() == [which.index(kind, 1) for kind in which[1:]]


@pytest.mark.slow
def test_a_crowd_of_a_few_kinds_is_those_kinds_with_weights(crowd):
    kinds = abm.solve("borrowing-limit", population=KINDS.assign(weight=np.bincount(WHICH)), tolerance=TOLERANCE / 10)
    times = np.linspace(0, 10, 21)
    assert sum(len(group.players) for group in crowd.plans.groups) == len(KINDS)
    assert error(crowd.price(times), kinds.price(times)) < TOLERANCE
    assert crowd.market(times).mean_k.to_numpy() == pytest.approx(kinds.market(times).mean_k, rel=1e-4)
    assert crowd.welfare().utility.to_numpy() == pytest.approx(kinds.welfare().utility[WHICH], abs=1e-4)
    assert crowd.players([3.0]).c.to_numpy() == pytest.approx(kinds.players([3.0]).c[WHICH], rel=1e-4)
    assert crowd.methods == {"interior point": len(WHICH)}
    assert crowd.regret([299]).regret[0] < 1e-6


@pytest.mark.slow
def test_a_shared_plan_is_as_exact_as_the_mean_of_separate_ones(crowd):
    assert (crowd.plans.error <= TOLERANCE / np.sqrt(np.bincount(WHICH))[WHICH]).all()


@pytest.mark.slow
def test_each_twin_is_saved_with_its_plan(crowd, tmp_path):
    loaded = abm.load_result(crowd.save(tmp_path / "out"))
    pd.testing.assert_frame_equal(loaded.players([0.5, 7.0]), crowd.players([0.5, 7.0]))
    pd.testing.assert_frame_equal(loaded.welfare(), crowd.welfare())
    assert loaded.counts == crowd.counts


@pytest.mark.slow
def test_a_twin_whose_endowment_changes_gets_a_plan_of_its_own():
    scenario = abm.load_scenario("borrowing-limit")
    population = KINDS.iloc[WHICH[:60]].reset_index(drop=True)
    model = abm.GrowthModel(scenario.replace(population=population, tolerance=1e-3))
    model.run_model()
    first, second = (model.players[n] for n in np.flatnonzero(WHICH == 1)[:2])
    assert np.array_equal(first.k, second.k)
    second.endowment = 0.0, 3.0
    model.run_model()
    assert (first.k[0], second.k[0]) == pytest.approx((2, 3))
