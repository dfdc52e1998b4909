import gc
import weakref

import numpy as np
import pandas as pd
import pytest

import abm


def test_one_row_for_each_run_with_the_exact_solution(economy, capsys):
    table = abm.sweep(economy, {"b": [0.5, 2], "horizon": [1, 3]}, workers=1)
    b, horizon = np.array([0.5, 0.5, 2, 2]), np.array([1, 3, 1, 3])
    assert table[["b", "horizon"]].to_dict("list") == {"b": list(b), "horizon": list(horizon)}
    assert table["status"].tolist() == ["converged"] * 4 and table["converged"].all()
    exact = {  # c = -1 and i = 0 throughout.
        "price_first": b * horizon + 1,
        "price_last": 1,
        "mean_a_last": 1 + horizon,
        "mean_k_last": 2,
        "gini_last": 0,
        "t_last": horizon,
        "welfare": (2 * b - 0.5) * horizon + 3 + horizon,
    }
    for name, values in exact.items():
        np.testing.assert_allclose(table[name], values, atol=1e-5, err_msg=name)
    assert capsys.readouterr() == ("", "")


def test_populations_seeds_and_shared_overrides(economy):
    sample = {"size": 3, "a": 1, "k": {"distribution": "uniform", "low": 1, "high": 2}}
    table = abm.sweep(economy, {"seed": [0, 1]}, sample=sample, b=3, workers=1)
    means = [economy.replace(sample=sample, seed=seed).population.k.mean() for seed in (0, 1)]
    np.testing.assert_allclose(table[["mean_k_last", "price_first"]], [[k, 4] for k in means], atol=1e-5)
    frames = {"poor": pd.DataFrame({"a": [1], "k": [1]}), "rich": pd.DataFrame({"a": [1], "k": [5]})}
    table = abm.sweep(economy, {"population": frames}, workers=1).set_index("population")
    assert table["mean_k_last"].to_dict() == pytest.approx({"poor": 1, "rich": 5}, abs=1e-5)


def test_failures_are_rows_without_figures(economy):
    runs = [{"horizon": -1}, {"b": 2}, {"rule": "tatonnement", "max_iterations": 1}, {"population": "no.csv"}]
    with pytest.warns(abm.ConvergenceWarning, match="Of 4 runs: 2 failed, 1 max_iterations") as caught:
        table = abm.sweep(economy, runs, workers=1)
    assert len(caught) == 1
    assert table["status"].tolist() == ["failed", "converged", "max_iterations", "failed"]
    assert "economy.horizon" in table["message"][0] and "no.csv" in table["message"][3]
    assert table["price_first"].notna().tolist() == [False, True, False, False]


def test_measures_and_settings_never_displace_our_columns(economy):
    def measure(result):
        return {"middle": result.price(0.5), "path": result.price(np.array([0, 1])), "status": "mine"}

    [row] = abm.sweep(economy, {"iterations": [3]}, measure=measure, workers=1).to_dict("records")
    assert (row["setting.iterations"], row["status"], row["measure.status"]) == (3, "stopped", "mine")
    assert [row["middle"], *row["path"]] == pytest.approx([1.5, 2, 1], abs=1e-5)


@pytest.mark.parametrize(
    ("measure", "message"),
    [(lambda r: 1 / 0, "ZeroDivisionError"), (lambda r: 1, "a dictionary"), (lambda r: {"x": r}, "'x' must")],
)
def test_a_measure_that_fails(economy, measure, message):
    with pytest.warns(abm.ConvergenceWarning):
        table = abm.sweep(economy, {"b": [1]}, measure=measure, workers=1)
    assert table["status"][0] == "failed" and message in table["message"][0]


@pytest.mark.slow
def test_no_run_stays_in_memory(economy):
    results = []

    def measure(result):
        results.append(weakref.ref(result))
        return {}

    def models():
        gc.collect()
        return sum(type(x) is abm.GrowthModel for x in gc.get_objects())

    before = models()
    abm.sweep(economy, {"b": [1, 2, 3]}, measure=measure, workers=1)
    assert models() <= before
    assert [result() for result in results] == [None] * 3


def test_progress_goes_to_standard_error(economy, capsys):
    abm.sweep(economy, {"b": [1, 2]}, workers=1, progress=True)
    out, err = capsys.readouterr()
    assert not out and "2/2" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers: must be a whole number"),
        ({"workers": 2, "client": object()}, "does not apply"),
        ({"client": 5}, "client: must be"),
        ({"measure": "price"}, "measure: must be a function"),
        ({"folder": ""}, "folder: must be"),
    ],
)
def test_bad_options(economy, options, message):
    with pytest.raises(abm.ScenarioError, match=message):
        abm.sweep(economy, {"b": [1]}, **options)


def test_with_no_horizon_the_last_figures_are_limits(endless, tmp_path):
    table = abm.sweep(endless, {"skill": [0.5]}, workers=1, folder=tmp_path)
    row, rho = table.iloc[0], 0.05
    k, p = row["mean_k_last"], row["price_last"]
    c = 0.5 * k**0.35
    assert (row["t_last"], row["long_run_growth"]) == (float("inf"), 0)
    assert (0.08 * p, row["mean_a_last"]) == pytest.approx((0.1 * k, 0.1 * c / rho), abs=1e-5)
    assert (p / c + 0.2 * k) * (rho + 0.1) == pytest.approx(0.35 / k, abs=1e-5)  # capital's cost is its return
    assert abm.sweep(endless, {"skill": [0.5]}, workers=1, folder=tmp_path).equals(table)


def test_a_run_that_is_out_of_time_spoils_only_itself_and_is_tried_again(economy, tmp_path):
    with pytest.warns(abm.ConvergenceWarning):
        table = abm.sweep(economy, {"b": [1, 2]}, workers=1, folder=tmp_path, time_limit=1e-9)
    assert table["message"].str.contains("time_limit").all()
    assert abm.sweep(economy, {"b": [1, 2]}, workers=1, folder=tmp_path)["converged"].all()
