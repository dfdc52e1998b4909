"""From the [population] table to its players."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm import tables
from abm.errors import ScenarioError
from abm.population.entries import (
    HOLDINGS,
    MAX_PLAYERS,
    OWN_COLUMNS,
    RATE,
    SAMPLE_KEYS,
    Draft,
    as_labels,
    check_size,
    is_list,
    own_columns,
)
from abm.population.origin import Extract, Origin, extract
from abm.population.players import Population, checked
from abm.population.saved import saved_origin
from abm.util.checks import check_keys, listing, number, whole, wrong

KINDS = ("grid", "file", "sample", "density")
POPULATION_KEYS = (*KINDS, *OWN_COLUMNS, "unit", *tables.FILE_KEYS)


def build_population(
    spec: Mapping[str, Any] | pd.DataFrame | str | PathLike[str] | Population,
    parameters: Collection[str],
    folder: Path,
    earlier: Extract | None = None,
    holdings: Sequence[str] = HOLDINGS,
) -> Population:
    """Validate a population that has these `holdings`. `parameters` may be given per player.

    A file is relative to `folder`, unless it is the one that was read `earlier`.
    """
    names = [name for name in parameters if name not in OWN_COLUMNS]
    if isinstance(spec, Population):
        _check_given(holdings, spec.holdings)
        return without_parameters(spec.holding_only(holdings), spec.parameters.keys() - names)
    if isinstance(spec, pd.DataFrame):
        draft = tables.from_frame(spec, names, holdings)
        draft.notes += _rate_notes(draft, "drop the column")
        return _finish(draft, holdings, Origin())
    spec = _checked_keys(as_keys(spec), names, holdings)
    own = {key: spec[key] for key in spec if key in OWN_COLUMNS or key not in POPULATION_KEYS}
    needed = [name for name in holdings if name in HOLDINGS and name not in own]  # of a grid, sample or density
    saved = saved_origin(spec, folder)
    read = None
    match _kind(spec, holdings):
        case "grid":
            draft = _grid(spec["grid"], holdings, needed)
        case "file":
            if earlier is None:
                spec["file"] = str(tables.find_file(spec["file"], folder))
            named = {key: own.pop(key) for key in list(own) if isinstance(own[key], str)}
            read = extract(spec, names, named, own, earlier, holdings)
            wanted = {*own_columns(holdings), *names} - own.keys()
            draft = replace(read.draft, columns={name: x for name, x in read.draft.columns.items() if name in wanted})
            if read.titles.get(RATE) is None and not saved:
                draft.notes = draft.notes + _rate_notes(draft, f"set columns = {{ {RATE} = false }}")
        case "sample":
            from abm.population.samples import draw

            draft = draw(spec["sample"], names, holdings, needed)
        case "density":
            from abm.population.density import discretise

            for name, values in own.items():
                if name not in holdings or is_list(values):
                    raise ScenarioError(
                        f"population.{name}: a density has no single players to give values to. "
                        "Remove this key, or use `sample` instead."
                    )
            draft = discretise(spec["density"], spec.get("unit", 1), holdings, needed)
        case _:
            draft = Draft({})
    if not saved:
        draft.notes = draft.notes + _unit_notes(spec, [name for name in holdings if name in draft.columns])
    _add_lists(draft, own, holdings, source=kinds_in(spec)[0])
    if saved is None:
        return _finish(draft, holdings, Origin(spec, True, read), spec.get("unit"))
    draft.rows = None
    if "unit" not in spec:
        return _finish(draft, holdings, saved)
    draft.columns |= {name: draft.columns[name] * saved.unit for name in HOLDINGS if name in holdings}
    return _finish(draft, holdings, Origin({**saved.recipe, "unit": spec["unit"]}), spec["unit"])


def _checked_keys(spec: Mapping[str, Any], parameters: Sequence[str], holdings: Sequence[str]) -> dict[str, Any]:
    if "k" not in holdings and spec.get("k") is not None:
        raise ScenarioError(
            "population.k: the economy has one asset, a. Remove this key, or give the economy "
            "`consumer_output`, `capital_output` and `depreciation`."
        )
    check_keys(spec, "population", [*dict.fromkeys((*POPULATION_KEYS, *holdings)), *parameters])
    spec = {key: _plain(value, f"population.{key}") for key, value in spec.items() if value is not None}
    number(spec.get("unit", 1), "population.unit", positive=True)
    return spec


def _check_given(holdings: Sequence[str], given: Collection[str]) -> None:
    for name in holdings:
        if name not in given:
            raise ScenarioError(
                f"population.{name}: missing. The economy's holdings are {listing(holdings)}. "
                f"Give each player's {name} at the start, or one number for everybody."
            )


def as_keys(spec: Any) -> Mapping[str, Any]:
    """The [population] table, for which a path is short."""
    if isinstance(spec, str | PathLike):
        return {"file": spec}
    if not isinstance(spec, Mapping):
        raise wrong("population", "a table of keys, a DataFrame or the path of a file", spec)
    return spec


def kinds_in(spec: Mapping[str, Any]) -> list[str]:
    """The ways in which these keys define the players. Beside a file, text for a or k names a column."""
    given = {key: value for key, value in spec.items() if value is not None}
    kinds = [key for key in KINDS if key in given]
    held = [given[key] for key in HOLDINGS if key in given and not isinstance(given[key], str)]
    is_listed = any(map(is_list, held)) or (bool(held) and not kinds)
    return kinds + ["a list"] * is_listed


def without_parameters(population: Any, names: Collection[str]) -> Any:
    """The population, built or not, without per-player values for these parameters."""
    if isinstance(population, Population):
        origin = population.origin
        if not (population.parameters.keys() & names or (origin.extract and {*names} - origin.ignored)):
            return population
        origin = replace(origin, recipe=without_parameters(origin.recipe, names), ignored=origin.ignored | {*names})
        kept = {name: values for name, values in population.parameters.items() if name not in names}
        notes = tuple(note for note in population.notes if not note.startswith(tuple(map(_taken, names))))
        return replace(population, parameters=kept, notes=notes, origin=origin)
    if not isinstance(population, Mapping):
        return population
    keys = {key: x for key, x in population.items() if key not in names or key in POPULATION_KEYS}
    for table, own in (("columns", OWN_COLUMNS), ("sample", SAMPLE_KEYS)):
        if isinstance(keys.get(table), Mapping):
            keys[table] = {key: x for key, x in keys[table].items() if key not in names or key in own}
    return keys


def _plain(value: Any, where: str) -> Any:
    """A deep copy in the types that TOML has."""
    if isinstance(value, Mapping):
        return {key: _plain(item, f"{where}.{key}") for key, item in value.items()}
    if is_list(value):
        check_size(len(value), where)
        items = value.tolist() if hasattr(value, "tolist") else value
        return [item if type(item) in (float, int, str) else _plain(item, where) for item in items]
    if isinstance(value, np.generic | np.ndarray):
        return value.item()
    return fspath(value) if isinstance(value, PathLike) else value


def _kind(spec: Mapping[str, Any], holdings: Sequence[str]) -> str:
    kinds = kinds_in(spec)
    if len(kinds) != 1:
        cause = f"{' and '.join(kinds)} each define the players" if kinds else "there are no players"
        lists = "the lists a and k" if "k" in holdings else "the list a"
        raise ScenarioError(f"population: {cause}. Give exactly one of grid, {lists}, file, sample and density.")
    for key in tables.FILE_KEYS:
        if key in spec and "file" not in spec:
            raise ScenarioError(f"population.{key}: applies only to a population from a `file`. Remove it.")
    if kinds == ["a list"]:
        check_keys(spec, "population", spec, required=[name for name in holdings if name in HOLDINGS])
    return kinds[0]


def _grid(spec: Any, holdings: Sequence[str], needed: Sequence[str]) -> Draft:
    check_keys(spec, "population.grid", holdings, required=needed)
    axes = {name: _axis(spec[name], f"population.grid.{name}") for name in holdings if name in spec}
    check_size(math.prod(count for _, _, count in axes.values()), "population.grid")
    points = np.meshgrid(*(np.linspace(*axis) for axis in axes.values()), indexing="ij")
    return Draft({name: values.flatten() for name, values in zip(axes, points)})


def _axis(axis: Any, where: str) -> tuple[float, float, int]:
    if not isinstance(axis, list) or len(axis) != 3:
        raise wrong(where, "[from, to, count]", axis)
    start = number(axis[0], f"{where} (from)")
    stop = number(axis[1], f"{where} (to)")
    count = whole(axis[2], f"{where} (count)", 1, MAX_PLAYERS)
    number(stop - start, f"{where} (to - from)")
    if count == 1 and start != stop:
        raise ScenarioError(
            f"{where}: one point cannot span {start:g} to {stop:g}. Raise the count, or make them equal."
        )
    return start, stop, count


def _add_lists(draft: Draft, lists: Mapping[str, Any], holdings: Sequence[str], source: str) -> None:
    """Add what the table gives itself: a list by player, or for a holding one number that is everybody's."""
    names = sorted(lists, key=lambda name: name != "a")
    columns = [*draft.columns.values(), *(lists[name] for name in names)]
    size = next((len(column) for column in columns if is_list(column)), 1)
    for name in names:
        where = f"population.{name}"
        values = lists[name]
        if name in draft.columns:
            raise ScenarioError(f"{where}: the {source} gives {name} too. Keep one of the two.")
        if name in holdings and type(values) in (int, float):
            draft.columns[name] = np.full(size, number(values, where))
            continue
        if not isinstance(values, list):
            raise wrong(where, "a list with one value for each player" + ", or one number" * (name in holdings), values)
        if not values:
            raise ScenarioError(f"{where}: the list is empty. A population needs at least one player.")
        if len(values) != size:
            raise ScenarioError(f"{where}: {len(values):,} values for {size:,} players. Give one for each.")
        if name == "label":
            draft.columns[name] = as_labels(values)
        else:
            draft.columns[name] = np.array(
                [x if type(x) is float else number(x, f"{where}[{n}]") for n, x in enumerate(values)]
            )


