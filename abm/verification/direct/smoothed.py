"""An economy's formulas and their derivatives, with each kink smoothed over a `width`."""

from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from abm.economy import corners, source
from abm.economy.branches import Switch, domain
from abm.economy.derivation import d
from abm.economy.formulas import held_in, holdings_in, p, t
from abm.economy.hamiltonian import Array, Hamiltonian

_WIDTH = sympy.Symbol("width", positive=True)


class Smoothed:
    """Each function takes the holdings and the controls, then p, t, the width and the constants.

    - `flow`: u, or NaN outside the domain of any formula.
    - `motion`: the holdings' rates, then the slopes of a' and k' in c and i.
    - `margins`: what must stay positive: the constraints, then the edges of the domain.
    - `slopes`: the gradients of u and the rates.
    - `normals`: those of the margins.
    - `bends`: the Hessian of u plus multiples of the rates and the constraints. After the controls it takes those
      factors, and each kink's side, as in `_Sign`.
    - `tests`: what changes sign at each kink.
    - `bequest`: φ.
    - `bequest_slopes`: its gradient, then its Hessian.
    """

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        model = hamiltonian.derivation
        n = len(model.holdings)
        basic = model.controls[: 1 + hamiltonian.variables.has_capital]
        *running, last = map(corners.with_powers_inside, (model.u, *model.rates, *model.constraints, model.phi))
        kinks = corners.kinks(*running, last)
        sides = [corners.weight(index) for index in range(len(kinks))]
        u, *weighted = (_smoothed(f, kinks, sides) for f in running)
        rates = weighted[:n]
        phi = _smoothed(last, kinks)
        edges = corners.edges(model.u, model.theta, model.xi, model.g, model.y, *model.further_rates)
        margins = [*weighted[n:], *(_smoothed(edge, kinks) for edge in edges)]
        by_controls = [d(rate, v) for rate in rates[: len(basic)] for v in basic]

        self.kinks = len(kinks)
        self.constraints = len(model.constraints)
        self.is_linear = n == len(basic) and not any(slope.has(*basic) for slope in by_controls)
        self.is_of_holdings = np.array(
            [not f.has(*model.controls) for f in model.constraints]
            + [not edge.has(*model.controls, p, t, *hamiltonian.formulas.paths) for edge in edges],
            dtype=bool,
        )
        # Those that the player can move, and that enter its problem other than linearly.
        stated = running if hamiltonian.endless else [*running, last]
        self.curved_holdings = [j for j in model.steered if any(_is_curved(f, model.holdings[j]) for f in stated)]

        factors = sympy.symbols(f"factor:{len(weighted)}", real=True)
        lagrangian = u + sympy.Add(*(factor * f for factor, f in zip(factors, weighted)))
        results = {
            "flow": [u + domain(model.u) + model.outside],
            "motion": [*rates, *by_controls],
            "margins": margins,
            "slopes": [d(f, v) for f in (u, *rates) for v in model.held],
            "normals": [d(f, v) for f in margins for v in model.held],
            "bends": _hessian(lagrangian, model.held),
            "tests": [_smoothed(test, kinks) for test in kinks],
            "bequest": [phi + domain(model.phi)],
            "bequest_slopes": [*(d(phi, x) for x in model.holdings), *_hessian(phi, model.holdings)],
        }
        self._functions: dict[str, Any] = {}
        exec(source.HEADER, self._functions)
        for name, values in results.items():
            arguments = *model.held, *((*factors, *sides) if name == "bends" else ()), p, t, _WIDTH
            values = [_written_out(value) for value in values] if kinks else values
            exec(source.function(name, arguments, values, model.places), self._functions)  # no user's name is in it

    def __call__(self, name: str, *arguments: Any) -> Array:
        """The results of one function, along the last axis."""
        values = self._functions[name](*arguments)
        stacked = np.empty((len(values), *np.shape(arguments[0])))
        for row, value in enumerate(values):
            stacked[row] = value
        return stacked.T


smoothed = lru_cache(maxsize=32)(Smoothed)


def _is_curved(f: sympy.Expr, holding: sympy.Symbol) -> bool:
    return bool(held_in(f.diff(holding))) or any(switch.args[0].has(holding) for switch in f.atoms(Switch))


def _hessian(f: sympy.Expr, variables: tuple[sympy.Symbol, ...]) -> list[sympy.Expr]:
    slopes = [d(f, v) for v in variables]
    count = range(len(variables))
    upper = {(m, n): d(slopes[m], variables[n]) for m in count for n in count[m:]}
    return [upper[min(m, n), max(m, n)] for m in count for n in count]


def _smoothed(expr: sympy.Expr, kinks: list[sympy.Expr], sides: Any = None) -> sympy.Expr:
    """A hyperbola spreads the jump in slope, which keeps max convex. Any other difference is blended."""
    if not expr.has(Switch):
        return expr
    parts = [_smoothed(part, kinks, sides) for part in expr.args]
    if not (isinstance(expr, Switch) and expr.args[0] in kinks):
        return expr.func(*parts)
    test, x, y = parts
    exact_test, exact_x, exact_y = expr.args
    size = sympy.sqrt(test**2 + _WIDTH**2)
    ramp = (test + (size if sides is None else _Size(test, sides[kinks.index(exact_test)]))) / 2
    held = (holdings_in(exact_test) or held_in(exact_test))[0]
    for jump in (1, -1, sympy.factor_terms(d(exact_x - exact_y, held) / d(exact_test, held))):
        if sympy.expand(exact_x - exact_y - jump * exact_test) == 0:
            return y + jump * ramp
    jump, x, y = map(corners.Finite, (jump, x, y))
    share = (1 + test / size) / 2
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
