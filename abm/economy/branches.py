"""Piecewise formulas and their domains, in a form that evaluates without branching."""

from functools import reduce
from typing import Any

import sympy
from sympy.logic.boolalg import ITE

from abm.economy.formulas import held_in, i, p, t

OUTSIDE = sympy.Symbol("nan")
ZERO = sympy.Integer(0)


class Switch(sympy.Function):
    """`Switch(test, x, y)` is x where test > 0 and y elsewhere.

    Unlike `Piecewise` it is never rearranged, and its derivative has no Dirac terms.
    """

    @classmethod
    def eval(cls, test: Any, x: Any, y: Any) -> Any:
        if x == y:
            return x
        if test.is_number and test.is_comparable:
            return x if test > 0 else y
        return None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        test, x, y = self.args
        return Switch(test, x.diff(symbol), y.diff(symbol))


def with_switches(expr: Any) -> sympy.Expr:
    """Rewrite conditionals, abs, min and max as `Switch`."""
    if expr.is_Atom:
        return expr
    if isinstance(expr, sympy.Piecewise):
        rest = OUTSIDE
        for value, condition in reversed(expr.args):
            rest = _choose(condition, with_switches(value), rest)
        return rest
    args = [with_switches(arg) for arg in expr.args]
    if isinstance(expr, sympy.Abs):
        return Switch(-args[0], -args[0], args[0])
    if isinstance(expr, sympy.Max):
        return reduce(lambda x, y: Switch(x - y, x, y), args)
    if isinstance(expr, sympy.Min):
        return reduce(lambda x, y: Switch(x - y, y, x), args)
    if isinstance(expr, sympy.Pow) and _is_root_of_cut_off(*args):  # else the flat branch has the slope 0/0
        test, x, y = args[0].args
        return Switch(test, x ** args[1], y ** args[1])
    return expr.func(*args)


def _is_root_of_cut_off(base: Any, power: Any) -> bool:
    """As in max(k - 50, 0)**0.5."""
    return isinstance(base, Switch) and ZERO in base.args[1:] and not power.is_Integer and bool(power.is_positive)


def _choose(condition: Any, x: sympy.Expr, y: sympy.Expr) -> sympy.Expr:
    if condition in (sympy.true, sympy.false):
        return x if condition else y
    if isinstance(condition, sympy.Not):
        return _choose(condition.args[0], y, x)
    if isinstance(condition, sympy.And):
        return reduce(lambda rest, part: _choose(part, rest, y), condition.args, x)
    if isinstance(condition, sympy.Or):
        return reduce(lambda rest, part: _choose(part, x, rest), condition.args, y)
    if isinstance(condition, ITE):
        test, first, second = condition.args
        return _choose(test, _choose(first, x, y), _choose(second, x, y))
    gap = with_switches(condition.lhs) - with_switches(condition.rhs)
    test, holds = {
        ">": (gap, True),
        "<": (-gap, True),
        "<=": (gap, False),
        ">=": (-gap, False),
        "!=": (gap**2, True),
        "==": (gap**2, False),
    }[condition.rel_op]
    return Switch(test, x, y) if holds else Switch(test, y, x)


def domain(expr: Any) -> sympy.Expr:
    """An expression that is 0 where `expr` is defined and NaN elsewhere.

    Derivatives forget domains: that of log(a) is finite at a = -1. Adding this to them keeps the
    solvers inside. A pole at zero, as in -1/c, confines a holding or any control but i to positive values.
    """
    if isinstance(expr, Switch):
        test, x, y = expr.args
        return domain(test) + Switch(test, domain(x), domain(y))
    inner = sympy.Add(*{domain(arg) for arg in expr.args})
    if isinstance(expr, sympy.log):
        return inner + Switch(expr.args[0], ZERO, OUTSIDE)
    if isinstance(expr, sympy.Pow):
        base, power = expr.args
        if power.is_Integer:
            is_confined = power < 0 and base != i and held_in(base) == [base]
            return inner + (Switch(base, ZERO, OUTSIDE) if is_confined else ZERO)
        whole = OUTSIDE if power.is_number else Switch(abs(power) - sympy.floor(power), OUTSIDE, ZERO)
        return inner + Switch(-base, whole, ZERO)
    return inner


def threshold(test: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr | None:
    """The value of `symbol` at which `test` changes sign, if `test` is linear in it."""
    slope = test.diff(symbol)
    if slope == 0 or slope.has(symbol) or test.has(Switch):
        return None
    return -test.subs(symbol, 0) / slope


def calendar(*formulas: sympy.Expr) -> list[sympy.Expr]:
    """The tests of the switches that depend on time and parameters alone."""
    tests = {switch.args[0] for formula in formulas for switch in formula.atoms(Switch)}
    return sorted((test for test in tests if test.has(t) and not test.has(p) and not held_in(test)), key=str)
