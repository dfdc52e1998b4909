"""The interior-point iteration for each player of a batch, on the mesh that it comes with."""

from math import inf, isfinite, isnan
from typing import NamedTuple

import numpy as np

from abm.control.batched.lanes import routine, spliced
from abm.control.interior_point import riccati
from abm.control.interior_point.local import (
    CORE,
    KINK,
    MARGIN,
    Shape,
    State,
    centre,
    condense,
    constants_at,
    evaluate,
    kink_model,
    margins,
    measure,
    ramp,
)
from abm.control.interior_point.riccati import Factors
from abm.control.radau import ANCHOR, AT_START, OWN, PRICE, SHARES, SLOPE

Array = np.ndarray

MU, DUALS = OWN, OWN + 1  # the columns that pieces keep for a later start; NaN if there are none
LOAD, CENTRE, LINEARISE, ROOM, ADVANCE, STORE = range(6)  # the tasks of `take_part`
_MOST_STEPS = 200
WIDEST = 1e-2  # μ at a cold start
LONGEST = 0.5  # the relative change of a variable up to which a step is not long
_OVERSHOOT = 100  # how many times its slack a step may carry a point past a corner
_NUDGE = 1e-7  # the relative change of an announced path by which the rates' response is found


class Batch(NamedTuple):
    starts: Array
    t: Array
    y: Array  # by point and column
    given: Array
    constants: Array  # by player
    endowment: Array  # with a less its `origin`
    origin: Array


class Work(NamedTuple):
    """The last iterate, the step from it, the variables' typical sizes, and the rates' derivatives by the paths."""

    v: Array
    slack: Array
    dual: Array
    step: Array
    slack_step: Array
    dual_step: Array
    scale: Array
    pushes: Array


def work(s: State, paths: int) -> Work:
    twice = (np.zeros_like(x) for x in (s.v, s.slack, s.dual) * 2)
    return Work(*twice, scale=np.zeros((len(s.v), 4)), pushes=np.zeros((len(s.v), 6, paths)))  # type: ignore[misc]


def transcribe(shape: Shape, batch: Batch, s: State, w: Work, f: Factors, tolerance: float, errors: Array) -> None:
    """Solve in place, and give each player's error, infinite if it is unsolved. An infinite tolerance takes no step.

    The last player's `blocks`, `scale` and `pushes` remain, from which its response to the paths follows.
    """
    for player in range(len(errors)):
        first, last = batch.starts[player], batch.starts[player + 1] - 1
        t, y, given = batch.t[first : last + 1], batch.y[3 * first : 3 * last], batch.given[3 * first : 3 * last]
        s.origin[0] = batch.origin[player]
        mu, errors[player] = _load(shape, s, batch.constants[player], t, y, given), inf
        if isfinite(mu):
            if isfinite(tolerance):
                errors[player], mu = _iterate(shape, s, w, f, t, given, batch.endowment[player], mu, tolerance)
            _rescale(s, w, given)
            _nudge(shape, s, w, t, given, mu, False)
            _store(s, w, t, y, given, mu)


def take_part(
    task: int, shape: Shape, s: State, w: Work, constants: Array, t: Array, y: Array, given: Array, x: Array
) -> None:
    """One player's part in a step. `x` comes with μ and a measure of the step, and leaves with the task's results."""
    mu, length, points = x[0], x[1], len(given)
    if task == LOAD:
        x[0] = _load(shape, s, constants, t, y, given)
    elif task == CENTRE:
        evaluate(shape, s, t, given, 0, points)
        centre(shape, s, points, mu)
    elif task == LINEARISE:
        measure(s, points)
        _rescale(s, w, given)
        _nudge(shape, s, w, t, given, mu, length < 0.9)
    elif task == ROOM:
        evaluate(shape, s, t, given, 0, points)
        x[0], x[1] = _room(shape, s, w, points, mu, x[1])
    elif task == ADVANCE:
        x[0] = _advance(shape, s, w, t, given, mu, length)
    else:
        _store(s, w, t, y, given, mu)


