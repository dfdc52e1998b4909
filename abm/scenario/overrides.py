"""Keyword overrides: where each name belongs in a scenario's tables, and what it displaces."""

from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from abm.errors import ScenarioError
from abm.population.entries import RATE, is_list
from abm.population.population import POPULATION_KEYS
from abm.population.revision import edited
from abm.scenario.schema import FORMULA_TABLES, HOMES, TABLES, Economy, MarketSettings, SolverSettings, validate
from abm.scenario.series import COLUMNS, with_series_read
from abm.util.checks import suggest
from abm.util.nested import KeyPath, assign, from_here, with_file_from_here

_PARAMETERS = ("economy", "parameters")
KEY_PATHS = {
    **{key: (table, key) for key, table in HOMES.items()},
    **{key: ("population", key) for key in POPULATION_KEYS},
    **{key: ("population", "sample", key) for key in ("seed", "size")},
    **{key: (key,) for key in (*TABLES, "population", "name")},
}
_MERGED = {
    *((table,) for table in TABLES),
    *(("economy", table) for table in ("parameters", "functions", "series", *FORMULA_TABLES)),
    ("market", "initial"),
}
# Keys whose names are also natural for a parameter. A formula that uses such a name makes it one.
YIELDING = ("income", "series", "price", "time_limit", "controls", "initial", *FORMULA_TABLES)


def apply_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """New tables, with their files read and their population built.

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
    market = validate(MarketSettings, tables.get("market"), "market")
    validate(SolverSettings, tables.get("solver"), "solver")  # Before a long read of the players.
    names = economy.parameter_names(market.price)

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
        if name in economy.holdings:
            edits["population", name] = value
            continue
        if name in (*economy.means, *economy.prices):
            raise ScenarioError(f"{name}: the market finds this. For a first guess at it, set initial.{name}")
        if name not in names:
            raise ScenarioError(
                f"{name}: not a parameter or a scenario key{suggest(name, [*names, *economy.holdings, *KEY_PATHS])}. "
                f"The economy's parameters are: {', '.join(names) or 'none'}"
            )
        if is_list(value):
            edits["population", name] = value
        else:
            tables = assign(tables, (*_PARAMETERS, name), value)
            scalars |= {name} if value is not None else set()

    holdings = economy.variables.holdings
    players = edited(tables.get("population"), edits, economy.personal_names(), scalars, folder, holdings)
    return tables | {"population": players}


def _changes(overrides: Mapping[str, Any], parameters: Collection[str]) -> dict[KeyPath, Any]:
    changes: dict[KeyPath, Any] = {}
    for name, value in overrides.items():
        changes |= _flatten((*_PARAMETERS, name) if name in parameters else _resolve(name), value)
    return changes


def _is_personal(path: KeyPath) -> bool:
    """Whether players may each have their own value of this key."""
    return path[:-1] == _PARAMETERS or path == ("economy", RATE)


def _with_changes(tables: Mapping[str, Any], changes: Mapping[KeyPath, Any], folder: Path) -> dict[str, Any]:
    """The tables with the changes that do not concern the population, and with their series read."""
    for path, value in sorted(changes.items(), key=lambda change: len(change[0])):
        if path[:2] == ("economy", "series") and path[3:] == ("file",) and isinstance(value, str | PathLike):
            for key in COLUMNS:
                tables = assign(tables, (*path[:3], key), None)
            value = from_here(value)
        elif path[:-1] == ("economy", "series"):
            value = with_file_from_here(value)
        if path[0] in (*TABLES, "name") and not (_is_personal(path) and is_list(value)):
            tables = assign(tables, path, value)
    return {**tables, "economy": with_series_read(tables.get("economy"), folder)}


def _names_used(tables: Mapping[str, Any]) -> set[str]:
    try:
        return {*validate(Economy, tables["economy"], "economy").parameter_names()}
    except ScenarioError:  # The remaining overrides may mend it; if not, it is reported then.
        return set()


def _resolve(name: str) -> KeyPath:
    """The full path of a key or a dotted name. An unknown name stays as it is."""
    first, *rest = name.split(".")
    path = (*KEY_PATHS.get(first, (first,)), *rest)
    if path[:2] == ("population", "where") and len(path) > 3:  # A column's title may hold a dot.
        return (*path[:2], ".".join(path[2:]))
    return path


def _flatten(path: KeyPath, value: Any) -> dict[KeyPath, Any]:
    """`market={"rule": ...}` and its like change the keys that they name, and keep the rest."""
    if path not in _MERGED or not isinstance(value, Mapping):
        return {path: value}
    return {p: x for key, item in value.items() for p, x in _flatten((*path, key), item).items()}


def _table(tables: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    return tables[key] if isinstance(tables.get(key), Mapping) else {}
