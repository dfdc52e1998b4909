"""Where a command saves: never in place of a file that it has read."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from abm import presets
from abm.errors import ScenarioError
from abm.storage.destination import as_folder, check_destination, saved_status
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
    return folder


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
