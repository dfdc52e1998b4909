"""The players' endowments, weights and own parameters, built from the [population] table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.checks import check_keys, listing, number, suggest, whole, wrong
from abm.errors import ScenarioError
from abm.population import tables
from abm.population.entries import (
    MAX_PLAYERS,
    OWN_COLUMNS,
    SAMPLE_KEYS,
    Density,
    Draft,
    as_labels,
    check_size,
    is_list,
)

KINDS = ("grid", "file", "sample", "density")
POPULATION_KEYS = (*KINDS, *OWN_COLUMNS, "unit", *tables.FILE_KEYS)


@dataclass(frozen=True, eq=False, repr=False)
class Population:
    """Who plays. The arrays are read-only, with one entry per player, and the weights sum to 1."""

    a: np.ndarray
    k: np.ndarray
    weight: np.ndarray
    parameters: dict[str, np.ndarray] = field(default_factory=dict)
    labels: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    dropped: int = 0
    _spec: dict[str, Any] | None = None
    _reading: dict[str, Any] = field(default_factory=dict)  # The unit and a file's options, which outlive `_spec`.
    density: Density | None = None
    _source: str | None = None
    _rows: np.ndarray | None = None

    def __post_init__(self) -> None:
        for array in (self.a, self.k, self.weight, self.labels, *self.parameters.values()):
            if array is not None:
                array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # Copies and pickles forget that an array was read-only.

    def __len__(self) -> int:
        return len(self.a)

    def __repr__(self) -> str:
        return f"<Population of {len(self):,}>"

    def frame(self) -> pd.DataFrame:
        """A table that rebuilds these players exactly. Its holdings are already divided by `unit`."""
        labels = {} if self.labels is None else {"label": self.labels}
        return pd.DataFrame({"a": self.a, "k": self.k, "weight": self.weight, **labels, **self.parameters})

    def take(self, rows: Any, weight: Any = None) -> "Population":
        """The players that `rows` indexes, with these relative weights or else their own."""
        if not len(a := self.a[rows]):
            raise ScenarioError("population: a population needs at least one player.")
        weight = self.weight[rows] if weight is None else _column(weight, "weight", len(a))
        return self._changed(
            a=a,
            k=self.k[rows],
            weight=weight,
            parameters={name: values[rows] for name, values in self.parameters.items()},
            labels=None if self.labels is None else self.labels[rows],
            _rows=None if self._rows is None else self._rows[rows],
        )

    def with_holdings(self, a: Any, k: Any) -> "Population":
        """The same players with other holdings, in the economy's units."""
        return self._changed(a=_column(a, "a", len(self)), k=_column(k, "k", len(self)))

    def joined(
        self, a: float, k: float, weight: float, label: Any = None, parameters: Mapping[str, float] = {}
    ) -> "Population":
        """With one more player, last, whose share of the new population is `weight`."""
        if not 0 <= (share := number(weight, "weight")) < 1:
            raise wrong("weight", "the new player's share of the population, from 0 and below 1", weight)
        if unknown := [name for name in parameters if name not in self.parameters]:
            raise ScenarioError(
                f"{unknown[0]}: the players have no values of their own for this"
                f"{suggest(unknown[0], self.parameters)}, so a new player cannot have one."
            )
        if missing := [name for name in self.parameters if name not in parameters]:
            raise ScenarioError(f"Each player has its own {listing(missing)}, so give the new player's too.")
        labels = self.labels
        if labels is not None or label is not None:
            labels = np.append(np.full(len(self), "", object) if labels is None else labels, as_labels([label]))
        return self._changed(
            a=np.append(self.a, number(a, "a")),
            k=np.append(self.k, number(k, "k")),
            weight=np.append(self.weight * (1 - share), share),
            parameters={x: np.append(values, number(parameters[x], x)) for x, values in self.parameters.items()},
            labels=labels,
            _rows=None if self._rows is None else np.append(self._rows, -1),
        )

    def _changed(self, **fields: Any) -> "Population":
        return _checked(replace(self, **fields, _spec=None, density=None))

    def locate(self, row: int) -> str:
        """Name a player in a message, as in "player 3 ('Ana', row 5 of homes.csv)"."""
        details = []
        if self.labels is not None and self.labels[row]:
            details.append(repr(self.labels[row]))
        if self._rows is not None and self._rows[row] >= 0:
            details.append(f"row {self._rows[row]} of {self._source}")
        return f"player {row}" + (f" ({', '.join(details)})" if details else "")

    def scale_hint(self) -> str | None:
        """Suggest a `unit` if the median of the nonzero max(|a|, |k|) is over 20 or under 1/20."""
        size = np.maximum(abs(self.a), abs(self.k))
        held = (size > 0) & (self.weight > 0)
        if not held.any():
            return None
        typical = np.quantile(size[held], 0.5, weights=self.weight[held], method="inverted_cdf")
        if 1 / 20 <= typical <= 20:
            return None
        unit = float(f"{typical * self._reading.get('unit', 1):.1g}")
        remedy = f"set unit = {unit:.12g} in [population]"
        if self._spec is None and not self._reading:
            remedy = f"divide a and k by {unit:.12g}, as `unit` does in [population]"
        return f"Typical holdings are {typical:.3g}; if the economy expects them near 1, {remedy}."


