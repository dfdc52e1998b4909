"""Load a block of players, and evaluate their Hamiltonian at points of their paths."""

from math import isinf, isnan, nan
from typing import NamedTuple

import numpy as np

from abm.control.batched import layout as at
from abm.control.batched.lanes import (
    Four,
    Pointer,
    copy,
    get,
    inlined,
    lane_count,
    perform,
    plus,
    put,
    routine,
    shift,
)
from abm.control.batched.layout import LANES, NODE
from abm.control.pontryagin.linear import hermite
from abm.economy.pointwise import SEARCH_STEPS, STARTS, clip

_STARTS = np.array(STARTS)
ZERO = 0.0, 0.0, 0.0, 0.0


class Batch(NamedTuple):
    """A `Problem` and its `Paths` as plain arrays, with the memory to work in."""

    economy: int  # the address of its compiled function
    blocks: np.ndarray  # players by (block, lane), with the longest mesh in the last lane
    starts: np.ndarray
    t: np.ndarray
    y: np.ndarray
    settings: np.ndarray  # by player, or one row for all: progress, δ, the floor, then the constants
    knots: np.ndarray
    importance: np.ndarray  # of an error at each knot
    cubics: np.ndarray  # the announced paths' coefficients by (interval, path, power)
    work: np.ndarray
    nodes: np.ndarray


# The economy's compiled function; the announced cubics and how many paths they have; the row of the second path.
Economy = tuple[int, Pointer, int, int]


@inlined
def economy_of(batch: Batch) -> Economy:
    return batch.economy, batch.cubics.data, batch.cubics.shape[1], batch.settings.shape[1] - 3


@routine
def load(batch: Batch, block: int, work: Pointer, nodes: Pointer) -> int:
    """Copy a block in, and return its number of nodes. Shorter meshes repeat their last node."""
    starts, t, y, knots, cubics, settings = batch.starts, batch.t, batch.y, batch.knots, batch.cubics, batch.settings
    longest = batch.blocks[block, LANES - 1]
    count = starts[longest + 1] - starts[longest]
    for lane in range(LANES):
        player, v = batch.blocks[block, lane], shift(work, lane)
        own = min(player, len(settings) - 1)
        put(v, at.PROGRESS, (settings[own, 0], settings[own, 1], settings[own, 2]))
        for n in range(3, settings.shape[1]):
            v[at.CONSTANTS + (n - 3) * LANES] = settings[own, n]
        first, last, piece = starts[player], starts[player + 1] - 1, 0
        for n in range(count):
            here, s = min(first + n, last), shift(nodes, n * NODE + lane)
            put(s, at.N_Y, (y[here, 0], y[here, 1], y[here, 2], y[here, 3]))
            width = t[min(here + 1, last)] - t[here]
            if s[at.N_TIMING] == t[here] and s[at.N_TIMING + LANES] == width:
                continue  # the last block had this cell too
            while piece < len(cubics) - 1 and knots[piece + 1] <= t[here]:
                piece += 1
            put(s, at.N_TIMING, (t[here], width, knots[piece], float(piece)))
            for power in range(4):
                s[at.N_TIMING + (4 + power) * LANES] = cubics[piece, 0, power]
            s[at.N_IMPORTANCE] = batch.importance[piece + (t[here] >= knots[piece + 1])]
    return count


@routine
def enter(economy: Economy, work: Pointer, node: Pointer, derivatives: bool) -> None:
    """Step back to the cell that begins at `node` and ends where the current one begins."""
    copy(shift(work, at.Y0), shift(work, at.Y1), at.POINT_ROWS if derivatives else 8)
    copy(shift(node, at.N_TIMING), shift(work, at.T0), at.TIMING_ROWS)
    copy(shift(node, at.N_Y), shift(work, at.Y), 4)
    for lane in range(lane_count()):
        _set_time(shift(work, lane), 0.0)
    evaluate(economy, work, derivatives)
    copy(shift(work, at.Y), shift(work, at.Y0), at.POINT_ROWS if derivatives else 8)


@routine
def visit(economy: Economy, work: Pointer, share: float, derivatives: bool) -> None:
    """Evaluate a `share` of the way along the current cell's cubic."""
    for lane in range(lane_count()):
        v = shift(work, lane)
        interpolate(v, share)
        _set_time(v, share)
    evaluate(economy, work, derivatives)


