"""The local sizes against which steps, barriers and errors are judged. They follow from the flows, so units cancel.

flow of a holding     |x| / θ + |f| + Σ |f_y y|, where θ is the time scale
size of a holding     θ times its flow
size of a control     |v|, and the change that would move some rate by as much as its flow
flow of utility       Σ |q| flow + Σ |u_v v|
"""

import numpy as np

from abm.control.batched.tracing import maximum, minimum
from abm.control.batched.vectors import select
from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import Shape
from abm.control.interior_point.layout import Point
from abm.control.interior_point.options import SIZES, TINY
from abm.control.trajectories import Array


def begin(_: Shape, point: Point) -> None:
    """At a block's first point."""
    point.recent[:] = point.start[at.FIRST_FLOW]
    point.status[at.LAST_TIME] = point.given[at.TIME]
    point.status[at.FIRST_TIME] = point.given[at.TIME] - point.given[at.CELL_WIDTH]
    point.status[at.UNDEFINED] = 0.0


def measure(shape: Shape, point: Point) -> None:
    n = shape.holdings
    held = n + shape.controls
    controls = point.values[n:held]
    costates = point.values[held:]
    by_controls = point.rate_slopes[:, n:]
    curvatures = abs(point.hessian.diagonal()[n:])
    point.status[at.UNDEFINED] += (point.gradient + point.hessian.diagonal()).sum()

    actual = abs(point.values[:n] + point.start[at.ORIGIN]) * (1.0 / point.status[at.TIME_SCALE]) + abs(point.rates)
    actual += abs(point.rate_slopes * point.values[:held]).sum(1)
    flows = _lasting(point, actual, abs(costates))
    over_flows = 1.0 / flows

    marginal = point.gradient[n:] - costates @ by_controls
    point.worth[:] = abs(costates) @ abs(by_controls) + abs(marginal) + TINY
    spent = abs(marginal * controls).sum() + TINY
    ranges = [1.0 / maximum(TINY, *abs(slopes) * over_flows) for slopes in by_controls.T]
    point.unit = abs(costates) @ flows + spent + SIZES.curved_utility * curvatures[0] * ranges[0] * ranges[0]
    point.barrier_units[: shape.edges] = abs(costates) @ actual + spent
    for r in range(1, shape.controls):  # unlike c, these may have no effect on any rate at their best
        ranges[r] = minimum(ranges[r], SIZES.curved_range * np.sqrt(point.unit / curvatures[r]))

    point.sizes[:n] = point.status[at.TIME_SCALE] * flows
    point.sizes[n:held] = abs(controls) + ranges
    point.sizes[held:] = abs(costates) + SIZES.costate_share * point.unit * over_flows
    for corner, normal in enumerate(point.normals):
        point.margin_sizes[corner] = abs(point.margins[corner]) + abs(normal) @ point.sizes[:held] + TINY


def _lasting(point: Point, flows: Array, values: Array) -> Array:
    """No flow is far below its own recent ones, or next to nothing beside the others. `values` are the holdings'."""
    status = point.status
    is_real = point.given[at.IMPORTANCE] > 0.0
    elapsed = maximum(point.given[at.TIME] - status[at.LAST_TIME], 0.0)
    status[at.LAST_TIME] = select(is_real, point.given[at.TIME], status[at.LAST_TIME])
    point.recent += select(is_real, elapsed / (status[at.TIME_SCALE] + elapsed), 0.0) * (flows - point.recent)
    flows = np.array([maximum(flow, SIZES.memory * recent) for flow, recent in zip(flows, point.recent)])
    largest = maximum(TINY, *flows)
    stake = values @ flows
    return np.array([maximum(x, SIZES.least_flow * minimum(largest, stake / value)) for x, value in zip(flows, values)])
