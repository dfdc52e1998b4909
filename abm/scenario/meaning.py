"""What a scenario's texts mean: its formulas, the values of its parameters and bounds, and its given paths."""

import graphlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from abm.economy.formulas import Formulas, a, c, control, holding, i, k, p, parameter, path, t
from abm.economy.parser import function_names, parse_formula
from abm.errors import ScenarioError
from abm.population.entries import RATE
from abm.population.players import Population
from abm.scenario.evaluation import evaluate
from abm.scenario.schema import FORMULA_KEYS, TECHNOLOGY, UNBOUNDED, Economy, MarketSettings
from abm.util.checks import circle_in

Value = float | np.ndarray  # everybody's, or each player's own
Point = dict[sympy.Symbol, Any]  # at which formulas are evaluated

SIDES = ("low", "high")


class Meaning:
    """An economy's names, once the population has said which parameters it gives."""

    def __init__(self, economy: Economy, market: MarketSettings, players: Population) -> None:
        self.economy = economy
        self.market = market
        self.players = players
        self.variables = economy.variables
        known = economy.parameter_names()
        self.own = {name: values for name, values in players.parameters.items() if name in known}
        self.names = tuple(sorted({*economy.parameters, *self.own}))
        self.symbols = _symbols(economy, self.names)
        for name in function_names(economy.functions).intersection((*economy.means, *economy.series)):
            table = "means" if name in economy.means else "series"
            raise ScenarioError(f"economy.{table}.{name}: is already the name of a function; choose another")
        self.written = {key: self._formula(key, text) for key, text in economy.texts().items()}
        self.values = self._values()
        self.ends = self._ends()
        self.bounds = {name: self._bounds(name) for name in (*self.variables.held, *self.variables.prices)}
        self.formulas = self._formulas()

    # Formulas

    def parse(self, text: str, variables: Sequence[str], where: str, inequality: bool = False) -> sympy.Expr:
        economy = self.economy
        further = self.variables.announced[1:], tuple(economy.holdings), economy.controls
        return parse_formula(text, variables, where, self.names, economy.functions, *further, inequality)

    def _formula(self, key: str, text: str) -> sympy.Expr:
        names = self.variables
        allowed = (*names.held, *["p"] * names.has_capital, "t", *names.announced[1:])
        try:
            variables = names.holdings if key == "terminal_value" else allowed
            return self.parse(text, variables, f"economy.{key}", inequality=key.startswith("constraints."))
        except ScenarioError as error:
            if names.has_capital or not any(f"the variable {name!r}" in str(error) for name in "kip"):
                raise
            raise ScenarioError(f"{error}. With none of {', '.join(TECHNOLOGY)}, the economy has one asset") from None

    def given(self, value: float | str, key: str) -> sympy.Expr:
        """A path that the market's `key` gives, as a formula in time."""
        return self.parse(str(value), ("t", *self.economy.series), f"market.{key}")

    def _formulas(self) -> Formulas:
        economy = self.economy
        main = {key: self.written.get(key, sympy.S.Zero) for key in FORMULA_KEYS}
        if economy.horizon == np.inf:
            main["terminal_value"] = sympy.S.Zero
        price = None if self.market.price is None else self.given(self.market.price, "price")
        personal = self._personal_bounds()
        return Formulas(
            **main,
            parameters=self.names,
            means=self._table("means"),
            mean_names=tuple(economy.means),
            series_names=tuple(economy.series),
            price=price if economy.has_capital else sympy.S.One,
            has_capital=economy.has_capital,
            holding_names=tuple(economy.holdings),
            holding_rates=self._table("holdings"),
            control_names=economy.controls,
            price_names=tuple(economy.prices),
            excess_demands=self._table("prices"),
            constraint_names=(*economy.constraints, *personal),
            constraints=(*self._table("constraints"), *personal.values()),
            report_names=tuple(economy.reports),
            reports=self._table("reports"),
        )

    def _table(self, table: str) -> tuple[sympy.Expr, ...]:
        return tuple(self.written[f"{table}.{name}"] for name in getattr(self.economy, table))

    def names_in(self, formulas: Iterable[sympy.Expr], among: Iterable[str]) -> list[str]:
        """Those of these variables and parameters that any of the formulas uses."""
        used = set().union(*(formula.free_symbols for formula in formulas))
        return [name for name in among if self.symbols[name] in used]

    def by_symbol(self, values: Mapping[str, Any]) -> Point:
        return {self.symbols[name]: value for name, value in values.items()}

    # Parameters

    def derived(self) -> dict[str, sympy.Expr]:
        """The parameters that are formulas in others, unless the population gives them."""
        texts = {name: x for name, x in self.economy.parameters.items() if isinstance(x, str)}
        formulas = {name: self.parse(text, (), f"economy.parameters.{name}") for name, text in texts.items()}
        return {name: formula for name, formula in formulas.items() if name not in self.own}

    def _values(self) -> dict[str, Value]:
        """Each parameter's value, in the order of `names`."""
        derived = self.derived()
        values: dict[str, Value] = {name: x for name, x in self.economy.parameters.items() if not isinstance(x, str)}
        values |= self.own
        for name in _in_order({name: self.names_in([formula], self.names) for name, formula in derived.items()}):
            place = f"economy.parameters.{name}: {self.economy.parameters[name]!r}"
            values[name] = self._value(derived[name], values, place)
        return {name: values[name] for name in self.names}

    def _value(self, formula: sympy.Expr, values: Mapping[str, Value], place: str) -> Value:
        """The value of a formula in parameters."""
        inputs = {name: values[name] for name in self.names_in([formula], self.names)}
        value = evaluate([formula], self.by_symbol(inputs))[0]
        finite = np.isfinite(value)
        if not finite.all():
            row = int(finite.argmin())
            whose = f" for {self.players.locate(row)}" if value.ndim else ""
            raise ScenarioError(f"{place} has no finite value{whose}, where {shown(inputs, row)}")
        if not value.ndim:
            return float(value)
        value.flags.writeable = False
        return value

    @property
    def discount_rates(self) -> Value:
        if RATE in self.values:  # The population's values are then those of a parameter of this name.
            return self.economy.discount_rate
        return self.players.parameters.get(RATE, self.economy.discount_rate)

    # Bounds

    def _ends(self) -> dict[tuple[str, int], sympy.Expr]:
        """The ends of bounds that are formulas, by the variable and the side."""
        return {
            (name, side): self.parse(end, (), f"economy.bounds.{name}")
            for name, ends in self.economy.bounds.items()
            for side, end in enumerate(ends)
            if isinstance(end, str)
        }

    def _bounds(self, name: str) -> tuple[Value, Value]:
        where = f"economy.bounds.{name}"
        low, high = (
            self._value(self.ends[name, side], self.values, f"{where}: {end!r}") if isinstance(end, str) else end
            for side, end in enumerate(self.economy.bounds[name])
        )
        empty = np.greater_equal(low, high)
        if empty.ndim and name in self.variables.prices:
            raise ScenarioError(f"{where}: its ends differ between players, but a price is the same for all")
        if empty.any():
            row = int(empty.argmax())
            whose = f" for {self.players.locate(row)}" if empty.ndim else ""
            raise ScenarioError(
                f"{where}: must be [low, high] with low below high, not [{of(low, row):g}, {of(high, row):g}]{whose}"
            )
        return low, high

    def common_bounds(self, name: str) -> tuple[float, float]:
        low, high = (none if np.ndim(end) else float(end) for end, none in zip(self.bounds[name], UNBOUNDED))
        return low, high

    def _personal_bounds(self) -> dict[str, sympy.Expr]:
        """The ends that differ by player, as constraints: x - low ≥ 0 and high - x ≥ 0."""
        return {
            f"{name}.{SIDES[side]}": end - self.symbols[name] if side else self.symbols[name] - end
            for (name, side), end in sorted(self.ends.items())
            if np.ndim(self.bounds[name][side])
        }

    # Given paths

    def series_at(self, times: Any) -> dict[str, np.ndarray]:
        return {name: np.interp(times, x.t, x.values) for name, x in self.economy.series.items()}

    def initial_price(self, times: np.ndarray) -> np.ndarray:
        key = "initial_price" if self.market.price is None else "price"
        return self.given_at(getattr(self.market, key), key, times)

    def given_at(self, given: float | str, key: str, times: np.ndarray) -> np.ndarray:
        """The market's `key`, a number or a formula, at these times."""
        if not isinstance(given, str):
            return np.full(times.shape, given)
        formula = self.given(given, key)
        shared = {name: self.values[name] for name in self.names_in([formula], self.names)}
        for name, value in shared.items():
            if np.ndim(value):
                raise ScenarioError(f"market.{key}: {name!r} differs between players, so a price cannot use it")
        values = np.asarray(evaluate([formula], self.by_symbol({"t": times, **self.series_at(times), **shared}))[0])
        finite = np.isfinite(values)
        if not finite.all():
            raise ScenarioError(
                f"market.{key}: {given!r} is not finite at t = {times[~finite][0]:g}; "
                "it must have a value over the whole horizon"
            )
        return values

    def at_start(self, rows: Any) -> Point:
        """All that is known at the start without solving, for the players `rows`, and the opening price."""
        start = np.array(self.economy.start)
        own = {name: of(value, rows) for name, value in (self.players.holdings | self.values).items()}
        return self.by_symbol({"t": start, "p": self.initial_price(start), **self.series_at(start), **own})


def of(value: Value, rows: Any) -> Any:
    """The value for these players."""
    return value[rows] if isinstance(value, np.ndarray) and value.ndim else value


def shown(values: Mapping[str, Value], row: int) -> str:
    return ", ".join(f"{name} = {of(value, row):g}" for name, value in values.items())


def _symbols(economy: Economy, parameters: Sequence[str]) -> dict[str, sympy.Symbol]:
    """The symbol of each name that a formula may use."""
    kinds = (
        (parameters, parameter),
        (economy.variables.announced[1:], path),
        (economy.holdings, holding),
        (economy.controls, control),
    )
    further = {name: symbol(j) for names, symbol in kinds for j, name in enumerate(names)}
    return {x.name: x for x in (a, k, c, i, p, t)} | further


def _in_order(needs: Mapping[str, Collection[str]]) -> list[str]:
    """These parameters, each after those that it needs."""
    if circle := circle_in(needs):
        raise ScenarioError(
            f"economy.parameters.{circle[0]}: its formula goes round in a circle ({' -> '.join(circle)}); "
            "give one of these a number"
        )
    return [name for name in graphlib.TopologicalSorter(needs).static_order() if name in needs]
