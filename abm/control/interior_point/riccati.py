"""The linear equations of one player's pieces: a backward Riccati sweep over the cells, then a forward one.

With y = (a, k, q_a, q_k) at each point, `rates` holds (a', k', -q_a', -q_k', c, i) and `blocks` their 6×4
derivative by y. On a cell of width h, with A the matrix of Radau's rule and Â that of its adjoint,

    x = x₀ + h A x',    q = λ - h Â q'

where x₀ is the cell's start, and λ the next cell's costates at its own start; 0 after the last.
"""

from typing import NamedTuple

import numpy as np

from abm.control.batched.lanes import combine, inlined, pointer, routine, spliced
from abm.control.radau import AT_START, INTEGRAL

Array = np.ndarray

ADJOINT = np.ascontiguousarray(INTEGRAL.T * INTEGRAL[-1] / INTEGRAL[-1][:, None])
_SIZE, _WIDE = 12, 24


class Factors(NamedTuple):
    """By cell, how its unknowns move with the right-hand side of each equation, and then with its start."""

    moves: Array
    room: Array  # for one cell's equations beside the unit matrix; then for its unknowns, and for λ


def factors(cells: int) -> Factors:
    return Factors(np.empty((cells, _SIZE + 2, _SIZE)), np.empty((_SIZE, _WIDE)))


@inlined
def _quadrature(row: int, j: int, m: int, h: float, extension: float) -> float:
    """The weight of a rate at point m in the equation of point j."""
    return h * INTEGRAL[j, m] if row < 2 else h * ADJOINT[j, m] + (extension if m == 2 else 0.0)


@routine
def factor(t: Array, extension: float, blocks: Array, scale: Array, out: Factors) -> None:
    """`scale` has the typical sizes of y at each point, by which pivots are compared."""
    (moves, m), cells = out, len(t) - 1
    for cell in range(cells - 1, -1, -1):
        h, extra = t[cell + 1] - t[cell], extension if cell == cells - 1 else 0.0
        for j in range(3):
            for row in range(4):
                r, size = 4 * j + row, 1.0 / scale[3 * cell + j, row]
                for point in range(3):
                    share = size * _quadrature(row, j, point, h, extra)
                    for n in range(4):
                        m[r, 4 * point + n] = -share * blocks[3 * cell + point, row, n]
                        m[r, _SIZE + 4 * point + n] = 0.0
                m[r, r], m[r, _SIZE + r] = m[r, r] + size, size
                if row >= 2 and cell < cells - 1:
                    for n in range(2):
                        for point in range(3):
                            m[r, 8 + n] -= size * AT_START[point] * moves[cell + 1, _SIZE + n, 4 * point + row]
        _invert(m, moves[cell])
        for n in range(2):
            for r in range(_SIZE):
                moves[cell, _SIZE + n, r] = moves[cell, n, r] + moves[cell, 4 + n, r] + moves[cell, 8 + n, r]


@spliced
def _invert(m: Array, transposed: Array) -> None:
    """Gauss-Jordan elimination with pivoting. Four bits of `order` keep each unknown's row."""
    used = order = 0
    for n in range(_SIZE):
        best, largest = 0, -1.0
        for r in range(_SIZE):
            size = -1.0 if used >> r & 1 else abs(m[r, n])
            best, largest = r if size > largest else best, max(size, largest)
        used, order, over = used | 1 << best, order | best << 4 * n, -1.0 / m[best, n]
        for r in range(_SIZE):
            if r != best:
                combine(_WIDE, pointer(m[r]), 1.0, pointer(m[best]), over * m[r, n])
                m[r, n] = 0.0
    for n in range(_SIZE):
        row = order >> 4 * n & 15
        over = 1.0 / m[row, n]
        for r in range(_SIZE):
            transposed[r, n] = over * m[row, _SIZE + r]


@routine
def solve(
    t: Array, extension: float, blocks: Array, f: Factors, rates: Array, v: Array, start: Array, step: Array
) -> None:
    """The `step` in v = (a, k, c, i, q_a, q_k) that meets the equations, from the holdings `start`."""
    cells, b, later = len(t) - 1, f.room[0], f.room[1]
    later[2] = later[3] = 0.0
    for cell in range(cells - 1, -1, -1):
        h, extra, first = t[cell + 1] - t[cell], extension if cell == cells - 1 else 0.0, 3 * cell
        for r in range(_SIZE):
            b[r] = 0.0
        for j in range(3):
            for row in range(4):
                if row < 2:
                    total = (v[first - 1, row] if cell else start[row]) - v[first + j, row]
                else:
                    total = later[row] - v[first + j, row + 2]
                for m in range(3):
                    total += _quadrature(row, j, m, h, extra) * rates[first + m, row]
                combine(_SIZE, pointer(b), 1.0, pointer(f.moves[cell, 4 * j + row]), total)
        for row in range(2):
            later[row + 2] = 0.0
            for j in range(3):
                step[first + j, row], step[first + j, row + 4] = b[4 * j + row], b[4 * j + row + 2]
                later[row + 2] += AT_START[j] * (v[first + j, row + 4] + b[4 * j + row + 2])
    d_a = d_k = 0.0
    for cell in range(cells):
        for j in range(3):
            point = 3 * cell + j
            step[point, 2], step[point, 3] = rates[point, 4], rates[point, 5]
            for row in range(4):
                column, n = row if row < 2 else row + 2, 4 * j + row
                step[point, column] += f.moves[cell, _SIZE, n] * d_a + f.moves[cell, _SIZE + 1, n] * d_k
                step[point, 2] += blocks[point, 4, row] * step[point, column]
                step[point, 3] += blocks[point, 5, row] * step[point, column]
        d_a, d_k = step[3 * cell + 2, 0], step[3 * cell + 2, 1]


def responses(
    t: Array,
    extension: float,
    blocks: Array,
    scale: Array,
    f: Factors,
    pushes: Array,
    basis: Array,
    scratch: Array,
    out: Array,
) -> None:
    """The changes `out` (path, column, point, 6) of v, as each path changes by each column of `basis`.

    `pushes` (point, 6, path) is the derivative of the rates by the paths.
    """
    factor(t, extension, blocks, scale, f)
    rates, still = scratch[0], scratch[1]
    for path in range(pushes.shape[2]):
        for column in range(len(basis)):
            for point in range(len(blocks)):
                for row in range(6):
                    rates[point, row] = pushes[point, row, path] * basis[column, point]
            solve(t, extension, blocks, f, rates, still, still[0], out[path, column])
