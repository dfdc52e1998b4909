"""What Windows documents of files, imitated."""

import errno
import io
import os
from pathlib import Path

from abm.storage import atomic


def hold_open(monkeypatch, file):
    """As Excel does: the file can be read, but not written, renamed or replaced, and no folder above it renamed."""
    held = Path(file).resolve()
    real_open = io.open

    def refuse(path):
        raise PermissionError(errno.EACCES, "Access is denied", str(path))

    def guarded(rename):
        def call(source, target, **options):
            if held.is_relative_to(Path(source).resolve()) or Path(target).resolve() == held:
                refuse(source)
            rename(source, target, **options)

        return call

    def guarded_open(path, mode="r", *arguments, **options):
        if not isinstance(path, int) and Path(path).resolve() == held and set(mode) & set("wa+"):
            refuse(path)
        return real_open(path, mode, *arguments, **options)

    monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    monkeypatch.setattr(os, "rename", guarded(os.rename))
    monkeypatch.setattr(os, "replace", guarded(os.replace))
    monkeypatch.setattr(io, "open", guarded_open)


def forbid_new_files(monkeypatch, folder):
    """`os.access` still calls the folder writable, as it ignores the lists of access. Returns the attempts."""
    attempts = []
    real_open = os.open

    def guarded_open(path, flags, *arguments, **options):
        if Path(path).is_relative_to(folder) and flags & (os.O_WRONLY | os.O_RDWR):
            attempts.append(path)
            raise PermissionError(errno.EACCES, "Access is denied", str(path))
        return real_open(path, flags, *arguments, **options)

    monkeypatch.setattr(os, "open", guarded_open)
    return attempts
