"""Where a result may be saved."""

import os
import warnings
from os import PathLike
from pathlib import Path

from abm.errors import ScenarioError
from abm.storage import summary
from abm.storage.troubles import SavingWarning, explained, first_in_use, free_name, is_litter
from abm.util.machine import check_writable


def as_folder(folder: str | PathLike[str]) -> Path:
    """The absolute path, with links followed."""
    name = os.fspath(folder) if isinstance(folder, str | PathLike) else None
    if not isinstance(name, str) or not name or "\0" in name:
        raise ScenarioError(f"folder: must be the path of a folder, not {repr(folder)[:200]}")
    return Path(os.path.realpath(os.path.expanduser(name)))  # noqa: PTH111 (Path's raises for an unknown user)


def check_destination(folder: str | PathLike[str], *, edits: bool = True) -> None:
    """Raise `ScenarioError` unless the folder can be written and is new, empty, or an untouched result.

    Looking for `edits` means reading every file.
    """
    target = as_folder(folder)
    try:
        nearest = next(path for path in (target, *target.parents) if path.exists() or path.is_symlink())
        if not nearest.is_dir():
            raise ScenarioError(f"{nearest}: this is not a folder. Save somewhere else.")
        if nearest == target:
            _check_contents(target, edits)
            _check_replaceable(target)
        check_writable(target.parent if nearest == target else nearest)
    except OSError as error:
        raise explained(error, f"{target}: cannot save here ({error.strerror}). Choose another folder.") from None


def warn_if_in_use(folder: str | PathLike[str]) -> None:
    """To be called before solving, while there is time to close the file."""
    target = as_folder(folder)
    if target.is_dir() and (held := first_in_use([*target.rglob("*"), target])):
        message = f"{held} is open in another program. Close it, or the result will go to {free_name(target)}."
        warnings.warn(message, SavingWarning, stacklevel=2)


def saved_status(folder: str | PathLike[str]) -> str | None:
    """The status of the result that the folder holds, if it holds one."""
    try:
        return str(summary.read(as_folder(folder))["status"])
    except ScenarioError:
        return None


def _check_replaceable(target: Path) -> None:
    for applies, what in (
        (target == Path.cwd().resolve(), "the working directory"),
        (os.path.ismount(target), "the top of a drive"),
    ):
        if applies:
            raise ScenarioError(
                f"{target}: saving replaces the whole folder, and this is {what}. "
                f"Save in a folder of its own, such as {target / 'result'}."
            )
    if not os.access(target, os.W_OK):
        raise ScenarioError(f"{target}: the folder is read-only. Choose another folder.")


def _check_contents(target: Path, edits: bool) -> None:
    remedy = "Nothing there was changed. Choose another folder"
    if all(is_litter(path.name) for path in target.iterdir()):
        return
    if not (target / summary.NAME).exists():
        raise ScenarioError(f"{target}: the folder is not empty, and is not a saved result. {remedy}.")
    try:
        files = summary.read(target)["files"]
    except ScenarioError as error:
        raise ScenarioError(f"{error} {remedy}.") from None
    folders = {parent.as_posix() for name in files for parent in Path(name).parents}
    for path in target.rglob("*"):
        name = path.relative_to(target).as_posix()
        if any(map(is_litter, name.split("/"))):
            continue
        if path.is_symlink() or name not in (folders if path.is_dir() else {*files, summary.NAME}):
            cause = "is not part of the result saved there"
        elif edits and name in files and summary.checksum(path) != files[name]:
            cause = "has changed since it was saved"
        else:
            continue
        raise ScenarioError(f"{target}: {name} {cause}, and would be lost. {remedy}, or move it away.")