@spliced
def _load(shape: Shape, s: State, constants: Array, t: Array, y: Array, given: Array) -> float:
    """Begin from a player's guess `y`. Returns μ, or NaN if the guess cannot be brought inside the domain."""
    mu = y[0, MU] if isfinite(y[0, MU]) else WIDEST**2 if isfinite(y[0, 4]) else WIDEST
    for n in range(shape.constants):
        s.io[constants_at(shape) + n] = constants[n]
    for j in range(len(y)):
        for n in range(6):
            s.v[j, n] = 0.0 if n >= 4 and isnan(y[j, n]) else y[j, n] - s.origin[0] * (n == 0)
        for n in range(s.dual.shape[1]):
            s.dual[j, n] = y[j, DUALS + n] if isfinite(y[j, MU]) else 0.5 * (n >= margins(shape))
        s.anchor[j] = y[j, ANCHOR] = y[j, ANCHOR] if isfinite(y[j, ANCHOR]) else 0.0
        if not _enter(shape, s, t, given, j):
            return np.nan
        if isnan(y[j, 4]):  # costates at which the controls are the best ones
            s.v[j, 4] = abs(s.values[j, 2]) + 1e-3 * abs(s.values[j, 3]) + 1e-100
            s.v[j, 5] = given[j, 2] * s.v[j, 4] - s.values[j, 3]
    measure(s, len(y))
    centre(shape, s, len(y), mu)
    return mu if evaluate(shape, s, t, given, 0, len(y)) else np.nan


@spliced
def _enter(shape: Shape, s: State, t: Array, given: Array, j: int) -> bool:
    """Move a point over any edge of the domain that it is beyond, and say whether it is then inside."""
    for _ in range(30):
        defined, moved = evaluate(shape, s, t, given, j, j + 1), False
        for place in range(CORE, CORE + MARGIN * shape.edges, MARGIN):
            margin = s.values[j, place]
            if margin <= 0 and not moved:
                steepness = 1e-300
                for n in range(4):
                    steepness += (s.values[j, place + 1 + n] * (abs(s.v[j, n]) + 1e-3)) ** 2
                for n in range(4):
                    rise = (-1.5 * margin if margin < 0 else 0.01) / steepness
                    s.v[j, n] += rise * s.values[j, place + 1 + n] * (abs(s.v[j, n]) + 1e-3) ** 2
                moved = True
        if not moved:
            return defined
    return False


@spliced
def _iterate(
    shape: Shape, s: State, w: Work, f: Factors, t: Array, given: Array, start: Array, mu: float, tolerance: float
) -> tuple[float, float]:
    """Newton's method while μ falls. Corners are rounded over about √μ, so μ follows the square of the step.

    Until a step fits between the corners, μ rises instead: a start from another price then needs no guess of how far
    the solution has moved. It also rises when the steps jam in a corner, and falls more gently from then on.
    """
    points, least = len(given), max((0.1 * tolerance) ** 2, WIDEST * shape.rounding**2, 1e-19)
    moving, length, most, fall = False, 1.0, 1.0, 0.01
    for _ in range(_MOST_STEPS):
        measure(s, points)
        _rescale(s, w, given)
        condense(shape, s, points, mu, length < 0.9)
        riccati.factor(t, shape.extension, s.blocks, w.scale, f)
        size, undone = _direction(shape, s, w, f, t, given, start)
        if not isfinite(size):
            break
        length, fit = _room(shape, s, w, points, mu, size)
        if (length < 0.01 if moving else fit < 0.3) and mu < WIDEST:
            mu, fall = min(WIDEST, max(100 * mu, (0.01 * size) ** 2)), min(0.5, fall**0.5) if moving else fall
            centre(shape, s, points, mu)
            evaluate(shape, s, t, given, 0, points)
            continue
        most = most / 2 if undone and moving and size > tolerance else min(1.0, 2 * most)
        moving, length = True, _advance(shape, s, w, t, given, mu, min(length, most))
        if length < 1e-9:
            break
        if mu <= least and fit > 0.9 and size <= 0.2 * tolerance:
            return size / 2, mu
        if min(10 * fit, length) > 0.3:
            mu = max(least, min(mu, max(max(fall, 0.0 if fit > 0.8 else 0.2) * mu, (0.03 * size) ** 2)))
    return inf, mu


@routine
def _rescale(s: State, w: Work, given: Array) -> None:
    """One who starts with nothing has holdings that rise from 0, and costates that fall from infinity."""
    v, typical = s.v, 1e-290
    for j in range(1, len(given)):
        share = (given[j, 0] - given[j - 1, 0]) / (given[len(given) - 1, 0] - given[0, 0])
        typical += share * (abs(v[j, 4]) + abs(v[j, 5]) + abs(s.values[j, 2]))
    for j in range(len(given)):
        both = 1e3 * (abs(v[j, 0]) + abs(v[j, 1])) + 1e-100
        w.scale[j, 0], w.scale[j, 1] = min(both, 1 + abs(v[j, 0])), min(both, 1 + abs(v[j, 1]))
        w.scale[j, 2] = w.scale[j, 3] = abs(v[j, 4]) + abs(v[j, 5]) + 1e-6 * typical


