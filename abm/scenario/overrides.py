"""Keyword overrides: where each name belongs in a scenario's tables, and what it displaces."""

from collections.abc import Collection, Mapping
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.checks import suggest
from abm.errors import ScenarioError
from abm.population.entries import is_list
from abm.population.population import (
    KINDS,
    POPULATION_KEYS,
    Population,
    as_keys,
    build_population,
    kinds_in,
    without_parameters,
)
from abm.population.revision import revise
from abm.population.tables import FILE_KEYS
from abm.scenario.schema import HOMES, TABLES, Economy, validate

_Path = tuple[str, ...]
_PARAMETERS = ("economy", "parameters")
KEY_PATHS = {
    **{key: (table, key) for key, table in HOMES.items()},
    **{key: ("population", key) for key in POPULATION_KEYS},
    **{key: ("population", "sample", key) for key in ("seed", "size")},
    **{key: (key,) for key in (*TABLES, "population", "name")},
}
_MERGED = {*((table,) for table in TABLES), _PARAMETERS, ("economy", "functions")}


def apply_overrides(
    tables: Mapping[str, Any], overrides: Mapping[str, Any], folder: Path, common: frozenset[str] = frozenset()
) -> tuple[dict[str, Any], frozenset[str]]:
    """New tables, and the parameters that overrides have made `common` to all players.

    The economy is settled first, because its formulas decide which names are parameters. A file that
    the tables name is relative to `folder`.
    """
    tables, declared = dict(tables), _table(_table(tables, "economy"), "parameters")
    changes: dict[_Path, Any] = {}
    for name, value in overrides.items():
        changes |= _flatten((*_PARAMETERS, name) if name in declared else _resolve(name), value)
    per_player = {}
    for path, value in sorted(changes.items(), key=lambda change: len(change[0])):
        if path[:2] == _PARAMETERS and len(path) == 3 and is_list(value):
            per_player["population", path[2]] = value
        elif path[0] in (*TABLES, "name"):
            tables = _assign(tables, path, value)
    names = validate(Economy, tables.get("economy"), "economy").parameter_names()

    edits = {path: value for path, value in changes.items() if path[0] == "population"} | per_player
    scalars = {path[2] for path, x in changes.items() if path[:-1] == _PARAMETERS and np.isscalar(x)}
    for name, value in overrides.items():
        if name in declared or name.partition(".")[0] in KEY_PATHS:
            continue
        if name not in names:
            raise ScenarioError(
                f"{name}: not a parameter or a scenario key{suggest(name, [*names, *KEY_PATHS])}. "
                f"The economy's parameters are: {', '.join(names) or 'none'}"
            )
        if is_list(value):
            edits["population", name] = value
        else:
            tables = _assign(tables, (*_PARAMETERS, name), value)
            scalars |= {name} if value is not None else set()

    population = tables.get("population")
    if edits:
        population, is_new = _edit_population(without_parameters(population, scalars), edits, names, folder)
        named = {key for path, x in edits.items() for key in (*path, *(x if isinstance(x, Mapping) else ()))}
        common = frozenset() if is_new else common - named
    common |= scalars
    return tables | {"population": without_parameters(population, common)}, common


def _resolve(name: str) -> _Path:
    """The full path of a key or a dotted name. An unknown name stays as it is."""
    first, *rest = name.split(".")
    path = (*KEY_PATHS.get(first, (first,)), *rest)
    if path[:2] == ("population", "where") and len(path) > 3:  # A column's title may hold a dot.
        return (*path[:2], ".".join(path[2:]))
    return path


def _flatten(path: _Path, value: Any) -> dict[_Path, Any]:
    """`market={"rule": ...}` and its like change the keys that they name, and keep the rest."""
    if path not in _MERGED or not isinstance(value, Mapping):
        return {path: value}
    return {p: x for key, item in value.items() for p, x in _flatten((*path, key), item).items()}


