"""Text as people write and save it: encodings, scenario files, and NAME=VALUE settings."""

import codecs
import datetime
import re
import tomllib
from pathlib import Path
from typing import Any

from abm.errors import ScenarioError

MAX_FILE_BYTES = 256 * 2**20

_MARKS = {  # UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2009\u3000−–“”„‘’", '    --"""\'\'', "\ufeff\u200b\x1a")


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark states."""
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def unmarked_utf16(data: bytes) -> str | None:
    """UTF-16 without a mark shows by the zero in every other byte of its Latin letters and digits."""
    start = data[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def unix_lines(text: str) -> str:
    text = text.replace("\r\n", "\n")
    return re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, whatever its encoding and line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot read the scenario file: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise ScenarioError(f"{path}: the limit is {MAX_FILE_BYTES >> 20} MB; put players in population.file")
    text = unix_lines(_decode(raw, path))
    try:
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # Text pasted from a document has curly quotes and hard spaces.
            tables = tomllib.loads(text.translate(_TYPOGRAPHY))
    except RecursionError:
        raise ScenarioError(f"{path}: not valid TOML: lists or tables are nested too deeply") from None
    except ValueError as error:
        raise ScenarioError(f"{path}: not valid TOML: {error}{_show_line(text, str(error))}") from None
    if "\ufffd" in text and (place := re.search(".{0,30}\ufffd.{0,30}", repr(tables))):
        raise ScenarioError(f"{path}: the encoding of ...{place.group()}... is unknown; save it as UTF-8")
    return tables


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """NAME=VALUE as a pair."""
    name, sign, text = (part.strip() for part in assignment.partition("="))
    if not (name and sign and text):
        raise ScenarioError(f"cannot read the setting {assignment!r}: write NAME=VALUE, as in horizon=2")
    return name, parse_value(text)


def parse_value(text: str) -> Any:
    """The value is read as TOML, or else as text; `none` and `null` are None."""
    if text.lower() in ("none", "null"):
        return None
    if re.fullmatch(r"[+-]?(\.[0-9]+|[0-9]+\.)([eE][+-]?[0-9]+)?", text):  # TOML has no .5 or 5.
        return float(text)
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text
    return text if isinstance(value, datetime.date | datetime.time) else value


def _decode(raw: bytes, path: Path) -> str:
    """A legacy code page cannot be told for certain, so its bytes become U+FFFD: harmless in comments."""
    encoding = marked_encoding(raw) or unmarked_utf16(raw) or "utf-8"
    text = raw.decode(encoding, errors="replace").lstrip("\ufeff")
    if re.search("[\0-\x08]", text):
        raise ScenarioError(f"{path}: not a text file. A scenario is TOML; data goes in population.file")
    return text


def _show_line(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]).strip()
    if "\ufffd" in line.partition("#")[0]:
        advice = "The encoding is unknown; save the file as UTF-8."
    elif line.startswith("```"):
        advice = "Remove the ``` lines that came with the pasted text."
    elif "\\" in line:
        advice = "Write a path with / or in single quotes."
    elif re.match(r"[^\"'=#]*(\(|[^\0-\x7f])[^=]*=", line):
        advice = 'Put a key with brackets or non-English letters in quotes, as in "f(x)" or "δ".'
    elif re.search(r"= *-?\d+,\d", line):
        advice = "Write numbers with a decimal point and no thousands separator."
    else:
        advice = "Write key = value, each key once, with formulas and words in quotes and numbers as 0.5."
    return f"\n    {line[:200]}\n{advice}"
