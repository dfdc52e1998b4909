"""Interval arithmetic, rounded outward: a range that surely holds a formula's values on a box."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce
from typing import Any

import sympy

from abm.economy.branches import Switch

_HUGE = 1e300
_SLACK = 1e-13  # far more than the relative error of the math library's functions


@dataclass(frozen=True)
class Range:
    """The real numbers from `low` to `high`, without 0 if `nonzero`."""

    low: float = -math.inf
    high: float = math.inf
    nonzero: bool = False

    @classmethod
    def of(cls, number: Any) -> "Range":
        exact = Fraction(number.p, number.q) if isinstance(number, sympy.Rational) else Fraction(number)
        return cls(_down(exact), -_down(-exact))

    @property
    def positive(self) -> bool:
        return self.low > 0 or (self.low == 0 and self.nonzero)

    @property
    def negative(self) -> bool:
        return (-self).positive

    @property
    def signed(self) -> bool:
        return self.nonzero or self.low > 0 or self.high < 0

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.low) and math.isfinite(self.high)

    @property
    def empty(self) -> bool:
        return self.low > self.high or (self.nonzero and self.low == self.high == 0)

    def __neg__(self) -> "Range":
        return Range(-self.high, -self.low, self.nonzero)

    def __abs__(self) -> "Range":
        return Range(max(self.low, -self.high, 0), max(-self.low, self.high), self.signed)

    def __add__(self, other: "Range") -> "Range":
        one_sided = min(self.low, other.low) >= 0 or max(self.high, other.high) <= 0
        nonzero = one_sided and (self.signed or other.signed)
        return Range(_sum_down(self.low, other.low), -_sum_down(-self.high, -other.high), nonzero)

    def __sub__(self, other: "Range") -> "Range":
        return self + -other

    def __mul__(self, other: "Range") -> "Range":
        pairs = {(x, y) for x in (self.low, self.high) for y in (other.low, other.high)}
        low, high = (min(_product_down(side * x, y) for x, y in pairs) for side in (1, -1))
        return Range(low, -high, self.signed and other.signed)

    def __and__(self, other: "Range") -> "Range":
        return Range(max(self.low, other.low), min(self.high, other.high), self.nonzero or other.nonzero)

    def __or__(self, other: "Range") -> "Range":
        return Range(min(self.low, other.low), max(self.high, other.high), self.signed and other.signed)

    def __pow__(self, power: "Range") -> "Range":
        size = (power * abs(self).log()).exp()
        size = Range(size.low, size.high, self.signed or power.negative)
        if self.low >= 0:
            return size
        if power.low != power.high or power.low % 1:
            return size | -size
        if power.low % 2 == 0:
            return size
        below = -(Range(max(-self.high, 0), -self.low, self.nonzero) ** power)
        return below | Range(0, self.high, self.nonzero) ** power if self.high > 0 else below

    def exp(self) -> "Range":
        low = 0 if self.low < -690 else _widened(math.exp, min(self.low, 690), -1)
        high = math.inf if self.high > 690 else _widened(math.exp, max(self.high, -690), 1)
        return Range(low, high, True)

    def log(self) -> "Range":
        low = _widened(math.log, self.low, -1) if self.low > 0 else -math.inf
        return Range(low, _widened(math.log, self.high, 1) if self.high > 0 else -_HUGE)

    def tanh(self) -> "Range":
        ends = _widened(math.tanh, self.low, -1), _widened(math.tanh, self.high, 1)
        return Range(*ends, self.nonzero) & Range(-1, 1)

    def wave(self, function: Callable[[float], float]) -> "Range":
        """Sine or cosine, whose slope is at most 1."""
        if not self.bounded:
            return Range(-1, 1)
        reach = (self.high - self.low) * (1 + _SLACK) + _SLACK
        return Range(function(self.low) - reach, function(self.low) + reach) & Range(-1, 1)


Box = Mapping[sympy.Expr, Range]  # what is known of symbols, and of any larger expressions
ABOVE = Range(0, nonzero=True)
NOT_BELOW = Range(0)


def enclose(expr: sympy.Expr, box: Box) -> Range:
    """A range that holds `expr` at every point of the box where it is defined."""

    @cache
    def visit(node: sympy.Expr) -> Range:
        return compute(node) & box[node] if node in box else compute(node)

    def compute(node: sympy.Expr) -> Range:
        if node.is_Rational:
            return Range.of(node)
        if isinstance(node, Switch):
            test, x, y = node.args
            return visit(x) if visit(test).positive else visit(y) | visit(y if visit(test).high <= 0 else x)
        operation = OPERATIONS.get(type(node).__name__)
        return operation(*map(visit, node.args)) if operation else Range()

    return visit(expr)


OPERATIONS: dict[str, Callable[..., Range]] = {
    "Add": lambda *terms: reduce(Range.__add__, terms),
    "Mul": lambda *factors: reduce(Range.__mul__, factors),
    "Pow": Range.__pow__,
    "Abs": Range.__abs__,
    "exp": Range.exp,
    "log": Range.log,
    "tanh": Range.tanh,
    "sin": lambda x: x.wave(math.sin),
    "cos": lambda x: x.wave(math.cos),
    "floor": lambda x: Range(math.floor(x.low), math.floor(x.high)) if x.bounded else Range(),
    "Exp1": Range(1, 1).exp,
}


def _down(x: Fraction) -> float:
    if abs(x) > _HUGE:
        return _HUGE if x > 0 else -math.inf
    nearest = float(x)
    return nearest if nearest <= x else math.nextafter(nearest, -math.inf)


def _sum_down(x: float, y: float) -> float:
    return x + y if math.isinf(x) or math.isinf(y) else _down(Fraction(x) + Fraction(y))


def _product_down(x: float, y: float) -> float:
    if x == 0 or y == 0:
        return 0
    return min(x * y, _HUGE) if math.isinf(x) or math.isinf(y) else _down(Fraction(x) * Fraction(y))


def _widened(function: Callable[[float], float], x: float, side: int) -> float:
    value = function(x)
    return value if x == 0 or math.isinf(value) else value + side * abs(value) * _SLACK
