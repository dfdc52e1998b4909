"""Derive all that the solvers need from the formulas. This is the one statement of the model's equations.

    a' = Θ + p (Ξ - i) - c + y,    k' = i + g,    h = u + q_a a' + q_k k'

Each public method of `Derivation` gives the arguments and the results of one function. Every function also takes
the constants `x`: ρ, the bounds on c and i, the parameters, then the means and series at its time.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import sympy

from abm.economy import corners, source
from abm.economy.branches import OUTSIDE, ZERO, Switch, calendar, domain, with_switches
from abm.economy.closed_form import invert
from abm.economy.continuation import continuation_value
from abm.economy.formulas import Formulas, a, c, i, k, p, parameter, path, t

q_a, q_k, rho, omega, w_cc, w_ci, w_ii = sympy.symbols("q_a q_k rho omega w_cc w_ci w_ii", real=True)
FIRST_PARAMETER = 5

_STATE, _HELD = (a, k, q_a, q_k), (a, k, c, i)
_POINT = *_STATE, c, i, p, t
_OPTIMUM = *_POINT, w_cc, w_ci, w_ii
Function = tuple[Sequence[sympy.Symbol], Sequence[Any]]


class Derivation:
    """In an `endless` economy φ is a stand-in for the time after the cut."""

    def __init__(self, formulas: Formulas, endless: bool) -> None:
        self.formulas = f = formulas
        self.u, self.theta, self.xi, self.g, self.y, self.phi = map(
            with_switches, (f.utility, f.consumer_output, f.capital_output, f.depreciation, f.income, f.terminal_value)
        )
        self.rates = -c - p * i + self.theta + p * self.xi + self.y, i + self.g
        self.h = self.u + q_a * self.rates[0] + q_k * self.rates[1]
        self.outside = sympy.Add(*{domain(formula) for formula in (self.theta, self.xi, self.g, self.y)})
        self.announced = p, *map(path, range(len(f.means)))
        self.markets = i - self.xi, *map(with_switches, f.means)  # what the Market sums, for each of those
        if endless:
            self.phi = continuation_value(self, rho)

    def source(self, name: str) -> str:
        f = self.formulas
        paths, weights = map(path, range(len(f.means) + len(f.series_names))), map(corners.weight, range(self.kinks))
        others = [*map(parameter, range(len(f.parameters))), *paths, *(weights if name == "optimality" else ())]
        places = {rho: 0} | {symbol: FIRST_PARAMETER + n for n, symbol in enumerate(others)}
        arguments, results = getattr(self, name)()
        return source.function(name, arguments, results, places)

    # The maximiser of h

    @cached_property
    def _gains(self) -> tuple[sympy.Expr, sympy.Expr]:
        """The gradient of h in the controls, but for their cost in the budget."""
        return d(self.u + q_a * self.y, c), d(self.u + q_a * self.y, i)

    def closed_form(self) -> Function:
        """c and i before the bounds (NaN: no closed form), and whether each rests on a corner."""
        by_c, by_i = self._gains
        unknown, separable = (OUTSIDE, ZERO), not (by_c.has(i) or by_i.has(c))
        best_c = (separable and invert(by_c, c, q_a)) or unknown
        best_i = (separable and invert(by_i, i, p * q_a - q_k)) or unknown
        return (*_STATE, p, t), [best_c[0], best_i[0], best_c[1], best_i[1]]

    def slopes(self) -> Function:
        """The gradient and Hessian of u + q_a y in the controls."""
        by_c, by_i = self._gains
        outside = sympy.Add(*{domain(self.u), domain(self.y)})
        return (*_HELD, q_a, p, t), [by_c + outside, by_i, d(by_c, c), d(by_c, i), d(by_i, i)]

    # The Hamiltonian system, with the controls at their best

    @cached_property
    def _field(self) -> list[sympy.Expr]:
        return [*self.rates, rho * q_a - d(self.h, a), rho * q_k - d(self.h, k)]

    def _total(self, f: sympy.Expr, v: sympy.Symbol) -> sympy.Expr:
        """df/dv. The controls move by W d(∂h/∂c, ∂h/∂i), where W inverts -∂²h/∂(c, i)² on the free controls."""
        cross = w_ci if d(self._gains[0], i) != 0 else ZERO
        push_c, push_i = d(self.h, c, v), d(self.h, i, v)
        return d(f, v) + d(f, c) * (w_cc * push_c + cross * push_i) + d(f, i) * (cross * push_c + w_ii * push_i)

    def field(self) -> Function:
        """a', k', q_a' and q_k'."""
        return _POINT, [self._field[0] + self.outside, *self._field[1:]]

    def jacobian(self) -> Function:
        """The derivatives of those four by a, k, q_a and q_k, row by row."""
        return _OPTIMUM, [self._total(f, v) for f in self._field for v in _STATE]

    def sensitivity(self) -> Function:
        """Those of the same four, c and i by the same four, the price and the means."""
        return _OPTIMUM, [self._total(f, v) for f in (*self._field, c, i) for v in (*_STATE, *self.announced)]

    def excess(self) -> Function:
        """e, its derivative by p, and output, Θ + p Ξ."""
        return _OPTIMUM, [self.markets[0], self._total(self.markets[0], p), self.theta + p * self.xi]

    def terminal(self) -> Function:
        """The gradient and Hessian of φ."""
        bends = (d(self.phi, *v) for v in ((a, a), (a, k), (k, k)))
        return (a, k, p, t), [d(self.phi, a) + domain(self.phi), d(self.phi, k), *bends]

    def terminal_sensitivity(self) -> Function:
        """The derivatives of that gradient by the price and the means."""
        return (a, k, p, t), [d(self.phi, v, z) for v in (a, k) for z in self.announced]

    # The same problem, with the controls among the unknowns

    @cached_property
    def _whole(self) -> sympy.Expr:
        """h, and at the last point of a path, where ω > 0, ω φ besides."""
        return corners.with_powers_inside(self.h + Switch(omega, omega * self.phi, ZERO))

    @cached_property
    def _kinks(self) -> list[sympy.Expr]:
        return corners.kinks(self._whole)

    @cached_property
    def _edges(self) -> list[sympy.Expr]:
        running = corners.edges(self.u, self.theta, self.xi, self.g, self.y)
        return running + [Switch(omega, x, 1) for x in corners.edges(self.phi) if x not in running]

    @property
    def kinks(self) -> int:
        return len(self._kinks)

    @property
    def edges(self) -> int:
        return len(self._edges)

    @property
    def has_kinked_holdings(self) -> bool:
        """Whether a path can linger on a kink."""
        return any(test.has(a, k) for test in self._kinks)

    def optimality(self) -> Function:
        """The gradient of h in (a, k, c, i), (a', k'), and the derivatives of both, with the kinks blended.

        Then each edge of the domain with its gradient; then each kink's test with its gradient, and how the first
        six results move with its weight.
        """
        h, *rates = (
            corners.blended(f, self._kinks) for f in (self._whole, *map(corners.with_powers_inside, self.rates))
        )
        first = [*(d(h, v) for v in _HELD), *rates]
        outside = sympy.Add(*{self.outside, domain(self.u), Switch(omega, domain(self.phi), ZERO)})
        results = [first[0] + outside, *first[1:], *(d(f, v) for f in first for v in _HELD)]
        for edge in self._edges:
            results += [edge, *(d(edge, v) for v in _HELD)]
        for n, test in enumerate(self._kinks):
            results += [test, *(d(test, v) for v in _HELD), *(d(f, corners.weight(n)) for f in first)]
        return (*_HELD, q_a, q_k, p, t, omega), results

    # The formulas themselves

    def motion(self) -> Function:
        """a' and k'."""
        return (*_HELD, p, t), [self.rates[0] + self.outside, self.rates[1]]

    def motion_slopes(self) -> Function:
        """Their derivatives by a, k, c, i, the price and the means."""
        return (*_HELD, p, t), [d(f, v) for f in self.rates for v in (*_HELD, *self.announced)]

    def observe(self) -> Function:
        """e and what each mean averages; then output, Θ + p Ξ, and ∂Ξ/∂p."""
        return (*_HELD, p, t), [*self.markets, self.theta + p * self.xi, d(self.xi, p)]

    def observe_slopes(self) -> Function:
        """The derivatives of e and of what each mean averages by a, k, c, i, the price and the means."""
        return (*_HELD, p, t), [d(f, v) for f in self.markets for v in (*_HELD, *self.announced)]

    def terminal_value(self) -> Function:
        return (a, k, p, t), [self.phi + domain(self.phi)]

    def utility(self) -> Function:
        """u, and its derivatives by a, k, c and i."""
        return (*_HELD, t), [self.u + domain(self.u), *(d(self.u, v) for v in _HELD)]

    def technology(self) -> Function:
        """Θ, Ξ and g, then their derivatives by k."""
        formulas = self.theta, self.xi, self.g
        return (k, p, t), [*formulas, *(d(f, k) for f in formulas)]

    def curvature(self) -> Function:
        """The Hessian of h in (a, k, c, i)."""
        first, *others = (d(self.h, v, w) for v in _HELD for w in _HELD)
        return _POINT, [first + domain(self.u) + self.outside, *others]

    def calendar(self) -> Function:
        """What changes sign at the dates on which a formula switches branch."""
        given = with_switches(self.formulas.price or ZERO)
        tests = calendar(self.h, *self.markets, given)
        return (t,), [test for test in tests if not test.has(*self.announced)]


def d(expr: sympy.Expr, *symbols: sympy.Symbol) -> sympy.Expr:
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
