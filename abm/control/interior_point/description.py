"""What a solved point is like: the sizes that its errors are relative to, its corners, and its slopes by the paths."""

from typing import NamedTuple

import numpy as np

from abm.control.batched.tracing import maximum
from abm.control.batched.vectors import select
from abm.control.interior_point import barrier
from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import Shape
from abm.control.interior_point.layout import Point
from abm.control.interior_point.options import REGULARISATION, SIZES
from abm.control.interior_point.riccati import maximise_quadratic
from abm.control.trajectories import Array


class Description(NamedTuple):
    """Where each part of a point's is."""

    sizes: slice
    pull: slice  # the residual that is due to a proximal term
    fragility: slice  # one over the relative brief change of the paths that would take it on or off some corner
    margins: slice  # of the corners but the edges
    sides: slice
    slopes: slice

    @classmethod
    def of(cls, shape: Shape) -> "Description":
        held = shape.holdings + shape.controls
        corners = shape.inequalities + shape.kinks - shape.edges
        ends = np.cumsum([0, held + shape.holdings, 1, 1, corners, corners, held * shape.markets]).tolist()
        return cls(*map(slice, ends, ends[1:]))


def describe(shape: Shape, point: Point) -> None:
    parts = Description.of(shape)
    sizes = point.sizes.copy()
    pulls = []
    for r, (worth, added) in enumerate(zip(point.worth, point.added)):
        s = shape.holdings + r
        curvature = (abs(point.hessian[s, s]) - added) * sizes[s] / worth  # its own, as a pure number
        weight = point.status[at.PROXIMAL] * maximum(REGULARISATION.proximal_floor - curvature, 0.0)
        pulls.append(weight * abs(point.values[s] - point.centres[r]) / sizes[s])
        sizes[s] *= maximum(1.0, REGULARISATION.mesh_leeway / maximum(curvature, REGULARISATION.reported_floor))
    margins = point.margins[shape.edges :]
    rounded = point.status[at.RESTING] * point.margin_sizes[shape.edges :]
    point.out[parts.sizes] = sizes
    point.out[parts.pull] = maximum(0.0, *pulls)
    point.out[parts.margins] = margins
    point.out[parts.sides] = [select(x > near, 1.0, select(x < -near, -1.0, 0.0)) for x, near in zip(margins, rounded)]
    held, costates = _brief_response(shape, point)
    point.out[parts.slopes] = np.vstack([held[shape.holdings :], costates]).ravel()
    path_sizes = 1.0 + abs(point.given[at.PATHS : at.PATHS + shape.markets])
    shifts = [abs(normal @ held)[shape.first_unknown :] @ path_sizes[shape.first_unknown :] for normal in point.normals]
    point.out[parts.fragility] = maximum(0.0, *(shifts * barrier.compliances(shape, point))[shape.edges :])


def _brief_response(shape: Shape, point: Point) -> tuple[Array, Array]:
    """By path, that of the holdings and controls, and of the costates, to a change that leaves later costates alone.

    In its time τ the holdings move by τ times their rates. That is enough for one that rests on a bound to push back,
    by way of its own costate. The matrices' columns are the changes of the controls, then of the paths.
    """
    n = shape.holdings
    m = shape.controls
    brief = SIZES.brief * point.given[at.CELL_WIDTH]
    by_paths = point.by_paths.T
    holdings = brief * np.hstack([point.rate_slopes[:, n:], by_paths[n + m :]])
    gradient = np.hstack([point.hessian[:, n:], by_paths[: n + m]]) + point.hessian[:, :n] @ holdings
    reduced = gradient[n:] + holdings[:, :m].T @ gradient[:n]
    maximise_quadratic(reduced, m, m, m + shape.markets, np.empty(m, dtype=object))
    controls = reduced[:, m:]
    held = np.vstack([holdings[:, m:] + holdings[:, :m] @ controls, controls])
    return held, brief * (gradient[:n, m:] + gradient[:n, :m] @ controls)
