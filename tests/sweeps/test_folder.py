import errno
import os
from functools import partial

import pandas as pd
import pytest

import abm

SETTINGS = {"b": [0.1, 0.2, 0.3]}


class Watch:
    """A measure that lists the runs that are solved, and can press Ctrl-C during one."""

    def __init__(self, interrupt_at=None):
        self.solved, self.interrupt_at = [], interrupt_at

    def __call__(self, result):
        if (b := result.scenario.economy.parameters["b"]) == self.interrupt_at:
            raise KeyboardInterrupt
        self.solved.append(b)
        return {"third": b / 3}


@pytest.fixture
def sweep(economy, tmp_path):
    return partial(abm.sweep, economy, folder=tmp_path / "out", workers=1)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.suffix in (".json", ".csv", ".txt")}


def test_an_interrupted_sweep_resumes_to_the_same_table(sweep, tmp_path):
    with pytest.warns(abm.ConvergenceWarning, match="2 interrupted"):
        table = sweep(SETTINGS, measure=Watch(interrupt_at=0.2))
    assert table["status"].tolist() == ["converged", "interrupted", "interrupted"]
    resumed = sweep(SETTINGS, measure=(watch := Watch()))
    assert watch.solved == [0.2, 0.3]
    pd.testing.assert_frame_equal(resumed, sweep(SETTINGS, measure=Watch(), folder=None), check_exact=True)
    saved = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert saved["price_first"].tolist() == pytest.approx(resumed["price_first"].tolist(), rel=1e-15)


@pytest.mark.parametrize("damage", [b"", b'{"scenario": "', b"[]", b"\xff\0"])
def test_a_damaged_record_is_solved_again(sweep, tmp_path, damage):
    first = sweep(SETTINGS, measure=Watch())
    (tmp_path / "out" / "runs" / "1.json").write_bytes(damage)
    pd.testing.assert_frame_equal(sweep(SETTINGS, measure=(watch := Watch())), first)
    assert watch.solved == [0.2]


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


def test_a_full_disk_keeps_the_finished_runs(sweep, monkeypatch):
    watch = Watch()

    def fsync(_):
        if len(watch.solved) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(abm.ScenarioError, match="No space left"):
        sweep(SETTINGS, measure=watch)
    assert sweep(SETTINGS, measure=watch)["converged"].all()
    assert watch.solved == [0.1, 0.2, 0.2, 0.3]


def test_a_formula_stays_text_in_a_spreadsheet(sweep, tmp_path):
    assert sweep({"depreciation": ["-k/2"], "b": [-0.5]})["depreciation"][0] == "-k/2"
    assert (tmp_path / "out" / "sweep.csv").read_text().splitlines()[1].startswith("'-k/2,-0.5,")