def _assign(tables: Mapping[str, Any], path: _Path, value: Any, depth: int = 0) -> dict[str, Any]:
    """A copy with the value at `path`, or without that key if the value is None."""
    key = path[depth]
    if depth + 1 < len(path):
        inner = tables.get(key)
        if inner is None and value is None:
            return dict(tables)
        if not isinstance(inner, Mapping | None):
            raise ScenarioError(f"{'.'.join(path)}: {key} is not a table, so it has no keys; set it whole")
        value = _assign(inner or {}, path, value, depth + 1)
    return {name: item for name, item in {**tables, key: value}.items() if name != key or item is not None}


def _edit_population(
    population: Any, edits: dict[_Path, Any], names: Collection[str], folder: Path
) -> tuple[Any, bool]:
    """The edited population, and whether it has other players than before."""
    is_new = ("population",) in edits
    if is_new:
        given = edits.pop(("population",))
        if isinstance(given, str | PathLike):
            edits.setdefault(("population", "file"), given)
        else:
            population = given
            if isinstance(given, Mapping) and isinstance(given.get("file"), str | PathLike):
                population = {**given, "file": _from_here(given["file"])}
    if not edits:
        return population, is_new
    new = kinds_in({path[1]: value for path, value in edits.items()})
    if new == ["a list"] and population is not None:
        if (revised := _with_holdings(population, edits, names, folder)) is not None:
            return revised, is_new
        edits = {("population", "unit"): None} | edits
    if isinstance(population, pd.DataFrame):
        population = build_population(population, names, folder)
    if isinstance(population, Population) and population._spec is None and not new:
        return _revised(population, edits, names), is_new

    spec: Mapping[str, Any]
    if isinstance(population, Population):
        spec = population._reading if population._spec is None else population._spec
    else:
        spec = {} if population is None else as_keys(population)
    if new and new != kinds_in(spec):
        if all(path[2:] in (("seed",), ("size",)) for path in edits if path[1] in (*KINDS, "a", "k")):
            raise ScenarioError("seed and size belong to population.sample, and this population is no sample")
        spec, is_new = {}, True
    if isinstance(file := edits.get(("population", "file")), str | PathLike):
        edits["population", "file"] = _from_here(file)
        spec, is_new = {key: x for key, x in spec.items() if not is_list(x)}, True

    tables = {"population": without_parameters(spec, [path[1] for path in edits if path[1] in names])}
    for path in sorted(edits, key=len):
        tables = _assign(tables, path, edits[path])
    return tables.get("population"), is_new


def _with_holdings(population: Any, edits: dict[_Path, Any], names: Collection[str], folder: Path) -> Population | None:
    """The same players with the listed holdings, or None if the lists a and k are of other players."""
    if options := {path: x for path, x in edits.items() if path[1] in FILE_KEYS}:
        population, _ = _edit_population(population, options, names, folder)
    sizes = [len(x) for name in "ak" if is_list(x := edits.get(("population", name), ""))]
    if not isinstance(population, Population):
        if isinstance(population, Mapping) and not kinds_in(population):
            return None
        population = build_population(population, names, folder)
    if len(sizes) == 2 and len(population) not in sizes:
        return None
    return _revised(population, {path: x for path, x in edits.items() if path not in options}, names)


def _revised(players: Population, edits: dict[_Path, Any], names: Collection[str]) -> Population:
    for path in edits:
        if path[1] in FILE_KEYS and "file" in players._reading:
            raise ScenarioError(
                f"population.{path[1]}: these players were saved or changed after they were read from "
                f"{players._reading['file']}. To read a file again, give its path as `population` too."
            )
        if path[1] in FILE_KEYS:
            raise ScenarioError(f"population.{path[1]}: applies to a file; prepare a DataFrame with pandas instead")
        if len(path) > 2:
            raise ScenarioError(f"{'.'.join(path)}: {path[1]} is not a table, so it has no keys; set it whole")
    return revise(players, {path[1]: value for path, value in edits.items()}, names)


def _from_here(file: str | PathLike[str]) -> Path:
    """A path in an override starts at the working directory, not at the scenario file."""
    return Path(expanduser(file)).absolute()  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def _table(tables: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    return tables[key] if isinstance(tables.get(key), Mapping) else {}
