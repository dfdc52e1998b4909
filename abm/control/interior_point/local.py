"""The optimality conditions at one point of a path, and Newton's model of them.

Every corner is a pair of positive numbers, a slack s and a multiplier ν, with s ν = μ. A bound, or an edge of the
domain, is one pair, whose slack is its margin. A kink is two: the negative and positive parts of its test, with the
weights of its two branches. As μ falls to 0 these become the exact conditions, wherever the corners turn out to be.
"""

from math import isfinite, sqrt
from typing import Any, NamedTuple

import numpy as np

from abm.control.batched.lanes import Pointer, inlined, perform, routine, shift, spliced, store
from abm.control.radau import INTEGRAL

Array = np.ndarray

# The arguments of `Derivation.optimality`, and where its results are.
ARGUMENTS, HESSIAN, BY_HELD, CORE = 9, 6, 22, 30
MARGIN, KINK = 5, 11
_LAST_WEIGHT = INTEGRAL[2, 2]
economy: Any = None  # each economy compiles a copy of `run` in which this is a module of its own functions


def run(constants: int, io: Pointer) -> None:
    x = shift(io, constants)
    store(shift(io, ARGUMENTS), economy.optimality(io[0], io[1], io[2], io[3], io[4], io[5], io[6], io[7], io[8], x))


class Shape(NamedTuple):
    """What the players of a batch share."""

    economy: int  # the address of its compiled `run`
    edges: int
    kinks: int
    bounds: Array  # rows (variable, sign, level): sign (variable - level) ≥ 0
    extension: float
    rounding: float
    tether: float
    constants: int  # their number, without the announced paths


class State(NamedTuple):
    """One player's iterate by point, with Newton's model there."""

    v: Array  # a less its `origin`, k, c, i, q_a, q_k
    slack: Array
    dual: Array
    anchor: Array
    unit: Array  # the flow of utility to which μ is relative
    values: Array  # the results of `optimality`, with the bounds' margins put in after the edges'
    blocks: Array
    rates: Array
    io: Array
    model: Array  # room for one point's
    origin: Array  # one number


def state(shape: Shape, points: int, paths: int) -> State:
    pairs, results = shape.edges + len(shape.bounds) + 2 * shape.kinks, CORE + MARGIN * shape.edges + KINK * shape.kinks
    widths = (6,), (pairs,), (pairs,), (), (), (results + MARGIN * len(shape.bounds),), (6, 4), (6,)
    io = np.zeros(ARGUMENTS + results + shape.constants + paths + shape.kinks)
    return State(*(np.zeros((points, *width)) for width in widths), io, np.zeros((7, 6)), np.zeros(1))  # type: ignore[call-arg]


@inlined
def margins(shape: Shape) -> int:
    return shape.edges + len(shape.bounds)


@inlined
def constants_at(shape: Shape) -> int:
    return ARGUMENTS + CORE + MARGIN * shape.edges + KINK * shape.kinks


@routine
def evaluate(shape: Shape, s: State, t: Array, given: Array, first: int, stop: int) -> bool:
    """Fill `values` at some points, and say whether all are finite. `given` has rows (t, importance, p, paths...)."""
    v, values, io, bounds, paths = s.v, s.values, s.io, shape.bounds, given.shape[1] - 3
    x, own, total = constants_at(shape) + shape.constants, CORE + MARGIN * shape.edges, 0.0
    for j in range(first, stop):
        for n in range(6):
            io[n] = v[j, n]
        io[0], io[6], io[7] = io[0] + s.origin[0], given[j, 2], given[j, 0]
        io[8] = 1.0 / (_LAST_WEIGHT * (t[len(t) - 1] - t[len(t) - 2]) + shape.extension) if j == len(given) - 1 else 0.0
        for n in range(paths):
            io[x + n] = given[j, 3 + n]
        for n in range(shape.kinks):
            io[x + paths + n] = s.dual[j, margins(shape) + 2 * n]
        perform(shape.economy, constants_at(shape), io.data)
        for n in range(own):
            values[j, n] = io[ARGUMENTS + n]
            total += 0.0 * values[j, n]
        for n in range(len(bounds)):
            variable, place = int(bounds[n, 0]), own + MARGIN * n
            sign, level = bounds[n, 1], bounds[n, 2] - s.origin[0] * (variable == 0)
            values[j, place], values[j, place + 1 + variable] = sign * (v[j, variable] - level), sign
        for n in range(KINK * shape.kinks):
            values[j, own + MARGIN * len(bounds) + n] = io[ARGUMENTS + own + n]
    return isfinite(total)


