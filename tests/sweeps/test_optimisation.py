"""In `economy`, p(t) = b (T - t) + 1."""

import math

import pytest

import abm

RANGE = {"b": (0, 4)}


def hill(result):
    """Largest where p(0) = e, which is b = e - 1."""
    return {"y": math.log(result.price(0)) / result.price(0)}


@pytest.mark.slow
def test_the_best_subsidy_is_the_external_benefit():
    """Effort i costs i²/2, and everybody enjoys 0.3 of its mean. The subsidy is paid for in equal shares."""
    economy = {
        "horizon": 1,
        "utility": "0.3*I - c**2/2 - i**2/2",
        "consumer_output": "0",
        "capital_output": "0",
        "depreciation": "0",
        "income": "s*(i - I)",
        "terminal_value": "a + k",
        "means": {"I": "i"},
        "parameters": {"s": 0},
    }
    best = abm.optimise(abm.Scenario(economy, {"a": [1], "k": [1]}, {"price": 1}), {"s": (-0.5, 1.2)})
    assert best.converged and best.parameters == pytest.approx({"s": 0.3}, abs=1e-3)
    assert best.value == pytest.approx(2.5 + 0.3**2 / 2, abs=1e-6)
    assert "end of its range" not in best.message and "Preferences" not in best.message
    table = best.table()
    assert table["welfare"].tolist() == pytest.approx((2.5 + 0.3 * table["s"] - table["s"] ** 2 / 2).tolist())
    assert table["s"].is_unique and table["welfare"].max() == best.value
    assert best.result.scenario.economy.parameters["s"] == best.parameters["s"]


def test_a_measure_with_the_higher_of_two_peaks_far_from_the_start(economy, capsys):
    def peaks(result):
        p = result.price(0)
        return {"y": max(1 - (p - 2) ** 2, 2 - (p - 4.3) ** 2)}

    best = abm.optimise(economy, RANGE, "y", peaks, progress=True)
    assert best.converged and best.parameters["b"] == pytest.approx(3.3, abs=2e-3)
    assert "trials" in capsys.readouterr().err


@pytest.mark.slow
def test_two_parameters_and_a_minimum(economy):
    def distance(result):
        return {"y": (result.price(0) - 4) ** 2 + (result.price(0.5) - 3) ** 2}

    best = abm.optimise(economy, RANGE | {"horizon": (0.6, 3)}, "y", distance, minimise=True)
    assert best.converged and best.parameters == pytest.approx({"b": 2, "horizon": 1.5}, abs=5e-3)


def test_an_end_of_a_range_and_changed_preferences_are_reported(economy):
    best = abm.optimise(economy, RANGE)
    assert best.converged and best.parameters == {"b": 4}
    assert "b is at the upper end" in best.message and "Preferences differ between the trials (b)" in best.message


def test_an_objective_that_does_not_move_is_reported(economy):
    assert "any point is as good" in abm.optimise(economy, RANGE, "price_last").message


def test_a_trial_that_does_not_converge_is_never_the_best(economy):
    with pytest.warns(abm.ConvergenceWarning, match="No best point"):
        best = abm.optimise(economy, {"b": (1, 4)}, rule="tatonnement", iterations=1)
    assert not best.converged and best.result is None and math.isnan(best.parameters["b"])
    assert set(best.table()["status"]) == {"stopped"}


@pytest.mark.slow
def test_a_search_goes_round_failed_trials_or_says_that_they_stopped_it(economy):
    def below(limit):
        return lambda result: hill(result) if result.price(0) < limit else {"y": math.nan}

    best = abm.optimise(economy, RANGE, "y", below(2.9))
    assert best.converged and best.parameters["b"] == pytest.approx(math.e - 1, abs=4e-3)
    with pytest.warns(abm.ConvergenceWarning, match="failed beside it"):
        best = abm.optimise(economy, RANGE, "y", below(2.4))
    assert not best.converged and best.parameters["b"] == pytest.approx(1.4, abs=0.02)


@pytest.mark.parametrize("solved", [0, 7])
def test_ctrl_c_keeps_the_best_so_far(economy, solved):
    seen = []

    def measure(result):
        if len(seen) == solved:
            raise KeyboardInterrupt
        seen.append(hill(result)["y"])
        return hill(result)

    with pytest.warns(abm.ConvergenceWarning, match="interrupted"):
        best = abm.optimise(economy, RANGE, "y", measure)
    assert not best.converged and len(best.table()) == solved
    assert (best.result and hill(best.result)["y"]) == max(seen, default=None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"objective": "wellfare"}, "objective: .*did you mean 'welfare'"),
        ({"objective": hill}, "goes in `measure`"),
        ({"parameters": {"bb": (0, 1)}}, "bb: not a parameter"),
        ({"parameters": {"b": (1, 0)}}, "low below high"),
    ],
)
def test_bad_input(economy, change, message):
    with pytest.raises(abm.ScenarioError, match=message):
        abm.optimise(economy, **{"parameters": RANGE} | change)
