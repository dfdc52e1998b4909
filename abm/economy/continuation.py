"""The stand-in φ for the utility that follows the cut of an infinite horizon.

    φ = u(S) / m,    S = m a + what else the player has left to spend if it keeps its capital as it is

The share m of its goods takes the place of their return, so goods are worth their marginal utility, as they truly
are, and nobody leaves a borrowing limit merely to meet the cut. In general m = ρ. Any φ gives the same answer in the
end, but a better one allows an earlier cut, before holdings have grown or shrunk out of the range of numbers. So where
that is their way, for a mere saver and under constant returns to capital, φ is the true value.
"""

from typing import TYPE_CHECKING

import sympy

from abm.economy.branches import ZERO, Switch, domain
from abm.economy.formulas import a, c, i, k, p, parameter

if TYPE_CHECKING:
    from abm.economy.derivation import Derivation

Choices = dict[sympy.Symbol, sympy.Expr]  # a value for each control
Plan = tuple[sympy.Expr, sympy.Expr]  # m, and S - m a

_HALF = sympy.Rational(1, 2)
_LEAST_SHARE = sympy.Rational(1, 1000)  # of ρ. A saver whose m is less has no optimum, or as good as none


def continuation_value(model: "Derivation", rho: sympy.Symbol) -> sympy.Expr:
    """φ, in the holdings, the announced paths and t."""
    choices = _steady_choices(model)
    income = (model.rates[0] + c).xreplace(choices)
    earnings = _without_interest(income)
    utility = sympy.Add(*(term for term in sympy.Add.make_args(model.u) if term.has(c, i, *model.holdings)))

    plan = None
    aversion = _constant_risk_aversion(utility, model)
    if aversion is not None and not utility.has(*model.holdings):
        if not earnings.has(*model.holdings):
            plan = _saver(earnings, income.diff(a), aversion, model, rho)
        elif not utility.has(i):
            plan = _investor(choices, aversion, model, rho)
    share, spending = plan or (rho, _with_saleable_capital(earnings, model, rho))
    return utility.xreplace(choices | {c: spending + share * a}) / share


def _saver(
    wage: sympy.Expr, interest: sympy.Expr, aversion: sympy.Expr, model: "Derivation", rho: sympy.Symbol
) -> Plan | None:
    """At a constant rate of interest r, it is best to consume m (a + wage / r), with m = r - (r - ρ) / γ."""
    if not interest.free_symbols <= _parameters(model):
        return None
    best = interest - (interest - rho) / aversion
    share = Switch(best - _LEAST_SHARE * rho, best, rho)
    return share, wage if interest == 0 else wage * Switch(interest, share / interest, 1)


def _investor(choices: Choices, aversion: sympy.Expr, model: "Derivation", rho: sympy.Symbol) -> Plan | None:
    """With constant returns, capital that grows at the rate g leaves F(g) = F₀ - F₁ g - F₂ g² / 2 for each unit.

    It is best to consume m Q k, where Q = -F'(g) is Tobin's q, m = ρ - (1 - γ) g, and F(g) = m Q.
    """
    if not model.formulas.has_capital or model.formulas.price is None:
        return None
    rate = sympy.Dummy(real=True)
    growing = choices | {i: sympy.factor_terms(choices[i] + rate * k)}
    income = _without_interest((model.rates[0] + c).xreplace(growing))
    wage, profit = income.as_independent(k, as_Add=True)
    left = sympy.expand_mul(profit / k)
    if wage.has(rate, *model.holdings) or not left.free_symbols <= _parameters(model) | {p, rate}:
        return None
    f0, f1, f2 = (sign * left.diff(rate, order).xreplace({rate: ZERO}) for order, sign in enumerate((1, -1, -1)))
    excess = f0 - rho * f1
    linear = aversion * f1 + rho * f2
    discriminant = linear**2 + (4 * aversion - 2) * f2 * excess
    growth = 2 * excess / (linear + sympy.sqrt(_larger(discriminant, ZERO)))
    share = rho - (1 - aversion) * growth
    worth = f1 + f2 * growth
    exists = Switch(discriminant, Switch(worth, share - _LEAST_SHARE * rho, ZERO), ZERO)
    return Switch(exists, share, rho), wage + Switch(exists, share * worth, rho * p) * k


