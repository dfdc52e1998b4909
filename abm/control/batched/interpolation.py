"""Read Radau trajectories at common times, or on other meshes. A crowd's market takes millions of such readings."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.control.batched import cache
from abm.control.batched.lanes import inlined
from abm.control.batched.linking import launch, plain
from abm.control.radau_rule import CUBIC, POINTS, QUADRATIC, SHARES

if TYPE_CHECKING:
    from abm.control.trajectories import Trajectories

Array = np.ndarray

_INSIDE = 0.75  # the share of a new cell by which its last point finds an old one


def interpolate(
    plans: "Trajectories", endowment: Array, bounds: Array, times: Array, sided: Array, paths: Array
) -> Array:
    """By column, player and time: the holdings, controls, costates and controls' slopes, as `Radau` describes them.

    `bounds` has a row for each holding and control. A time belongs to the cell that holds its `sided` twin.
    """
    holdings = endowment.shape[1]
    columns = len(bounds) + holdings + (len(bounds) - holdings) * paths.shape[1]
    out = np.empty((columns, len(plans), len(times)))
    scratch = np.empty((2 + paths.shape[1], len(times)))
    arrays = map(plain, (plans.t, plans.y, endowment, bounds, times, sided, paths.T))
    arguments = plain(plans.starts, np.intp), *arrays, scratch, out
    _run(read_radau, *arguments)
    return out


def read_radau(
    starts: Array,
    t: Array,
    y: Array,
    endowment: Array,
    bounds: Array,
    times: Array,
    sided: Array,
    paths: Array,
    scratch: Array,
    out: Array,
) -> None:
    """A column is read at all of a cell's times at once, in loops that the compiler vectorises.

    The rows of `scratch` get each time's share of its cell, each path's detail that the mesh did not see, and a slope.
    """
    holdings = endowment.shape[1]
    held = len(bounds)
    first_path = held + holdings
    count = len(paths)
    shares = scratch[0]
    for player in range(len(endowment)):
        cell = starts[player]
        last = starts[player + 1] - 2
        first = 0
        while first < len(times):
            while cell < last and t[cell + 1] <= sided[first]:
                cell += 1
            stop = first + 1
            while stop < len(times) and (cell >= last or sided[stop] < t[cell + 1]):
                stop += 1
            within = range(np.uintp(first), np.uintp(stop))  # unsigned, so that no index is tested for a sign
            width = t[cell + 1] - t[cell]
            for n in within:
                shares[n] = min(max((times[n] - t[cell]) / width, 0.0), 1.0) if width > 0 else 0.0
            v = y[cell]

            for j in range(holdings):
                begin = endowment[player, j] if cell == starts[player] else y[cell - 1, POINTS - 1, j]
                v0, v1, v2 = v[0, j] - begin, v[1, j] - begin, v[2, j] - begin
                values = out[j, player]
                for n in within:
                    w0, w1, w2 = _cubic_weights(shares[n])
                    values[n] = begin + w0 * v0 + w1 * v1 + w2 * v2
            for path in range(count):
                detail = scratch[1 + path]
                _quadratic(detail, v, first_path + path, shares, within)
                for n in within:
                    detail[n] = paths[path, n] - detail[n]
            for j in range(holdings, first_path):
                values = out[j, player]
                _quadratic(values, v, j, shares, within)
                for path in range(count):
                    row = first_path + (j - holdings) * count + path
                    slopes = out[row, player] if j < held else scratch[1 + count]
                    column = row + count
                    _quadratic(slopes, v, column, shares, within)
                    low = min(v[0, column], v[1, column], v[2, column])
                    high = max(v[0, column], v[1, column], v[2, column])
                    for n in within:
                        slopes[n] = min(max(slopes[n], low), high)  # it may jump
                        values[n] += slopes[n] * scratch[1 + path, n]
            for j in range(held):
                values = out[j, player]
                low, high = bounds[j, 0], bounds[j, 1]
                for n in within:
                    values[n] = min(max(values[n], low), high)
            first = stop


@inlined
def _quadratic(values: Array, points: Array, column: int, shares: Array, within: range) -> None:
    v0, v1, v2 = points[0, column], points[1, column], points[2, column]
    for n in within:
        w0, w1, w2 = quadratic_weights(shares[n])
        values[n] = w0 * v0 + w1 * v1 + w2 * v2


def resample(plans: "Trajectories", begins: Array, smooth: int, mesh: "Trajectories") -> Array:
    """The values at the points of other meshes.

    The first columns are cubics that have the values `begins` at the cells' starts. The others up to `smooth` are
    quadratics, and the rest come from the nearest points.
    """
    y = np.empty((len(mesh.t), *plans.y.shape[1:]))
    old = plain(plans.starts, np.intp), plain(plans.t), plain(plans.y), plain(begins)
    _run(resample_radau, *old, smooth, plain(mesh.starts, np.intp), plain(mesh.t), y)
    y[mesh.last] = plans.y[plans.last]
    return y


def resample_radau(
    starts: Array, t: Array, y: Array, begins: Array, smooth: int, new_starts: Array, new_t: Array, out: Array
) -> None:
    """A point on a node is read from its own cell's side, even if that node has moved a little.

    A bound that is met just at T pushes with an impulse, and so the last point stands for no other.
    """
    continuous = begins.shape[1]
    for player in range(len(starts) - 1):
        cell = starts[player]
        last = starts[player + 1] - 2
        for new in range(new_starts[player], new_starts[player + 1] - 1):
            width = new_t[new + 1] - new_t[new]
            for point in range(POINTS):
                while cell < last and t[cell + 1] <= new_t[new] + min(SHARES[point], _INSIDE) * width:
                    cell += 1
                s = (new_t[new] - t[cell] + SHARES[point] * width) / (t[cell + 1] - t[cell])
                v = y[cell]
                row = out[new, point]

                w0, w1, w2 = _cubic_weights(s)
                for j in range(continuous):
                    begin = begins[cell, j]
                    row[j] = begin + w0 * (v[0, j] - begin) + w1 * (v[1, j] - begin) + w2 * (v[2, j] - begin)
                w0, w1, w2 = quadratic_weights(s)
                for j in range(continuous, smooth):
                    row[j] = w0 * v[0, j] + w1 * v[1, j] + w2 * v[2, j]
                may_end = cell < last or (point == POINTS - 1 and new == new_starts[player + 1] - 2)
                nearest = int(2 * s > SHARES[0] + SHARES[1]) + int(may_end and 2 * s > SHARES[1] + SHARES[2])
                for j in range(smooth, len(row)):
                    row[j] = v[nearest, j]


@inlined
def _cubic_weights(s: float) -> tuple[float, float, float]:
    """Of the points' distances from the start of their cell, at the share s of it."""
    return (
        s * (CUBIC[1, 1] + s * (CUBIC[2, 1] + s * CUBIC[3, 1])),
        s * (CUBIC[1, 2] + s * (CUBIC[2, 2] + s * CUBIC[3, 2])),
        s * (CUBIC[1, 3] + s * (CUBIC[2, 3] + s * CUBIC[3, 3])),
    )


@inlined
def quadratic_weights(s: float) -> tuple[float, float, float]:
    return (
        QUADRATIC[0, 0] + s * (QUADRATIC[1, 0] + s * QUADRATIC[2, 0]),
        QUADRATIC[0, 1] + s * (QUADRATIC[1, 1] + s * QUADRATIC[2, 1]),
        QUADRATIC[0, 2] + s * (QUADRATIC[1, 2] + s * QUADRATIC[2, 2]),
    )


def _run(kernel: Callable[..., None], *arguments: Any) -> None:
    """As plain Python if there is no compiler, for the sake of players who follow a rule."""
    if cache.available():
        launch(kernel, *arguments)
    else:
        kernel(*arguments)