def build_population(
    spec: Mapping[str, Any] | pd.DataFrame | str | PathLike[str] | Population,
    parameters: Collection[str],
    folder: Path,
) -> Population:
    """Validate a population. `parameters` may be given per player; files are relative to `folder`."""
    names = [name for name in parameters if name not in OWN_COLUMNS]
    if isinstance(spec, Population):
        check_keys(spec.parameters, "population", [*OWN_COLUMNS, *names])
        return spec
    if isinstance(spec, pd.DataFrame):
        return _finish(tables.from_frame(spec, names), None)
    spec = as_keys(spec)
    check_keys(spec, "population", [*POPULATION_KEYS, *names])
    spec = {key: _plain(value, f"population.{key}") for key, value in spec.items() if value is not None}
    number(spec.get("unit", 1), "population.unit", positive=True)
    own = {key: spec[key] for key in spec if key in OWN_COLUMNS or key not in POPULATION_KEYS}
    match _kind(spec):
        case "grid":
            draft = _grid(spec["grid"])
        case "file":
            spec["file"] = str(tables.find_file(spec["file"], folder))
            named = {key: own.pop(key) for key in list(own) if isinstance(own[key], str)}
            draft = tables.from_file(spec, names, named, listed=own)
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
    return _finish(draft, spec)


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
    if isinstance(population, Population) and any(name in population.parameters for name in names):
        kept = {name: values for name, values in population.parameters.items() if name not in names}
        spec, reading = (without_parameters(x, names) for x in (population._spec, population._reading))
        return replace(population, parameters=kept, _spec=spec, _reading=reading)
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


def _finish(draft: Draft, spec: dict[str, Any] | None) -> Population:
    columns = dict(draft.columns)
    labels = columns.pop("label", None)
    if spec and "unit" in spec:
        with np.errstate(over="ignore"):
            columns.update({name: columns[name] / spec["unit"] for name in "ak"})
    columns.setdefault("weight", np.ones(len(columns["a"])))
    population = Population(
        a=columns["a"],
        k=columns["k"],
        weight=columns["weight"],
        parameters={name: values for name, values in columns.items() if name not in OWN_COLUMNS},
        labels=labels,
        notes=tuple(draft.notes),
        dropped=draft.dropped,
        _spec=spec,
        _reading=_reading(spec or {}),
        density=draft.density,
        _source=draft.source,
        _rows=draft.rows,
    )
    return _checked(population)


def _column(values: Any, name: str, size: int) -> np.ndarray:
    try:
        column = np.array(values, float)
    except (TypeError, ValueError):
        raise wrong(f"population.{name}", "a number for each player", values) from None
    if column.shape != (size,):
        raise ScenarioError(f"population.{name}: {column.size:,} values for {size:,} players. Give one for each.")
    return column


def _checked(population: Population) -> Population:
    """These players with weights that sum to 1, once all their numbers are known to be valid."""
    columns = {"a": population.a, "k": population.k, "weight": population.weight, **population.parameters}
    for name, values in columns.items():
        valid = np.isfinite(values) & (values >= 0) if name == "weight" else np.isfinite(values)
        if not valid.all():
            row = int(valid.argmin())
            rule = "finite and not negative" if name == "weight" else "finite"
            raise ScenarioError(f"population.{name}: {population.locate(row)} has {values[row]:g}. It must be {rule}.")
    return replace(population, weight=_shares(population.weight))


def _reading(spec: Mapping[str, Any]) -> dict[str, Any]:
    if "file" not in spec:
        return {"unit": spec["unit"]} if "unit" in spec else {}
    return {key: x for key, x in spec.items() if not is_list(x)} | {"file": Path(spec["file"]).name}


def _shares(weight: np.ndarray) -> np.ndarray:
    """Weights that sum to 1. Those that already do, up to rounding, keep their bits."""
    largest = weight.max()
    if largest == 0:
        raise ScenarioError("population.weight: every weight is zero. Give some player a positive weight.")
    if largest <= 1 and abs(weight.sum() - 1) < 1e-14:
        return weight
    weight = np.ldexp(weight, -np.frexp(largest)[1])  # Exact, and the sum cannot overflow.
    return weight / weight.sum()
