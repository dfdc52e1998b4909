"""A result as a folder: tables and figures for people, and the state from which it is rebuilt."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from os import PathLike
from pathlib import Path

import pandas as pd

from abm.errors import ScenarioError
from abm.results.tabulated import Tabulated
from abm.storage import state, summary
from abm.storage.atomic import amend, flush, last_whole, replacing
from abm.storage.destination import as_folder, check_destination, saved_status
from abm.storage.exports import drawing, prepare, write_tables
from abm.storage.files import as_csv
from abm.storage.state import Kind

__all__ = ["add_table", "check_destination", "load", "save", "saved_status"]


def save(result: Tabulated, folder: str | PathLike[str], processes: int = 1) -> Path:
    """With several `processes`, forks of this one draw the figures. Only a program that owns its threads may ask."""
    target = as_folder(folder)
    with replacing(target, check=lambda: check_destination(target)) as draft:
        with ThreadPoolExecutor(2) as writers:
            stages = zip(result.stages, _places(draft, len(result.stages) - 1))
            written = [writers.submit(_settled, state.write, *stage) for stage in stages]
            prepare(result)
            if processes > 1:
                wait(written)  # A fork would inherit the locks that a writer holds.
            with drawing(result, draft / "figures", processes):
                written.append(writers.submit(_settled, write_tables, result, draft))
        summary.write(result, draft, {path: x for files in written for path, x in files.result().items()})
    return target


def add_table(folder: str | PathLike[str], name: str, table: pd.DataFrame) -> None:
    """Add a CSV file to a saved result. The summary goes first, since a table that it lists may be absent."""
    target, text = as_folder(folder), as_csv(table)
    amend(target, {summary.NAME: summary.with_table(summary.read(target), name, text), name: text})


def load(folder: str | PathLike[str], kind: type[Kind]) -> Kind:
    """The solution in a folder, as an instance of `kind`."""
    source = last_whole(as_folder(folder))
    contents = summary.read(source)
    summary.verify(source, contents)
    try:
        first, *later = _places(source, len(contents["surprises"]))
        result = state.read(first, None, kind)
        for place in later:
            result = state.read(place, result, kind)
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise ScenarioError(f"{source}: cannot rebuild the result ({type(error).__name__}: {error})") from error
    return result


def _settled(write: Callable[[Tabulated, Path], list[Path]], result: Tabulated, folder: Path) -> dict[Path, str]:
    """Write some files through to the disk, and give their checksums."""
    paths = write(result, folder)
    for path in paths:
        flush(path)
    return {path: summary.checksum(path) for path in paths}


def _places(folder: Path, surprises: int) -> list[Path]:
    """Where each stage is kept."""
    return [*(folder / f"before-surprise-{n + 1}" for n in range(surprises)), folder]
