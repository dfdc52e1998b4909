import mesa
import pytest

import abm


def test_mesas_batch_run_gives_the_prices_of_the_model(economy):
    parameters = {"scenario": [economy], "b": [1, 2], "rule": "tatonnement", "step_size": 0.5, "intervals": 2}
    rows = mesa.batch_run(abm.GrowthModel, parameters, display_progress=False)
    assert [row["b"] for row in rows] == [1, 2]
    for row in rows:  # Each update halves the distance from p = 1 to the equilibrium.
        assert row["iteration"] > 10
        assert row["price"][0] == pytest.approx(1 + row["b"] * (1 - 0.5 ** row["iteration"]), abs=1e-9)


def test_one_bad_value_ends_the_batch(economy):
    with pytest.raises(abm.ScenarioError, match="horizon"):
        mesa.batch_run(abm.GrowthModel, {"scenario": [economy], "horizon": [1, -1]}, display_progress=False)
