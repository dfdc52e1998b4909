"""A scenario: an economy, its players, and how to solve it."""

import html
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from abm.economy.formulas import Formulas
from abm.errors import ScenarioError
from abm.population.entries import RATE
from abm.population.players import Population
from abm.population.population import build_population
from abm.scenario.conflicts import check_conflicts
from abm.scenario.endowments import check_endowments, check_stocks
from abm.scenario.guess import FirstGuess, first_guess
from abm.scenario.meaning import Meaning, Value
from abm.scenario.notes import check_parameters, economy_notes
from abm.scenario.overrides import apply_overrides
from abm.scenario.schema import FORMULA_KEYS, TABLES, Economy, MarketSettings, SolverSettings, validate
from abm.scenario.series import with_series_read
from abm.scenario.static import improved


class Scenario:
    """A validated, immutable problem, built from the same tables as a scenario file.

    `population` may also be a DataFrame or the path of a table. Bad input raises `ScenarioError`.
    """

    name: str
    economy: Economy
    population: Population
    market: MarketSettings
    solver: SolverSettings
    meaning: Meaning
    _plain_guess: FirstGuess

    def __init__(
        self,
        economy: Mapping[str, Any] | Economy,
        population: Mapping[str, Any] | pd.DataFrame | str | PathLike[str] | Population,
        market: Mapping[str, Any] | MarketSettings | None = None,
        solver: Mapping[str, Any] | SolverSettings | None = None,
        name: str = "scenario",
    ) -> None:
        if not isinstance(name, str):
            raise ScenarioError(f"name: must be text, not {type(name).__name__}")
        fields = vars(self)
        folder = Path.cwd()
        given = {"economy": with_series_read(economy, folder), "market": market, "solver": solver}
        fields.update({key: validate(model, given[key], key) for key, model in TABLES.items()}, name=name)
        fields["population"] = build_population(
            {} if population is None else population,
            self.economy.personal_names(),
            folder,
            holdings=self.economy.variables.holdings,
        )
        fields["meaning"] = Meaning(self.economy, self.market, self.population)
        check_conflicts(self.meaning)
        check_parameters(self.meaning)
        fields["_plain_guess"] = first_guess(self.meaning)
        check_endowments(self.meaning, self._plain_guess)

    def check_stocks(self) -> None:
        """Refuse a market for a stock that does not clear at the start.

        Only a whole population can pass, so this is asked on loading and before solving, and not of every copy.
        """
        check_stocks(self.meaning)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was inferred in reading the players, and what in the economy looks unintended."""
        return (*self.population.notes, *economy_notes(self.meaning, self._plain_guess))

    def replace(self, /, **overrides: Any) -> "Scenario":
        """A copy with changes. A keyword sets the parameter of that name, or else the scenario key."""
        if not overrides:
            return self
        return Scenario(**apply_overrides(tables(self, self.population), overrides, Path.cwd()))

    def with_population(self, population: Population) -> "Scenario":
        """The same economy and settings with these players."""
        return Scenario(self.economy, population, self.market, self.solver, self.name)

    @property
    def formulas(self) -> Formulas:
        return self.meaning.formulas

    @cached_property
    def guess(self) -> FirstGuess:
        """Where the search for the means, the further prices and the controls starts."""
        return improved(self.meaning, self._plain_guess)

    @property
    def bounds(self) -> Mapping[str, tuple[Value, Value]]:
        """The low and high end for each holding, control and further price: a number, or each player's own."""
        return self.meaning.bounds

    def common_bounds(self, name: str) -> tuple[float, float]:
        """The ends that all players share. One that differs by player is infinite here, as it is a constraint."""
        return self.meaning.common_bounds(name)

    def parameter_values(self) -> list[Value]:
        """For each of `formulas.parameters`, its one value or an array with each player's own."""
        return list(self.meaning.values.values())

    def discount_rates(self) -> Value:
        """The one discount rate, or an array with each player's own."""
        return self.meaning.discount_rates

    def series(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The rising times and the values of each of `formulas.series_names`."""
        return [(np.array(x.t), np.array(x.values)) for x in self.economy.series.values()]

    def initial_price(self, times: np.ndarray) -> np.ndarray:
        """The first guess at the price at these times, which is the price itself if that is given."""
        return self.meaning.initial_price(np.asarray(times, float))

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
        economy = self.economy
        players = self.population
        held = " and ".join(_span(name, values) for name, values in players.holdings.items())
        bounded = [name for name in self.bounds if name in economy.bounds]
        values = zip(self.formulas.parameters, self.parameter_values())
        rows = {
            "horizon": f"{economy.horizon:g}" + (f", from t = {economy.start:g}" if economy.start else ""),
            RATE: _span("", self.discount_rates()).removeprefix(" = "),
            **{key: text for key, text in economy.plain().items() if key in FORMULA_KEYS},
            "controls": ", ".join(economy.variables.controls) if economy.controls else "",
            **{f"{name}'": text for name, text in economy.holdings.items()},
            **economy.functions,
            **{name: f"the mean of {text}" for name, text in economy.means.items()},
            **{name: f"a series, {_span('t', x.t)}, {_span('values', x.values)}" for name, x in economy.series.items()},
            **{name: f"the price at which the mean of {text} is 0" for name, text in economy.prices.items()},
            **{f"constraints.{name}": text for name, text in economy.constraints.items()},
            **{f"reports.{name}": text for name, text in economy.reports.items()},
            "parameters": ", ".join(_span(name, value) for name, value in values),
            "bounds": ", ".join(_interval(name, economy.bounds[name]) for name in bounded),
            "players": f"{len(players):,}, with {held}",
            "market": ", ".join(f"{key} = {value}" for key, value in self.market.plain().items()),
            "solver": ", ".join(f"{key} = {value}" for key, value in self.solver.plain().items()),
        }
        return {key: " ".join(text.split()) for key, text in rows.items() if text}


def tables(scenario: Scenario, population: Any = None) -> dict[str, Any]:
    """The tables of its scenario file, with the defaults written out, and with this in place of its players."""
    return {
        "name": scenario.name,
        "economy": scenario.economy.plain(),
        "population": population,
        "market": scenario.market.plain(),
        "solver": scenario.solver.plain(),
    }


def _interval(name: str, ends: tuple[float | str, ...]) -> str:
    return f"{name} in [{', '.join(end if isinstance(end, str) else f'{end:g}' for end in ends)}]"


def _span(name: str, values: Any) -> str:
    low, high = np.min(values), np.max(values)
    return f"{name} = {low:g}" if low == high else f"{name} in [{low:g}, {high:g}]"
