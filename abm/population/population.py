"""From the [population] table to its players."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm import tables
from abm.errors import ScenarioError
from abm.population.entries import MAX_PLAYERS, OWN_COLUMNS, RATE, SAMPLE_KEYS, Draft, as_labels, check_size, is_list
from abm.population.origin import Extract, Origin, extract
from abm.population.players import Population, checked
from abm.population.saved import saved_origin
from abm.util.checks import check_keys, number, whole, wrong

KINDS = ("grid", "file", "sample", "density")
POPULATION_KEYS = (*KINDS, *OWN_COLUMNS, "unit", *tables.FILE_KEYS)


def build_population(
    spec: Mapping[str, Any] | pd.DataFrame | str | PathLike[str] | Population,
    parameters: Collection[str],
    folder: Path,
    earlier: Extract | None = None,
) -> Population:
    """Validate a population. `parameters` may be given per player.

    A file is relative to `folder`, unless it is the one that was read `earlier`.
    """
    names = [name for name in parameters if name not in OWN_COLUMNS]
    if isinstance(spec, Population):
        return without_parameters(spec, spec.parameters.keys() - names)
    if isinstance(spec, pd.DataFrame):
        draft = tables.from_frame(spec, names)
        draft.notes += _rate_notes(draft, "drop the column")
        return _finish(draft, Origin())
    spec = as_keys(spec)
    check_keys(spec, "population", [*POPULATION_KEYS, *names])
    spec = {key: _plain(value, f"population.{key}") for key, value in spec.items() if value is not None}
    number(spec.get("unit", 1), "population.unit", positive=True)
    own = {key: spec[key] for key in spec if key in OWN_COLUMNS or key not in POPULATION_KEYS}
    read, saved = None, saved_origin(spec, folder)
    match _kind(spec):
        case "grid":
            draft = _grid(spec["grid"])
        case "file":
            if earlier is None:
                spec["file"] = str(tables.find_file(spec["file"], folder))
            named = {key: own.pop(key) for key in list(own) if isinstance(own[key], str)}
            read = extract(spec, names, named, own, earlier)
            wanted = {name: values for name, values in read.draft.columns.items() if name in (*OWN_COLUMNS, *names)}
            draft = replace(read.draft, columns={name: x for name, x in wanted.items() if name not in own})
            if read.titles.get(RATE) is None and not saved:
                draft.notes = draft.notes + _rate_notes(draft, f"set columns = {{ {RATE} = false }}")
        case "sample":
            from abm.population.samples import draw

            draft = draw(spec["sample"], names)
        case "density":
            from abm.population.density import discretise

            if own:
                raise ScenarioError(
                    f"population.{next(iter(own))}: a density has no single players to give values to. "
                    "Remove this key, or use `sample` instead."
                )
            draft = discretise(spec["density"], spec.get("unit", 1))
        case _:
            draft = Draft({})
    _add_lists(draft, own)
    if saved is None:
        return _finish(draft, Origin(spec, True, read), spec.get("unit"))
    draft.rows = None
    if "unit" not in spec:
        return _finish(draft, saved)
    draft.columns |= {name: draft.columns[name] * saved.unit for name in "ak"}
    return _finish(draft, Origin({**saved.recipe, "unit": spec["unit"]}), spec["unit"])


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
    is_listed = any(key in given and not isinstance(given[key], str) for key in "ak")
    return [key for key in KINDS if key in given] + ["a list"] * is_listed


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


def _kind(spec: Mapping[str, Any]) -> str:
    kinds = kinds_in(spec)
    if len(kinds) != 1:
        cause = f"{' and '.join(kinds)} each define the players" if kinds else "there are no players"
        raise ScenarioError(
            f"population: {cause}. Give exactly one of grid, the lists a and k, file, sample and density."
        )
    for key in tables.FILE_KEYS:
        if key in spec and "file" not in spec:
            raise ScenarioError(f"population.{key}: applies only to a population from a `file`. Remove it.")
    if kinds == ["a list"]:
        check_keys(spec, "population", spec, required="ak")
    return kinds[0]


def _grid(spec: Any) -> Draft:
    check_keys(spec, "population.grid", ("a", "k"), required=("a", "k"))
    axes = []
    for name in "ak":
        where, axis = f"population.grid.{name}", spec[name]
        if not isinstance(axis, list) or len(axis) != 3:
            raise wrong(where, "[from, to, count]", axis)
        start, stop = number(axis[0], f"{where} (from)"), number(axis[1], f"{where} (to)")
        count = whole(axis[2], f"{where} (count)", 1, MAX_PLAYERS)
        number(stop - start, f"{where} (to - from)")
        if count == 1 and start != stop:
            raise ScenarioError(
                f"{where}: one point cannot span {start:g} to {stop:g}. Raise the count, or make them equal."
            )
        axes.append((start, stop, count))
    check_size(axes[0][2] * axes[1][2], "population.grid")
    a, k = (np.linspace(*axis) for axis in axes)
    return Draft({"a": np.repeat(a, len(k)), "k": np.tile(k, len(a))})


def _add_lists(draft: Draft, lists: Mapping[str, Any]) -> None:
    for name in sorted(lists, key=lambda name: name != "a"):
        where, values = f"population.{name}", lists[name]
        if name in draft.columns:
            raise ScenarioError(f"{where}: the sample gives {name} too. Keep one of the two.")
        if not isinstance(values, list):
            raise wrong(where, "a list with one value for each player", values)
        if not values:
            raise ScenarioError(f"{where}: the list is empty. A population needs at least one player.")
        if len(values) != (size := len(draft.columns.get("a", values))):
            raise ScenarioError(f"{where}: {len(values):,} values for {size:,} players. Give one for each.")
        if name == "label":
            draft.columns[name] = as_labels(values)
        else:
            draft.columns[name] = np.array(
                [x if type(x) is float else number(x, f"{where}[{n}]") for n, x in enumerate(values)]
            )


def _rate_notes(draft: Draft, remedy: str) -> list[str]:
    """No formula names the discount rate, so a column of that name may be there for another purpose."""
    if RATE not in draft.columns or any(note.startswith(_taken(RATE)) for note in draft.notes):
        return []
    return [f"{_taken(RATE)} the column of that name. To use the economy's instead, {remedy}."]


def _taken(name: str) -> str:
    """How a note on a parameter's column begins."""
    return f"Each player's {name} is taken from"


def _finish(draft: Draft, origin: Origin, unit: float | None = None) -> Population:
    columns = draft.columns
    with np.errstate(over="ignore"):
        a, k = (columns[name] if unit is None else columns[name] / unit for name in "ak")
    population = Population(
        a=a,
        k=k,
        weight=columns.get("weight", np.ones(len(a))),
        parameters={name: values for name, values in columns.items() if name not in OWN_COLUMNS},
        labels=columns.get("label"),
        notes=tuple(draft.notes),
        dropped=draft.dropped,
        density=draft.density,
        rows=draft.rows,
        origin=origin,
    )
    return checked(population)
