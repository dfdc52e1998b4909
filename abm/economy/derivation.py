"""Derive all that the solvers need from the formulas. This is the one statement of the model's equations.

    a' = Θ + p (Ξ - i) - c + y,    k' = i + g,    xⱼ' = fⱼ,    h = u + q_a a' + q_k k' + Σ qⱼ xⱼ'

With one asset a' = y - c. Each public method of `Derivation` gives the arguments and the results of one function.
Every function also takes the constants `x`: ρ, the low and high bound of each control, the parameters, then the
announced paths after p at its time. A symmetric matrix is given by its upper triangle, and any matrix row by row.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import combinations, combinations_with_replacement
from typing import Any

import sympy

from abm.economy import corners, source
from abm.economy.branches import OUTSIDE, ZERO, Switch, calendar, domain, with_switches
from abm.economy.closed_form import invert
from abm.economy.continuation import continuation_value
from abm.economy.formulas import Formulas, c, i, k, p, parameter, t

q_a, q_k, rho = sympy.symbols("q_a q_k rho", real=True)

Function = tuple[Sequence[sympy.Symbol], Sequence[Any]]


class Derivation:
    """In an `endless` economy φ is a stand-in for the time after the cut."""

    def __init__(self, formulas: Formulas, endless: bool) -> None:
        self.formulas = formulas
        self.holdings = formulas.holdings
        self.controls = formulas.controls
        self.costates = formulas.costates
        self.held = *self.holdings, *self.controls
        self.states = *self.holdings, *self.costates
        self.announced = (p, *formulas.paths)[: len(formulas.variables.markets)]  # those that have an equation
        self.first_parameter = 1 + 2 * len(self.controls)

        self.u = with_switches(formulas.utility)
        self.theta = with_switches(formulas.consumer_output)
        self.xi = with_switches(formulas.capital_output)
        self.g = with_switches(formulas.depreciation)
        self.y = with_switches(formulas.income)
        self.phi = with_switches(formulas.terminal_value)
        self.constraints = tuple(map(with_switches, formulas.constraints))
        self.further_rates = tuple(map(with_switches, formulas.holding_rates))
        if formulas.has_capital:
            self.output = self.theta + p * self.xi
            self.rates = -c - p * i + self.output + self.y, i + self.g, *self.further_rates
            excess = i - self.xi
        else:
            self.output = self.y
            self.rates = self.y - c, *self.further_rates
            excess = ZERO
        self.h = self.u + sympy.Add(*(q * rate for q, rate in zip(self.costates, self.rates)))
        self.outside = sympy.Add(*{domain(f) for f in (self.theta, self.xi, self.g, self.y, *self.further_rates)})
        # What the Market sums, for each of `announced`.
        self.markets = excess, *map(with_switches, (*formulas.means, *formulas.excess_demands))
        if endless:
            self.phi = continuation_value(self, rho)

    @cached_property
    def places(self) -> dict[sympy.Symbol, int]:
        """Where each constant is in `x`."""
        others = *map(parameter, range(len(self.formulas.parameters))), *self.formulas.paths
        return {rho: 0} | {symbol: place for place, symbol in enumerate(others, self.first_parameter)}

    def source(self, name: str) -> str:
        arguments, results = self.margins() if name == "constraints" else getattr(self, name)()
        return source.function(name, arguments, results, self.places)

    @property
    def _point(self) -> tuple[sympy.Symbol, ...]:
        return *self.states, *self.controls, p, t

    # The maximiser of h

    @cached_property
    def _costs(self) -> list[sympy.Expr]:
        """What a unit of each control costs outright: a good for c, and p goods less a unit of capital for i."""
        return [{c: q_a, i: p * q_a - q_k}.get(v, ZERO) for v in self.controls]

    @cached_property
    def _gains(self) -> list[sympy.Expr]:
        """The gradient of h in the controls, but for those costs."""
        earned = self.theta + p * self.xi + self.y, *[self.g] * self.formulas.has_capital, *self.further_rates
        gain = self.u + sympy.Add(*(q * f for q, f in zip(self.costates, earned)))
        return [d(gain, v) for v in self.controls]

    @cached_property
    def _groups(self) -> list[set[int]]:
        """For each control, the places of all that it depends on at the maximum, its own among them."""
        groups = [{j} for j in range(len(self.controls))]
        for j, other in combinations(range(len(self.controls)), 2):
            if self._gains[j].has(self.controls[other]) or self._gains[other].has(self.controls[j]):
                joined = groups[j] | groups[other]
                groups = [joined if group <= joined else group for group in groups]
        return groups

    @cached_property
    def is_separable(self) -> bool:
        """Whether each control can be chosen by itself."""
        return all(len(group) == 1 for group in self._groups)

    @cached_property
    def linear_controls(self) -> tuple[str, ...]:
        """The names of those in which h has no curvature."""
        names = self.formulas.variables.controls
        return tuple(name for name, v, gain in zip(names, self.controls, self._gains) if d(gain, v) == 0)

    def closed_form(self) -> Function:
        """The controls before the bounds (NaN: no closed form), then whether each rests on a kink."""
        found = [
            (len(group) == 1 and invert(gain, v, cost)) or (OUTSIDE, ZERO)
            for v, gain, cost, group in zip(self.controls, self._gains, self._costs, self._groups)
        ]
        return (*self.states, p, t), [*(value for value, _ in found), *(is_on_kink for _, is_on_kink in found)]

    @cached_property
    def _control_hessian(self) -> list[sympy.Expr]:
        return [d(gain, v) for j, gain in enumerate(self._gains) for v in self.controls[j:]]

    @cached_property
    def _control_domain(self) -> sympy.Expr:
        formulas = self.theta, self.xi, self.g, *self.further_rates
        return sympy.Add(*{domain(f) for f in (self.u, self.y, *(f for f in formulas if f.has(*self.controls)))})

    def control_slopes(self) -> Function:
        """The gradient of h in the controls; the size of the terms that cancel in each entry; and the Hessian."""
        first, *others = gradient = [gain - cost for gain, cost in zip(self._gains, self._costs)]
        return self._point, [first + self._control_domain, *others, *map(_size, gradient), *self._control_hessian]

    def slopes(self) -> Function:
        """For the accelerator: that gradient without the costs, and the Hessian. Only a' may have other controls."""
        first, *others = self._gains
        return (*self.held, q_a, p, t), [first + self._control_domain, *others, *self._control_hessian]

    @property
    def suits_accelerator(self) -> bool:
        """Whether the variables are the paper's, and `slopes` and `utility` need no further argument."""
        return self.formulas.variables.is_papers and not self.g.has(c, i) and not self.u.has(p)

    # The Hamiltonian system, with the controls at their best

    @cached_property
    def _field(self) -> list[sympy.Expr]:
        return [*self.rates, *(rho * q - d(self.h, x) for x, q in zip(self.holdings, self.costates))]

    @cached_property
    def _weights(self) -> dict[tuple[int, int], sympy.Symbol]:
        """The upper triangle of W, which inverts minus the Hessian of h on the controls that are off their bounds."""
        pairs = combinations_with_replacement(range(len(self.controls)), 2)
        return {(row, column): sympy.Symbol(f"w_{row}_{column}", real=True) for row, column in pairs}

    @property
    def _optimum(self) -> tuple[sympy.Symbol, ...]:
        return *self._point, *self._weights.values()

    def _total(self, f: sympy.Expr, z: sympy.Symbol) -> sympy.Expr:
        """df/dz, as the controls v move by W ∂²h/∂v∂z."""
        total = d(f, z)
        for j, (v, group) in enumerate(zip(self.controls, self._groups)):
            if f.has(v):
                terms = (self._weights[min(j, n), max(j, n)] * d(self.h, self.controls[n], z) for n in group)
                total += d(f, v) * sympy.Add(*terms)
        return total

    def field(self) -> Function:
        """The rates of change of the holdings and the costates."""
        return self._point, [self._field[0] + self.outside, *self._field[1:]]

    def jacobian(self) -> Function:
        """Their derivatives by the holdings and the costates."""
        return self._optimum, [self._total(f, z) for f in self._field for z in self.states]

    def sensitivity(self) -> Function:
        """Those of the same rates and of the controls, by the holdings, the costates and the markets' paths."""
        by = *self.states, *self.announced
        return self._optimum, [self._total(f, z) for f in (*self._field, *self.controls) for z in by]

    def excess(self) -> Function:
        """e, its derivative by p, and output."""
        return self._optimum, [self.markets[0], self._total(self.markets[0], p), self.output]

    def own_slopes(self) -> Function:
        """The derivative of each market's term by its own path at the same time."""
        return self._optimum, [self._total(f, z) for f, z in zip(self.markets, self.announced)]

    @cached_property
    def stock_markets(self) -> tuple[str, ...]:
        """The further prices that have no effect on their own excess demand at the same time."""
        variables = self.formulas.variables
        markets = list(zip(variables.markets, self.markets, self.announced))[1 + len(variables.means) :]
        return tuple(name for name, excess, price in markets if self._total(excess, price) == 0)

    def terminal(self) -> Function:
        """The gradient and Hessian of φ."""
        first, *others = (d(self.phi, x) for x in self.holdings)
        hessian = (d(self.phi, *pair) for pair in combinations_with_replacement(self.holdings, 2))
        return (*self.holdings, p, t), [first + domain(self.phi), *others, *hessian]

    def terminal_sensitivity(self) -> Function:
        """The derivatives of that gradient by the markets' paths."""
        return (*self.holdings, p, t), [d(self.phi, x, z) for x in self.holdings for z in self.announced]

    @cached_property
    def has_kinked_holdings(self) -> bool:
        """Whether a path can linger on a kink."""
        return any(test.has(*self.holdings) for test in corners.kinks(corners.with_powers_inside(self.h + self.phi)))

    # The formulas themselves

    def motion(self) -> Function:
        """The holdings' rates of change."""
        return (*self.held, p, t), [self.rates[0] + self.outside, *self.rates[1:]]

    def motion_slopes(self) -> Function:
        """Their derivatives by the holdings, the controls and the markets' paths."""
        return (*self.held, p, t), [d(f, z) for f in self.rates for z in (*self.held, *self.announced)]

    def observe(self) -> Function:
        """The markets' terms: e, what each mean averages, and each excess demand. Then output, and ∂Ξ/∂p."""
        return (*self.held, p, t), [*self.markets, self.output, d(self.xi, p)]

    def observe_slopes(self) -> Function:
        """The derivatives of the markets' terms by the holdings, the controls and the markets' paths."""
        return (*self.held, p, t), [d(f, z) for f in self.markets for z in (*self.held, *self.announced)]

    def reports(self) -> Function:
        """The formulas that are only tabled."""
        return (*self.held, p, t), [f + domain(f) for f in map(with_switches, self.formulas.reports)]

    def margins(self) -> Function:
        """The constraints' values, none of which may be negative."""
        return (*self.held, p, t), self.constraints

    def terminal_value(self) -> Function:
        return (*self.holdings, p, t), [self.phi + domain(self.phi)]

    def payoff(self) -> Function:
        """u, and its derivatives by the holdings and the controls."""
        return (*self.held, p, t), [self.u + domain(self.u), *(d(self.u, z) for z in self.held)]

    def utility(self) -> Function:
        """For the accelerator: the same, where u has no p."""
        return (*self.held, t), self.payoff()[1]

    def production(self) -> Function:
        """Θ, Ξ, g and y."""
        return (*self.held, p, t), [self.theta, self.xi, self.g, self.y]

    def technology(self) -> Function:
        """Θ, Ξ and g, then their derivatives by k, where they have no other holding and no control."""
        formulas = self.theta, self.xi, self.g
        return (k, p, t), [*formulas, *(d(f, k) for f in formulas)]

    @cached_property
    def steered(self) -> list[int]:
        """The places of the holdings that a player's controls can move, unlike a stock of the whole economy."""
        moved = set(self.controls)
        for _ in self.holdings:
            moved |= {x for x, rate in zip(self.holdings, self.rates) if rate.has(*moved)}
        return [j for j, x in enumerate(self.holdings) if x in moved]

    def height(self) -> Function:
        """h itself; then the base of each negative power in it and in φ, whose sign no path can change."""
        powers = sorted((self.h + self.phi).atoms(sympy.Pow), key=sympy.default_sort_key)
        poles = (Switch(-power.exp, power.base, 1) for power in powers if power.base.has(*self.held))
        return self._point, [self.h + domain(self.u) + self.outside, *(pole for pole in poles if pole != 1)]

    def curvature(self) -> Function:
        """The whole Hessian of h in the holdings and the controls."""
        first, *others = (d(self.h, v, w) for v in self.held for w in self.held)
        return self._point, [first + domain(self.u) + self.outside, *others]

    def calendar(self) -> Function:
        """What changes sign at the dates on which a formula switches branch."""
        given = with_switches(self.formulas.price or ZERO)
        tests = calendar(self.h, *self.markets, *self.constraints, given)
        return (t,), [test for test in tests if not test.has(*self.announced)]


def _size(expr: sympy.Expr) -> sympy.Expr:
    """What the expression would be if none of its terms cancelled. Its rounding error is in proportion."""
    if expr.is_Add or expr.is_Mul:
        return expr.func(*map(_size, expr.args))
    return abs(expr) if expr.is_number else source.Magnitude(expr)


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
