"""Corners as complementary pairs: a slack s > 0 and a multiplier ν > 0, with s ν = μ in the units of the corner.

An inequality g ≥ 0 is one pair, with s = g. A kink is two: the negative and the positive part of its test, with the
weights of its two branches. As μ falls to 0 these become the exact conditions, wherever the corners turn out to be.
Where a kink is crossed, its test is that of `crossings.py`.

A bound or a constraint is relaxed by μ, so that even a player with a single feasible plan has an interior. On a
holding that is a loan, and it grows from nothing at the start, where a player may have nothing else.
"""

from typing import Any, NamedTuple

import numpy as np

from abm.control.batched.tracing import maximum, minimum
from abm.control.batched.vectors import select
from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import Shape
from abm.control.interior_point.layout import Point
from abm.control.interior_point.options import BARRIER, STEP


class _Kink(NamedTuple):
    """Its numbers among the kinks and among the corners, and those of its two pairs."""

    number: int
    corner: int
    first: int
    second: int


def _kinks(shape: Shape) -> list[_Kink]:
    start = shape.inequalities
    return [_Kink(n, start + n, start + 2 * n, start + 2 * n + 1) for n in range(shape.kinks)]


def _has_control(shape: Shape, point: Point, corner: int) -> Any:
    return abs(point.normals[corner, shape.holdings :]).sum() > 0.0


def _brevity(point: Point) -> Any:
    """The cell's share of the time scale."""
    return minimum(point.given[at.CELL_WIDTH] / point.status[at.TIME_SCALE], 1.0)


def ramp(x: Any, product: Any) -> Any:
    """The positive s for which s - product / s = x: a smooth max(x, 0)."""
    larger = 0.5 * (abs(x) + np.sqrt(x * x + 4.0 * product))
    return select(x > 0.0, larger, product / larger)


def set_units(shape: Shape, point: Point) -> None:
    """A barrier is a flow of utility. With the relaxation, that of a holding's bound grows from nothing at the start.

    A bound on a holding that is met just at T pushes with an impulse. However short the last cell, that barrier must
    be felt from afar while μ is wide. It then fades like μ².
    """
    status = point.status
    grown = minimum((point.given[at.TIME] - status[at.FIRST_TIME]) * (1.0 / status[at.TIME_SCALE]), 1.0)
    grown *= minimum(grown * (1.0 / BARRIER.early), 1.0)
    lasting = status[at.TIME_SCALE] * point.given[at.TERMINAL] * status[at.MU] * (1.0 / BARRIER.widest)
    for corner in range(shape.edges, shape.inequalities):
        has_control = _has_control(shape, point, corner)
        point.relaxations[corner] = status[at.MU] * select(has_control, 1.0, grown)
        point.barrier_units[corner] = point.unit * select(has_control, 1.0, grown + lasting)


def recentre(shape: Shape, point: Point) -> None:
    """For the players who ask for it, give each pair the product μ, and keep its larger member nearly as it is."""
    mu = point.status[at.MU]
    is_asked = point.status[at.RECENTRE] > 0.0
    slacks = point.slacks
    duals = point.duals
    for r, unit in enumerate(point.barrier_units):
        size = point.margin_sizes[r]
        slack = point.margins[r]
        if r >= shape.edges:
            slack = size * ramp(slack / size + point.relaxations[r] - duals[r] * size / unit, mu)
        slacks[r] = select(is_asked, slack, slacks[r])
        duals[r] = select(is_asked, mu * unit / slack, duals[r])
    for kink in _kinks(shape):
        size = point.margin_sizes[kink.corner]
        width = point.widths[kink.number]
        by_stretch = minimum(maximum(_smoothed_test(point, kink, 0.0) / width, -0.5), 0.5)
        excess = select(width > 0.0, by_stretch, _weight_excess(point, kink))
        lean = _smoothed_test(point, kink, excess) / size + excess
        lesser = ramp(0.5 - abs(lean), mu) - ramp(-0.5 - abs(lean), mu)
        for r, side in ((kink.first, 1.0), (kink.second, -1.0)):
            weight = select(side * lean < 0.0, lesser, 1.0 - lesser)
            duals[r] = select(is_asked, weight, duals[r])
            slacks[r] = select(is_asked, mu * size / weight, slacks[r])


def _weight_excess(point: Point, kink: _Kink) -> Any:
    """Of the first branch's weight over 1/2."""
    return 0.5 * (point.duals[kink.first] - point.duals[kink.second])


def _smoothed_test(point: Point, kink: _Kink, excess: Any) -> Any:
    """The test of `crossings.py`, less the part that this excess of weight accounts for. The slacks take the rest."""
    return point.margins[kink.corner] + point.shifts[kink.number] - point.widths[kink.number] * excess


def _kink_gain(point: Point, kink: _Kink) -> Any:
    """How fast the weight of the first branch rises with the test."""
    pairs = [kink.first, kink.second]
    return 1.0 / ((point.slacks[pairs] / point.duals[pairs]).sum() + point.widths[kink.number])


