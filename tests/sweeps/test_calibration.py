"""In `economy`, p(t) = b (T - t) + 1."""

import math

import pytest

import abm

RANGE = {"b": (0, 4)}


def cautioned(*arguments, match, **options):
    with pytest.warns(abm.ConvergenceWarning, match=match) as caught:
        fit = abm.calibrate(*arguments, **options)
    assert [str(warning.message) for warning in caught] == [fit.message]
    return fit


@pytest.mark.slow
def test_a_parameter_and_a_key_meet_a_column_and_a_measure(economy, capsys):
    def measure(result):
        return {"later": result.price(0.5), "welfare": "the sweep's own column has this name"}

    ranges, targets = RANGE | {"horizon": (0.6, 5)}, {"price_first": 6, "later": 4.75}
    fit = abm.calibrate(economy, ranges, targets, measure, progress=True)
    assert fit.converged and fit.parameters == pytest.approx({"b": 2.5, "horizon": 2}, abs=1e-4)
    assert fit.met and fit.result.converged and fit.result.scenario == economy.replace(**fit.parameters)
    got = [fit.result.price(0), fit.result.price(0.5)]
    assert fit.table().to_dict("list") == {"target": list(targets), "wanted": [6, 4.75], "got": got}
    assert "trials" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("is_endless", [False, True])
def test_two_parameters_are_recovered_from_the_targets_that_they_made(endless, is_endless):
    scenario, name = (endless, "skill") if is_endless else ("two-sector", "b")
    truth = {name: 0.55, "discount_rate": 0.12}
    made = abm.sweep(scenario, [truth], workers=1).loc[0, ["price_first", "mean_a_last"]]
    fit = abm.calibrate(scenario, {name: (0.1, 1.5), "discount_rate": (0.02, 0.3)}, made)
    assert fit.converged and fit.parameters == pytest.approx(truth, abs=1e-3)
    assert fit.result.iterations < abm.solve(fit.result.scenario).iterations  # It began from an earlier trial.


def test_a_target_out_of_reach_is_reported(economy):
    fit = cautioned(economy, RANGE, {"price_first": 9}, match="cannot be reached.*b is at the upper end")
    assert fit.converged and not fit.met and fit.parameters["b"] == pytest.approx(4, abs=1e-4)


def test_targets_in_conflict_get_the_least_squared_relative_errors(economy):
    targets = {"price_first": 2, "again": 4}
    fit = cautioned(economy, RANGE, targets, lambda r: {"again": r.price(0)}, match="cannot all be reached")
    assert fit.converged and fit.parameters["b"] == pytest.approx(1.4, abs=1e-4)  # p = (1/2 + 1/4) / (1/4 + 1/16)


@pytest.mark.slow
def test_a_false_minimum_is_left(economy):
    fit = abm.calibrate(economy, RANGE, {"y": 5}, lambda r: {"y": (r.price(0) - 2.5) ** 2})
    assert fit.parameters["b"] == pytest.approx(1.5 + 5**0.5, abs=1e-4)


@pytest.mark.slow
def test_a_parameter_that_moves_no_target_is_reported(economy):
    options = {"parameters.z": 1.5, "utility": "b*k - z*c**2/2 - i**2/2"}
    ranges = RANGE | {"z": (1, 3)}
    fit = cautioned(economy.replace(**options), ranges, {"price_first": 3}, match="z moves no target")
    assert fit.converged and fit.parameters == pytest.approx({"b": 2, "z": 1.5}, abs=1e-4)


def test_too_few_targets_are_reported(economy):
    fit = cautioned(economy, RANGE | {"horizon": (0.5, 2)}, {"price_first": 3}, match="do not pin down b, horizon")
    assert fit.parameters["b"] * fit.parameters["horizon"] == pytest.approx(2, abs=1e-4)


@pytest.mark.slow
def test_a_weak_effect_is_not_lost_in_the_solvers_error(economy):
    scenario = economy.replace(utility="b*k/1000 - c**2/2 - i**2/2")
    assert abm.calibrate(scenario, RANGE, {"price_first": 1.003}).parameters["b"] == pytest.approx(3, abs=2e-3)


def test_a_trial_that_does_not_converge_is_never_a_fit(economy):
    options = {"rule": "tatonnement", "step_size": 0.01, "max_iterations": 1}
    fit = cautioned(economy, {"b": (1, 4)}, {"price_first": 1}, match="No fit.*max_iterations", **options)
    assert not fit.converged and not fit.met and fit.result is None
    assert math.isnan(fit.parameters["b"]) and fit.table()["got"].isna().all()


@pytest.mark.slow
def test_a_search_goes_round_failed_trials_or_says_that_they_stopped_it(economy):
    def measure(result):
        return {"p": p if 2.5 < (p := result.price(0)) < 4 else math.nan}

    assert abm.calibrate(economy, RANGE, {"p": 3.9}, measure).parameters["b"] == pytest.approx(2.9, abs=1e-4)
    fit = cautioned(economy, RANGE, {"p": 4.5}, measure, match="trials that failed beside it")
    assert not fit.converged and fit.parameters["b"] == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("solved", [0, 3])
def test_ctrl_c_keeps_the_best_fit(economy, monkeypatch, solved):
    prices, step = [], abm.GrowthModel.step

    def press(model):
        if len(prices) == solved:
            raise KeyboardInterrupt
        step(model)

    def measure(result):
        prices.append(result.price(0))
        return {"cube": prices[-1] ** 3}

    monkeypatch.setattr(abm.GrowthModel, "step", press)
    fit = cautioned(economy, RANGE, {"cube": 27}, measure, match="interrupted")
    assert not fit.converged and len(prices) == solved
    assert (fit.result and fit.result.price(0)) == min(prices, key=lambda p: abs(p**3 - 27), default=None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {}}, "parameters: must be a dictionary"),
        ({"parameters": {"b": 1}}, "parameters.b: must be a range"),
        ({"parameters": {"b": (2, 1)}}, "low below high"),
        ({"parameters": {"b": (0, math.inf)}}, "parameters.b: must be a finite"),
        ({"parameters": {"horizn": (1, 2)}}, "did you mean 'horizon'"),
        ({"targets": ["welfare"]}, "targets: must be a dictionary"),
        ({"targets": {"welfare": math.nan}}, "targets.welfare: must be a finite"),
        ({"targets": {"gini": 0.5}}, "did you mean 'gini_last'"),
        ({"targets": {"shar": 1}, "measure": lambda r: {"share": 1}}, "did you mean 'share'"),
        ({"targets": {"p": 1}, "measure": lambda r: {"p": r.price([0, 1])}}, "must be one number"),
        ({"measure": lambda r: r.prize}, "`measure` failed at b = 1: AttributeError"),
        ({"measure": 3}, "measure: must be a function"),
    ],
)
def test_bad_input(economy, change, message):
    with pytest.raises(abm.ScenarioError, match=message):
        abm.calibrate(economy, **{"parameters": RANGE, "targets": {"welfare": 1}} | change)
