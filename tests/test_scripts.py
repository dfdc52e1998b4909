import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import abm

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted((ROOT / "scenarios").glob("*.py"))


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_a_script_runs_anywhere_and_saves_figures(script, tmp_path, monkeypatch, capsys):
    """A run that finds no equilibrium warns, and the warning fails the test."""
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert "nan" not in capsys.readouterr().out.lower().split()
    images = list(tmp_path.rglob("*.png"))
    assert images
    for image in images:
        assert image.is_relative_to(tmp_path / "results" / script.stem)
        assert imread(image).std() > 0.02


@pytest.mark.slow
def test_the_analysis_of_the_records_agrees_with_the_results(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "analysis")
    monkeypatch.setattr("sys.argv", ["search_record.py", "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(ROOT / "analysis/search_record.py"), run_name="__main__")
    updates, players = (pd.read_csv(tmp_path / f"search-record-{name}.csv") for name in ("updates", "players"))
    scenario, t = abm.load_scenario("bequest", intervals=20, a=players["a"][:4], k=players["k"][:4]), np.arange(21) / 20
    first, last = abm.solve(scenario, iterations=0), abm.solve(scenario)
    revision = (first.players(t)["i"] - last.players(t)["i"]).abs().to_numpy().reshape(4, -1).max(axis=1)
    for rule in ("newton", "tatonnement"):
        own = updates[updates["rule"] == rule]
        assert own["status"].iloc[-1] == "converged"
        assert own["price_gap"].iloc[0] == pytest.approx(abs(last.price(t) - 1).max(), abs=1e-5)
        assert own["investment_gap"].iloc[0] == pytest.approx(revision.mean(), abs=1e-5)
        assert players["revision"][players["rule"] == rule].to_numpy() == pytest.approx(revision, abs=1e-5)
