"""Take a table out of its wrappings: zip, tar, gzip, bzip2 and xz, also one within another."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from abm.errors import ScenarioError
from abm.tables.formats.files import MAX_BYTES, File
from abm.util.checks import suggest

# Tables shrink to a tenth or a hundredth. Unpacking up to MAX_BYTES only to refuse would take minutes.
MAX_RATIO = 200
ANY_RATIO_BYTES = 250_000_000
MAX_LAYERS = 4

_BLOCK = 2**20
_PADDING = b"\0\r\n\t \x1a"  # It may follow a compressed stream.
_DECOMPRESSORS = {rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.BZ2Decompressor, rb"\xfd7zXZ\0": lzma.LZMADecompressor}
_ZIP_METHODS = {9: "Deflate64", 93: "Zstandard", 95: "XZ", 98: "PPMd"}  # Some that Python cannot unpack.
_ENCRYPTED = 1  # Among the flags of a zip's entry.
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
            inner = _look_inside(file, packed, None if member is None else str(member), limit, layer)
            if not inner:
                break
            blocks, name = inner
            if name is not None:
                file = File(file.path, f"{file.name}/{name}")
                member = None
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mfg-growth-")))
            file = _copy(blocks, packed, File(folder / "table", file.name), limit)
    else:
        raise ScenarioError(f"population.file: {file.name} is packed over {MAX_LAYERS} times. Unpack it first.")
    if member is not None:
        raise ScenarioError(f"population.unpack: applies only to zip and tar archives, not to {file.name}. Remove it.")
    return file


def _look_inside(
    file: File, packed: IO[bytes], member: str | None, limit: int, stack: ExitStack
) -> tuple[Iterator[bytes], str | None] | None:
    """What the file holds, with its name if it has one; or None if the file is no archive."""
    start = file.start()
    for kind, signature in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise ScenarioError(f"population.file: {file.name} is a {kind} archive. Unpack it first.")
    if start.startswith(b"\x1f\x8b"):
        return _blocks(stack.enter_context(gzip.GzipFile(fileobj=packed))), None
    for pattern, decompressor in _DECOMPRESSORS.items():
        if re.match(pattern, start):
            return _streams(packed, decompressor), None
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = stack.enter_context(zipfile.ZipFile(packed))
        entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
        if file.workbook():
            _check_unpacked(file, sum(entry.file_size for entry in entries.values()), limit)
            for entry in entries.values():
                _open_entry(file, archive, entry).close()
            return None
        name = _choose(file, entries, member)
        _check_unpacked(file, entries[name].file_size, limit)
        return _blocks(stack.enter_context(_open_entry(file, archive, entries[name]))), name
    if start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:257]:
        tar = stack.enter_context(tarfile.TarFile(fileobj=packed))
        name = _choose(file, [entry.name for entry in tar if entry.isfile()], member)
        if stream := tar.extractfile(name):
            return _blocks(stream), name
    return None


def _blocks(stream: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    return iter(partial(stream.read, _BLOCK), b"")


def _streams(packed: IO[bytes], new_decompressor: Callable[[], Any]) -> Iterator[bytes]:
    """Every stream of a bzip2 or xz file. Python's own files end in silence at padding, or at a damaged stream."""
    data = b""
    while data := data or packed.read(io.DEFAULT_BUFFER_SIZE):
        data = data.lstrip(_PADDING)
        if not data:
            continue
        decompressor = new_decompressor()
        yield decompressor.decompress(data, _BLOCK)
        while not decompressor.eof:
            data = packed.read(io.DEFAULT_BUFFER_SIZE) if decompressor.needs_input else b""
            if decompressor.needs_input and not data:
                raise EOFError("the file ends within a compressed stream")
            yield decompressor.decompress(data, _BLOCK)
        data = decompressor.unused_data


def _open_entry(file: File, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    if entry.flag_bits & _ENCRYPTED:
        raise ScenarioError(f"population.file: {file.name} is protected by a password. Unpack it first.")
    try:
        return archive.open(entry)
    except NotImplementedError:
        method = _ZIP_METHODS.get(entry.compress_type, f"method {entry.compress_type}")
        remedy = "Open it in a spreadsheet program and save it again" if file.workbook() else "Unpack it first"
        raise ScenarioError(
            f"population.file: {file.name} is compressed with {method}, which Python cannot unpack. {remedy}."
        ) from None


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


def _copy(blocks: Iterator[bytes], packed: IO[bytes], file: File, limit: int) -> File:
    with file.path.open("wb", buffering=0) as copy:
        for block in blocks:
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
