"""A save replaces an earlier result whole, or not at all, and never loses anything else."""

import errno
import multiprocessing
import os
from dataclasses import replace
from pathlib import Path

import pytest

import abm
from abm.storage import atomic, check_destination, exports, state, summary
from tests import windows
from tests.results.folders import contents

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.parametrize("exchange", [True, False])
def test_an_earlier_result_is_replaced_whole(quadratic, surprised, tmp_path, exchange, monkeypatch):
    if not exchange:
        monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    folder = tmp_path / "out"
    folder.mkdir()
    surprised.save(folder)
    (folder / ".DS_Store").touch()
    (tmp_path / "link").symlink_to(folder)
    quadratic.save(tmp_path / "link")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["link", "out"]
    assert contents(folder) == contents(quadratic.save(tmp_path / "fresh"))


@pytest.mark.parametrize("name", ["notes.txt", "state/mine.csv", ".git/HEAD", "scenario.toml", "market.csv"])
def test_a_users_file_in_a_result_is_never_lost(quadratic, folder, name):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text("mine")
    before = contents(folder.parent)
    with pytest.raises(abm.ScenarioError, match="would be lost"):
        quadratic.save(folder)
    assert contents(folder.parent) == before


@pytest.mark.parametrize(
    ("name", "target", "cause"),
    [
        ("out/thesis.tex", "out", "not a saved result"),
        ("out/summary.json", "out", "format_version"),
        ("out", "out", "not a folder"),
        ("out", "out/inner", "not a folder"),
    ],
)
def test_something_else_is_never_overwritten(quadratic, tmp_path, name, target, cause):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    with pytest.raises(abm.ScenarioError, match=cause):
        quadratic.save(tmp_path / target)
    assert contents(tmp_path) == {Path(name): b"{}"}


def test_checking_a_destination_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check_destination("results/new")
    assert not any(tmp_path.iterdir())
    with pytest.raises(abm.ScenarioError, match="working directory"):
        check_destination(".")


def test_a_file_that_arrives_during_a_save_is_not_lost(quadratic, folder, monkeypatch):
    monkeypatch.setattr(summary, "_version", lambda _: (folder / "late.txt").touch())
    with pytest.raises(abm.ScenarioError, match="late.txt") as caught:
        replace(quadratic, message="new").save(folder)
    assert (folder / "late.txt").exists() and abm.load_result(caught.value.path).message == "new"


@pytest.mark.parametrize(
    "name",
    [
        "figures/.ipynb_checkpoints/price-checkpoint.png",
        ".ipynb_checkpoints/market-checkpoint.csv",
        "state/._run.json",
        "Desktop.ini",
        ".~lock.market.csv#",
    ],
)
def test_what_viewers_leave_is_no_obstacle(quadratic, folder, name):
    (folder / "figures").mkdir(exist_ok=True)
    (folder / "figures/price.png").touch()
    (folder / summary.NAME).unlink()
    summary.write(quadratic, folder, {})
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).touch()
    replace(quadratic, message="new").save(folder)
    assert abm.load_result(folder).message == "new"


def test_a_file_that_is_open_on_windows_costs_neither_result(quadratic, folder, monkeypatch):
    before = contents(folder)
    windows.hold_open(monkeypatch, folder / "market.csv")
    for suffix in ("-new", "-new-2"):
        with pytest.raises(OSError, match=f"saved in .*{suffix}, .*market.csv is open"):
            replace(quadratic, message=suffix).save(folder)
        assert abm.load_result(f"{folder}{suffix}").message == suffix
    assert contents(folder) == before and not list(folder.parent.glob(".*"))


def test_a_folder_that_takes_no_files_on_windows_is_refused_at_once(quadratic, tmp_path, monkeypatch):
    attempts = windows.forbid_new_files(monkeypatch, tmp_path)
    with pytest.raises(abm.ScenarioError, match="cannot save here .Access is denied"):
        quadratic.save(tmp_path / "out")
    assert len(attempts) == 1


def test_a_full_disk_leaves_the_earlier_result_and_no_draft(surprised, folder, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(folder.parent)
    monkeypatch.setattr(exports, "as_csv", full)
    with pytest.raises(OSError, match="No space"):
        surprised.save(folder)
    assert contents(folder.parent) == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the dying process is a fork of this one")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    ("owner", "name", "survivor"),
    [
        (state, "write", "old"),
        (summary, "write", "old"),
        (Path, "rename", "old"),
        (atomic, "_install", "new"),
    ],
)
def test_a_kill_leaves_a_whole_result_and_the_next_save_clears_up(quadratic, tmp_path, owner, name, survivor):
    def die_after_first_call():
        original = getattr(owner, name)
        atomic._exchange = lambda *_: False
        setattr(owner, name, lambda *arguments: (original(*arguments), os._exit(9)))
        replace(quadratic, message="new").save(folder)

    folder = replace(quadratic, message="old").save(tmp_path / "out")
    process = multiprocessing.get_context("fork").Process(target=die_after_first_call, daemon=True)
    process.start()
    process.join(120)
    assert process.exitcode == 9
    assert abm.load_result(folder).message == survivor
    quadratic.save(folder)
    assert list(tmp_path.iterdir()) == [folder]
