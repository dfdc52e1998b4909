"""An economy's formulas, as SymPy expressions in symbols of our own."""

from dataclasses import dataclass
from functools import cached_property

import sympy

from abm.economy.variables import Variables

a, k, c, i, p, t = sympy.symbols("a k c i p t", real=True)

_HOLDING, _CONTROL = "holding", "control"


def parameter(index: int) -> sympy.Symbol:
    """The symbol of the economy's `index`-th parameter. Users' names never reach generated code."""
    return sympy.Symbol(f"x{index}", real=True)


def path(index: int) -> sympy.Symbol:
    """The symbol of the `index`-th announced path besides p: the means, the further prices, then the series."""
    return sympy.Symbol(f"z{index}", real=True)


def holding(index: int) -> sympy.Symbol:
    """The symbol of the `index`-th further holding."""
    return sympy.Symbol(f"{_HOLDING}{index}", real=True)


def control(index: int) -> sympy.Symbol:
    """The symbol of the `index`-th further control."""
    return sympy.Symbol(f"{_CONTROL}{index}", real=True)


def holdings_in(expr: sympy.Basic) -> list[sympy.Symbol]:
    return sorted((x for x in expr.free_symbols if x in (a, k) or x.name.startswith(_HOLDING)), key=str)


def controls_in(expr: sympy.Basic) -> list[sympy.Symbol]:
    return sorted((x for x in expr.free_symbols if x in (c, i) or x.name.startswith(_CONTROL)), key=str)


def held_in(expr: sympy.Basic) -> list[sympy.Symbol]:
    """The controls, then the holdings, that an expression uses."""
    return controls_in(expr) + holdings_in(expr)


@dataclass(frozen=True)
class Formulas:
    """u, Θ, Ξ, g, φ, y and the further formulas, with helpers expanded. With one asset, Θ, Ξ and g are 0.

    `parameters[j]` is the user's name for `parameter(j)`, and `variables.announced[1 + j]` for `path(j)`.
    `means` holds what each mean averages, and `price` the given price, if no market for capital clears.
    """

    utility: sympy.Expr
    consumer_output: sympy.Expr
    capital_output: sympy.Expr
    depreciation: sympy.Expr
    terminal_value: sympy.Expr
    parameters: tuple[str, ...]
    income: sympy.Expr = sympy.S.Zero
    means: tuple[sympy.Expr, ...] = ()
    mean_names: tuple[str, ...] = ()
    series_names: tuple[str, ...] = ()
    price: sympy.Expr | None = None
    has_capital: bool = True
    holding_names: tuple[str, ...] = ()  # of the further holdings
    holding_rates: tuple[sympy.Expr, ...] = ()
    control_names: tuple[str, ...] = ()  # of the further controls
    price_names: tuple[str, ...] = ()  # of the further prices
    excess_demands: tuple[sympy.Expr, ...] = ()  # for each further price, the formula whose mean it makes zero
    constraint_names: tuple[str, ...] = ()
    constraints: tuple[sympy.Expr, ...] = ()  # each is ≥ 0; a bound that differs by player is among them
    report_names: tuple[str, ...] = ()
    reports: tuple[sympy.Expr, ...] = ()  # only those that the user has written

    @cached_property
    def variables(self) -> Variables:
        first = 1 + self.has_capital
        return Variables(
            holdings=(*("a", "k")[:first], *self.holding_names),
            controls=(*("c", "i")[:first], *self.control_names),
            means=self.mean_names,
            prices=self.price_names,
            series=self.series_names,
            has_capital=self.has_capital,
        )

    @property
    def holdings(self) -> tuple[sympy.Symbol, ...]:
        """The symbols of `variables.holdings`."""
        return *(a, k)[: 1 + self.has_capital], *map(holding, range(len(self.holding_names)))

    @property
    def controls(self) -> tuple[sympy.Symbol, ...]:
        """The symbols of `variables.controls`."""
        return *(c, i)[: 1 + self.has_capital], *map(control, range(len(self.control_names)))

    @property
    def costates(self) -> tuple[sympy.Symbol, ...]:
        return tuple(sympy.Symbol(f"q_{x.name}", real=True) for x in self.holdings)

    @property
    def paths(self) -> tuple[sympy.Symbol, ...]:
        """The symbols of `variables.announced` after p."""
        return tuple(map(path, range(len(self.variables.announced) - 1)))
