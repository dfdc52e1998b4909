"""What a scenario's texts mean: its formulas, its parameters' values, and its prices over time."""

import graphlib
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache

import numpy as np
import sympy

from abm.economy.formulas import Formulas, parameter, path, t
from abm.economy.parser import VARIABLES, function_names, parse_formula
from abm.errors import ScenarioError
from abm.population.players import Population
from abm.scenario.schema import FORMULA_VARIABLES, Economy, MarketSettings
from abm.util.checks import circle_in

Value = float | np.ndarray


class Meaning:
    """An economy's names, once the population has said which parameters it gives."""

    def __init__(self, economy: Economy, players: Population) -> None:
        self.economy, self.players = economy, players
        known = economy.parameter_names()
        self.own = {name: values for name, values in players.parameters.items() if name in known}
        self.names = tuple(sorted({*economy.parameters, *self.own}))
        self.paths = (*economy.means, *economy.series)
        for name in function_names(economy.functions).intersection(self.paths):
            table = "means" if name in economy.means else "series"
            raise ScenarioError(f"economy.{table}.{name}: is already the name of a function; choose another")

    def parse(self, text: str, variables: Sequence[str], where: str) -> sympy.Expr:
        return parse_formula(text, variables, where, self.names, self.economy.functions, self.paths)

    def formula(self, key: str) -> sympy.Expr:
        paths = () if key == "terminal_value" else self.paths
        return self.parse(getattr(self.economy, key), (*FORMULA_VARIABLES[key], *paths), f"economy.{key}")

    def price(self, given: float | str, key: str) -> sympy.Expr:
        return self.parse(str(given), ("t", *self.economy.series), f"market.{key}")

    def formulas(self, market: MarketSettings) -> Formulas:
        economy = self.economy
        written = {key: self.formula(key) for key in FORMULA_VARIABLES}
        if economy.horizon == np.inf:
            written["terminal_value"] = sympy.S.Zero
        variables = (*VARIABLES, *economy.series)
        return Formulas(
            **written,
            parameters=self.names,
            means=tuple(self.parse(text, variables, f"economy.means.{x}") for x, text in economy.means.items()),
            mean_names=tuple(economy.means),
            series_names=tuple(economy.series),
            price=None if market.price is None else self.price(market.price, "price"),
        )

    def derived(self) -> dict[str, sympy.Expr]:
        """The parameters that are formulas in others, unless the population gives them."""
        texts = {name: x for name, x in self.economy.parameters.items() if isinstance(x, str)}
        formulas = {name: self.parse(text, (), f"economy.parameters.{name}") for name, text in texts.items()}
        return {name: formula for name, formula in formulas.items() if name not in self.own}

    def parameters_in(self, *formulas: sympy.Expr) -> list[str]:
        used = set().union(*(formula.free_symbols for formula in formulas))
        return [name for j, name in enumerate(self.names) if parameter(j) in used]

    def values(self) -> dict[str, Value]:
        """Each parameter's one value or each player's own, in the order of `names`."""
        derived = self.derived()
        values: dict[str, Value] = {name: x for name, x in self.economy.parameters.items() if not isinstance(x, str)}
        values |= self.own
        needs = {name: self.parameters_in(formula) for name, formula in derived.items()}
        for name in _in_order(needs):
            inputs = {x: values[x] for x in needs[name]}
            value = _evaluate(derived[name], self._by_symbol(inputs))
            if not (finite := np.isfinite(value)).all():
                raise ScenarioError(self._undefined(name, inputs, int(finite.argmin()) if value.ndim else None))
            value.flags.writeable = False
            values[name] = value if value.ndim else float(value)
        return {name: values[name] for name in self.names}

    def price_at(self, given: float | str, key: str, values: Mapping[str, Value], times: np.ndarray) -> np.ndarray:
        """The market's `key`, a number or a formula, at these times."""
        if not isinstance(given, str):
            return np.full(times.shape, given)
        formula = self.price(given, key)
        shared = {name: values[name] for name in self.parameters_in(formula)}
        for name, value in shared.items():
            if np.ndim(value):
                raise ScenarioError(f"market.{key}: {name!r} differs between players, so a price cannot use it")
        series = enumerate(self.economy.series.values(), len(self.economy.means))
        moving = {path(j): np.interp(times, x.t, x.values) for j, x in series}
        price = _evaluate(formula, {t: times, **moving, **self._by_symbol(shared)})
        if not (finite := np.isfinite(price)).all():
            raise ScenarioError(
                f"market.{key}: {given!r} is not finite at t = {times[~finite][0]:g}; "
                "it must have a value over the whole horizon"
            )
        return price

    def _by_symbol(self, values: Mapping[str, Value]) -> dict[sympy.Symbol, Value]:
        return {parameter(self.names.index(name)): value for name, value in values.items()}

    def _undefined(self, name: str, inputs: Mapping[str, Value], row: int | None) -> str:
        whose = "" if row is None else f" for {self.players.locate(row)}"
        shown = ", ".join(f"{x} = {np.broadcast_to(v, len(self.players))[row or 0]:g}" for x, v in inputs.items())
        return f"economy.parameters.{name}: {self.economy.parameters[name]!r} has no finite value{whose}, where {shown}"


def _in_order(needs: Mapping[str, Collection[str]]) -> list[str]:
    """These parameters, each after those that it needs."""
    if circle := circle_in(needs):
        raise ScenarioError(
            f"economy.parameters.{circle[0]}: its formula goes round in a circle ({' -> '.join(circle)}); "
            "give one of these a number"
        )
    return [name for name in graphlib.TopologicalSorter(needs).static_order() if name in needs]


def _evaluate(formula: sympy.Expr, values: Mapping[sympy.Symbol, Value]) -> np.ndarray:
    """The formula in the shape of its inputs, with NaN or inf where it has no value."""
    inputs = np.broadcast_arrays(*(np.asarray(value, float) for value in values.values()))
    with np.errstate(all="ignore"):
        return np.full(inputs[0].shape if inputs else (), _as_function(formula, tuple(values))(*inputs), float)


@lru_cache(maxsize=256)
def _as_function(formula: sympy.Expr, symbols: tuple[sympy.Symbol, ...]) -> Callable[..., np.ndarray]:
    return sympy.lambdify(symbols, formula, "numpy", docstring_limit=0)
