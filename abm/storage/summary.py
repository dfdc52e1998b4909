"""summary.json: the outcome in brief, the format's version, and a checksum of every file."""

import hashlib
import json
import math
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path, PurePosixPath
from typing import Any

from abm.errors import ScenarioError
from abm.results.solution import Solution
from abm.storage.files import as_json, is_intact, sealed, write_json

NAME = "summary.json"
FORMAT_VERSION = 4
_PACKAGES = ("mfg-growth", "mesa", "numpy", "scipy", "sympy", "numba", "pandas", "pyarrow", "matplotlib")
_TEXT = (".csv", ".json", ".toml")
_EXPORTS = ("market", "history", "players", "welfare", "inequality", "regret", "calibration", "optimisation")
_MOST_BYTES = 2**24


def write(result: Solution, folder: Path, checksums: Mapping[Path, str]) -> None:
    """The files that have no `checksums` yet are read for them."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    contents = {
        "format_version": FORMAT_VERSION,
        "name": result.scenario.name,
        "status": str(result.status),
        "converged": result.converged,
        "iterations": result.iterations,
        "message": result.message,
        "unbounded_at_horizon": bool(result.unbounded_at_horizon),
        "accuracy": {name: x if math.isfinite(x) else None for name, x in result.accuracy.items()},
        "engine": result.engine,
        "counts": result.counts,
        "methods": result.methods,
        "surprises": result.timeline.starts[1:].tolist(),
        "versions": {"python": platform.python_version(), **{name: _version(name) for name in _PACKAGES}},
        "files": {path.relative_to(folder).as_posix(): checksums.get(path) or checksum(path) for path in files},
    }
    write_json(folder / NAME, sealed(contents))


def with_table(contents: Mapping[str, Any], name: str, table: bytes) -> bytes:
    """The summary's file, with one more CSV file listed in it."""
    listed = contents["files"] | {name: hashlib.sha256(table.replace(b"\r", b"")).hexdigest()}
    return as_json(sealed({**contents, "files": listed}))


def read(folder: Path) -> dict[str, Any]:
    """The summary, if it is intact and in a format that this release knows."""
    path = folder / NAME
    try:
        if not path.is_file():
            cause = f"there is no {NAME}, so this is not a saved result" if folder.is_dir() else "no such folder"
            advice = " Give the folder that holds this file." * folder.is_file()
            raise ScenarioError(f"{folder}: {cause}.{advice}")
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot be read ({error.strerror}).") from None
    try:
        contents = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise ScenarioError(f"{path}: the file is damaged; it is not valid JSON ({error}).") from None
    version = contents.get("format_version") if isinstance(contents, dict) else None
    if type(version) is not int or version < 1:
        raise ScenarioError(f"{path}: there is no valid format_version, so it is damaged or not a result's.")
    if version > FORMAT_VERSION:
        raise ScenarioError(
            f"{path}: format_version {version} is newer than this release reads ({FORMAT_VERSION}). "
            "Upgrade mfg-growth to open it."
        )
    if not is_intact(contents) or not _lists_own_files(contents.get("files")):
        raise ScenarioError(f"{path}: the file is damaged or was edited; it does not match its checksum.")
    del contents["checksum"]
    return contents


def verify(folder: Path, contents: Mapping[str, Any]) -> None:
    """Refuse a file that differs from what was saved. Tables and figures may be absent."""
    for name, expected in contents["files"].items():
        path = folder / name
        is_export = name.startswith("figures/") or name.partition(".")[0] in _EXPORTS
        remedy = "Loading does not need it: move it out of the folder" if is_export else "Restore it from a copy"
        try:
            if path.is_file() and checksum(path) != expected:
                raise ScenarioError(
                    f"{path}: the file is damaged or was edited; it does not match its checksum. {remedy}."
                )
            if not (is_export or path.is_file()):
                raise ScenarioError(f"{path}: the file is missing, so the result is damaged. {remedy}.")
        except OSError as error:
            raise ScenarioError(f"{path}: cannot be read ({error.strerror}).") from None


def checksum(path: Path) -> str:
    """SHA-256. Text is taken without carriage returns, which git and file transfers add on Windows."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(2**20):
            digest.update(block.replace(b"\r", b"") if path.suffix in _TEXT else block)
    return digest.hexdigest()


def _lists_own_files(files: Any) -> bool:
    return isinstance(files, dict) and not any({"/", ".."} & {*PurePosixPath(name).parts} for name in files)


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
