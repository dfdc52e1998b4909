"""SymPy expressions as Python source.

The source uses only arithmetic, NumPy's elementwise functions and `where`. NumPy runs it on arrays, and Numba
compiles it for single numbers.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

HEADER = "import numpy as np\nfrom numpy import nan\n\nfrom abm.economy.pointwise import finite, where\n"


class Magnitude(sympy.Function):
    """An absolute value that SymPy spends no time on."""


def function(
    name: str, arguments: Iterable[sympy.Symbol], results: Sequence[Any], constants: Mapping[sympy.Symbol, int]
) -> str:
    """A function that returns a tuple. Its last argument `x` holds the `constants`, each at its place."""
    results = [sympy.sympify(result) for result in results]
    used = set().union(*(result.free_symbols for result in results))
    shared, results = sympy.cse(results, sympy.numbered_symbols("v"), order="none")
    show = _Printer().doprint
    lines = [f"def {name}({', '.join([*map(str, arguments), 'x'])}):"]
    lines += [f"{symbol} = x[{place}]" for symbol, place in constants.items() if symbol in used]
    lines += [f"{symbol} = {show(value)}" for symbol, value in shared]
    lines += [f"return ({''.join(show(result) + ', ' for result in results)})"]
    return "\n    ".join(lines) + "\n"


class _Printer(StrPrinter):
    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, sympy.Expr) and expr.is_number:
            value = complex(expr)
            return "nan" if value.imag else repr(value.real).replace("inf", "np.inf")
        return super()._print(expr, **settings)

    def _print_Mul(self, expr: sympy.Mul) -> str:
        return "(" + " * ".join(f"({self._print(x)})" if x.is_Add else self._print(x) for x in expr.args) + ")"

    def _print_Add(self, expr: sympy.Add, order: Any = None) -> str:
        return " + ".join(self._print(term) for term in expr.args)

    def _print_Function(self, expr: sympy.Function) -> str:
        return f"np.{expr.func.__name__.lower()}({self.stringify(expr.args, ', ')})"

    def _print_Magnitude(self, expr: sympy.Function) -> str:
        return f"np.abs({self._print(expr.args[0])})"

    def _print_Finite(self, expr: sympy.Function) -> str:
        return f"finite({self._print(expr.args[0])})"

    def _print_Switch(self, expr: sympy.Function) -> str:
        test, x, y = map(self._print, expr.args)
        return f"where({test} > 0.0, {x}, {y})"

    def _print_Pow(self, expr: sympy.Pow, rational: bool = False) -> str:
        """Small whole and half powers become products and square roots, which vectorise."""
        base, power = f"({self._print(expr.base)})", expr.exp
        if not (power.is_Rational and power.q <= 2 and abs(power) <= 4):
            return f"np.power({base}, {self._print(power)})"
        if power < 0:  # one division serves all negative powers of a base
            factors = [f"np.divide(1.0, {base if power.q == 1 else f'np.sqrt({base})'})"] * abs(power.p)
        else:
            factors = [base] * int(power) + [f"np.sqrt({base})"] * (power.q - 1)
        return f"({' * '.join(factors)})"
