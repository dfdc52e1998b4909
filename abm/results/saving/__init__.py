"""A result as a folder: tables and figures for people, and the state from which it is rebuilt."""

from os import PathLike
from pathlib import Path

from abm.errors import ScenarioError
from abm.results.result import Result
from abm.results.saving import state, summary
from abm.results.saving.atomic import last_whole, replacing
from abm.results.saving.destination import as_folder, check_destination, saved_status
from abm.results.saving.exports import write_figures, write_tables

__all__ = ["check_destination", "load_result", "save", "saved_status"]


def save(result: Result, folder: str | PathLike[str]) -> Path:
    check_destination(folder)
    target = as_folder(folder)
    with replacing(target, check=lambda: check_destination(target)) as draft:
        for stage, place in zip(result._stages, _places(draft, len(result._stages) - 1)):
            state.write(stage, place)
        write_tables(result, draft)
        write_figures(result, draft / "figures")
        summary.write(result, draft)
    return target


def load_result(folder: str | PathLike[str]) -> Result:
    """The result that `Result.save` wrote to a folder. Nothing is solved again.

    Raises `ScenarioError` if a file is damaged, or if the folder is in the format of a later release.
    """
    source = last_whole(as_folder(folder))
    contents = summary.read(source)
    summary.verify(source, contents)
    try:
        first, *later = _places(source, len(contents["surprises"]))
        result = state.read(first, None)
        for place in later:
            result = state.read(place, result)
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise ScenarioError(f"{source}: cannot rebuild the result ({type(error).__name__}: {error})") from error
    return result


def _places(folder: Path, surprises: int) -> list[Path]:
    """Where each stage is kept."""
    return [*(folder / f"before-surprise-{n + 1}" for n in range(surprises)), folder]
