"""Where a command saves: never in place of a file that it has read."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from abm import presets, storage
from abm.cli.terminal import note
from abm.errors import ScenarioError
from abm.result import Result
from abm.storage.destination import as_folder, check_destination, saved_status, warn_if_in_use
from abm.storage.troubles import DiskError, KeptElsewhere, SavingWarning, free_name
from abm.util import machine
from abm.util.text import read_toml


def default_folder(*words: str) -> Path:
    """A folder directly under results/, whatever the words hold."""
    return Path("results", re.sub(r"[^\w.+-]+", "-", "-".join(words))[:60].strip(".-") or "scenario")


def result_folder(out: str | None, name: str, scenario: str, overrides: Mapping[str, Any]) -> str | Path:
    """The folder that was asked for, or else a default one, checked before any solving."""
    folder = default_folder(name) if out is None else out
    while saved_status(folder) and (held := _input_in(as_folder(folder), scenario, overrides)):
        if out is not None:
            raise ScenarioError(f"--out: saving to {out} would replace {held}, which this run reads. Choose another.")
        folder = f"{folder}-rerun"
    check_destination(folder)
    with noting_trouble():
        warn_if_in_use(folder)
    return folder


def save(result: Result, folder: str | Path) -> str | Path:
    """Returns the folder, or the one beside it that holds the result. If none can, at least its summary is shown."""
    try:
        with noting_trouble():
            return _saved(result, folder)
    except Exception:
        print(result)
        raise


def _saved(result: Result, folder: str | Path) -> str | Path:
    try:
        storage.save(result, folder, machine.cores())
    except KeptElsewhere as kept:
        note(str(kept))
        return kept.path
    except DiskError:
        raise
    except ScenarioError as refusal:  # The folder has changed since it was checked.
        note(str(refusal))
        return storage.save(result, free_name(as_folder(folder)), machine.cores())
    return folder


@contextmanager
def noting_trouble() -> Iterator[None]:
    """Print the warnings about saving as they come."""
    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=SavingWarning)
        warnings.filterwarnings("always", "The figure .* was not saved")
        warnings.showwarning = lambda message, *_, **__: note(str(message))
        yield


def _input_in(folder: Path, scenario: str, overrides: Mapping[str, Any]) -> Path | None:
    """A file in the folder that the command line or the scenario file names."""
    named = list(_files(overrides, Path()))
    if scenario not in presets.presets():
        for file in _files(scenario, Path()):
            named += [file, *_files(read_toml(file), file.parent)]
    return next((file for file in named if any(map(folder.samefile, file.resolve().parents))), None)


def _files(value: Any, start: Path) -> Iterator[Path]:
    if isinstance(value, Mapping):
        for item in value.values():
            yield from _files(item, start)
    elif isinstance(value, str) and os.path.isfile(path := start / os.path.expanduser(value)):  # noqa: PTH111, PTH113 (Path's may raise)
        yield path
