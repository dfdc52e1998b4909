import errno
import json
import math
import os
import re
import shutil
import sys
import warnings
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import filelock
import numpy as np
import pandas as pd
import pytest

import abm
from abm.experiments.sweeps import manifest
from tests import windows
from tests.sweeps import stored

SETTINGS = {"b": [0.1, 0.2, 0.3]}


def third(result):
    return {"third": result.scenario.economy.parameters["b"] / 3, "none": math.nan, "far": [math.inf]}


@pytest.fixture
def watch(monkeypatch):
    """Lists the runs that are solved, and can press Ctrl-C during one."""
    watch, run_model = SimpleNamespace(solved=[], interrupt_at=None), abm.GrowthModel.run_model

    def watched(model):
        if (b := model.setup.economy.parameters["b"]) == watch.interrupt_at:
            raise KeyboardInterrupt
        watch.solved.append(b)
        run_model(model)

    monkeypatch.setattr(abm.GrowthModel, "run_model", watched)
    return watch


@pytest.fixture
def sweep(economy, tmp_path):
    return partial(abm.sweep, economy, folder=tmp_path / "out", workers=1)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.suffix in (".json", ".csv", ".txt")}


def test_an_interrupted_sweep_resumes_to_the_same_table(sweep, tmp_path, watch):
    watch.interrupt_at = 0.2
    with pytest.warns(abm.ConvergenceWarning, match="2 interrupted"):
        table = sweep(SETTINGS, measure=third)
    assert table["status"].tolist() == ["converged", "interrupted", "interrupted"]
    watch.interrupt_at = None
    resumed = sweep(SETTINGS, measure=third, threads=2, record="none", time_limit=1000)
    assert watch.solved == [0.1, 0.2, 0.3]
    pd.testing.assert_frame_equal(resumed, sweep(SETTINGS, measure=third, folder=None), check_exact=True)
    for file in tmp_path.rglob("*.json"):
        json.loads(file.read_text(), parse_constant=pytest.fail)
    saved = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert saved["price_first"].tolist() == pytest.approx(resumed["price_first"].tolist(), rel=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (".*", ""),
        (".*", "[]"),
        (".*", "[" * 100_000),
        ('"outcome.*', ""),
        ("converged", "convergex"),
        ('"t_last": 1', '"t_last": 2'),
        ('"scenario": ".', '"scenario": "x'),
        ("checksum", "checksun"),
    ],
    ids=range(8),
)
def test_a_damaged_record_is_solved_again(sweep, tmp_path, watch, old, new):
    first, file = sweep({"b": [1, 2]}), tmp_path / "out" / "runs" / "1.json"
    file.write_text(re.sub(old, new, file.read_text(), count=1, flags=re.DOTALL))
    pd.testing.assert_frame_equal(sweep({"b": [1, 2]}), first)
    assert watch.solved == [1, 2, 2]


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", stored.SWEEPS)
def test_stored_folders_resume(tmp_path, watch, recwarn, monkeypatch, version, name):
    if name == "measured" and sys.version_info[:2] != (3, 11):
        pytest.skip("a function's code differs between versions of Python")
    monkeypatch.setattr(manifest, "version", lambda _: "99.0")
    shutil.copytree(Path(__file__).with_name(f"format-{version}") / name, tmp_path / name)
    (tmp_path / name / "runs" / "1.json").unlink()
    options = stored.SWEEPS[name] | {"threads": 1, "record": "auto", "folder": tmp_path / name, "workers": 1}
    resume, before = partial(abm.sweep, stored.SCENARIO, stored.SETTINGS, **options), contents(tmp_path)
    for change in ({"horizon": 2}, {"measure": third}):
        with pytest.raises(abm.ScenarioError, match="different sweep"):
            resume(**change)
    assert contents(tmp_path) == before
    for _ in range(2):
        table = resume()
        assert table["price_first"].tolist() == pytest.approx([2, 3]) and watch.solved == [2]
    assert sum("only the code of `measure`" in str(x.message) for x in recwarn) == ((version, name) == (1, "measured"))
    if name == "measured":
        assert table["midway"].tolist() == pytest.approx([1.5, 2]) and str(table["odd"][0]) == "[nan, -inf]"


def test_a_measure_may_keep_a_log_but_not_use_other_values(sweep, watch):
    log, times = [], np.array([0.5])

    def measure(result):
        log.append(result.status)
        return {"p": result.price(times)}

    for _ in range(2):
        sweep({"b": [1]}, measure=measure)
    log.clear()
    sweep({"b": [1]}, measure=measure)
    assert watch.solved == [1]
    times[0] = 0.7
    with pytest.raises(abm.ScenarioError, match="differs in measure"):
        sweep({"b": [1]}, measure=measure)


