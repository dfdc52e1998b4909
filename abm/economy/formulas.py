"""An economy's formulas, as SymPy expressions in symbols of our own."""

from dataclasses import dataclass

import sympy

a, k, c, i, p, t = sympy.symbols("a k c i p t", real=True)


def parameter(index: int) -> sympy.Symbol:
    """The symbol of the economy's `index`-th parameter. Users' names never reach generated code."""
    return sympy.Symbol(f"x{index}", real=True)


def path(index: int) -> sympy.Symbol:
    """The symbol of the `index`-th announced path besides the price: first the means, then the series."""
    return sympy.Symbol(f"z{index}", real=True)


@dataclass(frozen=True)
class Formulas:
    """u, Θ, Ξ, g, φ and y with helpers expanded.

    `parameters[j]` is the user's name for `parameter(j)`, and `(*mean_names, *series_names)[j]` for `path(j)`.
    `means` holds what each mean averages, and `price` the given price, if no market clears.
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
