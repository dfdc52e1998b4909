"""One hypothesis about one formula: a way to prove it, a way to refute it, and the verdict."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy

from abm.economy.formulas import p
from abm.verification.hypotheses import counterexamples, proofs
from abm.verification.hypotheses.proofs import HELD, Shape
from abm.verification.hypotheses.ranges import Box, Range
from abm.verification.hypotheses.region import Region
from abm.verification.hypotheses.report import NOT_REFUTED, PROVED, VIOLATED

Row = tuple[str, str, str]  # the hypothesis, the verdict, and where


class Test(NamedTuple):
    claim: str
    prove: Callable[[sympy.Expr, Box], bool]
    refute: Callable[[Region], str | None]
    by_limits: bool = False


def judge(name: str, region: Region, test: Test) -> Row:
    hypothesis = f"{name} {test.claim}"
    for any_price in (True, False) if region.formula.has(p) else (False,):
        if region.proves(test.prove, any_price):
            return hypothesis, PROVED, region.scope(any_price) or "everywhere"
    if violation := test.refute(region):
        return hypothesis, VIOLATED, violation
    count = int(np.isfinite(region.values(region.sample[0])).sum())
    tried = f"along the axes through {min(count, counterexamples.RAYS)}" if test.by_limits else f"at {count:,}"
    return hypothesis, NOT_REFUTED, f"tried {tried} points with {region.scope(sampled=True)}"


def _shape(shape: Shape, *variables: sympy.Symbol) -> Callable[[sympy.Expr, Box], bool]:
    return partial(proofs.has_shape, shape=shape, variables=variables)


def concave(variables: Sequence[sympy.Symbol], named: str = "") -> Test:
    claim = f"is concave in {named}" if named else "is concave"
    return Test(claim, _shape(Shape.CONCAVE, *variables), partial(counterexamples.sags, variables=variables))


def strictly_concave(variables: Sequence[sympy.Symbol], named: str) -> Test:
    refute = partial(counterexamples.sags_or_is_straight, variables=variables)
    return Test(f"is strictly concave in {named}", _shape(Shape.STRICTLY_CONCAVE, *variables), refute)


def rising(x: sympy.Symbol, named: str) -> Test:
    return Test(f"is non-decreasing in {named}", _shape(Shape.RISING, x), partial(counterexamples.falls, x=x))


def smooth(region: Region) -> Test:
    """On all that the bounds allow, whatever the domain."""

    def prove(u: sympy.Expr, box: Box) -> bool:
        whole = {x: values for x, values in box.items() if x in region.own}
        whole |= {x: Range(*ends) for x, ends in region.limits.items()}
        return proofs.has_shape(u, whole, Shape.SMOOTH, HELD)

    return Test("is C¹ on the whole space", prove, counterexamples.is_rough)


SUBLINEAR = Test("is sub-linear in k", proofs.is_sublinear, counterexamples.outgrows_lines, True)
BOUNDED = Test("is locally bounded", _shape(Shape.BOUNDED), counterexamples.is_unbounded, True)
GROWTH = Test("obeys the growth bound", proofs.has_growth_bound, counterexamples.breaks_growth_bound, True)
SLOPES = Test("has slopes bounded by powers", proofs.has_slope_bound, counterexamples.breaks_slope_bound, True)