@inlined
def ramp(x: float, product: float) -> float:
    """The positive s for which s - product / s = x."""
    root = sqrt(x * x + 4 * product)
    return (x + root) / 2 if x > 0 else 2 * product / (root - x)


@routine
def measure(s: State, points: int) -> None:
    v, total = s.v, 1e-290
    for j in range(points):
        s.unit[j] = abs(v[j, 4]) * (abs(v[j, 0]) + abs(v[j, 2])) + abs(v[j, 5]) * (abs(v[j, 1]) + abs(v[j, 3]))
        total += s.unit[j] + abs(s.values[j, 2] * v[j, 2])  # one who is sated on a bound of c has only the second
    for j in range(points):
        s.unit[j] += 1e-9 * total / points


@routine
def centre(shape: Shape, s: State, points: int, mu: float) -> None:
    """Give each pair the product μ, keeping whichever of its two members is the larger nearly as it is."""
    v, slack, dual, values = s.v, s.slack, s.dual, s.values
    for j in range(points):
        size, product = abs(v[j, 0]) + abs(v[j, 1]) + abs(v[j, 2]) + abs(v[j, 3]) + 1e-100, mu * s.unit[j]
        exchange = size * size / s.unit[j]
        for n in range(margins(shape)):
            margin = values[j, CORE + MARGIN * n]
            slack[j, n] = margin if n < shape.edges else ramp(margin - exchange * dual[j, n], exchange * product)
            dual[j, n] = product / slack[j, n]
        for kink in range(shape.kinks):
            n, test = margins(shape) + 2 * kink, values[j, CORE + MARGIN * margins(shape) + KINK * kink]
            lean = test + (dual[j, n] - dual[j, n + 1]) / 2
            first = ramp(lean + 0.5, mu) - ramp(lean - 0.5, mu) if lean < 0 else 0.0
            second = ramp(0.5 - lean, mu) - ramp(-0.5 - lean, mu) if lean >= 0 else 1 - first
            dual[j, n], dual[j, n + 1] = first if lean < 0 else 1 - second, second
            slack[j, n], slack[j, n + 1] = mu / dual[j, n], mu / dual[j, n + 1]


@inlined
def kink_model(s: State, j: int, n: int, test: float, mu: float) -> tuple[float, float]:
    """The weight of the pairs n and n + 1 moves by `gain` (`offset` + the change of the test)."""
    first, second = s.dual[j, n], s.dual[j, n + 1]
    return 1.0 / (s.slack[j, n] / first + s.slack[j, n + 1] / second), test + mu / first - mu / second