@inlined
def cubic(v: Pointer) -> tuple[Four, Four, Four, Four]:
    """The current cell's end states and their rises, as `hermite` takes them."""
    h = v[at.WIDTH] * v[at.PROGRESS]
    return get(v, at.Y0), get(v, at.Y1), plus(ZERO, h, get(v, at.F0)), plus(ZERO, h, get(v, at.F1))


@inlined
def interpolate(v: Pointer, share: float) -> None:
    y0, y1, r0, r1 = cubic(v)
    put(v, at.Y, (hermite(y0[0], y1[0], r0[0], r1[0], share), hermite(y0[1], y1[1], r0[1], r1[1], share)))
    put(
        v,
        at.Y + 2 * LANES,
        (hermite(y0[2], y1[2], r0[2], r1[2], share), hermite(y0[3], y1[3], r0[3], r1[3], share)),
    )


@inlined
def _set_time(v: Pointer, share: float) -> None:
    t, c = v[at.T0] + share * v[at.WIDTH], get(v, at.CUBIC)
    s = t - v[at.KNOT]
    put(v, at.T, (t, max(((c[0] * s + c[1]) * s + c[2]) * s + c[3], v[at.FLOOR])))


@routine
def evaluate(economy: Economy, work: Pointer, derivatives: bool) -> None:
    """Maximise h at the point, and find the rates there."""
    _, cubics, paths, row = economy
    for path in range(1, paths):
        for lane in range(LANES):
            v = shift(work, lane)
            c, s = shift(cubics, 4 * (int(v[at.PIECE]) * paths + path)), v[at.T] - v[at.KNOT]
            v[at.CONSTANTS + (row + path - 1) * LANES] = ((c[0] * s + c[1]) * s + c[2]) * s + c[3]
    perform(economy[0], at.CLOSED_FORM, work)
    perform(economy[0], at.STEP, work)
    unsettled = 0
    for lane in range(LANES):
        unsettled += isnan(work[at.C + lane])
    if unsettled:
        _search(economy, work)
    perform(economy[0], at.JACOBIAN if derivatives else at.FIELD, work)


@routine
def _search(economy: Economy, work: Pointer) -> None:
    """The damped Newton search of `Hamiltonian.maximise`. Each lane tries `STARTS` until it is in the domain."""
    for lane in range(LANES):
        v = shift(work, lane)
        a, k, q_a, q_k = get(v, at.Y)
        hopeless = isinf(v[at.TRIAL]) or isinf(v[at.TRIAL + LANES]) or isnan(a + k + q_a + q_k)
        put(v, at.SEARCH, (nan, nan, 0.0, 0.0, 0.0, 0.0 if hopeless else 1.0))
    for turn in range(SEARCH_STEPS):
        busy = False
        for lane in range(LANES):
            v = shift(work, lane)
            c, i, d_c, d_i = get(v, at.SEARCH)
            rise, length = v[at.SEARCH + 4 * LANES], v[at.SEARCH + 5 * LANES]
            if length < 1e-20 or not isnan(v[at.C]):
                continue
            new_c, new_i, h_c, h_i = get(v, at.MODEL)
            if h_c * d_c + h_i * d_i + 0.5 * rise >= 0:
                c, i, length = v[at.TRIAL], v[at.TRIAL + LANES], 1.0
                reach = min(1.0, 100 * (1 + abs(c) + abs(i)) / (abs(new_c - c) + abs(new_i - i)))
                d_c, d_i = reach * (new_c - c), reach * (new_i - i)
                rise = h_c * d_c + h_i * d_i
            elif isnan(c):
                if turn < len(_STARTS):
                    box, busy = get(v, at.BOUNDS), True
                    put(
                        v,
                        at.TRIAL,
                        (clip(_STARTS[turn, 0], box[0], box[1]), clip(_STARTS[turn, 1], box[2], box[3])),
                    )
                continue
            else:
                length /= 3
            put(v, at.SEARCH, (c, i, d_c, d_i, rise, length))
            put(v, at.TRIAL, (c + length * d_c, i + length * d_i))
            busy = True
        if not busy:
            return
        perform(economy[0], at.STEP, work)
