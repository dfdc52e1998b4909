"""Take a table out of its wrappings: zip, tar, gzip, bzip2 and xz, also one within another."""

import importlib
import re
import tarfile
import tempfile
import zipfile
from collections.abc import Collection
from contextlib import ExitStack
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import IO

from abm.errors import ScenarioError
from abm.tables.formats.files import MAX_BYTES, File
from abm.util.checks import suggest

# Tables shrink to a tenth or a hundredth. Unpacking up to MAX_BYTES only to refuse would take minutes.
MAX_RATIO = 200
ANY_RATIO_BYTES = 250_000_000
MAX_LAYERS = 4

_COMPRESSIONS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)", "lzma": rb"\xfd7zXZ\0"}
_UNSUPPORTED = {"7z": b"7z\xbc\xaf", "RAR": b"Rar!\x1a", "Zstandard": b"\x28\xb5\x2f\xfd"}
_NO_TABLE = re.compile(
    r"(^|/)(__MACOSX/|\.[^./]|~\$|(read_?me|licen[cs]e|thumbs\.db|desktop\.ini)[^/]*$)"
    r"|\.(pdf|docx?|odt|rtf|html?|md|xml|json|png|jpe?g|do|dct|sps|sas|sas7bcat|r|py|log)$",
    re.I,
)


def unpack(path: Path, member: str | int | None, stack: ExitStack) -> File:
    """The file itself, or a copy of the table within it that lasts as long as `stack`."""
    file = File(path, path.name)
    limit = min(MAX_BYTES, max(ANY_RATIO_BYTES, MAX_RATIO * path.stat().st_size))
    for _ in range(MAX_LAYERS + 1):
        with ExitStack() as layer:
            packed = layer.enter_context(file.path.open("rb"))
            if not (inner := _look_inside(file, packed, None if member is None else str(member), limit, layer)):
                break
            stream, name = inner
            if name is not None:
                file, member = File(file.path, f"{file.name}/{name}"), None
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mfg-growth-")))
            file = _copy(stream, packed, File(folder / "table", file.name), limit)
    else:
        raise ScenarioError(f"population.file: {file.name} is packed over {MAX_LAYERS} times. Unpack it first.")
    if member is not None:
        raise ScenarioError(f"population.unpack: applies only to zip and tar archives, not to {file.name}. Remove it.")
    return file


def _look_inside(
    file: File, packed: IO[bytes], member: str | None, limit: int, stack: ExitStack
) -> tuple[IO[bytes], str | None] | None:
    """What the file holds, with its name if it has one; or None if the file is no archive."""
    start = file.start()
    for kind, signature in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise ScenarioError(f"population.file: {file.name} is a {kind} archive. Unpack it first.")
    for module, signature in _COMPRESSIONS.items():
        if re.match(signature, start):
            return stack.enter_context(importlib.import_module(module).open(packed)), None
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = stack.enter_context(zipfile.ZipFile(packed))
        entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
        if file.workbook():
            _check_unpacked(file, sum(entry.file_size for entry in entries.values()), limit)
            return None
        name = _choose(file, entries, member)
        _check_unpacked(file, entries[name].file_size, limit)
        return stack.enter_context(archive.open(name)), name
    if start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:257]:
        tar = stack.enter_context(tarfile.TarFile(fileobj=packed))
        name = _choose(file, [entry.name for entry in tar if entry.isfile()], member)
        if stream := tar.extractfile(name):
            return stream, name
    return None


def _choose(file: File, names: Collection[str], member: str | None) -> str:
    tables = [name for name in names if not _NO_TABLE.search(name)]
    if member is None:
        fit = tables
    elif member in names:
        fit = [member]
    else:
        fit = [name for name in tables if fnmatchcase(name, member) or fnmatchcase(PurePosixPath(name).name, member)]
    if len(fit) == 1:
        return fit[0]
    shown = list(fit or names)
    listed = ", ".join(shown[:25]) + f" and {len(shown) - 25:,} more" * (len(shown) > 25) or "nothing"
    if fit:
        raise ScenarioError(
            f'population.unpack: {file.name} holds several tables: {listed}. Choose one, as in unpack = "{fit[0]}".'
        )
    if member is None:
        raise ScenarioError(f"population.file: {file.name} holds no table. It holds: {listed}.")
    raise ScenarioError(
        f"population.unpack: {file.name} has no {member!r}{suggest(member, names)}. It holds: {listed}."
    )


def _copy(stream: IO[bytes], packed: IO[bytes], file: File, limit: int) -> File:
    with file.path.open("wb", buffering=0) as copy:
        while block := stream.read(2**20):
            allowed = min(limit, max(ANY_RATIO_BYTES, MAX_RATIO * packed.tell()))  # For the part read so far.
            _check_unpacked(file, copy.tell() + len(block), allowed)
            try:
                is_written = copy.write(block) == len(block)
            except OSError:
                is_written = False
            if not is_written:
                raise ScenarioError(
                    f"population.file: no room to unpack {file.name} in {tempfile.gettempdir()}. "
                    "Free some space there, or set TMPDIR to another folder."
                )
    return file


def _check_unpacked(file: File, size: int, limit: int) -> None:
    if size > limit and limit < MAX_BYTES:
        raise ScenarioError(
            f"population.file: {file.name} unpacks to over {limit:,} bytes, at more than {MAX_RATIO} to 1, the limit. "
            "If it is a table, unpack it yourself or save it as CSV."
        )
    file.check(size, limit, "bytes, once unpacked")