@routine
def condense(shape: Shape, s: State, points: int, mu: float, wary: bool) -> None:
    """Eliminate the pairs and the controls, which leaves `rates` and `blocks`.

    Curvature of the wrong sign is turned round: always in the controls, and if `wary` in the holdings too.
    """
    v, values, blocks, rates, rho = s.v, s.values, s.blocks, s.rates, s.io[constants_at(shape)]
    r, m = s.model[6], s.model  # (∂h/∂(a, k, c, i), a', k'), and their derivative by (a, k, c, i)
    for j in range(points):
        for row in range(6):
            r[row] = values[j, row]
            for n in range(4):
                m[row, n] = values[j, HESSIAN + 4 * row + n]
        cost = shape.tether * (abs(v[j, 4]) + abs(v[j, 5])) / (1 + abs(v[j, 1]))
        r[3], m[3, 3] = r[3] - cost * (v[j, 3] - s.anchor[j]), m[3, 3] - cost
        held = min(1.0, v[j, 0] ** 2 + v[j, 1] ** 2 + 1e-200)
        _bend_down(m, 1e-9 * s.unit[j] / (held + v[j, 2] ** 2 + v[j, 3] ** 2), wary)
        for pair in range(margins(shape)):
            place, stiffness = CORE + MARGIN * pair, s.dual[j, pair] / s.slack[j, pair]
            force = mu * s.unit[j] / s.slack[j, pair] - stiffness * (values[j, place] - s.slack[j, pair])
            for row in range(4):
                slope = values[j, place + 1 + row]
                if slope != 0:
                    r[row] += force * slope
                    for n in range(4):
                        m[row, n] -= stiffness * slope * values[j, place + 1 + n]
        for kink in range(shape.kinks):
            place = CORE + MARGIN * margins(shape) + KINK * kink
            gain, offset = kink_model(s, j, margins(shape) + 2 * kink, values[j, place], mu)
            for row in range(6):
                effect = gain * values[j, place + MARGIN + row]
                r[row] += effect * offset
                for n in range(4):
                    m[row, n] += effect * values[j, place + 1 + n]

        # The controls make ∂h/∂c and ∂h/∂i vanish. The derivative of h by a costate is that holding's rate.
        over = -1.0 / (m[2, 2] * m[3, 3] - m[2, 3] * m[3, 2])
        for n in range(5):
            by_c = r[2] if n == 4 else m[2, n] if n < 2 else values[j, BY_HELD + 4 * (n - 2) + 2]
            by_i = r[3] if n == 4 else m[3, n] if n < 2 else values[j, BY_HELD + 4 * (n - 2) + 3]
            d_c, d_i = over * (m[3, 3] * by_c - m[2, 3] * by_i), over * (m[2, 2] * by_i - m[3, 2] * by_c)
            for row in range(2):
                motion, worth = m[4 + row, 2] * d_c + m[4 + row, 3] * d_i, m[row, 2] * d_c + m[row, 3] * d_i
                if n == 4:
                    rates[j, row], rates[j, 2 + row] = r[4 + row] + motion, r[row] + worth - rho * v[j, 4 + row]
                elif n < 2:
                    blocks[j, row, n], blocks[j, 2 + row, n] = m[4 + row, n] + motion, m[row, n] + worth
                else:
                    own = values[j, BY_HELD + 4 * (n - 2) + row] - (rho if n - 2 == row else 0.0)
                    blocks[j, row, n], blocks[j, 2 + row, n] = motion, own + worth
            if n == 4:
                rates[j, 4], rates[j, 5] = d_c, d_i
            else:
                blocks[j, 4, n], blocks[j, 5, n] = d_c, d_i


@spliced
def _bend_down(m: Array, least: float, wary: bool) -> None:
    """Change the Hessian's diagonal until its pivots, in the order c, i, a, k, are negative."""
    m[2, 2] = -abs(m[2, 2]) - least
    pivot = m[3, 3] - m[2, 3] * m[2, 3] / m[2, 2]
    m[3, 3] -= pivot + abs(pivot) + least
    if wary:
        over_c, over_i = 1.0 / m[2, 2], -1.0 / (abs(pivot) + least)
        a_i, k_i = m[0, 3] - m[0, 2] * m[2, 3] * over_c, m[1, 3] - m[1, 2] * m[2, 3] * over_c
        aa = m[0, 0] - m[0, 2] * m[0, 2] * over_c - a_i * a_i * over_i
        kk = m[1, 1] - m[1, 2] * m[1, 2] * over_c - k_i * k_i * over_i
        ak = m[0, 1] - m[0, 2] * m[1, 2] * over_c - a_i * k_i * over_i
        largest = (aa + kk) / 2 + sqrt((aa - kk) ** 2 / 4 + ak * ak)
        if largest > 0:
            m[0, 0] -= largest
            m[1, 1] -= largest
