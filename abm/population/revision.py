"""A population with some of its keys changed. A file is read anew only if the changes name one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from abm.errors import ScenarioError
from abm.population.entries import HOLDINGS, is_list
from abm.population.origin import Origin
from abm.population.players import Population
from abm.population.population import KINDS, as_keys, build_population, kinds_in, without_parameters
from abm.population.saved import saved_origin
from abm.tables import FILE_KEYS
from abm.util.checks import number
from abm.util.nested import KeyPath, assign, from_here, with_file_from_here

_Edits = dict[KeyPath, Any]  # Every path begins with "population".


def edited(
    population: Any,
    edits: _Edits,
    names: Collection[str],
    common: Collection[str],
    folder: Path,
    holdings: Sequence[str],
) -> Population:
    """The players of a population, built or not, after these edits.

    `names` may be given per player, except those that are now `common` to all.
    """
    edits = dict(edits)
    if ("population",) in edits:
        if isinstance(given := edits.pop(("population",)), str | PathLike):
            edits.setdefault(("population", "file"), given)
        else:
            population = with_file_from_here(given)
    if isinstance(population, Population):
        population = population.holding_only(holdings)
    population = without_parameters({} if population is None else population, common)
    return without_parameters(_edited(population, edits, names, {*common}, folder, holdings), common)


def _edited(
    population: Any, edits: _Edits, names: Collection[str], ignored: set[str], folder: Path, holdings: Sequence[str]
) -> Population:
    allowed = [name for name in names if name not in ignored]
    if not edits:
        return build_population(population, allowed, folder, holdings=holdings)
    others = [name for name in holdings if name in HOLDINGS or ("population", name) not in edits]
    if isinstance(population, pd.DataFrame) or saved_origin(population, folder):
        population = build_population(population, allowed, folder, holdings=others)
    new = kinds_in({path[1]: value for path, value in edits.items()})
    if new == ["a list"] and (not isinstance(population, Mapping) or kinds_in(population)):
        options = {path: x for path, x in edits.items() if path[1] in FILE_KEYS}
        players = population
        if options or not isinstance(population, Population):
            further = {path: x for path, x in edits.items() if path[1] in holdings and path[1] not in others}
            placeholders = dict.fromkeys(further, 0.0)  # The edits replace them, once the number of players is known.
            players = _edited(population, options | placeholders, names, ignored, folder, holdings)
        if not _lists_others(edits, holdings, len(players)):
            return _revised(players, {path: x for path, x in edits.items() if path not in options}, allowed, holdings)
    if new == ["a list"]:
        edits = {("population", "unit"): None} | edits
    origin = population.origin if isinstance(population, Population) else Origin(as_keys(population), True)
    if not origin.rebuilds and not new:
        return _revised(population, edits, allowed, holdings)

    if new and new != kinds_in(origin.recipe):
        if all(path[2:] in (("seed",), ("size",)) for path in edits if path[1] in (*KINDS, *HOLDINGS)):
            raise ScenarioError("seed and size belong to population.sample, and this population is no sample")
        origin = Origin({} if "file" in new else _common_holdings(origin.recipe, edits, holdings))
    if isinstance(file := edits.get(("population", "file")), str | PathLike):
        edits = edits | {("population", "file"): from_here(file)}
        origin = Origin({key: x for key, x in origin.recipe.items() if not is_list(x)})
    replaced = [path[1] for path in edits if path[1] in (*names, *holdings) and path[1] not in HOLDINGS]
    tables = {"population": without_parameters(origin.recipe, replaced)}
    for path in sorted(edits, key=len):
        tables = assign(tables, path, edits[path])
    ignored = ignored | (origin.ignored - _named(edits))
    spec = without_parameters(tables["population"], ignored)
    earlier = None if "file" in new else origin.extract
    players = build_population(spec, [name for name in names if name not in ignored], folder, earlier, holdings)
    return without_parameters(players, ignored)


def _lists_others(edits: _Edits, holdings: Sequence[str], size: int) -> bool:
    """Whether the edits give a and k anew, for another number of players."""
    given = {name: edits.get(("population", name)) for name in holdings}
    sizes = [len(values) for values in given.values() if values is not None and is_list(values)]
    is_whole = all(isinstance(x, Real) or is_list(x) for name, x in given.items() if name in HOLDINGS)
    return is_whole and bool(sizes) and size not in sizes


def _common_holdings(recipe: Mapping[str, Any], edits: _Edits, holdings: Sequence[str]) -> dict[str, Any]:
    """The further holdings that are everybody's, and that new players keep unless the edits give them."""
    named = _named(edits)
    further = [name for name in holdings if name not in HOLDINGS and name not in named]
    return {name: recipe[name] for name in further if isinstance(recipe.get(name), int | float)}


def _named(edits: _Edits) -> set[str]:
    return {key for path, x in edits.items() for key in (*path, *(x if isinstance(x, Mapping) else ()))}


def _revised(players: Population, edits: _Edits, names: Collection[str], holdings: Sequence[str]) -> Population:
    """The same players with other values. New holdings are in the economy's units, unless a `unit` comes with them."""
    players = build_population(players, names, Path(), holdings=list(players.holdings))
    for path, values in edits.items():
        _check(players, path, values)
    changes = {path[1]: value for path, value in edits.items()}
    frame = players.frame()
    origin = players.origin.detached()
    if "unit" in changes:
        frame[[name for name in HOLDINGS if name in frame]] *= origin.unit
        unit = 1.0 if changes["unit"] is None else number(changes["unit"], "population.unit", positive=True)
        origin = Origin({**origin.recipe, "unit": unit})
    revised = build_population({**frame.to_dict("list"), **changes}, names, Path(), holdings=holdings)
    return replace(revised, notes=players.notes, dropped=players.dropped, rows=players.rows, origin=origin)


def _check(players: Population, path: KeyPath, values: Any) -> None:
    key = path[1]
    if key in FILE_KEYS and players.origin.source:
        raise ScenarioError(
            f"population.{key}: these players were saved or changed after they were read from "
            f"{players.origin.source}. To read a file again, give its path as `population` too."
        )
    if key in FILE_KEYS:
        raise ScenarioError(f"population.{key}: applies to a file; prepare a DataFrame with pandas instead")
    if len(path) > 2:
        raise ScenarioError(f"{'.'.join(path)}: {key} is not a table, so it has no keys; set it whole")
    if is_list(values) and len(values) != len(players):
        raise ScenarioError(
            f"population.{key}: {len(values):,} values for {len(players):,} players. Give one for each."
        )
