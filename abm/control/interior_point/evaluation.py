"""Evaluate the optimality conditions along a block's paths, and measure each variable's local size."""

from math import isnan, sqrt
from typing import Any

from abm.control.batched.lanes import inlined, perform, routine
from abm.control.batched.vectors import Vectors, anywhere, select, spread
from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import OPTIMALITY, SENSITIVITY, Shape
from abm.control.interior_point.layout import Model, Points
from abm.control.interior_point.options import SIZES, STEP, TINY


@routine
def _call(
    shape: Shape, task: int, given: Vectors, values: Vectors, duals: Vectors, start: Vectors, io: Vectors
) -> None:
    """Have the economy's function work on one point."""
    for r in range(len(values)):
        io[r] = values[r]
    place = len(values)
    for r in range(shape.holdings):
        io[r] += start[at.ORIGIN, r]
        io[place + r] = values[r]
    place += shape.holdings
    for r in range(len(duals)):
        io[place + r] = duals[r]
    place += len(duals) - at.TIME
    for r in range(at.TIME, len(given)):
        io[place + r] = given[r]
    perform(shape.address, task, io.data)


@inlined
def _read(io: Vectors, place: int, target: Any, count: int) -> int:
    """Copy so many results, and return the place of the next."""
    for r in range(count):
        target[r] = io[place + r]
    return place + count


@routine
def evaluate(shape: Shape, points: Points, start: Vectors, status: Vectors, model: Model, io: Vectors) -> None:
    """Fill the first seven arrays of the model. A player who has left the formulas' domain takes back half its move."""
    n = shape.holdings
    held = n + shape.controls
    corners = shape.inequalities + shape.kinks
    for _ in range(STEP.most_retreats):
        undefined = spread(0.0)
        for j in range(len(points.values)):
            for _ in range(STEP.most_retreats):
                _call(shape, OPTIMALITY, points.given[j], points.values[j], points.duals[j], start, io)
                place = _read(io, shape.first_result, model.gradient[j].data, held)
                place = _read(io, place, model.rates[j].data, n)
                place = _read(io, place, model.rate_slopes[j].data, n * held)
                place = _read(io, place, model.hessian[j].data, held * held)
                place = _read(io, place, model.margins[j].data, corners)
                place = _read(io, place, model.normals[j].data, corners * held)
                place = _read(io, place, model.jumps[j].data, shape.kinks)
                if not _cross_edges(shape.edges, points.values[j], model.margins[j], model.normals[j]):
                    break
            for r in range(held):
                undefined += 0.0 * (model.gradient[j, r] + model.hessian[j, r, r])
        is_outside = isnan(undefined) & (status[at.ACTIVE] > 0.0) & (status[at.LENGTH] > 0.0)
        if not anywhere(is_outside):
            break
        for j in range(len(points.values)):
            for r in range(held + n):
                back = select(is_outside, 0.5 * points.moves[j, r], 0.0)
                points.values[j, r] -= back
                points.moves[j, r] -= back


@routine
def _cross_edges(edges: int, values: Vectors, margins: Vectors, normals: Vectors) -> bool:
    """Move a point back over the first edge that it is beyond, by the least relative change. False if it is inside."""
    held = normals.shape[1]
    for edge in range(edges):
        is_beyond = margins[edge] <= 0.0
        if anywhere(is_beyond):
            least = spread(0.0)
            for r in range(held):
                least += SIZES.least_entry * abs(values[r])
            least = select(least > 0.0, least, SIZES.least_entry)
            steepness = spread(TINY)
            for r in range(held):
                reach = normals[edge, r] * (abs(values[r]) + least)
                steepness += reach * reach
            rise = select(margins[edge] < 0.0, -STEP.entry * margins[edge], sqrt(steepness))
            for r in range(held):
                size = abs(values[r]) + least
                values[r] += select(is_beyond, rise / steepness * normals[edge, r] * size * size, 0.0)
            return True
    return False


