"""Each study's quick mode runs, and bears out what docs/studies.md derives."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ANALYSIS = Path(__file__).parents[1] / "analysis"


@pytest.fixture
def study(monkeypatch, tmp_path):
    def run(name):
        script = ANALYSIS / f"{name.replace('-', '_')}.py"
        monkeypatch.syspath_prepend(ANALYSIS)
        monkeypatch.setattr("sys.argv", [script.name, "--quick", "--out", str(tmp_path)])
        runpy.run_path(str(script), run_name="__main__")
        assert (tmp_path / f"study-{name}.png").read_bytes().startswith(b"\x89PNG")
        return {path.stem.removeprefix(f"{name}-"): pd.read_csv(path) for path in tmp_path.glob("*.csv")}

    return run


@pytest.mark.slow
def test_production(study):
    summary = study("production")["summary"].set_index(["parameter", "value"])
    assert summary.capital_ratio["theta"].tolist() == pytest.approx([np.exp(-0.4)] * 2, abs=1e-4)
    assert summary.capital_ratio["xi"].tolist() == pytest.approx(np.exp([-0.5, 0.1]), abs=1e-4)
    assert np.sign(summary.first_price.diff()[1::2]).tolist() == [1, -1, -1]
    assert summary.capital_ratio.tolist() == pytest.approx(summary.derived_ratio.tolist(), abs=1e-5)
    assert summary.identity_error.max() < 1e-3


@pytest.mark.slow
def test_price_slope(study):
    tables = study("price-slope")
    cases = tables["cases"].set_index(["horizon", "theta", "w"])
    assert cases["shape"][1, 2, 1] == "falls"
    assert cases["shape"][1, 0.1, 2] == "rises"
    assert cases["shape"][5, 2, 1] == "rises, then falls"
    assert cases.agree.all()
    assert cases.error.max() < 0.01
    assert tables["paper"]["shape"].tolist() == ["falls"]
    assert tables["paths"].derived.iloc[-1] < -1  # with no terminal value it plunges near T


@pytest.mark.slow
def test_tatonnement(study):
    tables = study("tatonnement")
    assert tables["rates"].measured[0] == pytest.approx(tables["rates"].predicted[0], rel=0.01)
    assert tables["limit"].status.tolist() == ["converged", "diverged"]
    assert tables["limit"].measured[0] == pytest.approx(tables["limit"].predicted[0], rel=0.01)
    nodes = tables["published"]
    assert nodes.eigenvalue.tolist() == pytest.approx((-nodes.mean_q_a).tolist(), abs=0.03)
    assert nodes.after.iloc[-1] == pytest.approx(-0.1 * nodes.mean_k.iloc[-1], abs=1e-6)
    assert nodes.after.abs().idxmax() == len(nodes) - 1  # what is left is largest at T


@pytest.mark.slow
def test_uniqueness(study):
    tables = study("uniqueness")
    assert tables["cases"][["converged", "found"]].to_numpy().tolist() == [[3, 1]]
    assert tables["bend"].sigma.is_monotonic_decreasing
    assert np.ptp(tables["several"].first_price) > 1
    assert np.sign(tables["several"].largest_eigenvalue).tolist() == [-1, 1, -1]
    assert tables["several"].imbalance.max() < 1e-5
    assert tables["several"].regret.max() < 1e-8


@pytest.mark.slow
def test_mean_field_limit(study):
    tables = study("mean-field-limit")
    orders = tables["orders"].set_index("kind").exponent
    assert orders["grid of midpoints"] == pytest.approx(-1, abs=0.1)
    assert orders["grid of midpoints"] < orders["grid with edges"] < -0.5
    assert orders["Sobol"] < -1
    random = tables["errors"].query("kind == 'random'")  # 24 samples: a standard error of about 15%
    scaled = np.sqrt(np.mean(random.error**2 * random.players))
    assert scaled == pytest.approx(tables["reference"].spread[0], rel=0.3)
