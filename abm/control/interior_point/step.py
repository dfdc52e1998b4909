"""Newton's step: the curvature that keeps it finite, its relative size, and the share of it that is safe to take."""

from math import inf

from abm.control.batched.tracing import maximum, minimum
from abm.control.batched.vectors import select
from abm.control.interior_point import layout as at
from abm.control.interior_point.barrier import dual_infeasibility
from abm.control.interior_point.conditions import Shape
from abm.control.interior_point.layout import Point
from abm.control.interior_point.options import REGULARISATION, STEP


def regularise(shape: Shape, point: Point) -> None:
    """Lend curvature to flat controls, and to all variables as much as the inertia correction asks."""
    status = point.status
    hessian = point.hessian
    for r in range(shape.controls):
        s = shape.holdings + r
        added = maximum(status[at.FLATTEST] * point.worth[r] / point.sizes[s] - abs(hessian[s, s]), 0.0)
        point.added[r] = added
        hessian[s, s] -= added
        point.gradient[s] -= status[at.PROXIMAL] * added * (point.values[s] - point.centres[r])
    for s in range(len(hessian)):
        hessian[s, s] -= status[at.CORRECTION] * point.unit / (point.sizes[s] * point.sizes[s])


def begin(_: Shape, point: Point) -> None:
    point.status[[at.SIZE, at.ALONG, at.TAKEN]] = 0.0
    point.status[[at.EDGE_FALL, at.SLACK_FALL, at.DUAL_FALL]] = 1.0


def measure(shape: Shape, point: Point) -> None:
    """Add a point to the step's size, to its product with the last move, and to the pairs' steepest falls."""
    status = point.status
    scales = point.sizes.copy()
    for r in range(shape.controls):  # an error in the costates moves a flat control far, and little is lost
        s = shape.holdings + r
        leeway = REGULARISATION.step_leeway * point.worth[r] / abs(point.hessian[s, s])
        share = point.steps[s] / scales[s]  # its marginal cost may still rise like the cube of this
        scales[s] = maximum(scales[s], minimum(leeway, scales[s] / (share * share)))
    weights = point.given[at.IMPORTANCE] / scales
    new = weights * point.steps
    old = weights * point.moves
    infeasibility = point.given[at.IMPORTANCE] * dual_infeasibility(shape, point)
    status[at.SIZE] = maximum(status[at.SIZE], infeasibility, *abs(new))
    status[at.ALONG] += new @ old
    status[at.TAKEN] += old @ old

    to_edges = point.slack_steps[: shape.edges] * (-1.0 / STEP.to_edge)
    to_corners = point.slack_steps[shape.edges :] * (-1.0 / STEP.to_boundary)
    status[at.EDGE_FALL] = maximum(status[at.EDGE_FALL], *to_edges)
    status[at.SLACK_FALL] = maximum(status[at.SLACK_FALL], *to_corners)
    status[at.DUAL_FALL] = maximum(status[at.DUAL_FALL], *-point.dual_steps)


def choose_length(_: Shape, point: Point) -> None:
    """The fraction-to-the-boundary rule, once all points are measured. The clear length is that which passes no corner.

    On a fine mesh some point is always in the way, and would hold up all the others. So a step that is not long may
    pass corners, though never an edge of the domain.
    """
    status = point.status
    is_undefined = status[at.ALONG].isnan()
    status[at.SIZE] = select(is_undefined, inf, status[at.SIZE])
    longest = status[at.LONGEST]
    is_reversal = -status[at.ALONG] > STEP.reversal * status[at.TAKEN]
    status[at.LONGEST] = select(is_reversal, 0.5 * longest, minimum(2.0 * longest, STEP.reserve))

    status[at.CLEAR_LENGTH] = 1.0 / maximum(status[at.EDGE_FALL], status[at.SLACK_FALL], status[at.DUAL_FALL])
    passing = maximum(status[at.SLACK_FALL] / STEP.overshoot, status[at.SIZE] / STEP.long)
    length = 1.0 / maximum(status[at.EDGE_FALL], minimum(status[at.SLACK_FALL], passing))
    is_refused = (length < status[at.SHORTEST]) | (status[at.INDEFINITE] > 0.0) | (status[at.ACTIVE] <= 0.0)
    status[at.LENGTH] = select(is_refused | is_undefined, 0.0, minimum(length, status[at.LONGEST]))


def advance(_: Shape, point: Point) -> None:
    length = point.status[at.LENGTH]
    point.moves[:] = [select(length > 0.0, length * step, 0.0) for step in point.steps]
    point.values += point.moves
