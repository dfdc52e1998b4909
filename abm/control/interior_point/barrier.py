"""Corners as complementary pairs: a slack s > 0 and a multiplier ν > 0, with s ν = μ in the units of the corner.

An inequality g ≥ 0 is one pair, with s = g. A kink is two: the negative and the positive part of its test, with the
weights of its two branches. As μ falls to 0 these become the exact conditions, wherever the corners turn out to be.

A bound or a constraint is relaxed by μ, so that even a player with a single feasible plan has an interior. That
loan grows from nothing at the start, where a player may have nothing else.
"""

from math import sqrt
from typing import Any

from abm.control.batched.lanes import inlined, routine
from abm.control.batched.vectors import Vectors, select, spread
from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import Shape
from abm.control.interior_point.layout import Model, Points
from abm.control.interior_point.options import BARRIER, STEP


@inlined
def ramp(x: Any, product: Any) -> Any:
    """The positive s for which s - product / s = x: a smooth max(x, 0)."""
    larger = 0.5 * (abs(x) + sqrt(x * x + 4.0 * product))
    return select(x > 0.0, larger, product / larger)


@routine
def set_units(shape: Shape, points: Points, status: Vectors, model: Model) -> None:
    """A barrier is a flow of utility. With the relaxation, that of a bound grows from nothing at the start.

    A bound on a holding that is met just at T pushes with an impulse. However short the last cell, that barrier must
    be felt from afar while μ is wide. It then fades like μ².
    """
    n = shape.holdings
    mu = status[at.MU]
    for j in range(len(points.values)):
        elapsed = points.given[j, at.TIME] - points.given[0, at.TIME] + points.given[0, at.CELL_WIDTH]
        grown = min(elapsed / status[at.TIME_SCALE], 1.0)
        grown *= min(grown / BARRIER.early, 1.0)
        lasting = status[at.TIME_SCALE] * points.given[j, at.TERMINAL] * mu / BARRIER.widest
        model.relaxation[j] = grown * mu
        for corner in range(shape.edges, shape.inequalities):
            by_controls = spread(0.0)
            for s in range(n, n + shape.controls):
                by_controls += abs(model.normals[j, corner, s])
            model.barrier_units[j, corner] = model.unit[j] * (grown + select(by_controls > 0.0, 0.0, lasting))


@routine
def recentre(shape: Shape, points: Points, status: Vectors, model: Model) -> None:
    """For the players who ask for it, give each pair the product μ, and keep its larger member nearly as it is."""
    mu = status[at.MU]
    is_asked = status[at.RECENTRE] > 0.0
    for j in range(len(points.values)):
        slacks = points.slacks[j]
        duals = points.duals[j]
        for r in range(shape.inequalities):
            size = model.margin_sizes[j, r]
            slack = model.margins[j, r]
            if r >= shape.edges:
                slack = size * ramp(
                    slack / size + model.relaxation[j] - duals[r] * size / model.barrier_units[j, r], mu
                )
            slacks[r] = select(is_asked, slack, slacks[r])
            duals[r] = select(is_asked, mu * model.barrier_units[j, r] / slack, duals[r])
        for corner in range(shape.inequalities, shape.inequalities + shape.kinks):
            r = 2 * corner - shape.inequalities
            size = model.margin_sizes[j, corner]
            lean = model.margins[j, corner] / size + 0.5 * (duals[r] - duals[r + 1])
            lesser = ramp(0.5 - abs(lean), mu) - ramp(-0.5 - abs(lean), mu)
            for side in range(2):
                weight = select((1 - 2 * side) * lean < 0.0, lesser, 1.0 - lesser)
                duals[r + side] = select(is_asked, weight, duals[r + side])
                slacks[r + side] = select(is_asked, mu * size / weight, slacks[r + side])


@inlined
def _kink_gain(slacks: Vectors, duals: Vectors, r: int) -> Any:
    """How fast the weight of the first branch rises with the test."""
    return 1.0 / (slacks[r] / duals[r] + slacks[r + 1] / duals[r + 1])


