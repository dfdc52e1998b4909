"""An economy's formulas and their derivatives, with each kink rounded off over a `width`."""

from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from abm.economy import corners, source
from abm.economy.branches import Switch, domain
from abm.economy.derivation import FIRST_PARAMETER, d, q_a, q_k, rho
from abm.economy.formulas import a, c, i, k, p, parameter, path, t
from abm.economy.hamiltonian import Array, Hamiltonian

_HELD = a, k, c, i
_WIDTH = sympy.Symbol("width", positive=True)


class Rounded:
    """Each function takes (a, k, c, i), then p, t, the width and the constants.

    - `values`: u, a' and k'; the slopes of a' in c and i; and the edges of the domain, which must stay positive.
    - `slopes`: the gradients of u, a', k' and the edges.
    - `bends`: the Hessian of u + q_a a' + q_k k'. After i it takes q_a, q_k and each kink's side, as in `_Sign`.
    - `tests`: what changes sign at each kink.
    - `bequest`: φ, its gradient and its Hessian.
    """

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        model, formulas = hamiltonian.derivation, hamiltonian.formulas
        exact = [corners.with_powers_inside(f) for f in (model.u, *model.rates, model.phi)]
        kinks = corners.kinks(*exact)
        sides = [corners.weight(n) for n in range(len(kinks))]
        (u, rate_a, rate_k), phi = (_rounded(f, kinks, sides) for f in exact[:3]), _rounded(exact[3], kinks)
        edges = [_rounded(f, kinks) for f in corners.edges(model.u, model.theta, model.xi, model.g, model.y)]
        paths = [path(n) for n in range(len(formulas.means) + len(formulas.series_names))]
        self.is_of_holdings = np.array([not edge.has(c, i, p, t, *paths) for edge in edges], dtype=bool)
        self.kinks, self.has_linear_budget = len(kinks), not model.y.has(c, i)

        h, outside = u + q_a * rate_a + q_k * rate_k, domain(model.u) + model.outside
        results = {
            "values": [u + outside, rate_a, rate_k, d(rate_a, c), d(rate_a, i), *edges],
            "slopes": [d(f, v) for f in (u, rate_a, rate_k, *edges) for v in _HELD],
            "bends": _hessian(h, _HELD),
            "tests": [_rounded(test, kinks) for test in kinks],
            "bequest": [phi + domain(model.phi), d(phi, a), d(phi, k), *_hessian(phi, (a, k))],
        }
        others = enumerate([*map(parameter, range(len(formulas.parameters))), *paths], FIRST_PARAMETER)
        places = {rho: 0} | {symbol: n for n, symbol in others}
        self._functions: dict[str, Any] = {}
        exec(source.HEADER, self._functions)
        for name, values in results.items():
            arguments = *_HELD, *((q_a, q_k, *sides) if name == "bends" else ()), p, t, _WIDTH
            values = [_written_out(value) for value in values] if kinks else values
            exec(source.function(name, arguments, values, places), self._functions)  # no user's name is in this text

    def __call__(self, name: str, *arguments: Any) -> Array:
        """The results of one function, along the last axis."""
        values = self._functions[name](*arguments)
        stacked = np.empty((len(values), *np.shape(arguments[0])))
        for row, value in enumerate(values):
            stacked[row] = value
        return stacked.T


rounded = lru_cache(maxsize=32)(Rounded)


def _hessian(f: sympy.Expr, variables: tuple[sympy.Symbol, ...]) -> list[sympy.Expr]:
    slopes, count = [d(f, v) for v in variables], range(len(variables))
    upper = {(m, n): d(slopes[m], variables[n]) for m in count for n in count[m:]}
    return [upper[min(m, n), max(m, n)] for m in count for n in count]


def _rounded(expr: sympy.Expr, kinks: list[sympy.Expr], sides: Any = None) -> sympy.Expr:
    """A hyperbola spreads the jump in slope, which keeps max convex. Any other difference is blended."""
    if not expr.has(Switch):
        return expr
    parts = [_rounded(part, kinks, sides) for part in expr.args]
    if not (isinstance(expr, Switch) and expr.args[0] in kinks):
        return expr.func(*parts)
    (test, x, y), (exact_test, exact_x, exact_y) = parts, expr.args
    size = sympy.sqrt(test**2 + _WIDTH**2)
    ramp = (test + (size if sides is None else _Size(test, sides[kinks.index(exact_test)]))) / 2
    held = next(v for v in _HELD if exact_test.has(v))
    for jump in (1, -1, sympy.factor_terms(d(exact_x - exact_y, held) / d(exact_test, held))):
        if sympy.expand(exact_x - exact_y - jump * exact_test) == 0:
            return y + jump * ramp
    jump, x, y, share = corners.Finite(jump), corners.Finite(x), corners.Finite(y), (1 + test / size) / 2
    return share * x + (1 - share) * y + jump * (ramp - share * test)


class _Size(sympy.Function):
    """√(test² + width²), with a `_Sign` for its slope."""

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return _Sign(*self.args) * self.args[0].diff(symbol)


class _Sign(sympy.Function):
    """test / size. Its slope is the true one if `side` equals it, and is steeper while `side` lags behind.

    That keeps Newton's method from leaping across a kink (Chan, Golub and Mulet, 1999).
    """

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        test, side = self.args
        return (1 - side * self) / _Size(test, side) * test.diff(symbol)


def _written_out(expr: sympy.Expr) -> sympy.Expr:
    expr = expr.replace(_Sign, lambda test, side: test / _Size(test, side))
    return expr.replace(_Size, lambda test, _: sympy.sqrt(test**2 + _WIDTH**2))
