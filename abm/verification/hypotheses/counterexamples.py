"""Searches for a violation. Floating point suggests a place, and only a rigorous bound confirms it.

Each search returns the violation in words, or None.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import sympy

from abm.economy.branches import Switch
from abm.economy.formulas import a, c, i, k, t
from abm.verification.hypotheses.limits import LINEAR, Growth, growth
from abm.verification.hypotheses.proofs import HELD
from abm.verification.hypotheses.ranges import Range, enclose
from abm.verification.hypotheses.region import SAMPLES, Point, Points, Region, box_at, evaluate
from abm.verification.hypotheses.symbolic import (
    TooHard,
    derivative,
    exact,
    is_affine,
    multiply_out,
    nowhere,
    resolve,
    sides,
    substitute,
    tests_of,
)

RAYS = 12
_CANDIDATES = 8
_FAR = sympy.Symbol("far", real=True)


class Segments:
    """A short or long segment about each sampled point, along which only `variables` move."""

    @np.errstate(all="ignore")
    def __init__(self, region: Region, variables: Sequence[sympy.Symbol]) -> None:
        random = np.random.default_rng(1)
        points = region.sample[0]
        self.region = region
        self.steps = dict[sympy.Symbol, np.ndarray]()
        chosen = random.integers(len(variables), size=SAMPLES)
        shared = region.lengths(random)
        together, alike = random.random((2, SAMPLES)) < 0.5
        for n, x in enumerate(variables):
            lengths = np.where(alike, shared, np.round(np.abs(points[x]) * random.uniform(0, 1, SAMPLES), 4))
            lengths[: SAMPLES // 100] = shared[: SAMPLES // 100] / 2
            self.steps[x] = lengths * np.where(chosen == n, 1, together * random.choice([-1, 1], SAMPLES))
        self.before, self.middle, self.after = (region.values(self._moved(points, s)) for s in (-1, 0, 1))
        self.noise = 1e-13 * (np.abs(self.before) + np.abs(self.after))
        self.rise = self.after - self.before
        self.sag = (self.before + self.after) / 2 - self.middle

    def _moved(self, points: Points, side: int) -> Points:
        return points | {x: points[x] + side * step for x, step in self.steps.items()}

    def where(self, suspect: np.ndarray) -> Iterator[tuple[int, list[Point], list[Range]]]:
        """Some suspect rows, each with its start, middle and end, and the formula's value at those."""
        rows = np.flatnonzero(suspect & np.any([step != 0 for step in self.steps.values()], axis=0))
        for row in [*rows[:_CANDIDATES], *rows[_CANDIDATES :: len(rows) // _CANDIDATES + 1]]:
            middle = self.region.point(row)
            points = [
                middle | {x: middle[x] + side * exact(step[row]) for x, step in self.steps.items()}
                for side in (-1, 0, 1)
            ]
            if all(map(self.region.contains, points)):
                yield row, points, [enclose(self.region.formula, box_at(point)) for point in points]

    def describe(self, row: int, points: list[Point]) -> str:
        moved = [x for x in self.steps if points[0][x] != points[2][x]]
        start, end = (", ".join(f"{self.region.name(x)} = {float(points[n][x]):.10g}" for x in moved) for n in (0, 2))
        return f"from {start} to {end}" + _at(self.region, points[1], row, moved)


def _at(region: Region, point: Point, row: int, without: Sequence[sympy.Symbol]) -> str:
    others = region.describe(point, row, without)
    return f", at {others}" if others else ""


def falls(region: Region, x: sympy.Symbol) -> str | None:
    segments = Segments(region, [x])
    for row, points, (before, _, after) in segments.where(segments.rise < -segments.noise):
        if (drop := before - after).low > 0:
            return f"it falls by {drop.low:.3g} {segments.describe(row, points)}"
    return None


def sags(region: Region, variables: Sequence[sympy.Symbol]) -> str | None:
    segments = Segments(region, variables)
    for row, points, (before, middle, after) in segments.where(segments.sag > segments.noise):
        if (gap := before + after - middle - middle).low > 0:
            return f"it lies {gap.low / 2:.3g} below its chord halfway {segments.describe(row, points)}"
    return None


def sags_or_is_straight(region: Region, variables: Sequence[sympy.Symbol]) -> str | None:
    if found := sags(region, variables):
        return found
    segments = Segments(region, variables)
    for row, points, _ in segments.where(np.abs(segments.sag) <= segments.noise):
        start, _, end = points
        with suppress(ArithmeticError):
            line = substitute(region.formula, {x: start[x] + _FAR * (end[x] - start[x]) for x in start})
            if is_affine(resolve(line, {_FAR: Range(0, 1)}), [_FAR]):
                return f"it is linear {segments.describe(row, points)}"
    return None


def _starts(region: Region) -> Iterator[tuple[int, Point]]:
    """A few points of the region: plain ones, then any."""
    rows = np.flatnonzero(np.isfinite(region.values(region.sample[0])))
    for row in [*rows[: RAYS // 2], *rows[RAYS // 2 :][-(RAYS // 2) :]]:
        if region.contains(point := region.point(row)):
            yield row, point


def _along(region: Region, expr: sympy.Expr, point: Point, x: sympy.Symbol, path: sympy.Expr) -> Growth | None:
    """The growth of `expr` as x follows `path`, if that is known to end up inside the region."""
    with suppress(ArithmeticError):
        values = point | {x: path}
        low, high = region.limits[x]
        room = [side * (path - exact(end)) for side, end in ((1, low), (-1, high)) if math.isfinite(end)]
        if all(growth(gap, _FAR, 1, {}).size.positive for gap in room):
            inside = growth(substitute(region.domain, values), _FAR, 1, {})
            if inside.size == Range(0, 0):
                return growth(substitute(expr, values), _FAR, 1, {})
    return None


def _ratio(region: Region, point: Point, x: sympy.Symbol, side: int) -> float:
    """A lower bound on the limit of formula / |x| as x → side × ∞; -∞ if nothing is known."""
    found = _along(region, region.formula, point, x, side * _FAR)
    return found.over(LINEAR)[0] if found else -math.inf


def _toward(x: sympy.Symbol, side: int) -> str:
    return f"as {x} → {'-' * (side < 0)}∞"


def outgrows_lines(region: Region) -> str | None:
    for row, point in _starts(region):
        right, left = (_ratio(region, point, k, side) for side in (1, -1))
        at = _at(region, point, row, [k])
        if math.inf in (right, left):
            return f"it outgrows every line {_toward(k, 1 if right == math.inf else -1)}{at}"
        if right > -left:
            return f"its slope tends to {right:.3g} as k → ∞ but to {0 - left:.3g} as k → -∞{at}"
    return None


def breaks_growth_bound(region: Region) -> str | None:
    """Each axis bounds C in u ≤ K + C (a + k + c - |i|) from one side."""
    for row, point in _starts(region):
        least, x = max(((_ratio(region, point, x, 1), x) for x in (a, k, c)), key=lambda pair: pair[0])
        falling = [(-_ratio(region, point, y, side), y, side) for y, side in [(i, 1), *((y, -1) for y in HELD)]]
        most, y, side = min(falling, key=lambda triple: triple[0])
        if least == math.inf:
            return f"u outgrows every line {_toward(x, 1)}{_at(region, point, row, [x])}"
        if most <= 0:
            return f"u does not fall in proportion to |{y}| {_toward(y, side)}{_at(region, point, row, [y])}"
        if least > most:
            return (
                f"C must be at least {least:.3g} {_toward(x, 1)}, and at most {most:.3g} {_toward(y, side)}, "
                f"from {region.describe(point, row)}"
            )
    return None


def _poles(region: Region, slope: bool) -> Iterator[tuple[Point, str]]:
    """The cuts near which the formula, or its slope across them, is unbounded."""
    for row, point in _starts(region):
        for x, place in region.cuts({x: point[x] for x in point if x in region.names}):
            if slope and x not in HELD:
                continue
            expr = derivative(region.formula, x) if slope else region.formula
            for side in (1, -1):
                found = _along(region, expr, point, x, place + side / _FAR)
                if found and found.unbounded:
                    yield point | {x: place}, f"as {region.name(x)} → {float(place):.10g}{_at(region, point, row, [x])}"


def is_unbounded(region: Region) -> str | None:
    return next((f"it is unbounded {at}" for pole, at in _poles(region, False) if region.contains(pole)), None)


def breaks_slope_bound(region: Region) -> str | None:
    with suppress(TooHard):
        for _, at in _poles(region, True):
            return f"the slope is unbounded {at}"
        for row, point in _starts(region):
            for x, side in ((x, side) for x in HELD for side in (1, -1)):
                found = _along(region, derivative(region.formula, x), point, x, side * _FAR)
                if found and found.unbounded and found.order[0] == math.inf:
                    return f"the slope outgrows every power {_toward(x, side)}{_at(region, point, row, [x])}"
    return None


def is_rough(region: Region) -> str | None:
    """A point within the bounds at which the formula is undefined, jumps, or has a corner."""
    for row in np.flatnonzero(np.isnan(evaluate(region.own_domain, region.sample[0])))[:_CANDIDATES]:
        if nowhere(region.own_domain, box_at(point := region.point(row))):
            return f"it is undefined at {region.describe(point, row)}"
    with suppress(TooHard):
        for pole, at in _poles(region, True):
            if all(low <= pole[x] <= high for x, (low, high) in region.limits.items() if x != t):
                return f"the slope is unbounded {at}"
    for row, point in _starts(region):
        for x in HELD:
            with suppress(ArithmeticError):
                if found := _corner(region, point, x):
                    return f"{found}{_at(region, point, row, [x])}"
    return None


def _corner(region: Region, point: Point, x: sympy.Symbol) -> str | None:
    line = substitute(region.formula, {y: value for y, value in point.items() if y != x})
    low, high = region.limits[x]
    for test in tests_of(line):
        if not is_affine(test, [x]) or (rate := derivative(test, x)) == 0:
            continue
        place = multiply_out(x - test / rate)
        pieces = [resolve(piece, box_at({x: place})) for piece in sides(line, test)[:2]]
        if low < place < high and not any(piece.has(Switch) for piece in pieces):
            gap = pieces[0] - pieces[1]
            for name, jump in (("value", gap), ("slope", derivative(gap, x))):
                if (size := abs(enclose(jump, box_at({x: place})))).low > 1e-12:  # beyond the constants' rounding
                    return f"its {name} jumps by {size.low:.3g} at {x} = {float(place):.10g}"
    return None
