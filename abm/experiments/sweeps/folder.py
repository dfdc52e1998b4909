"""A sweep's folder: what sweep it belongs to, a file for each finished run, and the table."""

import dataclasses
import json
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from abm.errors import ScenarioError
from abm.experiments.sweeps import manifest
from abm.experiments.sweeps.fingerprints import fingerprint, measure_fingerprint
from abm.experiments.sweeps.outcome import FIGURES, REPORT, Measure, Outcome
from abm.experiments.sweeps.plan import Plan
from abm.market.status import Status
from abm.storage.atomic import write_whole
from abm.storage.destination import as_folder
from abm.storage.files import as_csv, as_json, is_intact, sealed
from abm.storage.troubles import SavingWarning, explained, first_in_use, free_name, is_litter

TABLE = "sweep.csv"
_MANIFEST = "sweep.json"
_LOCK = ".sweep.lock"
_PARTIAL = ".sweep.partial"
_ELSEWHERE = "Choose another folder, or delete this one."
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


class Folder:
    def __init__(self, path: Path, plan: Plan, measure: Measure | None) -> None:
        """Claim the folder for this sweep, or refuse it and change nothing."""
        self.path = path
        self._plan = plan
        self._measure = measure
        self._manifest = manifest.describe(plan, measure)
        if (path / _MANIFEST).exists():
            self._manifest = self._same_as(self._manifest)
        self.finished = self._finished()
        self._write(_MANIFEST, as_json(self._manifest))
        (path / "runs").mkdir(exist_ok=True)
        if held := first_in_use([path / TABLE]):
            spare = free_name(held, held.suffix)
            message = f"{held} is open in another program. Close it, or the table will go to {spare}."
            warnings.warn(message, SavingWarning, stacklevel=2)

    def record(self, number: int, scenario: str, outcome: Outcome) -> None:
        record = {"scenario": scenario, "outcome": _encoded(dataclasses.asdict(outcome))}
        self._write(f"runs/{number}.json", as_json(sealed(record)))

    def save_table(self, table: pd.DataFrame) -> None:
        """Under another name, if the usual one is that of a file in use."""
        usual = self.path / TABLE
        with _explained(self.path):
            try:
                write_whole(usual, as_csv(table), self.path / _PARTIAL)
            except PermissionError:
                spare = free_name(usual, usual.suffix)
                write_whole(spare, as_csv(table), self.path / _PARTIAL)
                message = f"The table is saved as {spare}, since {TABLE} is open in another program or protected."
                warnings.warn(message, SavingWarning, stacklevel=3)

    def note_measure(self) -> None:
        """Remember the state that `measure` has left itself in."""
        known = self._manifest["measure"]
        if known and (state := measure_fingerprint(self._measure)) not in known:
            known.append(state)
            self._write(_MANIFEST, as_json(self._manifest))

    def _same_as(self, wanted: manifest.Manifest) -> manifest.Manifest:
        try:
            found = json.loads((self.path / _MANIFEST).read_bytes())
            if found["format_version"] == 1:
                found = manifest.upgraded(found, wanted, self._plan, self._measure)
            is_newer = found["format_version"] > manifest.FORMAT_VERSION
            differences = [] if is_newer else manifest.differences(found, wanted)
        except _DAMAGE:
            raise ScenarioError(f"{self.path / _MANIFEST} is damaged, or is not a sweep's. {_ELSEWHERE}") from None
        if is_newer:
            raise ScenarioError(f"{self.path} is in a newer format than this release reads. Upgrade mfg-growth.")
        if differences:
            raise ScenarioError(
                f"{self.path} holds a different sweep: it differs in {', '.join(differences)}. {_ELSEWHERE}"
            )
        return found

    def _finished(self) -> dict[int, Outcome]:
        """The runs on record. A damaged record is left out, so that its run is solved again."""
        outcomes = {}
        names = {file.name for file in self.path.glob("runs/*.json")}
        first_solver = self._manifest.get(manifest.FIRST_SOLVER)
        for number in (n for n in range(len(self._plan.runs)) if f"{n}.json" in names):
            try:
                solved, outcomes[number] = _read(self.path / "runs" / f"{number}.json", bool(first_solver))
            except _DAMAGE:
                continue
            scenario = self._plan.scenario(number)
            if all(solved != fingerprint(scenario, solver) for solver in (None, first_solver, scenario.solver.plain())):
                raise ScenarioError(
                    f"{self.path} holds a different sweep: its run {number} had other players or settings. "
                    f"Has a data file changed? {_ELSEWHERE}"
                )
        return outcomes

    def _write(self, name: str, contents: bytes) -> None:
        with _explained(self.path):
            write_whole(self.path / name, contents, self.path / _PARTIAL)


@contextmanager
def open_folder(name: str | os.PathLike[str], plan: Plan, measure: Measure | None) -> Iterator[Folder]:
    """The folder, locked for this sweep."""
    path = as_folder(name)
    with _explained(path):
        if path.is_file():
            raise ScenarioError(f"{path} is a file. Give a new or empty folder.")
        path.mkdir(parents=True, exist_ok=True)
        held = {entry.name for entry in path.iterdir() if not is_litter(entry.name)} - {_LOCK, _PARTIAL}
        if held and _MANIFEST not in held:
            raise ScenarioError(f"{path} holds {min(held)!r}, and no sweep. Give a new or empty folder.")
        lock = filelock.FileLock(path / _LOCK)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise ScenarioError(f"{path} is in use by a sweep that is still running.") from None
        except NotImplementedError:
            raise ScenarioError(
                f"{path} is on a file system that cannot lock files, so two sweeps might mix their runs. "
                "Choose a folder on another drive."
            ) from None
    try:
        with _explained(path):
            folder = Folder(path, plan, measure)
        try:
            yield folder
        finally:
            with suppress(ScenarioError):
                folder.note_measure()
    finally:
        lock.release()


def _read(file: Path, may_be_unsealed: bool) -> tuple[str, Outcome]:
    """A run's fingerprint and outcome. A record of format 1 has no checksum, so only its shape can be checked."""
    record = json.loads(file.read_bytes())
    if not (is_intact(record) or (may_be_unsealed and record.keys() == {"scenario", "outcome"})):
        raise ValueError("the checksum differs")
    outcome = Outcome(**_decoded(record["outcome"]))
    names = {*FIGURES, *outcome.values} - {*REPORT}
    figures = [outcome.values[name] for name in names if Status(outcome.status).ok]
    if not all(isinstance(x, int | float) for x in [outcome.values["iterations"], *figures]):
        raise ValueError("a figure is no number")
    return record["scenario"], dataclasses.replace(outcome, measured={**outcome.measured})


def _encoded(value: Any) -> Any:
    """JSON has no NaN or infinity, so they are written as in {"not finite": "nan"}."""
    if isinstance(value, dict):
        return {key: _encoded(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_encoded, value))
    return {"not finite": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _decoded(value: Any) -> Any:
    match value:
        case {"not finite": "nan" | "inf" | "-inf" as text}:
            return float(text)
        case dict():
            return {key: _decoded(item) for key, item in value.items()}
        case list():
            return list(map(_decoded, value))
    return value


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except ScenarioError:  # A full disk that has been explained is an `OSError` too.
        raise
    except OSError as error:
        message = f"cannot keep the sweep in {path}: {error.strerror or error}. The runs already there are safe."
        raise explained(error, message) from None
