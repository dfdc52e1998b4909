"""The entry points of the compiled engine. Each works through a batch, a block at a time."""

from math import exp, inf, isfinite

import numpy as np

from abm.control.batched import layout as at
from abm.control.batched.lanes import (
    Four,
    Pointer,
    copy,
    get,
    inlined,
    lane_count,
    larger,
    perform,
    plus,
    pointer,
    put,
    routine,
    shift,
)
from abm.control.batched.layout import LANES, NODE
from abm.control.batched.points import Batch, economy_of, enter, evaluate, interpolate, load, visit
from abm.control.batched.sweep import sweep
from abm.control.pontryagin.newton import MOST_FALL, MOST_STEPS, OVERSHOOT, SHORTEST_STEP, is_last_step
from abm.control.pontryagin.sampling import GAUSS

_GOING, _FINISHING, _SOLVED, _LOST = 0.0, 1.0, 2.0, 3.0
_SAMPLED = at.Y, at.Y + LANES, at.C, at.I, at.E, at.Y + 2 * LANES, at.Y + 3 * LANES, at.SLOPE, at.OUTPUT  # as `FIELDS`
routine(is_last_step)


def collocate(
    batch: Batch, tolerance: float, positive: Four, y: np.ndarray, local: np.ndarray, drift: np.ndarray
) -> None:
    """As `newton.collocate`, filling `y`, `local` and `drift`. `positive` is 1 for a positive variable, else 0."""
    economy, work, nodes = economy_of(batch), pointer(batch.work), pointer(batch.nodes)
    for block in range(len(batch.blocks)):
        count = load(batch, block, work, nodes)
        for lane in range(LANES):
            put(shift(work, lane), at.LENGTH, (1.0, 0.0, 0.0, _GOING))
        for n in range(count):
            copy(shift(nodes, n * NODE + at.N_Y), shift(nodes, n * NODE + at.N_BASE), 4)
        for turn in range(MOST_STEPS):
            sweep(economy, work, nodes, count, False)
            _decide(work, tolerance, turn == 0)
            for n in range(count):
                _move(work, shift(nodes, n * NODE), positive)
            if not _retire(work):
                break
        sweep(economy, work, nodes, count, True)
        _store(batch, block, work, nodes, y, local, drift)


@routine
def _decide(work: Pointer, tolerance: float, first: bool) -> None:
    """Accept each lane's new step, or go back and take less of its last one."""
    for lane in range(LANES):
        v = shift(work, lane)
        size, v[at.ACCEPTED] = v[at.SIZE], 0.0
        if v[at.STATE] != _GOING:
            continue
        if isfinite(size) and (-v[at.ALONG] <= OVERSHOOT * v[at.TAKEN] or size <= tolerance):
            done = is_last_step(size, v[at.BEFORE], tolerance)
            length = 1.0 if done else min(1.0, 2 * v[at.LENGTH])
            put(v, at.LENGTH, (length, size if length == 1 else 0.0, 1.0, _FINISHING if done else _GOING))
        else:
            length = v[at.LENGTH] / 3
            put(v, at.LENGTH, (length, 0.0, 0.0, _LOST if first or length <= SHORTEST_STEP else _GOING))


@routine
def _move(work: Pointer, node: Pointer, positive: Four) -> None:
    for lane in range(LANES):
        v, s = shift(work, lane), shift(node, lane)
        y, step, base, direction = (
            get(s, at.N_Y),
            get(s, at.N_STEP),
            get(s, at.N_BASE),
            get(s, at.N_DIRECTION),
        )
        if v[at.ACCEPTED] > 0:
            base, direction = y, step
        trial, state = plus(base, v[at.LENGTH], direction), v[at.STATE]
        kept = (
            max(trial[0], (1 - MOST_FALL) * base[0] if positive[0] else -inf),
            max(trial[1], (1 - MOST_FALL) * base[1] if positive[1] else -inf),
            max(trial[2], (1 - MOST_FALL) * base[2] if positive[2] else -inf),
            max(trial[3], (1 - MOST_FALL) * base[3] if positive[3] else -inf),
        )
        held_back = (kept[0] > trial[0]) | (kept[1] > trial[1]) | (kept[2] > trial[2]) | (kept[3] > trial[3])
        put(s, at.N_Y, y if state >= _SOLVED else kept)
        put(s, at.N_BASE, base + direction)
        v[at.STATE] = _GOING if held_back & (state == _FINISHING) else state


@routine
def _retire(work: Pointer) -> bool:
    """Mark the lanes that have taken their last step, and say whether any has more to take."""
    going = False
    for lane in range(LANES):
        if work[at.STATE + lane] == _FINISHING:
            work[at.STATE + lane] = _SOLVED
        going |= work[at.STATE + lane] == _GOING
    return going


