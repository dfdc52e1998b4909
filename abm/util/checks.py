"""Checks of keys and values, and the wording of their errors."""

import difflib
import graphlib
import math
import reprlib
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from abm.errors import ScenarioError

_SYMBOLS = {"rho": "discount_rate", "ρ": "discount_rate", "T": "horizon", "mu": "step_size", "μ": "step_size"}


def suggest(name: object, known: Iterable[str]) -> str:
    """' (did you mean ...?)' with the nearest known name, or nothing if none is near."""
    folded = {unicodedata.normalize("NFKC", x).casefold(): x for x in sorted(known)}
    wanted = unicodedata.normalize("NFKC", str(name)[:100]).casefold()
    meaning = _SYMBOLS.get(str(name), _SYMBOLS.get(wanted, ""))
    if meaning in folded and wanted not in folded:
        wanted = meaning
    near = difflib.get_close_matches(wanted, folded, n=1)
    near = near or [x for x in folded if len(wanted) > 2 and wanted in x]
    return f" (did you mean {folded[near[0]]!r}?)" if near else ""


def circle_in(needs: Mapping[str, Collection[str]]) -> list[str]:
    """Names each of which needs the next, from one back to itself; or none, if there is no such circle."""
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def listing(names: Iterable[object], limit: int = 25) -> str:
    shown = [str(name)[:40] for name in names]
    return ", ".join(shown[:limit]) + (f" and {len(shown) - limit:,} more" if len(shown) > limit else "")


def must_be(expected: str, value: object) -> str:
    return f"must be {expected}, not {reprlib.repr(value)}"


def unknown_key(key: object, known: Collection[str]) -> str:
    return f"unknown key{suggest(key, known)}. The keys here are {listing(known)}"


# These raise a ValueError that gives the cause, and leave the place to their caller.


def as_real(value: Any, finite: bool = True) -> float:
    value = value[()] if isinstance(value, np.ndarray) else value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"must be a number, not {'the text ' * isinstance(value, str)}{reprlib.repr(value)}")
    try:
        result = float(value)
    except OverflowError:
        raise ValueError("must be a finite number, below 1e308") from None
    if math.isnan(result) or (finite and math.isinf(result)):
        raise ValueError(must_be("a finite number", result))
    return result


def as_whole(value: Any, low: int, high: int) -> int:
    if not as_real(value).is_integer() or not low <= value <= high:
        raise ValueError(f"must be a whole number from {low:,} to {high:,}, not {as_real(value):.15g}")
    return int(value)


def as_word(value: Any, words: Collection[str]) -> str:
    if not isinstance(value, str) or value.strip().lower() not in words:
        raise ValueError(must_be(f"one of {listing(map(repr, words))}", value) + suggest(value, words))
    return value.strip().lower()


# These name the place.


@contextmanager
def at(where: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ScenarioError(f"{where}: {error}") from None


def wrong(where: str, expected: str, value: object) -> ScenarioError:
    return ScenarioError(f"{where}: {must_be(expected, value)}")


def number(value: Any, where: str, *, positive: bool = False) -> float:
    with at(where):
        result = as_real(value)
    if positive and result <= 0:
        raise wrong(where, "a positive number", value)
    return result


def whole(value: Any, where: str, low: int, high: int) -> int:
    with at(where):
        return as_whole(value, low, high)


def check_keys(value: Any, where: str, known: Collection[str], required: Collection[str] = ()) -> None:
    if not isinstance(value, Mapping):
        raise wrong(where, f"a table with keys among {listing(known)}", value)
    for key in value:
        if key not in known:
            raise ScenarioError(f"{where}.{key}: {unknown_key(key, known)}")
    for key in required:
        if key not in value:
            raise ScenarioError(f"{where}.{key}: missing. {where} needs {listing(required)}.")
