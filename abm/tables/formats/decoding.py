"""A text file's lines, a block at a time, whatever its encoding and line ends."""

import codecs
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from abm.errors import ScenarioError
from abm.tables.formats.files import MAX_LINE, MAX_ROWS, File
from abm.tables.table import HEADER_ROWS
from abm.util.text import marked_encoding, unix_lines, unmarked_utf16

BLOCK = 2**20  # Characters.

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850")
_STRAY = re.compile("[\udc80-\udcff]")  # A byte that is no UTF-8, as "surrogateescape" passes it on.


@dataclass(frozen=True)
class Text:
    """One reading of a file's bytes."""

    file: File
    encoding: str
    guess: str | None = None  # What to call the encoding, if it is only a guess.
    has_strays: bool = False

    def chunks(self) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(self.encoding)("surrogateescape" if self.has_strays else "strict")
        with self.file.path.open("rb") as stream:
            while data := stream.read(BLOCK):
                yield decoder.decode(data)
        yield decoder.decode(b"", final=True)

    def blocks(self) -> Iterator[list[str]]:
        """Whole lines, without their ends."""
        rest = ""
        for chunk in self.chunks():
            if self.has_strays:
                chunk = _STRAY.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), chunk)
            text = (rest + chunk).lstrip("\ufeff")
            settled = text.rstrip("\r")  # A line feed may follow.
            end = max(settled.rfind("\n"), settled.rfind("\r")) + 1
            rest = text[end:]
            self.file.check(len(rest), MAX_LINE, "characters in a line")
            yield self._lines(text[:end])
        if rest := rest.rstrip("\0\x1a"):
            yield self._lines(rest + "\n")

    def check(self) -> "Text":
        """Raise a UnicodeError unless the whole file is in this encoding."""
        lines = 0
        for chunk in self.chunks():
            lines += chunk.count("\n") or chunk.count("\r")
            self.file.check(lines - HEADER_ROWS, MAX_ROWS, "rows")
        return self

    def _lines(self, text: str) -> list[str]:
        if "\0" in text:
            raise ScenarioError(
                f"population.file: {self.file.name} holds NUL bytes, so it is damaged or is in no format "
                "that can be read. Save it again as CSV."
            )
        return unix_lines(text).split("\n")[:-1]


class Lines:
    """Lines for the csv module. What is left of the current `block` may also be taken at once."""

    def __init__(self, text: Text) -> None:
        self.block: deque[str] = deque()
        self._blocks = filter(None, text.blocks())

    def remain(self) -> bool:
        if not self.block:
            self.block.extend(next(self._blocks, []))
        return bool(self.block)

    def __iter__(self) -> Iterator[str]:
        while self.block or self.remain():
            yield self.block.popleft() + "\n"


def decodings(file: File, encoding: str | None) -> Iterator[Text]:
    """The readings that the bytes allow, likeliest first."""
    with file.path.open("rb") as stream:
        start = stream.read(1_000_000)
    stated = marked_encoding(start) or encoding or unmarked_utf16(start)
    try:
        yield Text(file, stated or "utf-8").check()
        return
    except UnicodeError as error:
        if stated:
            raise ScenarioError(
                f"population.file: {file.name} is not valid {stated} ({getattr(error, 'reason', error)}). "
                "Correct `encoding`, or save the file again as UTF-8."
            ) from None
    mixed = Text(file, "utf-8", "utf-8 with a few bytes of cp1252", has_strays=True)
    strays = foreign = 0
    for chunk in mixed.chunks():
        strays += len(chunk) - len(chunk.encode(errors="ignore").decode())
        foreign += len(chunk) - len(chunk.encode("ascii", "ignore"))
    if 3 * strays <= foreign:
        yield mixed.check()
    for name in _code_pages(start):
        try:
            yield Text(file, name, name).check()
        except UnicodeError:
            continue


def _code_pages(start: bytes) -> list[str]:
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in start.splitlines() if not line.isascii())
    guesses = [match.encoding for match in from_bytes(sample) if not match.encoding.startswith("utf")]
    # Western text has its accents one or two at a time; detection is poor at telling it from its neighbours.
    order = (*guesses, *_CODE_PAGES) if re.search(rb"[\x80-\xff]{3}", sample) else (*_CODE_PAGES, *guesses)
    return list(dict.fromkeys(order))