def _unit_notes(spec: Mapping[str, Any], read: Sequence[str]) -> list[str]:
    """A further holding need not be money."""
    further = [name for name in read if name not in HOLDINGS]
    if not further or spec.get("unit", 1) == 1:
        return []
    return [f"`unit` does not divide {listing(further)}: further holdings are taken as they are given."]


def _rate_notes(draft: Draft, remedy: str) -> list[str]:
    """No formula names the discount rate, so a column of that name may be there for another purpose."""
    if RATE not in draft.columns or any(note.startswith(_taken(RATE)) for note in draft.notes):
        return []
    return [f"{_taken(RATE)} the column of that name. To use the economy's instead, {remedy}."]


def _taken(name: str) -> str:
    """How a note on a parameter's column begins."""
    return f"Each player's {name} is taken from"


def _finish(draft: Draft, holdings: Sequence[str], origin: Origin, unit: float | None = None) -> Population:
    columns = draft.columns
    _check_given(holdings, columns)
    held = {name: columns[name] for name in holdings}
    if unit is not None:
        with np.errstate(over="ignore"):
            held |= {name: held[name] / unit for name in HOLDINGS if name in held}
    population = Population(
        holdings=held,
        weight=columns.get("weight", np.ones(len(held["a"]))),
        parameters={name: values for name, values in columns.items() if name not in own_columns(holdings)},
        labels=columns.get("label"),
        notes=tuple(draft.notes),
        dropped=draft.dropped,
        density=draft.density,
        rows=draft.rows,
        origin=origin,
    )
    return checked(population)