@routine
def measure(shape: Shape, points: Points, start: Vectors, time_scale: Any, model: Model, scratch: Vectors) -> None:
    """The sizes against which steps, barriers and errors are judged. They follow from the flows, so units cancel.

    flow of a holding     |x| / θ + |f| + Σ |f_y y|, where θ is the time scale
    size of a holding     θ times its flow
    size of a control     |v|, and the change that would move some rate by as much as its flow
    flow of utility       Σ |q| flow + Σ |u_v v|
    """
    n = shape.holdings
    held = n + shape.controls
    flows = scratch[0]
    recent = scratch[1]
    for r in range(n):
        recent[r] = start[at.FIRST_FLOW, r]
    over_time = 1.0 / time_scale
    before = points.given[0, at.TIME]
    for j in range(len(points.values)):
        values = points.values[j]
        slopes = model.rate_slopes[j]
        sizes = model.sizes[j]
        elapsed = max(points.given[j, at.TIME] - before, 0.0) * over_time
        is_real = points.given[j, at.IMPORTANCE] > 0.0
        renewal = select(is_real, elapsed / (1.0 + elapsed), 0.0)
        before = select(is_real, points.given[j, at.TIME], before)

        largest = spread(TINY)
        stake = spread(0.0)
        actual = spread(TINY)  # the flow of utility, with no floor under any flow
        for r in range(n):
            flow = abs(values[r] + start[at.ORIGIN, r]) * over_time + abs(model.rates[j, r])
            for s in range(held):
                flow += abs(slopes[r, s] * values[s])
            actual += abs(values[held + r]) * flow
            recent[r] += renewal * (flow - recent[r])
            flows[r] = max(flow, SIZES.memory * recent[r])
            largest = max(largest, flows[r])
            stake += abs(values[held + r]) * flows[r]
        unit = spread(TINY)
        for r in range(n):
            flows[r] = max(flows[r], SIZES.least_flow * min(largest, stake / abs(values[held + r])))
            sizes[r] = time_scale * flows[r]
            unit += abs(values[held + r]) * flows[r]

        for s in range(n, held):
            marginal = model.gradient[j, s]
            worth = spread(TINY)
            reach = spread(TINY)
            for r in range(n):
                marginal -= values[held + r] * slopes[r, s]
                worth += abs(values[held + r] * slopes[r, s])
                reach = max(reach, abs(slopes[r, s]) / flows[r])
            model.worth[j, s - n] = worth + abs(marginal)
            unit += abs(marginal * values[s])
            actual += abs(marginal * values[s])
            sizes[s] = 1.0 / reach
        unit += SIZES.curved_utility * abs(model.hessian[j, n, n]) * sizes[n] * sizes[n]
        model.unit[j] = unit
        for edge in range(shape.edges):
            model.barrier_units[j, edge] = actual
        for s in range(n + 1, held):  # unlike c, these may have no effect on any rate at their best
            sizes[s] = min(sizes[s], SIZES.curved_range * sqrt(unit / abs(model.hessian[j, s, s])))
        for s in range(n, held):
            sizes[s] += abs(values[s])
        for r in range(n):
            sizes[held + r] = abs(values[held + r]) + SIZES.costate_share * unit / flows[r]
        for corner in range(shape.inequalities + shape.kinks):
            size = TINY + abs(model.margins[j, corner])
            for s in range(held):
                size += abs(model.normals[j, corner, s]) * sizes[s]
            model.margin_sizes[j, corner] = size


@routine
def differentiate(
    shape: Shape, points: Points, start: Vectors, model: Model, j: int, io: Vectors, by_paths: Vectors, terms: Vectors
) -> None:
    """At point j: how the gradient, with its barriers, and the rates change with each path; and the markets' terms."""
    held = shape.holdings + shape.controls
    first_margin = held + shape.holdings
    _call(shape, SENSITIVITY, points.given[j], points.values[j], points.duals[j], start, io)
    place = _read(io, shape.first_result, by_paths.data, shape.markets * by_paths.shape[1])
    _read(io, place, terms.data, shape.markets * terms.shape[1])
    for path in range(shape.markets):
        for corner in range(shape.inequalities + shape.kinks):
            force = model.stiffness[j, corner] * by_paths[path, first_margin + corner]
            for r in range(held):
                by_paths[path, r] -= force * model.normals[j, corner, r]
