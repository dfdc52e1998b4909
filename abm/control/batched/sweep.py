"""The linear solve of `Linearisation`, for a block: a backward Riccati sweep, then a forward one.

With x = (a, k) and q = (q_a, q_k), the backward sweep keeps dq = S dx + s at each node. It needs only
2×2 inverses, and is stable on any horizon.
"""

from abm.control.batched import layout as at
from abm.control.batched.lanes import (
    Four,
    Pointer,
    Two,
    affine,
    dot,
    get,
    inlined,
    lane_count,
    larger,
    largest,
    minus_inverse,
    perform,
    plus,
    product,
    put,
    routine,
    shift,
    times,
)
from abm.control.batched.layout import LANES, NODE
from abm.control.batched.points import ZERO, Economy, cubic, enter, visit
from abm.control.pontryagin.linear import LOBATTO, hermite_rise, scales

_IDENTITY = 1.0, 0.0, 0.0, 1.0
_XX, _XQ, _QX, _QQ = (4 * n * LANES for n in range(4))  # the blocks of a derivative


@routine
def sweep(economy: Economy, work: Pointer, nodes: Pointer, count: int, checking: bool) -> None:
    """Leave the Newton step at each node, or when `checking` the estimated error, and its size in the workspace."""
    node = shift(nodes, (count - 1) * NODE)
    enter(economy, work, node, True)
    perform(economy[0], at.TERMINAL, work)
    _close(work, node)
    for n in range(count - 2, -1, -1):
        node = shift(nodes, n * NODE)
        enter(economy, work, node, True)
        if checking:
            for side in range(2):
                share = 0.5 + (2 * side - 1) * LOBATTO
                visit(economy, work, share, False)
                _defect(work, share)
        visit(economy, work, 0.5, True)
        _residual(work)
        if checking:
            _errors(work, node)
        _eliminate(work, node)
    for lane in range(LANES):
        v = shift(work, lane)
        put(v, at.CHANGE, (0.0, 0.0))
        put(v, at.SIZE, (0.0, 0.0, 0.0))
    for n in range(count):
        _advance(work, shift(nodes, n * NODE))


@inlined
def _pair(v: Pointer, row: int) -> Two:
    return v[row], v[row + LANES]


@inlined
def _weights(y0: Four, y1: Four, importance: float) -> Four:
    a, k, q_a, q_k = scales(
        max(abs(y0[0]), abs(y1[0])),
        max(abs(y0[1]), abs(y1[1])),
        max(abs(y0[2]), abs(y1[2])),
        max(abs(y0[3]), abs(y1[3])),
    )
    return importance / a, importance / k, importance / q_a, importance / q_k


@routine
def _close(work: Pointer, node: Pointer) -> None:
    """The terminal condition, q + δ q' = ∇φ."""
    for lane in range(LANES):
        v, s = shift(work, lane), shift(node, lane)
        extension, slope = v[at.EXTENSION], _pair(v, at.BEQUEST)
        y = plus(get(v, at.Y), extension, get(v, at.F))
        inverse = minus_inverse(plus(_IDENTITY, extension, get(v, at.J + _QQ)))
        by_x = plus(plus(ZERO, extension, get(v, at.J + _QX)), -1.0, get(v, at.BEQUEST + 2 * LANES))
        put(
            s,
            at.N_COSTATES,
            product(inverse, by_x) + affine(inverse, (y[2] - slope[0], y[3] - slope[1]), (0.0, 0.0)),
        )
        put(s, at.N_INSIDE, (0.0, 0.0))


@routine
def _residual(work: Pointer) -> None:
    for lane in range(LANES):
        v = shift(work, lane)
        mean = plus(plus(get(v, at.F0), 4.0, get(v, at.F)), 1.0, get(v, at.F1))
        put(
            v,
            at.RESIDUAL,
            plus(plus(get(v, at.Y1), -1.0, get(v, at.Y0)), v[at.WIDTH] * v[at.PROGRESS] * (-1 / 6), mean),
        )


@inlined
def _block(v: Pointer, end: int, sign: float, row: int, column: int) -> Four:
    """A 2×2 block of the residual's derivative by the state at one end of the cell."""
    h, block = v[at.WIDTH] * v[at.PROGRESS], row + column
    square = plus(
        product(get(v, at.J + row), get(v, end + column)),
        1.0,
        product(get(v, at.J + row + _XQ), get(v, end + _QX + column)),
    )
    first = plus(get(v, end + block), 2.0, get(v, at.J + block))
    unit = sign if block == _XX or block == _QQ else 0.0  # noqa: SIM109
    return plus(plus((unit, 0.0, 0.0, unit), h * (-1 / 6), first), sign / 12 * h * h, square)


