"""Read Radau trajectories at common times. A crowd's market takes millions of such readings."""

from typing import TYPE_CHECKING

import numpy as np

from abm.control.batched import cache
from abm.control.batched.linking import launch, plain
from abm.control.radau_rule import CUBIC, POINTS, QUADRATIC

if TYPE_CHECKING:
    from abm.control.trajectories import Trajectories

Array = np.ndarray


def interpolate(
    plans: "Trajectories", endowment: Array, bounds: Array, times: Array, sided: Array, paths: Array
) -> Array:
    """By column, player and time: the holdings, controls, costates and slopes, as `Radau` describes them.

    `bounds` has a row for each holding and control. A time belongs to the cell that holds its `sided` twin.
    """
    holdings = endowment.shape[1]
    columns = len(bounds) + holdings + (len(bounds) - holdings) * paths.shape[1]
    out = np.empty((columns, len(plans), len(times)))
    scratch = np.empty(paths.shape[1])
    arrays = map(plain, (plans.t, plans.y, endowment, bounds, times, sided, paths))
    arguments = plain(plans.starts, np.intp), *arrays, scratch, out
    if cache.available():
        launch(read_radau, *arguments)
    else:
        read_radau(*arguments)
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
    holdings = endowment.shape[1]
    held = len(bounds)
    first_path = held + holdings
    count = paths.shape[1]
    for player in range(len(endowment)):
        cell = starts[player]
        for n in range(len(times)):
            while cell + 2 < starts[player + 1] and t[cell + 1] <= sided[n]:
                cell += 1
            width = t[cell + 1] - t[cell]
            s = min(max((times[n] - t[cell]) / width, 0.0), 1.0) if width > 0 else 0.0
            v = y[cell]

            w0 = CUBIC[0, 1] + s * (CUBIC[1, 1] + s * (CUBIC[2, 1] + s * CUBIC[3, 1]))
            w1 = CUBIC[0, 2] + s * (CUBIC[1, 2] + s * (CUBIC[2, 2] + s * CUBIC[3, 2]))
            w2 = CUBIC[0, 3] + s * (CUBIC[1, 3] + s * (CUBIC[2, 3] + s * CUBIC[3, 3]))
            for j in range(holdings):
                begin = endowment[player, j] if cell == starts[player] else y[cell - 1, POINTS - 1, j]
                value = begin + w0 * (v[0, j] - begin) + w1 * (v[1, j] - begin) + w2 * (v[2, j] - begin)
                out[j, player, n] = min(max(value, bounds[j, 0]), bounds[j, 1])

            w0 = QUADRATIC[0, 0] + s * (QUADRATIC[1, 0] + s * QUADRATIC[2, 0])
            w1 = QUADRATIC[0, 1] + s * (QUADRATIC[1, 1] + s * QUADRATIC[2, 1])
            w2 = QUADRATIC[0, 2] + s * (QUADRATIC[1, 2] + s * QUADRATIC[2, 2])
            for j in range(held, first_path):
                out[j, player, n] = w0 * v[0, j] + w1 * v[1, j] + w2 * v[2, j]
            for path in range(count):  # the detail that the player's mesh did not see
                j = first_path + path
                scratch[path] = paths[n, path] - (w0 * v[0, j] + w1 * v[1, j] + w2 * v[2, j])
            for j in range(holdings, held):
                value = w0 * v[0, j] + w1 * v[1, j] + w2 * v[2, j]
                for path in range(count):
                    row = first_path + (j - holdings) * count + path
                    first, second, third = v[0, row + count], v[1, row + count], v[2, row + count]
                    slope = w0 * first + w1 * second + w2 * third
                    slope = min(max(slope, min(first, second, third)), max(first, second, third))  # it may jump
                    out[row, player, n] = slope
                    value += slope * scratch[path]
                out[j, player, n] = min(max(value, bounds[j, 0]), bounds[j, 1])
