"""Refuse a formula that is short to write but would take SymPy minutes to differentiate."""

from typing import NamedTuple

import sympy

MAX_COMPOUND_POWER = 10_000
MAX_DERIVED_TERMS = 100_000


class _Effort(NamedTuple):
    terms: int
    slope_terms: int  # of its derivative
    power: float  # the product of constant powers, one inside another


def tractable(formula: sympy.Expr) -> sympy.Expr:
    terms, slope_terms, power = _effort(formula)
    if power > MAX_COMPOUND_POWER:
        raise ArithmeticError(f"its powers of powers multiply to more than the limit of {MAX_COMPOUND_POWER:,}")
    if slope_terms**2 > MAX_DERIVED_TERMS * terms:
        raise ArithmeticError(
            f"its second derivatives would be beyond the limit of {MAX_DERIVED_TERMS:,} terms; "
            "shorten long products, and nest fewer functions and powers"
        )
    return formula


def _effort(expression: sympy.Basic) -> _Effort:
    if not expression.args:
        return _Effort(1, int(expression.is_Symbol), 1)
    parts = [_effort(part) for part in expression.args]
    terms = 1 + sum(x.terms for x in parts)
    slope_terms = sum(x.slope_terms for x in parts)
    power = max(x.power for x in parts)
    moving = sum(x.slope_terms > 0 for x in parts)
    if isinstance(expression, sympy.Abs | sympy.Min | sympy.Max):  # each branch repeats in the tests
        copies = max(3, 2 ** (len(parts) - 1))
        return _Effort(copies * terms, copies * slope_terms, power)
    if isinstance(expression, sympy.Pow) and expression.exp.is_Rational:
        power *= abs(float(expression.exp))
    if isinstance(expression, sympy.Mul | sympy.Pow | sympy.Function) and not expression.is_Piecewise:
        slope_terms += moving * terms  # the product and chain rules
    return _Effort(terms, slope_terms, max(power, 1))
