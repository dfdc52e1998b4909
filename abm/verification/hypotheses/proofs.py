"""Sufficient conditions for the hypotheses. False, or TooHard, means only that no proof was found."""

import itertools
import math
from collections.abc import Iterator, Sequence
from enum import Enum, auto

import sympy

from abm.economy.branches import ZERO, Switch, threshold
from abm.economy.formulas import a, c, i, k
from abm.verification.hypotheses.limits import LINEAR, growth
from abm.verification.hypotheses.ranges import ABOVE, NOT_BELOW, Box, Range, enclose
from abm.verification.hypotheses.symbolic import (
    TooHard,
    assume,
    derivative,
    has_sign,
    is_affine,
    is_continuous,
    multiple,
    multiply_out,
    resolve,
    root,
    sides,
    substitute,
    tests_of,
)

HELD = a, k, c, i
Variables = Sequence[sympy.Symbol]
_MOST_PIECES = 64
_MOST_COUPLED = 4  # variables in one Hessian, whose minors grow with the factorial of their number


class Shape(Enum):
    RISING = auto()
    CONCAVE = auto()
    STRICTLY_CONCAVE = auto()
    SMOOTH = auto()
    BOUNDED = auto()  # on compact sets


def has_shape(expr: sympy.Expr, box: Box, shape: Shape, variables: Variables = ()) -> bool:
    """Prove the shape in `variables`, whatever the other symbols are: term by term, or else as a whole."""
    groups = _by_variables(expr, variables)
    claims: list[tuple[sympy.Expr, Shape, Variables]]
    if shape is Shape.STRICTLY_CONCAVE:
        alone = [(x,) for x in variables]
        claims = [(groups.pop(used, ZERO), shape, used) for used in alone]
        claims += [(part, Shape.CONCAVE, used) for used, part in groups.items()]
    elif shape is Shape.BOUNDED:
        claims = [(term, shape, ()) for term in sympy.Add.make_args(expr)]
    else:
        claims = [(part, shape, used) for used, part in groups.items() if used]

    def holds(part: sympy.Expr, shape: Shape, used: Variables) -> bool:
        return _piecewise(part, box, box, shape, used, iter(range(_MOST_PIECES)))

    if all(holds(*claim) for claim in claims):
        return True
    if shape is Shape.CONCAVE:
        variables = [x for x in variables if expr.has(x)]
    return len(claims) > 1 and holds(expr, shape, variables)


def _by_variables(expr: sympy.Expr, variables: Variables) -> dict[tuple[sympy.Symbol, ...], sympy.Expr]:
    groups: dict[tuple[sympy.Symbol, ...], sympy.Expr] = {}
    for term in sympy.Add.make_args(expr):
        used = tuple(x for x in variables if term.has(x))
        groups[used] = groups.get(used, ZERO) + term
    return groups


def _piecewise(
    expr: sympy.Expr, inside: Box, closed: Box, shape: Shape, variables: Variables, budget: Iterator[int]
) -> bool:
    """Cut the box at each switch. `closed` includes the cuts, and `inside` does not."""
    if next(budget, None) is None:
        raise TooHard
    expr = resolve(expr, inside)
    if not expr.has(Switch):
        return is_continuous(expr, closed) and _smooth_piece(expr, inside, closed, shape, variables)
    test, *others = tests_of(expr)
    above, below, on = sides(expr, test)

    def holds(piece: sympy.Expr, sign: int, side: Range = ABOVE) -> bool:
        part = assume(inside, sign * test, side)
        if any(values.empty for values in part.values()):
            return True
        return _piecewise(piece, part, assume(closed, sign * test, NOT_BELOW), shape, variables, budget)

    if not test.has(*variables):
        if on == below:
            return holds(above, 1) and holds(below, -1, NOT_BELOW)
        return holds(above, 1) and holds(below, -1) and holds(on, 1, NOT_BELOW)
    if shape is Shape.STRICTLY_CONCAVE and len(variables) > 1:
        return False
    alone = not any(other.has(*variables) and not multiple(other, test) for other in others)
    if is_affine(test, variables) and (alone or root(test)):
        return _joins(above, below, on, test, closed, shape, variables) and holds(above, 1) and holds(below, -1)
    # The lesser of two functions keeps their shape, and the greater of two rising functions rises.
    gap = multiple(above - below, test) if on in (above, below) else None
    if gap is None or shape is Shape.SMOOTH or (gap > 0 and shape is not Shape.RISING):
        return False
    return all(_piecewise(piece, inside, closed, shape, variables, budget) for piece in (above, below))


def _joins(
    above: sympy.Expr,
    below: sympy.Expr,
    on: sympy.Expr,
    test: sympy.Expr,
    box: Box,
    shape: Shape,
    variables: Variables,
) -> bool:
    """Whether the pieces meet where test = 0, with the right change of slope."""
    x = next(x for x in variables if test.has(x))
    rate = derivative(test, x)
    place = threshold(test, x)
    if place is None or not enclose(rate, box).signed:
        return False
    if any(multiply_out(substitute(piece - on, {x: place})) != 0 for piece in (above, below)):
        return False
    if shape is Shape.RISING:
        return True
    drop = multiply_out(substitute(rate * derivative(below - above, x), {x: place}))
    return drop == 0 if shape is Shape.SMOOTH else has_sign(drop, box)


