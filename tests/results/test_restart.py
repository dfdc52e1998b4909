import numpy as np
import pytest

import abm
from tests.results.economies import scenario, solved


@pytest.mark.parametrize("name", ["no debt", "means", "endless"])
def test_the_scenario_at_a_time_goes_on_as_the_result_did(name):
    result = solved(name)
    later = result.scenario_at(3.5)
    assert later.economy.start == 3.5 and later.economy.horizon == result.scenario.economy.horizon
    times = [3.5, 6, 9]
    assert abm.solve(later).players(times).to_numpy() == pytest.approx(result.players(times).to_numpy(), abs=2e-5)


def test_the_scenario_at_a_time_is_that_of_the_stage_which_then_held(surprised):
    assert [surprised.scenario_at(t).economy.parameters["supply"] for t in (0.2, 0.4, 0.9)] == [0.5, 1.0, 0.0]
    assert surprised.scenario_at(0.5).population.k == pytest.approx(surprised.players(0.5)["k"].to_numpy())


@pytest.mark.slow
def test_ramsey_stays_at_its_steady_state():
    """There the marginal product, plus the saving in installation, pays for interest and wear on q = 1 + χ δ."""
    steady = abm.solve("ramsey", start=2, k=[0.7, 2.0, 4.0]).scenario_at(np.inf)
    capital = ((0.12 * 1.08 - 0.08**2 / 2) / 0.33) ** (1 / -0.67)
    result = abm.solve(steady)
    assert steady.economy.start == 2 and not steady.notes
    assert result.market([2, 10, 100, np.inf])["K"].to_numpy() == pytest.approx(capital, rel=2e-5)
    assert np.ptp(result.inequality()["gini_wealth"]) < 2e-5


def test_the_steady_state_after_a_surprise_starts_where_the_first_stage_did():
    steady = solved("endless").surprise(5, tfp=1.2).scenario_at(np.inf)
    assert steady.economy.start == 0 and steady.economy.parameters["tfp"] == 1.2
    table = abm.solve(steady).players([0, 30])
    assert table.query("t == 30")[["a", "k"]].to_numpy() == pytest.approx(table.query("t == 0")[["a", "k"]], abs=1e-4)


def test_the_long_run_of_an_economy_with_dates_comes_with_a_note():
    result = abm.solve(scenario("endless"), income="0.1 if t < 2 else 0", tolerance=1e-4)
    assert "will not stay put" in result.scenario_at(np.inf).notes[0]


@pytest.mark.parametrize(("interest", "cause"), [(0.15, "a of player 0 grows without bound"), (0.05, "shrinks")])
def test_an_economy_that_grows_or_shrinks_for_ever_has_no_steady_state(interest, cause):
    economy = {"horizon": np.inf, "discount_rate": 0.1, "utility": "log(c) - i**2", "income": f"{interest}*a"}
    economy |= dict.fromkeys(("consumer_output", "capital_output", "depreciation"), "0") | {"bounds": {"a": [0, None]}}
    result = abm.solve(abm.Scenario(economy, {"a": [1, 3], "k": [1, 1]}, {"price": 0, "tolerance": 1e-4}))
    with pytest.raises(abm.ScenarioError, match=f"no steady state, as .*{cause}"):
        result.scenario_at(np.inf)


def test_there_must_be_a_time_to_start_from(quadratic, failed, singular):
    for result, t, cause in (
        (quadratic, np.inf, "outside the horizon"),
        (quadratic, 1, "before the horizon"),
        (quadratic, [0.1, 0.2], "one time"),
        (failed, 0.5, "scenario_at: there is no equilibrium"),
        (singular, 0.995, "unbounded"),
    ):
        with pytest.raises(abm.ScenarioError, match=cause):
            result.scenario_at(t)