@spliced
def _direction(shape: Shape, s: State, w: Work, f: Factors, t: Array, given: Array, start: Array) -> tuple[float, bool]:
    """Find Newton's step. Returns its relative size, and whether it would undo most of the last move."""
    riccati.solve(t, shape.extension, s.blocks, f, s.rates, s.v, start, w.step)
    size = along = taken = 0.0
    for j in range(len(given)):
        for n in range(6):
            weight = given[j, 1] / (1 + abs(s.v[j, n]) if n < 4 else w.scale[j, 2])
            if n == 3:  # where its cost is flat, rounding the costates moves i a long way
                weight /= 1 + 1e-4 * abs(s.blocks[j, 5, 3]) * w.scale[j, 2]
            new, old = weight * w.step[j, n], weight * (s.v[j, n] - w.v[j, n])
            size, along, taken = max(size, abs(new)) + 0.0 * new, along + new * old, taken + old * old
    return size if isfinite(along) else inf, -along > 0.8 * taken


@spliced
def _room(shape: Shape, s: State, w: Work, points: int, mu: float, size: float) -> tuple[float, float]:
    """Find the pairs' steps. Returns the share of the step to take, and the share that passes no corner.

    On a fine mesh some point is always in the way, and would hold up all the others. So a step that is not long may
    pass corners, though never an edge of the domain.
    """
    edge_fall = slack_fall = dual_fall = 1.0
    for j in range(points):
        for n in range(margins(shape) + shape.kinks):
            kink = n - margins(shape)
            place = CORE + MARGIN * n if kink < 0 else CORE + MARGIN * margins(shape) + KINK * kink
            change = 0.0
            for m in range(4):
                change += s.values[j, place + 1 + m] * w.step[j, m]
            if kink < 0:
                w.slack_step[j, n] = rise = change + (s.values[j, place] - s.slack[j, n])
                w.dual_step[j, n] = (mu * s.unit[j] - s.dual[j, n] * rise) / s.slack[j, n] - s.dual[j, n]
                continue
            gain, offset = kink_model(s, j, n + kink, s.values[j, place], mu)
            for side in range(2):
                m = n + kink + side
                w.dual_step[j, m] = rise = (1 - 2 * side) * gain * (offset + change)
                w.slack_step[j, m] = (mu - s.slack[j, m] * rise) / s.dual[j, m] - s.slack[j, m]
        for n in range(s.dual.shape[1]):
            fall = -w.slack_step[j, n] / s.slack[j, n]
            slack_fall, edge_fall = max(slack_fall, fall / 0.995), max(edge_fall, fall / 0.9 * (n < shape.edges))
            dual_fall = max(dual_fall, -w.dual_step[j, n] / s.dual[j, n])
    fall = max(edge_fall, min(slack_fall, max(slack_fall / _OVERSHOOT, size / LONGEST)))
    return 1 / fall, 1 / max(edge_fall, slack_fall, dual_fall)


@spliced
def _advance(shape: Shape, s: State, w: Work, t: Array, given: Array, mu: float, length: float) -> float:
    """Take that share of the step, or as much of it as stays well inside the domain. Returns the share taken."""
    points, pairs = len(given), s.dual.shape[1]
    for j in range(points):
        for n in range(6):
            w.v[j, n] = s.v[j, n]
        for n in range(pairs):
            w.slack[j, n], w.dual[j, n] = s.slack[j, n], s.dual[j, n]
    while length >= 1e-9:
        for j in range(points):
            for n in range(6):
                s.v[j, n] = w.v[j, n] + length * w.step[j, n]
            for n in range(pairs):
                slack, dual, product = w.slack[j, n], w.dual[j, n], mu * (s.unit[j] if n < margins(shape) else 1.0)
                if n < shape.edges:
                    central = product / (slack + length * w.slack_step[j, n])
                    s.dual[j, n] = max(dual + length * w.dual_step[j, n], 0.01 * min(central, dual))
                else:  # the pair slides round its corner, along s ν = μ
                    ratio = 1 - length + length * product / (slack * dual)
                    growth = ramp(length * (w.slack_step[j, n] / slack - w.dual_step[j, n] / dual), ratio)
                    s.slack[j, n], s.dual[j, n] = slack * growth, dual * ratio / growth
            for n in range(margins(shape), pairs, 2):
                total = s.dual[j, n] + s.dual[j, n + 1]
                s.dual[j, n], s.dual[j, n + 1] = s.dual[j, n] / total, s.dual[j, n + 1] / total
        inside = evaluate(shape, s, t, given, 0, points)
        for j in range(points):
            for n in range(shape.edges):
                s.slack[j, n] = s.values[j, CORE + MARGIN * n]
                inside &= s.slack[j, n] > 0.05 * w.slack[j, n]
        if inside:
            break
        length /= 2
    return length


