"""Checksums that change whenever a scenario or a `measure` might give other numbers."""

import copyreg
import dis
import hashlib
import json
import secrets
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

import abm
from abm.results.solution import Solution
from abm.scenario import Scenario

_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages(), *abm.__path__)
_CHANGE_NO_NUMBER = ("threads", "time_limit", "record")


def fingerprint(scenario: Scenario, solver: Mapping[str, Any] | None = None) -> str:
    """Equal for scenarios with the same equations, settings and players, wherever they came from.

    Settings that change no number count as if at their defaults, unless a whole `solver` table is given.
    """
    if solver is None:
        solver = type(scenario.solver)(**{key: x for key, x in scenario.solver if key not in _CHANGE_NO_NUMBER}).plain()
    tables = {"economy": scenario.economy.plain(), "market": scenario.market.plain(), "solver": solver}
    players = scenario.population.frame().sort_index(axis=1)
    digest = hashlib.sha256(json.dumps([tables | {"population": None}, list(players)], sort_keys=True).encode())
    digest.update(pd.util.hash_pandas_object(players, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def measure_fingerprint(measure: Any) -> str:
    """Covers the user's code that `measure` can reach, and the values that this code refers to.

    Installed libraries count by name. Line numbers, comments and the names of local variables do not count.
    """
    walk = _Walk()
    try:
        return walk.digest([walk.digest(measure), *map(walk.digest, walk.module_members())])
    except RecursionError:
        return secrets.token_hex(32)  # What cannot be compared must not pass for the same.


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[str, Any]] = {}  # Each value is kept, so that no other can get its id.
        self._modules: list[ModuleType] = []
        self._names: set[str] = set()

    def digest(self, value: Any) -> str:
        if isinstance(value, str | bytes | int | float | complex | None):
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = "a cycle", value
            text = repr([type(value).__name__, *map(self.digest, self._parts(value))])
            self._seen[id(value)] = hashlib.sha256(text.encode()).hexdigest(), value
        return self._seen[id(value)][0]

    def module_members(self) -> Iterator[Any]:
        """What the code met so far may take from the user's modules, as in `helpers.share`."""
        done: set[tuple[int, str]] = set()
        while new := {(n, name) for n, x in enumerate(self._modules) for name in self._names & vars(x).keys()} - done:
            done |= new
            yield from ((name, vars(self._modules[n])[name]) for n, name in sorted(new))

    def _parts(self, value: Any) -> Any:
        match value:
            case _ if type(value) in (list, tuple):
                return value
            case _ if type(value) in (dict, MappingProxyType):
                return list(value.items())
            case set() | frozenset():
                return sorted(map(self.digest, value))
            case np.ndarray() if type(value) is np.ndarray:
                items = value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
                return str(value.dtype), value.shape, items
            case pd.DataFrame():
                return list(value.items())
            case pd.Series():
                return value.name, value.index.to_numpy(), value.to_numpy()
            case Scenario():
                return [fingerprint(value)]
            case Solution():
                return value.scenario, value.iterates, value.before
            case CodeType():
                self._names |= {*value.co_names}
                return value.co_code, value.co_exceptiontable, value.co_names, value.co_consts
            case FunctionType():
                return self._function(value)
            case MethodType():
                return value.__func__, value.__self__
            case property():
                return [value.fget]
            case cached_property():
                return [value.func]
            case ModuleType():
                self._modules += [value] * _is_users(value.__name__)
                return [value.__name__]
            case type() if _is_users(value.__module__):
                return value.__bases__, {name: x for name, x in vars(value).items() if callable(x) or name[:2] != "__"}
            case type():
                return value.__module__.partition(".")[0], value.__qualname__
        return _contents(value)

    def _function(self, function: FunctionType) -> Iterator[Any]:
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                yield cell.cell_contents
        yield function.__defaults__, function.__kwdefaults__, vars(function)
        if not _is_users(function.__globals__.get("__name__")):
            yield function.__module__, function.__qualname__
            return
        yield function.__code__
        for step in _instructions(function.__code__):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                yield function.__globals__.get(step.argval)
            elif step.opname == "IMPORT_NAME":
                for name in (step.argval, f".{step.argval}"):
                    with suppress(Exception):
                        yield import_module(name, function.__globals__.get("__package__"))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _contents(value: Any) -> list[Any]:
    """Any other object as pickling sees it, without what it has cached. A lock or an open file is just its type."""
    kind = type(value)
    with suppress(Exception):
        if hasattr(value, "__wrapped__") and not _is_users(kind.__module__):  # a cache, a static method, and the like
            return [kind, value.__wrapped__]
        reduced = copyreg.dispatch_table[kind](value) if kind in copyreg.dispatch_table else value.__reduce_ex__(4)
        return [kind, *([reduced] if isinstance(reduced, str) else (_unpacked(part, kind) for part in reduced))]
    return [kind, getattr(value, "__dict__", None) if _is_users(kind.__module__) else None]


def _unpacked(part: Any, kind: type) -> Any:
    if isinstance(part, dict):
        return {name: x for name, x in part.items() if not isinstance(getattr(kind, str(name), None), cached_property)}
    return list(part) if isinstance(part, Iterator) else part


def _is_users(module: str | None) -> bool:
    """Whether a module is neither Python's own nor installed. A notebook has no file."""
    if module == "__main__" or not (file := getattr(sys.modules.get(module or ""), "__file__", None)):
        return module not in sys.stdlib_module_names
    return not any(map(Path(file).is_relative_to, _LIBRARIES))
