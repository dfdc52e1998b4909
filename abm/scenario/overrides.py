"""Keyword overrides: where each name belongs in a scenario's tables, and what it displaces."""

from collections.abc import Collection, Mapping
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Any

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
from abm.scenario.schema import HOMES, RATE, TABLES, Economy, validate
from abm.scenario.series import COLUMNS, with_series_read

_Path = tuple[str, ...]
_PARAMETERS = ("economy", "parameters")
KEY_PATHS = {
    **{key: (table, key) for key, table in HOMES.items()},
    **{key: ("population", key) for key in POPULATION_KEYS},
    **{key: ("population", "sample", key) for key in ("seed", "size")},
    **{key: (key,) for key in (*TABLES, "population", "name")},
}
_MERGED = {*((table,) for table in TABLES), _PARAMETERS, *(("economy", x) for x in ("functions", "means", "series"))}
# Keys whose names are also natural for a parameter. A formula that uses such a name makes it one.
YIELDING = ("income", "means", "series", "price", "time_limit")


def apply_overrides(
    tables: Mapping[str, Any], overrides: Mapping[str, Any], folder: Path, common: frozenset[str] = frozenset()
) -> tuple[dict[str, Any], frozenset[str]]:
    """New tables, and the parameters that overrides have made `common` to all players.

    The economy is settled first, because its formulas decide which names are parameters. A file that
    the tables name is relative to `folder`.
    """
    declared = {*_table(_table(tables, "economy"), "parameters")}
    if doubtful := overrides.keys() & YIELDING:
        others = _changes({name: x for name, x in overrides.items() if name not in doubtful}, declared)
        declared |= doubtful & _names_used(_with_changes(tables, others, folder))
    changes = _changes(overrides, declared)
    tables = _with_changes(tables, changes, folder)
    economy = validate(Economy, tables.get("economy"), "economy")
    names = economy.parameter_names()

    personal = {path[-1]: x for path, x in changes.items() if _is_personal(path)}
    if RATE in names and ("economy", RATE) in changes:  # The population's values are the parameter's.
        validate(Economy, tables["economy"] | {RATE: changes["economy", RATE]}, "economy")
        personal = {path[-1]: x for path, x in changes.items() if path[:-1] == _PARAMETERS}
    edits = {path: value for path, value in changes.items() if path[0] == "population"}
    edits |= {("population", name): x for name, x in personal.items() if is_list(x)}
    scalars = {name for name, x in personal.items() if x is not None and not is_list(x)}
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
        population, is_new = _edit_population(
            without_parameters(population, scalars), edits, economy.personal_names(), folder
        )
        named = {key for path, x in edits.items() for key in (*path, *(x if isinstance(x, Mapping) else ()))}
        common = frozenset() if is_new else common - named
    common |= scalars
    return tables | {"population": without_parameters(population, common)}, common


def _changes(overrides: Mapping[str, Any], parameters: Collection[str]) -> dict[_Path, Any]:
    changes: dict[_Path, Any] = {}
    for name, value in overrides.items():
        changes |= _flatten((*_PARAMETERS, name) if name in parameters else _resolve(name), value)
    return changes


def _is_personal(path: _Path) -> bool:
    """Whether players may each have their own value of this key."""
    return path[:-1] == _PARAMETERS or path == ("economy", RATE)


def _with_changes(tables: Mapping[str, Any], changes: Mapping[_Path, Any], folder: Path) -> dict[str, Any]:
    """The tables with the changes that do not concern the population, and with their series read."""
    for path, value in sorted(changes.items(), key=lambda change: len(change[0])):
        if path[:2] == ("economy", "series") and path[3:] == ("file",) and isinstance(value, str | PathLike):
            for key in COLUMNS:
                tables = _assign(tables, (*path[:3], key), None)
            value = _from_here(value)
        elif path[:-1] == ("economy", "series"):
            value = _with_file_from_here(value)
        if path[0] in (*TABLES, "name") and not (_is_personal(path) and is_list(value)):
            tables = _assign(tables, path, value)
    return {**tables, "economy": with_series_read(tables.get("economy"), folder)}


def _names_used(tables: Mapping[str, Any]) -> set[str]:
    try:
        return {*validate(Economy, tables["economy"], "economy").parameter_names()}
    except ScenarioError:  # The remaining overrides may mend it; if not, it is reported then.
        return set()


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
            population = _with_file_from_here(given)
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


def _with_file_from_here(table: Any) -> Any:
    if isinstance(table, Mapping) and isinstance(table.get("file"), str | PathLike):
        return {**table, "file": _from_here(table["file"])}
    return table


def _table(tables: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    return tables[key] if isinstance(tables.get(key), Mapping) else {}
