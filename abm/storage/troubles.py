"""What stands in the way of saving, through no fault of the input: the disk, and other programs."""

import errno
import os
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path

from abm.errors import ScenarioError

# What programs leave in a folder that they only show, in lower case.
_LITTER = (
    ".ipynb_checkpoints",  # Jupyter
    ".ds_store",  # macOS
    "._*",
    "thumbs.db",  # Windows
    "desktop.ini",
    "*:zone.identifier",
    ".directory",  # KDE
    "~$*",  # Excel, while a file is open
    ".~lock.*#",  # LibreOffice
)
_DISK_FAULTS = errno.ENOSPC, errno.EDQUOT, errno.EIO


class DiskError(OSError, ScenarioError):
    """The disk is full or faulty. Code that catches a refused folder catches this too."""


class KeptElsewhere(OSError, ScenarioError):
    """Finished work could not take its place, and is at `path`."""

    path: Path


class SavingWarning(UserWarning):
    """Work will not be, or was not, saved under the name that was asked for."""


def explained(error: OSError, message: str) -> ScenarioError:
    """The error to raise in place of the system's: the user's choice of folder is at fault, unless the disk is."""
    return DiskError(message) if error.errno in _DISK_FAULTS else ScenarioError(message)


def is_litter(name: str) -> bool:
    return any(fnmatchcase(name.lower(), pattern) for pattern in _LITTER)


def first_in_use(paths: Iterable[Path]) -> Path | None:
    """A file or folder that another program holds. Windows then lets nobody write to it or rename it."""
    for path in paths:
        try:
            path.rename(path)
            if path.is_file() and os.access(path, os.W_OK):
                path.open("r+b").close()
        except PermissionError:
            return path
        except OSError:
            continue  # Saving will report any other trouble.
    return None


def free_name(path: Path, suffix: str = "") -> Path:
    """The first of NAME-new, NAME-new-2, ... that is not taken, before any `suffix`."""
    stem = path.name.removesuffix(suffix)
    candidate = path.with_name(f"{stem}-new{suffix}")
    count = 1
    while os.path.lexists(candidate):
        count += 1
        candidate = path.with_name(f"{stem}-new-{count}{suffix}")
    return candidate
