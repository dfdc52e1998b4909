"""Closed forms for a control, found by undoing its first-order condition one operation at a time.

This cannot hang as a general solver can. It may pick a wrong root, so every evaluation checks the
result against the first-order conditions and falls back on Newton's method.
"""

import sympy

from abm.economy.branches import OUTSIDE, ZERO, Switch

_MOST_SWITCHES = 4


def invert(slope: sympy.Expr, control: sympy.Symbol, cost: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr] | None:
    """Solve `slope = cost` for `control`, where `slope` is a decreasing marginal utility.

    Returns the control, infinite if `slope` never reaches `cost`, and an expression that is 1 where
    the control rests on a corner of the utility and 0 elsewhere. Where there is no closed form the control
    is NaN, or the result is None; corners are found even between pieces that have none.
    """
    switches = [switch for switch in slope.atoms(Switch) if switch.has(control)]
    if not switches:
        root = _undo(slope, control, cost)
        return None if root is None else (root, ZERO)
    if len(switches) > _MOST_SWITCHES:
        return None
    test = min((switch.args[0] for switch in switches), key=sympy.default_sort_key)
    sides = [
        slope.replace(lambda e: isinstance(e, Switch) and e.args[0] == test, lambda e, n=n: e.args[n]) for n in (1, 2)
    ]
    first, second = (invert(side, control, cost) or (OUTSIDE, ZERO) for side in sides)
    if not test.has(control):
        return Switch(test, first[0], second[0]), Switch(test, first[1], second[1])
    if (corner := _corner(test, control)) is None:
        return first[0], ZERO  # only a start for Newton's method
    into_first, into_second = ((test.diff(control) * (side - cost)).subs(control, corner) for side in sides)
    if (into_first + into_second).has(sympy.zoo, sympy.nan, sympy.oo, sympy.I):
        return None
    return (
        Switch(into_first, first[0], Switch(-into_second, second[0], corner)),
        Switch(into_first, first[1], Switch(-into_second, second[1], 1)),
    )


def _corner(test: sympy.Expr, control: sympy.Symbol) -> sympy.Expr | None:
    """The one control at which `test` changes sign, in floats: SymPy hangs on the exact 12**0.987654321."""
    powers = [power.exp for power in test.atoms(sympy.Pow) if power.has(control)]
    if test.has(Switch) or any(n.is_even or not n.is_Rational or n < 0 for n in powers):
        return None  # it may change sign twice
    terms = (term.as_coeff_Mul() for term in sympy.Add.make_args(test))
    return _undo(sympy.Add(*(sympy.Float(size, 20) * rest for size, rest in terms)), control, ZERO)


def _undo(expr: sympy.Expr, control: sympy.Symbol, value: sympy.Expr) -> sympy.Expr | None:
    if not expr.has(control):
        return None
    if not (rate := expr.diff(control)).has(control):
        return (value - expr.subs(control, 0)) / rate if rate != 0 else None
    positive = Switch(value, value, 0)
    if expr.is_Add or expr.is_Mul:
        constant, rest = expr.as_independent(control, as_Add=expr.is_Add)
        if rest == expr:
            return None
        return _undo(rest, control, value - constant if expr.is_Add else value / constant)
    if isinstance(expr, sympy.exp):
        return _undo(expr.args[0], control, sympy.log(positive))
    if isinstance(expr, sympy.log):
        return _undo(expr.args[0], control, sympy.exp(value))
    if expr.is_Pow and not expr.exp.has(control):
        root = positive ** (1 / expr.exp)
        if expr.exp.is_odd and expr.exp > 0:
            root -= Switch(-value, -value, 0) ** (1 / expr.exp)
        return _undo(expr.base, control, root)
    return None