def _steady_choices(model: "Derivation") -> Choices:
    """A value for each control: i makes up for wear, and where c has a side effect it counts as output."""
    own = model.controls[1 + model.formulas.has_capital :]
    choices = {control: _idle_value(control, model) for control in own}
    output = model.theta.xreplace(choices | {c: ZERO, i: ZERO})
    choices[c] = output if _is_defined(sympy.Add(*model.rates).xreplace({c: output})) else _HALF
    wear = -model.g.xreplace(choices | {i: ZERO})
    choices[i] = ZERO if _at_a_point(wear).is_negative else wear
    return choices


def _idle_value(control: sympy.Symbol, model: "Derivation") -> sympy.Expr:
    """0 for a further control that only costs goods, such as study; a half for one that earns them, such as work."""
    pay = _at_a_point(model.rates[0].diff(control))
    can_rest = _is_defined((model.u + model.rates[0]).xreplace({control: ZERO}))
    return ZERO if can_rest and pay.is_extended_nonpositive else _HALF


def _without_interest(income: sympy.Expr) -> sympy.Expr:
    """f - a ∂f/∂a, which is at least f(0) where f is concave."""
    return sympy.Add(*(term - a * term.diff(a) for term in sympy.Add.make_args(income) if not _is_linear(term, a)))


def _with_saleable_capital(earnings: sympy.Expr, model: "Derivation", rho: sympy.Symbol) -> sympy.Expr:
    """Capital that cannot pay for its upkeep is still worth half its price, so that S stays positive."""
    rent = sympy.expand_mul(earnings.diff(k))
    if rent == 0 or rent.has(*model.holdings):
        return earnings
    return earnings + _larger(rho * p / 2 - rent, ZERO) * k


def _larger(x: sympy.Expr, y: sympy.Expr) -> sympy.Expr:
    return Switch(x - y, x, y)


def _constant_risk_aversion(utility: sympy.Expr, model: "Derivation") -> sympy.Expr | None:
    """γ = -c u'' / u', if it depends on parameters alone."""
    aversion = -c * utility.diff(c, 2) / utility.diff(c)
    variables = sorted(aversion.free_symbols - _parameters(model), key=str)
    at_one = aversion.xreplace(dict.fromkeys(variables, sympy.S.One))
    elsewhere = aversion.xreplace({symbol: sympy.Rational(7 + n, 3) for n, symbol in enumerate(variables)})
    first, second = _at_a_point(at_one), _at_a_point(elsewhere)
    is_same = first.is_positive and second.is_positive and abs(first - second) < 1e-12
    return at_one if is_same else None


def _parameters(model: "Derivation") -> set[sympy.Symbol]:
    return set(map(parameter, range(len(model.formulas.parameters))))


def _is_linear(term: sympy.Expr, symbol: sympy.Symbol) -> bool:
    return not (term / symbol).has(symbol)


def _is_defined(expr: sympy.Expr) -> bool:
    """Whether it has a value at an ordinary point, with no investment."""
    return bool(_at_a_point((expr + domain(expr)).xreplace({i: ZERO})).is_finite)


def _at_a_point(expr: sympy.Expr) -> sympy.Expr:
    """The value where every variable and parameter is a little under a half, or NaN."""
    symbols = sorted((x for x in expr.free_symbols if x.is_real), key=str)
    value = expr.xreplace({symbol: sympy.Float(0.47 - 0.001 * n) for n, symbol in enumerate(symbols)}).evalf()
    return value if value.is_Number else sympy.nan
