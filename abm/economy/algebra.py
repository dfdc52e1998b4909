"""SymPy's operations, made safe for formulas that anybody may have written.

Left alone, SymPy works out 9**9**9 digit by digit, does not return from 12**0.987654321, and answers
log(-1) with a complex number. Here every constant is a rational within the range of a double: exact
where that is cheap, and otherwise the nearest double. What has no real value raises ArithmeticError.
"""

import math
import sys

import sympy

MAX_EXPONENT = 1000
_EXACT_BITS = 256


class tanh(sympy.tanh):
    """SymPy's own tanh tests for complex poles, in a time that is exponential in the argument's depth."""

    def _eval_is_real(self) -> bool | None:
        return self.args[0].is_real or None

    _eval_is_finite = _eval_is_real

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 1 - self**2


def number(digits: str) -> sympy.Rational:
    """A decimal literal, exactly if it has at most 15 significant digits: 0.1 is 1/10."""
    value = float(digits)
    if not math.isfinite(value) or (value == 0 and digits.lower().partition("e")[0].strip("0.")):
        raise ArithmeticError(f"the number {digits[:30]} is out of range (1e-308 to 1e308)")
    return sympy.Rational(repr(value))


def checked(expression: sympy.Expr) -> sympy.Expr:
    """The expression with its long fractions rounded, once it is known to hold only real numbers."""
    if expression.has(sympy.I, sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
        raise ArithmeticError("part of the formula never has a finite real value")
    for x in expression.atoms(sympy.Pow):
        _check_exponent(x.exp)
    long = [x for x in expression.atoms(sympy.Rational) if max(abs(x.p), x.q).bit_length() > _EXACT_BITS]
    return expression.xreplace({x: _rounded(x) for x in long})


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if not exponent.is_Rational:
        if base.is_Rational and base <= 0:
            raise ArithmeticError(f"{float(base):g} to a variable power has no smooth real value")
        return base**exponent
    _check_exponent(exponent)
    if base == 0:
        if exponent < 0:
            raise ArithmeticError("the formula divides by zero")
        return base**exponent
    if exponent.is_Integer:
        return base**exponent
    scale, rest = _split(base)
    if rest.is_negative:
        raise ArithmeticError(f"a negative number to the power {float(exponent):g} has no real value")
    return _rounded(sympy.Float(scale, 30) ** sympy.Float(exponent, 30)) * rest**exponent


def sqrt(x: sympy.Expr) -> sympy.Expr:
    return power(x, sympy.S.Half)


def log(x: sympy.Expr) -> sympy.Expr:
    if x == 0 or x.is_negative:
        raise ArithmeticError("the log of zero or of a negative number has no real value")
    scale, rest = _split(x)
    return apply(sympy.log, scale) + apply(sympy.log, rest)


def absolute(x: sympy.Expr) -> sympy.Expr:
    if x.is_Rational:
        return abs(x)
    scale, rest = _split(x)
    return scale * sympy.Abs(rest, evaluate=False)


def apply(function: type[sympy.Function], x: sympy.Expr) -> sympy.Expr:
    return _rounded(function(sympy.Float(x, 30))) if x.is_Rational else function(x, evaluate=False)


def extreme(function: type[sympy.Function], *values: sympy.Expr) -> sympy.Expr:
    """Min or Max, without SymPy's comparison of every pair of symbolic arguments."""
    return function(*values, evaluate=all(x.is_Rational for x in values))


def compare(left: sympy.Expr, sign: str, right: sympy.Expr) -> sympy.Basic:
    return sympy.Rel(left, right, sign, evaluate=bool(left.is_Rational and right.is_Rational))


def _check_exponent(exponent: sympy.Expr) -> None:
    if exponent.is_Rational and abs(exponent) > MAX_EXPONENT:
        raise ArithmeticError(f"the constant power {float(exponent):g} is beyond the limit of {MAX_EXPONENT}")


def _split(x: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """A nonzero x as a positive rational times the rest."""
    scale, rest = x.as_coeff_Mul()
    return abs(scale), rest if scale > 0 else -rest


def _rounded(x: sympy.Expr) -> sympy.Rational:
    if abs(x) > sys.float_info.max or (float(x) == 0 and not x.is_zero):
        raise ArithmeticError("a constant in the formula is out of range (1e-308 to 1e308)")
    return sympy.Rational(repr(float(x)))