@routine
def _store(
    batch: Batch,
    block: int,
    work: Pointer,
    nodes: Pointer,
    y: np.ndarray,
    local: np.ndarray,
    drift: np.ndarray,
) -> None:
    for lane in range(LANES):
        player, v = batch.blocks[block, lane], shift(work, lane)
        first, count = batch.starts[player], batch.starts[player + 1] - batch.starts[player]
        error = v[at.SIZE] if v[at.STATE] == _SOLVED and isfinite(v[at.SIZE]) else inf
        most = 1e-300
        for n in range(count):
            most = larger(most, nodes[n * NODE + at.N_PASSED + lane])
        drift[player], share = error, 1.0 / most
        for n in range(count):
            s = shift(nodes, n * NODE + lane)
            y[first + n, 0], y[first + n, 1], y[first + n, 2], y[first + n, 3] = get(s, at.N_Y)
            local[first + n] = s[at.N_INSIDE] + (s[at.N_PASSED] + 1e-300) * share * error


def sample(
    batch: Batch, times: np.ndarray, prices: np.ndarray, rated: np.ndarray, weight: np.ndarray, out: np.ndarray
) -> None:
    """Add the weighted `FIELDS` to `out` (block, time, field, lane). If it has one block, it sums them all.

    The rates at the nodes are needed only in the announced intervals that are `rated`.
    """
    economy, work, nodes = economy_of(batch), pointer(batch.work), pointer(batch.nodes)
    for block in range(len(batch.blocks)):
        count = load(batch, block, work, nodes)
        for n in range(count - 1, -1, -1):
            node, needs = shift(nodes, n * NODE), 0.0
            for lane in range(LANES):
                needs += rated[int(node[at.N_PIECE + lane])]
            if needs:
                enter(economy, work, node, False)
            for row in range(4 * LANES):
                node[at.N_STEP + row] = work[at.F + row] if needs else 0.0
        for lane in range(LANES):
            put(shift(work, lane), at.CELL, (-1.0, -inf, weight[block, lane]))
        for n in range(len(times)):
            _seek(work, nodes, times[n])
            _place(work, times[n], prices[n])
            evaluate(economy, work, False)
            sums = shift(pointer(out), (block % len(out) * len(times) + n) * len(_SAMPLED) * LANES)
            for field, row in enumerate(_SAMPLED):
                for lane in range(lane_count()):
                    sums[field * LANES + lane] += work[at.SHARE + lane] * work[row + lane]


@routine
def _place(work: Pointer, t: float, price: float) -> None:
    for lane in range(lane_count()):
        v = shift(work, lane)
        interpolate(v, (t - v[at.T0]) / v[at.WIDTH])
        put(v, at.T, (t, price))


@routine
def _seek(work: Pointer, nodes: Pointer, t: float) -> None:
    """Move each lane on to the cell that holds time t."""
    cell = int(work[at.CELL]) + 1
    s, behind, in_step = shift(nodes, cell * NODE), 0, 0
    for lane in range(lane_count()):
        behind += t > work[at.CELL_END + lane]
        in_step += (work[at.CELL + lane] == cell - 1) & (t <= s[NODE + at.N_TIMING + lane])
    if not behind:
        return
    if behind == in_step == LANES:  # the usual case, in vector instructions
        for lane in range(lane_count()):
            _open(shift(work, lane), shift(s, lane), cell)
        return
    for lane in range(LANES):
        v = shift(work, lane)
        if t <= v[at.CELL_END]:
            continue
        cell = int(v[at.CELL]) + 1
        s = shift(nodes, cell * NODE + lane)
        while s[NODE + at.N_TIMING] < t and s[NODE + at.N_TIMING + LANES] > 0:
            cell, s = cell + 1, shift(s, NODE)
        _open(v, s, cell)


@inlined
def _open(v: Pointer, node: Pointer, cell: int) -> None:
    end, is_last = node[NODE + at.N_TIMING], node[NODE + at.N_TIMING + LANES] == 0
    put(v, at.CELL, (float(cell), inf if is_last else end))
    put(v, at.T0, get(node, at.N_TIMING))
    put(v, at.Y0, get(node, at.N_Y) + get(node, at.N_STEP))
    put(v, at.Y1, get(node, NODE + at.N_Y) + get(node, NODE + at.N_STEP))


def gains(batch: Batch, out: np.ndarray) -> None:
    """As `sampling.gains`."""
    economy, work, nodes = economy_of(batch), pointer(batch.work), pointer(batch.nodes)
    for block in range(len(batch.blocks)):
        count = load(batch, block, work, nodes)
        enter(economy, work, shift(nodes, (count - 1) * NODE), False)
        for n in range(count - 2, -1, -1):
            enter(economy, work, shift(nodes, n * NODE), False)
            for lane in range(LANES):
                work[at.SIZE + lane] = 0.0
            for share, weight in GAUSS:
                visit(economy, work, share, False)
                perform(economy[0], at.UTILITY, work)
                for lane in range(LANES):
                    v = shift(work, lane)
                    v[at.SIZE] += weight * v[at.WIDTH] * exp(-v[at.CONSTANTS] * v[at.T]) * v[at.U]
            for lane in range(LANES):
                player = batch.blocks[block, lane]
                if batch.starts[player] + n < batch.starts[player + 1]:
                    out[batch.starts[player] + n] = work[at.SIZE + lane]
