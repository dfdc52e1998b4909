"""The command line's text as overrides, a sweep's values, and ranges."""

import re
from decimal import Decimal
from typing import Any

from abm.economy.parser import parse_formula
from abm.errors import ScenarioError
from abm.util.text import parse_assignment, parse_value

_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")
_MAX_COUNT = 100_000
_ARITHMETIC = re.compile(r"(?=.*\d)(?:[\d\s.+*/^()-]|(?<=\d)[eE]|sqrt|log|ln|exp)+")
_TAKES_TEXT = re.compile(r"(population\.)?(name|population|file|sheet|unpack|(where|exclude|columns)\..*)")


def overrides(assignments: list[str] | None, population: str | None) -> dict[str, Any]:
    pairs = [(name, _worked_out(name, value)) for name, value in map(parse_assignment, assignments or [])]
    return _each_once(pairs + [("population", population)] * (population is not None))


def varied(assignments: list[str]) -> dict[str, list[Any]]:
    """Each NAME=VALUES as a name and its list."""
    pairs = []
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        parts = _split(text)
        if not (name and all(parts)):
            raise ScenarioError(f"cannot read --vary {assignment!r}: write NAME=VALUES, as in horizon=1,2,5")
        values = [value for part in parts for value in _values(name, part)]
        is_bracketed = len(values) == 1 and isinstance(values[0], list)
        pairs.append((name, values[0] if is_bracketed else values))
    return _each_once(pairs)


def ranges(assignments: list[str], option: str = "--fit") -> dict[str, Any]:
    """Each NAME=LOW:HIGH, or NAME=LOW,HIGH, as a name and its two ends."""
    pairs = []
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        ends = re.split("[:,]", text.strip("[]"))
        if not name or len(ends) != 2:
            raise ScenarioError(f"cannot read {option} {assignment!r}: write NAME=LOW:HIGH, as in b=0.1:0.9")
        pairs.append((name, tuple(_worked_out(name, parse_value(end.strip())) for end in ends)))
    return _each_once(pairs)


def _worked_out(name: str, value: Any) -> Any:
    """Arithmetic such as 1/3 as its number, except where it may be text, as in sheet=2019/20."""
    if isinstance(value, str) and _ARITHMETIC.fullmatch(value) and not _TAKES_TEXT.fullmatch(name):
        return float(parse_formula(value, (), name))
    return value


def _each_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = [name for name, _ in pairs]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ScenarioError(f"{twice}: it is given twice. Keep one")
    return dict(pairs)


def _split(text: str) -> list[str]:
    """The parts between the commas that are outside brackets and quotes."""
    parts = [""]
    depth = 0
    for token in re.findall(r"""  "[^"]*" | '[^']*' | .  """, text, re.VERBOSE | re.DOTALL):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _values(name: str, text: str) -> list[Any]:
    """One value, or a range. Its arithmetic is decimal, so that 0.1:0.5:5 holds 0.3 exactly as typed."""
    if not (match := _RANGE.fullmatch(text)):
        return [_worked_out(name, parse_value(text))]
    start, stop = Decimal(match[1]), Decimal(match[2])
    count = Decimal(match[3]) if match[3] else stop - start + 1
    if not 2 <= count <= _MAX_COUNT or count != int(count) or not (match[3] or start == int(start)):
        raise ScenarioError(
            f"{name}: cannot read the range {text!r}. Write FROM:TO for rising whole numbers, or "
            f"FROM:TO:COUNT for 2 to {_MAX_COUNT:,} equally spaced values"
        )
    values = [start + (stop - start) * n / (count - 1) for n in range(int(count))]
    kind = int if all(x == int(x) and abs(x) < 2**63 for x in values) else float
    return [kind(x) for x in values]
