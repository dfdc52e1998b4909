"""A scenario: an economy, its players, and how to solve it."""

import html
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import tomli_w

from abm.economy.formulas import Formulas
from abm.errors import ScenarioError
from abm.population.population import Population, build_population
from abm.scenario.conflicts import check_conflicts
from abm.scenario.endowments import check_endowments
from abm.scenario.meaning import Meaning
from abm.scenario.notes import check_parameters, economy_notes
from abm.scenario.overrides import apply_overrides, without_parameters
from abm.scenario.schema import FORMULA_VARIABLES, RATE, TABLES, Economy, MarketSettings, SolverSettings, validate
from abm.scenario.series import with_series_read


class Scenario:
    """A validated, immutable problem, built from the same tables as a scenario file.

    `population` may also be a DataFrame or the path of a table. Bad input raises `ScenarioError`.
    """

    name: str
    economy: Economy
    population: Population
    market: MarketSettings
    solver: SolverSettings
    _common: frozenset[str]  # Parameters set by keyword, which a column of the same name must not undo.
    _meaning: Meaning
    _values: dict[str, float | np.ndarray]

    def __init__(
        self,
        economy: Mapping[str, Any] | Economy,
        population: Mapping[str, Any] | pd.DataFrame | str | PathLike[str] | Population,
        market: Mapping[str, Any] | MarketSettings | None = None,
        solver: Mapping[str, Any] | SolverSettings | None = None,
        name: str = "scenario",
    ) -> None:
        tables = {"economy": economy, "population": population, "market": market, "solver": solver}
        self._build(tables | {"name": name}, Path.cwd(), frozenset())

    @classmethod
    def _from_tables(cls, tables: Mapping[str, Any], folder: Path, common: frozenset[str]) -> "Scenario":
        scenario = cls.__new__(cls)
        scenario._build(tables, folder, common)
        return scenario

    def _build(self, tables: Mapping[str, Any], folder: Path, common: frozenset[str]) -> None:
        fields = vars(self)
        tables = {**tables, "economy": with_series_read(tables.get("economy"), folder)}
        fields.update({key: validate(model, tables.get(key), key) for key, model in TABLES.items()})
        fields.update(name=tables.get("name", "scenario"), _common=common)
        if not isinstance(self.name, str):
            raise ScenarioError(f"name: must be text, not {type(self.name).__name__}")
        names = [name for name in self.economy.personal_names() if name not in common]
        population = tables.get("population")
        if isinstance(population, Population):
            population = without_parameters(population, population.parameters.keys() - names)
        fields["population"] = build_population({} if population is None else population, names, folder)
        fields["_meaning"] = Meaning(self.economy, self.population)
        _ = self.formulas
        fields["_values"] = self._meaning.values()
        check_conflicts(self)
        check_parameters(self)
        check_endowments(self)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was inferred in reading the players, and what in the economy looks unintended."""
        return (*self.population.notes, *economy_notes(self))

    def replace(self, /, **overrides: Any) -> "Scenario":
        """A copy with changes. A keyword sets the parameter of that name, or else the scenario key."""
        if not overrides:
            return self
        tables, common = apply_overrides(self._tables(self.population), overrides, Path.cwd(), self._common)
        return self._from_tables(tables, Path.cwd(), common)

    def with_population(self, population: Population) -> "Scenario":
        """The same economy and settings with these players."""
        return self._from_tables(self._tables(population), Path.cwd(), self._common - {*population.parameters})

    @property
    def formulas(self) -> Formulas:
        return self._meaning.formulas(self.market)

    def parameter_values(self) -> list[float | np.ndarray]:
        """For each of `formulas.parameters`, its one value or an array with each player's own."""
        return list(self._values.values())

    def discount_rates(self) -> float | np.ndarray:
        """The one discount rate, or an array with each player's own."""
        if RATE in self._values:  # The population's values are then those of a parameter of this name.
            return self.economy.discount_rate
        return self.population.parameters.get(RATE, self.economy.discount_rate)

    def series(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The rising times and the values of each of `formulas.series_names`."""
        return [(np.array(x.t), np.array(x.values)) for x in self.economy.series.values()]

    def initial_price(self, times: np.ndarray) -> np.ndarray:
        """The first guess at the price at these times, which is the price itself if that is given."""
        key = "initial_price" if self.market.price is None else "price"
        return self._meaning.price_at(getattr(self.market, key), key, self._values, np.asarray(times, float))

    def _tables(self, population: Any) -> dict[str, Any]:
        return {
            "name": self.name,
            "economy": self.economy.plain(),
            "population": population,
            "market": self.market.plain(),
            "solver": self.solver.plain(),
        }

    def _to_toml(self, population: Mapping[str, Any]) -> str:
        """The scenario file, with every default written out and the given population table."""
        return tomli_w.dumps(self._tables(population))

    def __eq__(self, other: object) -> bool:
        """The same problem and settings, whatever its name and wherever its players came from."""
        if not isinstance(other, Scenario):
            return NotImplemented
        if any(getattr(self, key) != getattr(other, key) for key in TABLES):
            return False
        ours, theirs = (x.population.frame().sort_index(axis=1) for x in (self, other))
        return ours.equals(theirs)

    def __hash__(self) -> int:
        return hash((self.economy, self.market, self.solver, len(self.population)))

    def __setattr__(self, name: str, value: Any = None) -> NoReturn:
        raise AttributeError(f"a scenario cannot be changed; use scenario.replace({name}=...)")

    __delattr__ = __setattr__

    def __repr__(self) -> str:
        rows = self._summary()
        width = max(map(len, rows))
        return "\n".join([f"Scenario {self.name!r}", *(f"  {key:{width}}  {x}" for key, x in rows.items())])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{html.escape(key)}</th>'
            f'<td style="text-align:left"><code>{html.escape(text)}</code></td></tr>'
            for key, text in self._summary().items()
        )
        return f"<table><caption>Scenario <b>{html.escape(self.name)}</b></caption>{rows}</table>"

    def _summary(self) -> dict[str, str]:
        economy, players = self.economy, self.population
        values = zip(self.formulas.parameters, self.parameter_values())
        rows = {
            "horizon": f"{economy.horizon:g}" + (f", from t = {economy.start:g}" if economy.start else ""),
            RATE: _span("", self.discount_rates()).removeprefix(" = "),
            **{key: text for key, text in economy.plain().items() if key in FORMULA_VARIABLES},
            **economy.functions,
            **{name: f"the mean of {text}" for name, text in economy.means.items()},
            **{name: f"a series, {_span('t', x.t)}, {_span('values', x.values)}" for name, x in economy.series.items()},
            "parameters": ", ".join(_span(name, value) for name, value in values),
            "bounds": ", ".join(_span(name, ends) for name, ends in economy.bounds if np.isfinite(ends).any()),
            "players": f"{len(players):,}, with {_span('a', players.a)} and {_span('k', players.k)}",
            "market": ", ".join(f"{key} = {value}" for key, value in self.market.plain().items()),
            "solver": ", ".join(f"{key} = {value}" for key, value in self.solver.plain().items()),
        }
        return {key: " ".join(text.split()) for key, text in rows.items() if text}


def _span(name: str, values: Any) -> str:
    low, high = np.min(values), np.max(values)
    return f"{name} = {low:g}" if low == high else f"{name} in [{low:g}, {high:g}]"
