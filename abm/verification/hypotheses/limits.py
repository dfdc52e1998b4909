"""How fast a formula grows as one variable goes to infinity. No single point can settle that."""

import math
from functools import cache, reduce
from typing import Any, NamedTuple

import sympy

from abm.economy.branches import Switch
from abm.verification.hypotheses.ranges import ABOVE, OPERATIONS, Box, Range, enclose
from abm.verification.hypotheses.symbolic import TooHard, exact

CONSTANT = (0, 0)
LINEAR = (1, 0)


class Growth(NamedTuple):
    """f = (size + o(1)) |x|ⁿ logᵐ|x|, where `order` is (n, m).

    If n is infinite, f outgrows every power or vanishes faster than any, and `size` gives only its sign.
    """

    size: Range
    order: tuple[Any, Any]

    def over(self, order: tuple[Any, Any]) -> tuple[float, float]:
        """Bounds on the limit points of f divided by a scale of that order."""
        if self.order < order:
            return 0, 0
        if self.order == order:
            return self.size.low, self.size.high
        return math.inf if self.size.positive else -math.inf, -math.inf if self.size.negative else math.inf

    @property
    def unbounded(self) -> bool:
        return self.order > CONSTANT and self.size.signed


def growth(expr: sympy.Expr, x: sympy.Symbol, side: int, box: Box) -> Growth:
    """The growth as x → side × ∞, for the other symbols anywhere in the box. Raises TooHard."""

    @cache
    def visit(node: sympy.Expr) -> Growth:
        size, order = compute(node)
        if abs(order[0]) == math.inf:
            return Growth(ABOVE if size.positive else -ABOVE if size.negative else Range(), (order[0], 0))
        if not size.bounded:
            raise TooHard
        return Growth(Range(size.low, size.high), order)

    def compute(node: sympy.Expr) -> Growth:
        if not node.has(x):
            return Growth(enclose(node, box), CONSTANT)
        if node == x:
            return Growth(Range.of(side), LINEAR)
        if isinstance(node, Switch):
            test = visit(node.args[0]).size
            if not test.signed:
                raise TooHard
            return visit(node.args[1 if test.positive else 2])
        parts = [visit(arg) for arg in node.args]
        if node.is_Add:
            top = max(part.order for part in parts)
            return Growth(OPERATIONS["Add"](*(part.size for part in parts if part.order == top)), top)
        if node.is_Mul:
            return reduce(_product, parts)
        if not node.is_Pow:
            return _function(type(node).__name__, *parts)
        if node.exp.has(x):
            return _function("exp", _product(parts[1], _function("log", parts[0])))
        return _power(parts[0], node.exp, parts[1].size)

    return visit(expr)


def _product(f: Growth, g: Growth) -> Growth:
    if {f.order[0], g.order[0]} == {math.inf, -math.inf}:
        raise TooHard
    n = next((n for n in (f.order[0], g.order[0]) if abs(n) == math.inf), None)
    return Growth(f.size * g.size, (n or f.order[0] + g.order[0], f.order[1] + g.order[1]))


def _power(base: Growth, power: sympy.Expr, powers: Range) -> Growth:
    if not (base.size.positive or (power.is_Integer and (power > 0 or base.size.signed))):
        raise TooHard
    size = base.size**powers
    if not power.is_Rational:  # the players' powers differ, so take the one that grows fastest
        power = exact(powers.high if base.order > CONSTANT else powers.low)
        size = size | Range(0, 0)
        if abs(base.order[0]) == math.inf:
            raise TooHard
    n, m = base.order
    return Growth(size, (n * float(power) if abs(n) == math.inf else n * power, m * power))


def _function(name: str, inner: Growth) -> Growth:
    size, (n, m) = inner
    if name == "log" and (not size.positive or abs(n) == math.inf or (m and not n)):
        raise TooHard
    if name == "log" and n:
        return Growth(Range.of(n), (0, 1))
    if name == "exp" and inner.order > (0, 1) and size.signed:
        return Growth(ABOVE, (math.inf if size.positive else -math.inf, 0))
    if name not in OPERATIONS:
        raise TooHard
    low, high = inner.over(CONSTANT)
    return Growth(OPERATIONS[name](Range(min(low, 1e300), max(high, -1e300))), CONSTANT)