def test_a_newer_format_is_refused(sweep, tmp_path):
    (tmp_path / "sweep.json").write_text('{"format_version": 3}')
    with pytest.raises(abm.ScenarioError, match="newer format"):
        sweep(SETTINGS, folder=tmp_path)


def test_a_different_sweep_is_refused(sweep, tmp_path):
    same = {"settings": {"b": [1]}, "measure": lambda result: {"p": result.price(0.5)}}
    sweep(**same)
    before = contents(tmp_path)
    for change, cause in [
        ({"settings": {"b": [2]}}, "settings"),
        ({"horizon": 2}, "scenario"),
        ({"k": [3]}, "scenario"),
        ({"measure": lambda result: {"p": result.price(0.7)}}, "measure"),
    ]:
        with pytest.raises(abm.ScenarioError, match=f"different sweep: it differs in {cause}"):
            sweep(**same | change)
    sweep({"b": [1]}, measure=lambda r: {"p": r.price(0.5)}, name="renamed")
    assert contents(tmp_path) == before


def test_a_data_file_may_be_mended_but_not_changed(sweep, tmp_path):
    files = [tmp_path / "one.csv", tmp_path / "two.csv"]
    files[0].write_text("a,k\n1,2")
    with pytest.warns(abm.ConvergenceWarning):
        sweep({"population": files})
    files[1].write_text("a,k\n1,3")
    assert sweep({"population": files})["mean_k_last"].tolist() == pytest.approx([2, 3], abs=1e-5)
    for text in ("a,k\n1,4", ""):
        files[1].write_text(text)
        with pytest.raises(abm.ScenarioError, match="run 1 had other players|is empty"):
            sweep({"population": files})


@pytest.mark.parametrize(
    ("file", "folder", "message"),
    [
        ("notes.txt", ".", "holds 'notes.txt', and no sweep"),
        ("sweep.json", ".", "damaged"),
        ("notes.txt", "notes.txt", "is a file"),
        ("notes.txt", "notes.txt/below", "cannot keep the sweep"),
    ],
)
def test_other_things_are_left_alone(sweep, tmp_path, file, folder, message):
    (tmp_path / file).write_text("mine")
    with pytest.raises(abm.ScenarioError, match=message):
        sweep(SETTINGS, folder=tmp_path / folder)
    assert contents(tmp_path) == {tmp_path / file: b"mine"}


def test_two_sweeps_cannot_share_a_folder(sweep):
    with pytest.warns(abm.ConvergenceWarning):
        table = sweep({"b": [1]}, measure=lambda result: sweep({"b": [1]}))
    assert "in use by a sweep" in table["message"][0]


def test_a_full_disk_keeps_the_finished_runs(sweep, monkeypatch, watch):
    failed = []

    def fsync(_):
        if watch.solved == [0.1, 0.2] and not failed:
            failed.append(True)
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(abm.ScenarioError, match="No space left"):
        sweep(SETTINGS)
    assert sweep(SETTINGS)["converged"].all()
    assert watch.solved == [0.1, 0.2, 0.2, 0.3]


def test_a_formula_stays_text_in_a_spreadsheet(sweep, tmp_path):
    assert sweep({"depreciation": ["-k/2"], "b": [-0.5]})["depreciation"][0] == "-k/2"
    assert (tmp_path / "out" / "sweep.csv").read_text().splitlines()[1].startswith("'-k/2,-0.5,")


def test_a_table_that_is_open_on_windows_is_written_beside_it(sweep, tmp_path, monkeypatch, watch):
    sweep({"b": [1]})
    (tmp_path / "out/runs/0.json").unlink()
    windows.hold_open(monkeypatch, tmp_path / "out/sweep.csv")
    told = []
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *_: told.append((len(watch.solved), str(message)))
        table = sweep({"b": [1]})
    assert [solved for solved, text in told if "sweep-new.csv" in text] == [1, 2]  # before solving, and after
    assert pd.read_csv(tmp_path / "out/sweep-new.csv")["price_first"][0] == table["price_first"][0] == pytest.approx(2)


def test_what_viewers_leave_is_no_obstacle(sweep, tmp_path):
    (tmp_path / "out/.ipynb_checkpoints").mkdir(parents=True)
    for name in ("desktop.ini", "._sweep.csv"):
        (tmp_path / "out" / name).touch()
    assert sweep({"b": [1]})["converged"].all()


def test_a_file_system_without_locks_is_named(sweep, monkeypatch):
    def acquire(*_, **__):
        raise NotImplementedError

    monkeypatch.setattr(filelock.FileLock, "acquire", acquire)
    with pytest.raises(abm.ScenarioError, match="cannot lock files"):
        sweep(SETTINGS)