@routine
def condense(shape: Shape, points: Points, status: Vectors, model: Model) -> None:
    """Eliminate the pairs from Newton's equations, which adds a force and a stiffness along each corner's normal.

    The Hessian is regularised too. `dual_steps` is left with the multipliers' steps if nothing else moved.
    """
    n = shape.holdings
    held = n + shape.controls
    mu = status[at.MU]
    for j in range(len(points.values)):
        slacks = points.slacks[j]
        duals = points.duals[j]
        hessian = model.hessian[j]
        unit = model.unit[j]
        for s in range(n, held):
            flattest = status[at.FLATTEST] * model.worth[j, s - n] / model.sizes[j, s]
            added = max(flattest - abs(hessian[s, s]), 0.0)
            model.added[j, s - n] = added
            hessian[s, s] -= added
            model.gradient[j, s] -= status[at.PROXIMAL] * added * (points.values[j, s] - points.centres[j, s - n])
        for s in range(held):
            hessian[s, s] -= status[at.CORRECTION] * unit / (model.sizes[j, s] * model.sizes[j, s])

        brevity = min(points.given[j, at.CELL_WIDTH] / status[at.TIME_SCALE], 1.0)
        softness = brevity * brevity / (BARRIER.stiffest * unit)
        for corner in range(shape.inequalities + shape.kinks):
            size = model.margin_sizes[j, corner]
            margin = model.margins[j, corner]
            if corner < shape.inequalities:
                r = corner
                if corner < shape.edges:
                    slacks[r] = margin
                    over = 1.0 / margin
                else:
                    margin += model.relaxation[j] * size
                    over = 1.0 / (slacks[r] + softness * size * size * duals[r])
                model.dual_steps[j, r] = (mu * model.barrier_units[j, r] - duals[r] * margin) * over
                force = duals[r] + model.dual_steps[j, r]
                stiffness = duals[r] * over
            else:
                r = 2 * corner - shape.inequalities
                gain = _kink_gain(slacks, duals, r)
                model.dual_steps[j, r] = gain * (margin + mu * size * (1.0 / duals[r] - 1.0 / duals[r + 1]))
                jump = min(model.jumps[j, corner - shape.inequalities], 0.0)  # no path lingers on a convex kink
                force = jump * model.dual_steps[j, r]
                stiffness = -jump * gain
            model.stiffness[j, corner] = stiffness
            normal = model.normals[j, corner]
            for s in range(held):
                model.gradient[j, s] += force * normal[s]
                pull = stiffness * normal[s]
                for u in range(held):
                    hessian[s, u] -= pull * normal[u]


@routine
def fraction_to_boundary(shape: Shape, points: Points, status: Vectors, model: Model) -> Any:
    """Find the pairs' steps. Returns the step length, and records the one at which no point would pass a corner.

    On a fine mesh some point is always in the way, and would hold up all the others. So a step that is not long may
    pass corners, though never an edge of the domain.
    """
    mu = status[at.MU]
    edge_fall = spread(1.0)
    slack_fall = spread(1.0)
    dual_fall = spread(1.0)
    for j in range(len(points.values)):
        slacks = points.slacks[j]
        duals = points.duals[j]
        dual_steps = model.dual_steps[j]
        is_real = points.given[j, at.IMPORTANCE] > 0.0
        for corner in range(shape.inequalities + shape.kinks):
            change = spread(0.0)
            for s in range(shape.holdings + shape.controls):
                change += model.normals[j, corner, s] * model.steps[j, s]
            if corner < shape.inequalities:
                first = corner
                stop = first + 1
                product = mu * model.barrier_units[j, corner]
                dual_steps[first] -= model.stiffness[j, corner] * change
            else:
                first = 2 * corner - shape.inequalities
                stop = first + 2
                product = mu * model.margin_sizes[j, corner]
                dual_steps[first] += _kink_gain(slacks, duals, first) * change
                dual_steps[first + 1] = -dual_steps[first]
            for r in range(first, stop):  # from here on, both steps are relative
                dual_steps[r] = select(is_real, dual_steps[r] / duals[r], 0.0)
                slack_step = select(is_real, product / (slacks[r] * duals[r]) - 1.0 - dual_steps[r], 0.0)
                model.slack_steps[j, r] = slack_step
                dual_fall = max(dual_fall, -dual_steps[r])
                if r < shape.edges:
                    edge_fall = max(edge_fall, slack_step * (-1.0 / STEP.to_edge))
                else:
                    slack_fall = max(slack_fall, slack_step * (-1.0 / STEP.to_boundary))
    status[at.CLEAR_LENGTH] = 1.0 / max(edge_fall, max(slack_fall, dual_fall))
    passing = max(slack_fall / STEP.overshoot, status[at.SIZE] / STEP.long)
    return 1.0 / max(edge_fall, min(slack_fall, passing))


@routine
def advance_pairs(shape: Shape, points: Points, model: Model, length: Any) -> None:
    """Each pair slides along its hyperbola, round the corner if need be, while its product moves towards μ."""
    is_moving = length > 0.0
    for j in range(len(points.values)):
        slacks = points.slacks[j]
        duals = points.duals[j]
        for r in range(len(duals)):
            slack_step = select(is_moving, length * model.slack_steps[j, r], 0.0)
            dual_step = select(is_moving, length * model.dual_steps[j, r], 0.0)
            if r < shape.edges:  # its slack is always its margin
                duals[r] *= max(1.0 + dual_step, STEP.least_dual)
            else:
                ratio = max(1.0 + slack_step + dual_step, STEP.least_ratio)
                growth = ramp(slack_step - dual_step, ratio)
                slacks[r] *= growth
                duals[r] *= ratio / growth
        for r in range(shape.inequalities, len(duals), 2):
            over = 1.0 / (duals[r] + duals[r + 1])
            duals[r] *= over
            duals[r + 1] *= over