@routine
def _eliminate(work: Pointer, node: Pointer) -> None:
    """Carry dq = S dx + s back over the cell, whose equations are L dy₀ + R dy₁ + r = 0."""
    for lane in range(LANES):
        v, s = shift(work, lane), shift(node, lane)
        matrix, offset = get(s, NODE + at.N_COSTATES), _pair(s, NODE + at.N_COSTATES + 4 * LANES)
        r_xq, r_qq = _block(v, at.J1, 1.0, _XX, _XQ), _block(v, at.J1, 1.0, _QX, _XQ)

        # The costates' equations give dq₀ by dx₁ and dx₀.
        inverse = minus_inverse(_block(v, at.J0, -1.0, _QX, _XQ))
        by_next = product(inverse, plus(_block(v, at.J1, 1.0, _QX, _XX), 1.0, product(r_qq, matrix)))
        by_own = product(inverse, _block(v, at.J0, -1.0, _QX, _XX))
        rest = affine(inverse, affine(r_qq, offset, _pair(v, at.RESIDUAL + 2 * LANES)), (0.0, 0.0))

        # The holdings' equations then give dx₁ by dx₀.
        l_xq = _block(v, at.J0, -1.0, _XX, _XQ)
        pivot = plus(_block(v, at.J1, 1.0, _XX, _XX), 1.0, product(r_xq, matrix))
        inverse = minus_inverse(plus(pivot, 1.0, product(l_xq, by_next)))
        onward = product(inverse, plus(_block(v, at.J0, -1.0, _XX, _XX), 1.0, product(l_xq, by_own)))
        moved = affine(inverse, affine(l_xq, rest, affine(r_xq, offset, _pair(v, at.RESIDUAL))), (0.0, 0.0))
        put(s, at.N_COSTATES, plus(by_own, 1.0, product(by_next, onward)) + affine(by_next, moved, rest))
        put(s, at.N_ONWARD, onward + moved)


@routine
def _advance(work: Pointer, node: Pointer) -> None:
    """Find the step at a node, compare it with the last one taken, and pass dx on."""
    for lane in range(LANES):
        v, s = shift(work, lane), shift(node, lane)
        change, y = _pair(v, at.CHANGE), get(s, at.N_Y)
        step = change + affine(get(s, at.N_COSTATES), change, _pair(s, at.N_COSTATES + 4 * LANES))
        own, last = _weights(y, get(s, NODE + at.N_Y), s[at.N_IMPORTANCE]), get(v, at.WEIGHT)
        weight = own if s[at.N_TIMING + LANES] > 0 else last
        new, old = times(step, weight), times(plus(y, -1.0, get(s, at.N_BASE)), weight)
        put(v, at.CHANGE, affine(get(s, at.N_ONWARD), change, _pair(s, at.N_ONWARD + 4 * LANES)) + weight)
        put(
            v,
            at.SIZE,
            (larger(v[at.SIZE], largest(new)), v[at.ALONG] + dot(new, old), v[at.TAKEN] + dot(old, old)),
        )
        put(s, at.N_STEP, step)


@routine
def _defect(work: Pointer, share: float) -> None:
    """The cubic's rise less that which the differential equation asks for. The last two are kept."""
    for lane in range(lane_count()):
        v = shift(work, lane)
        y0, y1, r0, r1 = cubic(v)
        rise = (
            hermite_rise(y0[0], y1[0], r0[0], r1[0], share),
            hermite_rise(y0[1], y1[1], r0[1], r1[1], share),
            hermite_rise(y0[2], y1[2], r0[2], r1[2], share),
            hermite_rise(y0[3], y1[3], r0[3], r1[3], share),
        )
        defect = plus(rise, -v[at.WIDTH] * v[at.PROGRESS], get(v, at.F))
        put(v, at.DEFECTS, get(v, at.DEFECTS + 4 * LANES) + defect)


@routine
def _errors(work: Pointer, node: Pointer) -> None:
    """As `Linearisation.errors`. The residual becomes that of the exact flow."""
    for lane in range(LANES):
        v, s = shift(work, lane), shift(node, lane)
        early, late = get(v, at.DEFECTS), get(v, at.DEFECTS + 4 * LANES)
        even, odd = plus(early, 1.0, late), plus(early, -1.0, late)
        x, q = (odd[0], odd[1]), (odd[2], odd[3])
        turned = affine(get(v, at.J + _XX), x, affine(get(v, at.J + _XQ), q, (0.0, 0.0))) + affine(
            get(v, at.J + _QX), x, affine(get(v, at.J + _QQ), q, (0.0, 0.0))
        )
        passed = plus(even, LOBATTO * v[at.WIDTH] * v[at.PROGRESS], turned)
        passed = plus(plus(ZERO, 49 / 180, passed), 8 / 15, get(v, at.RESIDUAL))
        weight = _weights(get(v, at.Y0), get(v, at.Y1), s[at.N_IMPORTANCE])
        inside = 0.34 * larger(largest(times(early, weight)), largest(times(late, weight)))
        put(v, at.RESIDUAL, passed)
        put(s, at.N_INSIDE, (inside, largest(times(passed, weight))))
