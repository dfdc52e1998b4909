"""A kink that a plan crosses is spread over the stretch of time that each point stands for.

The quadrature gives point j the stretch bⱼ h. If the weight θ of the kink's first branch were 0 or 1, by the sign of
the test m at the point itself, the crossing would be rounded to the end of a stretch. That is an error of first order
in all earlier costates, and points would cling to the kink. So θ is the share of the stretch on which m is positive:

    θ = clip(1/2 + (m + shift) / width, 0, 1),    width = |m'| bⱼ h,    shift = m' × (the stretch's middle - tⱼ)

This is Huber's smoothing, with a width that the mesh sets. The speed m' is fixed when the pairs are centred. It counts
as 0 unless it is steady, so a plan that rests on the kink keeps the exact conditions.
"""

from math import sqrt
from typing import Any

from abm.control.batched.lanes import inlined, routine
from abm.control.batched.vectors import Vectors, select
from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import Shape
from abm.control.interior_point.layout import Block
from abm.control.interior_point.options import BARRIER
from abm.control.radau_rule import POINTS, SHARES, WEIGHTS

_TO_MIDDLE = WEIGHTS.cumsum() - WEIGHTS / 2 - SHARES  # of the cell, from each point to the middle of its stretch


@routine
def spread_kinks(shape: Shape, block: Block) -> None:
    """Set the widths and shifts of the players who ask to be centred. The cells at the ends of time have none."""
    points = block.points
    model = block.model
    status = block.status
    is_asked = status[at.RECENTRE] > 0.0
    slowest = sqrt(status[at.MU]) / (BARRIER.rounding * status[at.TIME_SCALE])  # less is within the iterate's error
    for kink in range(shape.kinks):
        corner = shape.inequalities + kink
        for end in range(3 * POINTS - 1, len(points.values) - POINTS, POINTS):
            speed = _steady_speed(points.given, model.margins, corner, end)
            speed = select(abs(speed) > slowest * model.margin_sizes[end, corner], speed, 0.0)
            for r in range(shape.holdings, shape.holdings + shape.controls):  # a control moves at once with θ
                speed = select(abs(model.normals[end, corner, r]) > 0.0, 0.0, speed)
            travel = speed * points.given[end, at.CELL_WIDTH]
            for j in range(POINTS):
                point = end + 1 - POINTS + j
                points.widths[point, kink] = select(is_asked, WEIGHTS[j] * abs(travel), points.widths[point, kink])
                points.shifts[point, kink] = select(is_asked, _TO_MIDDLE[j] * travel, points.shifts[point, kink])


@inlined
def _steady_speed(given: Vectors, margins: Vectors, corner: int, end: int) -> Any:
    """The minmod of the secants over the cell with this last point and its neighbours, if they nearly agree; or 0."""
    speed = _secant(given, margins, corner, end)
    fastest = abs(speed)
    for neighbour in (end - POINTS, end + POINTS):
        other = _secant(given, margins, corner, neighbour)
        fastest = select(abs(other) > fastest, abs(other), fastest)
        speed = select(speed * other > 0.0, select(abs(other) < abs(speed), other, speed), 0.0)
    is_real = given[end - 2 * POINTS, at.IMPORTANCE] > 0.0
    return select(is_real & (abs(speed) > BARRIER.steady * fastest), speed, 0.0)


@inlined
def _secant(given: Vectors, margins: Vectors, corner: int, end: int) -> Any:
    return (margins[end, corner] - margins[end - POINTS, corner]) / given[end, at.CELL_WIDTH]
