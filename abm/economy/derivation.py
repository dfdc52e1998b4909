"""Derive the Hamiltonian system from the formulas, as Python source that both engines run.

    h = u + q_a (-c - p i + F) + q_k (i + g),    F = Θ + p Ξ

The source uses only arithmetic, NumPy's elementwise functions and `where`. NumPy runs it on arrays,
and Numba compiles it for single numbers. Its argument `x` holds the constants: ρ, the four bounds,
then the parameters.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from abm.economy.branches import OUTSIDE, ZERO, calendar, domain, with_switches
from abm.economy.closed_form import invert
from abm.economy.formulas import Formulas, a, c, i, k, p, parameter, t

q_a, q_k, rho, w_cc, w_ci, w_ii = sympy.symbols("q_a q_k rho w_cc w_ci w_ii", real=True)
FIRST_PARAMETER = 5

_HEADER = "import numpy as np\nfrom numpy import nan\n\nfrom abm.economy.pointwise import where\n"


def derive(formulas: Formulas) -> str:
    """The source of the economy's functions. The comments below say what each returns."""
    u, theta, xi, g, phi = (
        with_switches(formula)
        for formula in (
            formulas.utility,
            formulas.consumer_output,
            formulas.capital_output,
            formulas.depreciation,
            formulas.terminal_value,
        )
    )
    motion = [-c - p * i + theta + p * xi, i + g]
    h = u + q_a * motion[0] + q_k * motion[1]
    field = [*motion, rho * q_a - _d(h, a), rho * q_k - _d(h, k), i - xi]

    # The controls move by W d(∂h/∂c, ∂h/∂i), where W inverts -∂²h/∂(c, i)² on the free controls.
    u_c, u_i = _d(u, c), _d(u, i)
    u_ci = _d(u_c, i)
    cross = w_ci if u_ci != 0 else ZERO
    gains = _d(h, c), _d(h, i)

    def total(f: sympy.Expr, v: sympy.Symbol) -> sympy.Expr:
        push_c, push_i = (_d(gain, v) for gain in gains)
        return _d(f, v) + _d(f, c) * (w_cc * push_c + cross * push_i) + _d(f, i) * (cross * push_c + w_ii * push_i)

    unknown, separable = (OUTSIDE, ZERO), not (u_c.has(i) or u_i.has(c))
    best_c = (separable and invert(u_c, c, q_a)) or unknown
    best_i = (separable and invert(u_i, i, p * q_a - q_k)) or unknown
    outside = sympy.Add(*{domain(formula) for formula in (theta, xi, g)})
    state = a, k, q_a, q_k
    point = *state, c, i, p, t
    held = a, k, c, i
    functions = [
        # c and i before the bounds (NaN: no closed form), and whether each rests on a corner of u
        ("closed_form", (*state, p, t), [best_c[0], best_i[0], best_c[1], best_i[1]]),
        # the gradient and Hessian of u in the controls
        ("slopes", (*held, t), [u_c + domain(u), u_i, _d(u_c, c), u_ci, _d(u_i, i)]),
        # a', k', q_a', q_k' and e
        ("field", point, [field[0] + outside, *field[1:]]),
        # the derivatives of those five by a, k, q_a, q_k and p, row by row
        ("jacobian", (*point, w_cc, w_ci, w_ii), [total(f, v) for f in field for v in (*state, p)]),
        # e and its derivative by p
        ("excess", (*point, w_cc, w_ci, w_ii), [field[4], total(field[4], p)]),
        # the gradient and Hessian of φ
        (
            "terminal",
            (a, k),
            [_d(phi, a) + domain(phi), _d(phi, k), *(_d(phi, *v) for v in ((a, a), (a, k), (k, k)))],
        ),
        ("terminal_value", (a, k), [phi + domain(phi)]),
        ("utility", (*held, t), [u + domain(u), _d(u, a), _d(u, k)]),
        # Θ, Ξ and g, then their derivatives by k
        ("technology", (k, p, t), [theta, xi, g, *(_d(f, k) for f in (theta, xi, g))]),
        # the Hessian of h in (a, k, c, i)
        ("curvature", point, [_d(h, v, w) for v in held for w in held]),
        # what changes sign at the dates on which a formula switches branch
        ("calendar", (t,), calendar(u, theta, xi, g)),
    ]
    constants = {rho: 0} | {parameter(n): FIRST_PARAMETER + n for n in range(len(formulas.parameters))}
    return "\n\n".join([_HEADER, *(_function(*function, constants) for function in functions)])


def _d(expr: sympy.Expr, *symbols: sympy.Symbol) -> sympy.Expr:
    """Differentiate, writing n x**(n - 1) for n x**n / x, which is NaN at 0."""
    for symbol in symbols:
        expr = _merged(expr.diff(symbol))
    return expr


@lru_cache(maxsize=4096)
def _merged(expr: sympy.Expr) -> sympy.Expr:
    """Each product with one power of each base. SymPy's `powsimp` would do this too, many times more slowly."""
    parts = tuple(map(_merged, expr.args))
    if expr.is_Mul:
        exponents: dict[sympy.Expr, sympy.Expr] = {}
        for base, exponent in (x.args if x.is_Pow else (x, 1) for x in parts):
            exponents[base] = exponents.get(base, 0) + exponent
        if len(exponents) < len(parts):
            return sympy.Mul(*(base**exponent for base, exponent in exponents.items()))
    return expr if parts == expr.args else expr.func(*parts)


def _function(
    name: str, arguments: Iterable[sympy.Symbol], results: Sequence[Any], constants: dict[sympy.Symbol, int]
) -> str:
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
