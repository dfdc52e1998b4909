import mesa
import pytest

import abm
from tests.agents.common import Cautious


def last_rows(parameters, **options):
    """From Mesa 3.4 a run has a row for each player."""
    rows = mesa.batch_run(abm.GrowthModel, parameters, display_progress=False, **options)
    return list({row["RunId"]: row for row in rows}.values())


def test_mesas_batch_run_gives_the_prices_of_the_model(economy):
    rows = last_rows({"scenario": [economy], "b": [1, 2], "rule": "tatonnement", "step_size": 0.5, "intervals": 2})
    assert [row["b"] for row in rows] == [1, 2]
    for row in rows:  # Each update halves the distance from p = 1 to the equilibrium.
        assert row["iteration"] > 10 and row["status"] == "converged"
        assert row["price"][0] == pytest.approx(1 + row["b"] * (1 - 0.5 ** row["iteration"]), abs=1e-9)
        assert (row["price_first"], row["price_last"]) == pytest.approx(row["price"][[0, -1]])


class Broken(abm.Market):
    def next_price(self):
        return None


@pytest.mark.filterwarnings("ignore::abm.ConvergenceWarning")
@pytest.mark.parametrize(
    ("keywords", "status", "iteration"),
    [
        ({"iterations": 0}, "stopped", 0),
        ({"market_class": Cautious, "max_iterations": 2}, "max_iterations", 2),
        ({"market_class": Broken}, "failed", 0),
    ],
)
def test_the_rows_say_how_a_run_ended(economy, keywords, status, iteration):
    (row,) = last_rows({"scenario": [economy], **keywords})
    assert (row["status"], row["iteration"]) == (status, iteration)


def test_a_run_that_is_cut_short_is_still_running(economy):
    (row,) = last_rows({"scenario": [economy], "market_class": Cautious}, max_steps=2)
    assert row["status"] == "running"


def test_one_bad_value_ends_the_batch(economy):
    with pytest.raises(abm.ScenarioError, match="horizon"):
        last_rows({"scenario": [economy], "horizon": [1, -1]})
