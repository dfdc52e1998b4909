"""The little algebra that the proofs need. Unlike SymPy's simplifiers and solvers, it always ends soon."""

import itertools
import math
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import sympy

from abm.economy import algebra
from abm.economy.branches import OUTSIDE, ZERO, Switch, threshold
from abm.verification.hypotheses.ranges import ABOVE, Box, Range, enclose

_MOST_NODES = 600
_MOST_LEVELS = 14
_MOST_TERMS = 300
_MOST_TESTS = 16


class TooHard(ArithmeticError):
    """The formula is beyond these methods, which says nothing about the hypothesis."""


def exact(number: Any) -> sympy.Rational:
    """A double as the decimal that prints it."""
    return sympy.Rational(repr(float(number)))


def substitute(expr: sympy.Expr, values: Mapping[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    """Raises ArithmeticError if the result has no real value."""

    @cache
    def visit(node: sympy.Expr) -> sympy.Expr:
        if node.is_Atom:
            return values.get(node, node)
        if isinstance(node, Switch) and (test := visit(node.args[0])).is_Rational:
            return visit(node.args[1 if test > 0 else 2])
        return _rebuilt(node, tuple(map(visit, node.args)))

    return visit(expr)


def _rebuilt(node: sympy.Expr, args: tuple[sympy.Expr, ...]) -> sympy.Expr:
    if args == node.args:
        return node
    if node.is_Pow:
        return algebra.checked(algebra.power(*args))
    if isinstance(node, sympy.log):
        return algebra.log(*args)
    if node.is_Function and not isinstance(node, Switch | sympy.Abs | sympy.floor):
        return algebra.apply(node.func, *args)
    return node.func(*args)


@lru_cache(maxsize=256)
def derivative(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """Branch by branch, for formulas of modest size."""
    terms = [term for term in sympy.Add.make_args(expr) if term.has(x)]
    nodes = [node for term in terms for node in itertools.islice(sympy.preorder_traversal(term), _MOST_NODES)]
    if len(nodes) >= _MOST_NODES or max(map(_levels, terms), default=0) > _MOST_LEVELS:
        raise TooHard
    slope = sympy.Add(*(term.diff(x) for term in terms))
    negated = any(power.base == -x for power in slope.atoms(sympy.Pow))  # SymPy leaves (-x)**n / x
    return sympy.powsimp(slope, combine="exp") if negated else slope


def _levels(expr: sympy.Expr) -> int:
    return 1 + max(map(_levels, expr.args), default=0)


def multiply_out(expr: sympy.Expr) -> sympy.Expr:
    """Distribute products and whole powers over sums, and leave the arguments of functions alone."""
    if expr.is_Add:
        return sympy.Add(*map(multiply_out, expr.args))
    if expr.is_Mul:
        factors = [multiply_out(factor) for factor in expr.args]
    elif expr.is_Pow and expr.base.is_Add and expr.exp.is_Integer and expr.exp > 0:
        factors = [multiply_out(expr.base)] * int(expr.exp)
    else:
        return expr
    sums = [sympy.Add.make_args(factor) for factor in factors]
    if math.prod(map(len, sums)) > _MOST_TERMS:
        raise TooHard
    return sympy.Add(*(sympy.Mul(*choice) for choice in itertools.product(*sums)))


def has_sign(expr: sympy.Expr, box: Box, strict: bool = False) -> bool:
    """Is it sure that expr ≥ 0, or > 0? Tries it as written, multiplied out, and over a common factor."""

    def holds(values: Range) -> bool:
        return values.positive if strict else values.low >= 0

    if holds(enclose(expr, box)) or holds(enclose(expr := multiply_out(expr), box)):
        return True
    terms = sympy.Add.make_args(expr)
    powers = [dict(factor.as_base_exp() for factor in sympy.Mul.make_args(term)) for term in terms]
    common = sympy.S.One
    for base in {base for term in powers for base in term if not base.is_number}:
        found = [term.get(base, ZERO) for term in powers]
        if all(power.is_Rational for power in found):
            common *= base ** min(found)
    rest = multiply_out(sympy.Add(*(term / common for term in terms)))
    return holds(enclose(common, box) * enclose(rest, box))


def root(test: sympy.Expr) -> tuple[sympy.Symbol, sympy.Rational] | None:
    """The symbol and the number at which `test` is 0, if it is linear in one symbol."""
    if len(test.free_symbols) == 1 and is_affine(test, test.free_symbols):
        (x,) = test.free_symbols
        if (place := threshold(test, x)) is not None and place.is_Rational:
            return x, place
    return None


def is_affine(expr: sympy.Expr, variables: Any) -> bool:
    if expr.is_Atom or not expr.has(*variables):
        return True
    parts = [part for part in expr.args if part.has(*variables)]
    return (expr.is_Add or (expr.is_Mul and len(parts) == 1)) and all(is_affine(x, variables) for x in parts)


def assume(box: Box, test: sympy.Expr, side: Range = ABOVE) -> Box:
    """The part of the box where test > 0, or where test ≥ 0 if `side` includes 0."""
    known = {test: side, -test: -side}
    if found := root(test):
        x, place = found
        ends = Range.of(place)
        nonzero = side.nonzero and place == 0
        rising = test.diff(x) > 0
        known[x] = Range(ends.low, nonzero=nonzero) if rising else Range(high=ends.high, nonzero=nonzero)
    return {**box, **{key: values & box.get(key, Range()) for key, values in known.items()}}


def resolve(expr: sympy.Expr, box: Box) -> sympy.Expr:
    """Take the branches that hold on the whole box."""

    @cache
    def visit(node: sympy.Expr) -> sympy.Expr:
        if isinstance(node, Switch):
            test = enclose(node.args[0], box)
            if test.positive or test.high <= 0:
                return visit(node.args[1 if test.positive else 2])
        return _rebuilt(node, tuple(map(visit, node.args)))

    return visit(expr)


def nowhere(domain: sympy.Expr, box: Box) -> bool:
    """Is it sure that no point of the box is in the domain, as `branches.domain` writes it?"""
    if isinstance(domain, Switch):
        test = enclose(domain.args[0], box)
        (x, y) = domain.args[1:]
        return (test.high <= 0 or nowhere(x, box)) and (test.positive or nowhere(y, box))
    return domain == OUTSIDE or any(nowhere(part, box) for part in domain.args)


def tests_of(expr: sympy.Expr) -> list[sympy.Expr]:
    """The tests of its switches that hold no switch themselves, outermost first."""
    tests = (node.args[0] for node in sympy.preorder_traversal(expr) if isinstance(node, Switch))
    return [test for test in dict.fromkeys(tests) if not test.has(Switch)]


def multiple(expr: sympy.Expr, of: sympy.Expr) -> sympy.Rational | None:
    """The number m for which expr = m × of, if there is one."""
    expr = multiply_out(expr)
    of = multiply_out(of)
    if of == 0:
        return None
    term, size = next(iter(of.as_coefficients_dict().items()))
    ratio = expr.as_coefficients_dict().get(term, ZERO) / size
    return ratio if multiply_out(expr - ratio * of) == 0 else None


def sides(expr: sympy.Expr, test: sympy.Expr) -> list[sympy.Expr]:
    """The formula where test > 0, where test < 0, and where test = 0."""
    if len(tests := tests_of(expr)) > _MOST_TESTS:
        raise TooHard
    ratios = {other: multiple(other, test) for other in tests}

    def visit(node: sympy.Expr, side: int) -> sympy.Expr:
        if isinstance(node, Switch) and (ratio := ratios.get(node.args[0])):
            return visit(node.args[1 if ratio * side > 0 else 2], side)
        return _rebuilt(node, tuple(visit(arg, side) for arg in node.args))

    return [visit(expr, side) for side in (1, -1, 0)]


def is_continuous(expr: sympy.Expr, box: Box, smooth: bool = False) -> bool:
    """Is it sure that a formula without switches is continuous, or smooth, on the whole box?"""
    for node in expr.atoms(sympy.Pow, sympy.Function):
        if isinstance(node, sympy.log):
            safe = enclose(node.args[0], box).positive
        elif not node.is_Pow:
            safe = isinstance(node, sympy.exp | sympy.sin | sympy.cos | sympy.tanh)
        elif node.exp.is_Integer:
            safe = node.exp > 0 or enclose(node.base, box).signed
        else:
            base = enclose(node.base, box)
            safe = base.positive or (not smooth and base.low >= 0 and enclose(node.exp, box).low > 0)
        if not safe:
            return False
    return True
