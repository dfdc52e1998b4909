"""Replace a folder or a file in one step, so that a kill or a full disk leaves the old one whole."""

import ctypes
import hashlib
import os
import secrets
import shutil
import socket
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from abm.errors import ScenarioError
from abm.storage.troubles import KeptElsewhere, first_in_use, free_name


@contextmanager
def replacing(target: Path, check: Callable[[], None]) -> Iterator[Path]:
    """Yield an empty folder to fill, which then takes the place of `target`. `check` must pass before and after.

    A filled folder that cannot take that place is kept beside it, and `KeptElsewhere` says where.
    """
    check()
    target.parent.mkdir(parents=True, exist_ok=True)
    _recover(target)
    draft = _new_draft(target)
    try:
        yield draft
        for path in [*draft.rglob("*"), draft]:
            flush(path)
        try:
            check()
            _install(draft, target)
        except (OSError, ScenarioError) as error:
            raise _kept(draft, target, error) from error
        flush(target.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _kept(draft: Path, target: Path, error: Exception) -> KeptElsewhere:
    """Give the draft a visible name, and make the error that tells of it."""
    place = free_name(target)
    try:
        draft.rename(place)
    except OSError:  # A virus scanner holds one of the new files.
        shutil.copytree(draft, place)
    if isinstance(error, ScenarioError):
        cause = str(error)
    elif held := first_in_use([*target.rglob("*"), target]):
        cause = f"{held} is open in another program."
    else:
        cause = f"{getattr(error, 'strerror', None) or error}. Is one of its files open in another program?"
    kept = KeptElsewhere(f"The result is saved in {place}, as it could not take the place of {target}. {cause}")
    kept.path = place
    return kept


def write_whole(path: Path, contents: bytes, draft: Path) -> None:
    """Write one file by way of `draft`, which must be on the same drive."""
    draft.write_bytes(contents)
    flush(draft)
    draft.replace(path)


def amend(target: Path, files: Mapping[str, bytes]) -> None:
    """Write these files into a folder, in order. A kill leaves nothing else there."""
    draft = _new_draft(target)
    try:
        for name, contents in files.items():
            write_whole(target / name, contents, draft / name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def last_whole(target: Path) -> Path:
    """`target`, or where it was set aside if a kill came between the two renames of `_install`."""
    aside = _aside(target)
    return aside if os.path.isdir(aside) and not os.path.lexists(target) else target  # noqa: PTH112 (never raises)


def _install(draft: Path, target: Path) -> None:
    """Put `draft` at `target`. The old folder, if any, ends up at `draft`."""
    if not target.exists():
        draft.rename(target)
        return
    shutil.copymode(target, draft)
    if not _exchange(draft, target):
        aside = _aside(target)
        try:
            target.rename(aside)
            draft.rename(target)
        finally:
            with suppress(OSError):  # What stays aside is found by `last_whole`, and cleared up by `_recover`.
                aside.rename(draft if target.exists() else target)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one system call, where the system and the file system have one."""
    if sys.platform == "win32":
        return False
    libc = ctypes.CDLL(None)
    one, other = map(os.fsencode, (first, second))
    if hasattr(libc, "renameat2"):
        return libc.renameat2(-100, one, -100, other, 2) == 0  # AT_FDCWD, RENAME_EXCHANGE
    return hasattr(libc, "renamex_np") and libc.renamex_np(one, other, 2) == 0  # RENAME_SWAP


def _recover(target: Path) -> None:
    """Undo what a killed save left behind. Drafts of living processes and of other machines stay."""
    if last_whole(target) != target:
        _aside(target).rename(target)
    shutil.rmtree(_aside(target), ignore_errors=True)
    prefix = _draft_prefix(target)
    for path in target.parent.glob(".*"):
        process = path.name.removeprefix(prefix).partition("-")[0]
        if path.name.startswith(prefix) and process.isdecimal() and not psutil.pid_exists(int(process)):
            shutil.rmtree(path, ignore_errors=True)


def _new_draft(target: Path) -> Path:
    draft = target.with_name(f"{_draft_prefix(target)}{os.getpid()}-{secrets.token_hex(4)}")
    draft.mkdir()
    return draft


def _aside(target: Path) -> Path:
    return target.parent / f".mfg-growth-{_digest(target.name)}-earlier"


def _draft_prefix(target: Path) -> str:
    return f".mfg-growth-{_digest(target.name)}-draft-{_digest(socket.gethostname())}-"


def _digest(name: str) -> str:
    """A stand-in of fixed length, since the name itself may be as long as the file system allows."""
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:12]


def flush(path: Path) -> None:
    """Wait until a file or a folder is on the disk. Not every system can do so for a folder."""
    is_folder = path.is_dir()
    with suppress(*[OSError] * is_folder):
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