def _smooth_piece(expr: sympy.Expr, inside: Box, closed: Box, shape: Shape, variables: Variables) -> bool:
    if shape is Shape.BOUNDED:
        return True
    moving = (term.as_independent(*variables, as_Add=False)[1] for term in sympy.Add.make_args(expr))
    if not all(is_continuous(part, inside, smooth=True) for part in moving):
        return False
    slopes = [derivative(expr, x) for x in variables]
    if shape is Shape.SMOOTH:
        return all(is_continuous(slope, closed) for slope in slopes)
    if shape is Shape.RISING:
        return all(has_sign(slope, inside) for slope in slopes)
    if len(variables) > _MOST_COUPLED:
        return False
    bend = [[-derivative(slope, x) for x in variables] for slope in slopes]
    places = range(len(variables))
    minors = (rows for size in places for rows in itertools.combinations(places, size + 1))
    return all(has_sign(_minor(bend, rows, rows), inside, shape is Shape.STRICTLY_CONCAVE) for rows in minors)


def _minor(matrix: list[list[sympy.Expr]], rows: tuple[int, ...], columns: tuple[int, ...]) -> sympy.Expr:
    if not rows:
        return sympy.S.One
    return sum(
        (-1) ** n * matrix[rows[0]][column] * _minor(matrix, rows[1:], columns[:n] + columns[n + 1 :])
        for n, column in enumerate(columns)
    )


def is_sublinear(expr: sympy.Expr, box: Box) -> bool:
    """A concave function lies below its tangents. Any other term must fit under a line by its growth."""

    def term_is(term: sympy.Expr) -> bool:
        if has_shape(term, box, Shape.CONCAVE, [k]):
            return True
        factor, rest = term.as_independent(k, as_Add=False)
        if not has_sign(factor, box):
            factor = -factor
            rest = -rest
        if not has_sign(factor, box) or not enclose(sum(rest.free_symbols - {k}, ZERO), box).bounded:
            return False
        least, most = _slopes(rest, box, k)
        return least < most

    return has_shape(expr, box, Shape.BOUNDED) and (
        has_shape(expr, box, Shape.CONCAVE, [k]) or all(map(term_is, sympy.Add.make_args(expr)))
    )


def _slopes(expr: sympy.Expr, box: Box, x: sympy.Symbol) -> tuple[float, float]:
    """For every C strictly between these two, expr - C x is bounded above."""
    box = {key: values for key, values in box.items() if key.is_Symbol}
    low, high = box[x].low, box[x].high
    ends = [{**box, x: box[x] & Range(end - 1, end + 1)} for end in (low, high) if math.isfinite(end)]
    if not has_shape(expr, box, Shape.BOUNDED) or any(enclose(expr, end).high == math.inf for end in ends):
        raise TooHard
    return (
        growth(expr, x, 1, box).over(LINEAR)[1] if high == math.inf else -math.inf,
        -growth(expr, x, -1, box).over(LINEAR)[1] if low == -math.inf else math.inf,
    )


def has_growth_bound(u: sympy.Expr, box: Box) -> bool:
    """u ≤ K + C (a + k + c - |i|) for some C > 0: the paper's bound at its weakest exponents."""
    groups = _by_variables(u, HELD)
    least, most = 0.0, math.inf
    for x in HELD:
        low, high = _slopes(groups.pop((x,), ZERO), box, x)
        least, most = (least, min(most, -low, high)) if x == i else (max(least, low), min(most, high))
    return least < most and all(enclose(rest, box).high < math.inf for rest in groups.values())


def has_slope_bound(u: sympy.Expr, box: Box) -> bool:
    """|∇u| ≤ C (1 + Σ |x|^α), for exponents α that the growth bound allows too."""
    groups = _by_variables(u, HELD)
    if any(len(used) > 1 for used in groups):
        return False
    for x in HELD:
        part = groups.get((x,), ZERO)
        slope = derivative(part, x)
        ends = {s: box[s] for s in box if s.is_Symbol} | {x: Range(box[x].low, box[x].high)}
        if not has_shape(slope, ends, Shape.BOUNDED):
            return False
        open_sides = [side for side, end in ((1, box[x].high), (-1, box[x].low)) if math.isinf(end)]
        needed = max((growth(slope, x, side, ends).order for side in open_sides), default=LINEAR)
        falls = [growth(part, x, side, ends) for side in open_sides if side < 0 or x == i]
        allowed = all(fall.size.negative and fall.order[0] > needed[0] for fall in falls)
        if needed > LINEAR and not (allowed and needed[0] < math.inf):
            return False
    return True
