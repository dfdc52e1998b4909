"""A sweep's folder: what sweep it belongs to, a file for each finished run, and the table."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from types import CodeType
from typing import Any

import filelock
import pandas as pd

from abm.errors import ScenarioError
from abm.experiments.sweeps.outcome import Measure, Outcome
from abm.experiments.sweeps.plan import Plan
from abm.scenario.scenario import Scenario, tables
from abm.storage.destination import as_folder
from abm.storage.files import as_text

FORMAT_VERSION = 1
TABLE = "sweep.csv"
_MANIFEST, _LOCK, _PARTIAL = "sweep.json", ".sweep.lock", ".sweep.partial"
_ELSEWHERE = "Choose another folder, or delete this one."


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def finished(self, plan: Plan) -> dict[int, Outcome]:
        """The runs on record. A damaged record is left out, so that its run is solved again."""
        outcomes = {}
        for number in range(len(plan.runs)):
            try:
                record = json.loads(self._record(number).read_bytes())
                solved, outcomes[number] = record["scenario"], Outcome(**record["outcome"])
            except (FileNotFoundError, ValueError, KeyError, TypeError):
                continue
            if solved != fingerprint(plan.scenario(number)):
                raise ScenarioError(
                    f"{self.path} holds a different sweep: its run {number} had other players or settings. "
                    f"Has a data file changed? {_ELSEWHERE}"
                )
        return outcomes

    def record(self, number: int, scenario: str, outcome: Outcome) -> None:
        record = {"scenario": scenario, "outcome": dataclasses.asdict(outcome)}
        self._write(self._record(number), json.dumps(record))

    def save_table(self, table: pd.DataFrame) -> None:
        self._write(self.path / TABLE, table.map(_as_text).rename(columns=_as_text).to_csv(index=False))

    def claim(self, manifest: dict[str, Any]) -> None:
        if (self.path / _MANIFEST).exists():
            self._compare(manifest)
        else:
            self._write(self.path / _MANIFEST, json.dumps(manifest, indent=2))
        (self.path / "runs").mkdir(exist_ok=True)

    def _compare(self, manifest: dict[str, Any]) -> None:
        try:
            found = json.loads((self.path / _MANIFEST).read_bytes())
            differences = [key for key in manifest if found[key] != manifest[key]]
        except (ValueError, KeyError, TypeError):
            raise ScenarioError(
                f"{self.path / _MANIFEST} is damaged, or is from another release or program. {_ELSEWHERE}"
            ) from None
        if differences:
            raise ScenarioError(
                f"{self.path} holds a different sweep: it differs in {', '.join(differences)}. {_ELSEWHERE}"
            )

    def _record(self, number: int) -> Path:
        return self.path / "runs" / f"{number}.json"

    def _write(self, path: Path, text: str) -> None:
        """Whole or not at all, whenever the process is killed."""
        with _explained(self.path):
            with (self.path / _PARTIAL).open("wb") as file:
                file.write(text.encode(errors="replace"))
                file.flush()
                os.fsync(file.fileno())
            (self.path / _PARTIAL).replace(path)


@contextmanager
def open_folder(
    name: str | os.PathLike[str], plan: Plan, measure: Measure | None
) -> Iterator[tuple[Folder, dict[int, Outcome]]]:
    """The folder, locked for this sweep, and the runs that it already holds."""
    folder = Folder(as_folder(name))
    with _explained(folder.path):
        if folder.path.is_file():
            raise ScenarioError(f"{folder.path} is a file. Give a new or empty folder.")
        folder.path.mkdir(parents=True, exist_ok=True)
        held = {entry.name for entry in folder.path.iterdir()} - {_LOCK, _PARTIAL, ".DS_Store"}
        if held and _MANIFEST not in held:
            raise ScenarioError(f"{folder.path} holds {min(held)!r}, and no sweep. Give a new or empty folder.")
        lock = filelock.FileLock(folder.path / _LOCK, blocking=False)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise ScenarioError(f"{folder.path} is in use by a sweep that is still running.") from None
    try:
        with _explained(folder.path):
            folder.claim(_manifest(plan, measure))
            finished = folder.finished(plan)
        yield folder, finished
    finally:
        lock.release()


def fingerprint(scenario: Scenario) -> str:
    """Equal for scenarios with the same economy, settings and players, wherever they came from."""
    written = {key: table for key, table in tables(scenario).items() if key != "name"}
    players = scenario.population.frame().sort_index(axis=1)
    digest = hashlib.sha256(json.dumps([written, list(players)], sort_keys=True).encode())
    digest.update(pd.util.hash_pandas_object(players, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def _manifest(plan: Plan, measure: Measure | None) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "release": version("mfg-growth"),
        "scenario": fingerprint(plan.base),
        "settings": _digest([run.labels for run in plan.runs]),
        "measure": measure and _digest(_essence(measure)),
    }


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _essence(value: Any) -> Any:
    """What a function does, as far as its own code and constants tell, without names and line numbers."""
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, _essence(value.co_consts)]
    if hasattr(value, "__code__"):
        return _essence((value.__code__, value.__defaults__, value.__kwdefaults__))
    if hasattr(value, "func"):  # functools.partial
        return _essence((value.func, value.args, value.keywords))
    if isinstance(value, dict):
        return _essence(tuple(value.items()))
    if isinstance(value, tuple | list | frozenset):
        return list(map(_essence, sorted(value, key=repr) if isinstance(value, frozenset) else value))
    return repr(value) if isinstance(value, str | int | float | None) else type(value).__name__


def _as_text(cell: Any) -> Any:
    return as_text(cell) if isinstance(cell, str) else cell


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ScenarioError(
            f"cannot keep the sweep in {path}: {error.strerror or error}. The runs already there are safe."
        ) from None
