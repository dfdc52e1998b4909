import runpy
from pathlib import Path

import pytest
from matplotlib.image import imread

SCRIPTS = sorted((Path(__file__).parents[1] / "scenarios").glob("*.py"))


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