@spliced
def _nudge(shape: Shape, s: State, w: Work, t: Array, given: Array, mu: float, wary: bool) -> None:
    """Find the `pushes` by differences. The last turn nudges nothing, and so leaves the model at the iterate."""
    points, paths = len(given), w.pushes.shape[2]
    for turn in range(paths + 1):
        for j in range(points * (turn < paths)):
            w.step[j, 0] = given[j, 2 + turn]
            given[j, 2 + turn] += _NUDGE * (1 + abs(w.step[j, 0]))
        evaluate(shape, s, t, given, 0, points)
        condense(shape, s, points, mu, wary)
        for j in range(points):
            for row in range(6):
                if turn < paths:
                    given[j, 2 + turn], w.pushes[j, row, turn] = w.step[j, 0], s.rates[j, row]
                for path in range(paths * (turn == paths)):
                    rise = w.pushes[j, row, path] - s.rates[j, row]
                    w.pushes[j, row, path] = rise / (_NUDGE * (1 + abs(given[j, 2 + path])))


@spliced
def _store(s: State, w: Work, t: Array, y: Array, given: Array, mu: float) -> None:
    """Keep the solution, and the slope of i: its response to a brief change of the price.

    The costates' error within a cell is their jump at its end times Legendre's quadratic. Cheap installation would
    magnify that in the controls, so it is taken out of them.
    """
    b, push = s.blocks, w.pushes
    for j in range(len(y)):
        for n in range(6):
            y[j, n] = s.v[j, n] + s.origin[0] * (n == 0)
        for n in range(s.dual.shape[1]):
            y[j, DUALS + n] = s.dual[j, n]
        cell = j // 3
        brief, end = (0.1 * (t[cell + 1] - t[cell])) ** 2, 3 * cell + 2
        by_a = b[j, 2, 0] * push[j, 0, 0] + b[j, 2, 1] * push[j, 1, 0]
        by_k = b[j, 3, 0] * push[j, 0, 0] + b[j, 3, 1] * push[j, 1, 0]
        y[j, SLOPE] = push[j, 5, 0] + _response(b, j, brief, brief * by_a, brief * by_k)[1]
        y[j, PRICE], y[j, MU] = given[j, 2], mu
        if end + 1 < len(y) and given[end, 0] == t[cell + 1]:  # at a date or at T they may truly jump
            jump_a, jump_k = -s.v[end, 4], -s.v[end, 5]
            for m in range(3):
                jump_a += AT_START[m] * s.v[end + 1 + m, 4]
                jump_k += AT_START[m] * s.v[end + 1 + m, 5]
            d_c, d_i = _response(b, j, brief, jump_a, jump_k)
            legendre = 1 - 6 * SHARES[j % 3] * (1 - SHARES[j % 3])
            y[j, 2], y[j, 3] = y[j, 2] + legendre * d_c, y[j, 3] + legendre * d_i


@routine
def _response(b: Array, j: int, brief: float, push_a: float, push_k: float) -> tuple[float, float]:
    """How c and i answer a push on the costates that lasts √brief. On a bound, the holding pushes back at once."""
    aa, ak, ka, kk = brief * b[j, 2, 0], brief * b[j, 2, 1], brief * b[j, 3, 0], brief * b[j, 3, 1]
    m00, m01 = 1 - aa * b[j, 0, 2] - ak * b[j, 1, 2], -aa * b[j, 0, 3] - ak * b[j, 1, 3]
    m10, m11 = -ka * b[j, 0, 2] - kk * b[j, 1, 2], 1 - ka * b[j, 0, 3] - kk * b[j, 1, 3]
    over = 1 / (m00 * m11 - m01 * m10)
    q_a, q_k = over * (m11 * push_a - m01 * push_k), over * (m00 * push_k - m10 * push_a)
    return b[j, 4, 2] * q_a + b[j, 4, 3] * q_k, b[j, 5, 2] * q_a + b[j, 5, 3] * q_k
