"""An economy's five formulas, as SymPy expressions in symbols of our own."""

from dataclasses import dataclass

import sympy

a, k, c, i, p, t = sympy.symbols("a k c i p t", real=True)


def parameter(index: int) -> sympy.Symbol:
    """The symbol of the economy's `index`-th parameter. Users' names never reach generated code."""
    return sympy.Symbol(f"x{index}", real=True)


@dataclass(frozen=True)
class Formulas:
    """u, Θ, Ξ, g and φ with helpers expanded. `parameters[j]` is the user's name for `parameter(j)`."""

    utility: sympy.Expr
    consumer_output: sympy.Expr
    capital_output: sympy.Expr
    depreciation: sympy.Expr
    terminal_value: sympy.Expr
    parameters: tuple[str, ...]