def condense(shape: Shape, point: Point) -> None:
    """Eliminate the pairs from Newton's equations, which adds a force and a stiffness along each corner's normal.

    `dual_steps` is left with the multipliers' steps if nothing else moved.
    """
    mu = point.status[at.MU]
    slacks = point.slacks
    duals = point.duals
    brevity = _brevity(point)
    softness = brevity * brevity / (BARRIER.stiffest * point.unit)
    forces = np.empty_like(point.margins)
    for r, unit in enumerate(point.barrier_units):
        size = point.margin_sizes[r]
        margin = point.margins[r]
        if r < shape.edges:
            slacks[r] = margin
            over = 1.0 / margin
        else:
            margin += point.relaxations[r] * size
            over = 1.0 / (slacks[r] + softness * size * size * duals[r])
        point.dual_steps[r] = (mu * unit - duals[r] * margin) * over
        forces[r] = duals[r] + point.dual_steps[r]
        point.stiffness[r] = duals[r] * over
    for kink, jump in zip(_kinks(shape), point.jumps):
        gain = _kink_gain(point, kink)
        centring = mu * point.margin_sizes[kink.corner] * (1.0 / duals[kink.first] - 1.0 / duals[kink.second])
        point.dual_steps[kink.first] = gain * (_smoothed_test(point, kink, _weight_excess(point, kink)) + centring)
        concave = minimum(jump, 0.0)  # no path lingers on a convex kink
        forces[kink.corner] = concave * point.dual_steps[kink.first]
        point.stiffness[kink.corner] = -concave * gain
    for force, stiffness, normal in zip(forces, point.stiffness, point.normals):
        point.gradient += force * normal
        point.hessian -= np.outer(stiffness * normal, normal)


def compliances(shape: Shape, point: Point) -> np.ndarray:
    """By corner, once condensed: the relative change of its pairs for a unit change of its margin."""
    count = shape.inequalities
    duals = point.duals
    of_kinks = [_kink_gain(point, kink) / minimum(duals[kink.first], duals[kink.second]) for kink in _kinks(shape)]
    return np.array([*(point.stiffness[:count] / duals[:count]), *of_kinks])


def step_pairs(shape: Shape, point: Point) -> None:
    """From the step in the values, the relative steps of the slacks and the multipliers."""
    mu = point.status[at.MU]
    changes = [normal @ point.steps[: len(normal)] for normal in point.normals]
    products = list(mu * point.barrier_units)
    dual_steps = point.dual_steps
    for r in range(shape.inequalities):
        dual_steps[r] -= point.stiffness[r] * changes[r]
    for kink in _kinks(shape):
        dual_steps[kink.first] += _kink_gain(point, kink) * changes[kink.corner]
        dual_steps[kink.second] = -dual_steps[kink.first]
        products += [mu * point.margin_sizes[kink.corner]] * 2
    is_real = point.given[at.IMPORTANCE] > 0.0
    for r, (slack, dual, product) in enumerate(zip(point.slacks, point.duals, products)):
        dual_steps[r] = select(is_real, dual_steps[r] / dual, 0.0)
        point.slack_steps[r] = select(is_real, product / (slack * dual) - 1.0 - dual_steps[r], 0.0)


def dual_infeasibility(shape: Shape, point: Point) -> Any:
    """The largest relative force with which a step would have a corner hold the point back, by a negative multiplier.

    The point then hardly moves, though it is far from settled. A holding's corner acts on the costates by its integral.
    """
    forces = [(r, r, point.duals[r]) for r in range(shape.edges, shape.inequalities)]
    for kink, jump in zip(_kinks(shape), point.jumps):
        forces += [(kink.corner, r, abs(jump) * point.duals[r]) for r in (kink.first, kink.second)]
    largest = 0.0
    for corner, r, force in forces:
        pull = -(1.0 + point.dual_steps[r]) * force * point.margin_sizes[corner] / point.unit
        largest = maximum(largest, pull * select(_has_control(shape, point, corner), 1.0, _brevity(point)))
    return largest


def advance_pairs(shape: Shape, point: Point) -> None:
    """Each pair slides along its hyperbola, round the corner if need be, while its product moves towards μ."""
    length = point.status[at.LENGTH]
    duals = point.duals
    for r in range(len(duals)):
        slack_step = select(length > 0.0, length * point.slack_steps[r], 0.0)
        dual_step = select(length > 0.0, length * point.dual_steps[r], 0.0)
        if r < shape.edges:  # its slack is always its margin
            duals[r] *= maximum(1.0 + dual_step, STEP.least_dual)
        else:
            ratio = maximum(1.0 + slack_step + dual_step, STEP.least_ratio)
            growth = ramp(slack_step - dual_step, ratio)
            point.slacks[r] *= growth
            duals[r] *= ratio / growth
    for kink in _kinks(shape):
        duals[[kink.first, kink.second]] *= 1.0 / (duals[kink.first] + duals[kink.second])
