"""The linear equations of one player's pieces: a backward Riccati sweep over the cells, then a forward one.

With y = (a, k, q_a, q_k) at each point, `rates` holds (a', k', -q_a', -q_k', c, i) and `blocks` their 6×4
derivative by y. On a cell of width h, with A the matrix of Radau's rule and Â that of its adjoint,

    x = x₀ + h A x',    q = λ - h Â q'

where x₀ is the cell's start, and λ the next cell's costates at its own start; 0 after the last.
"""

from typing import NamedTuple

import numpy as np

from abm.control.compiled.lanes import inlined, routine, spliced
from abm.control.pieces import AT_START, INTEGRAL

Array = np.ndarray

_ADJOINT = np.ascontiguousarray(INTEGRAL.T * INTEGRAL[-1] / INTEGRAL[-1][:, None])
_SIZE = 12


class Factors(NamedTuple):
    """By cell: its equations in LU form, their rows' weights and order, and how its unknowns move with its start."""

    lu: Array
    weight: Array
    pivots: Array
    by_start: Array
    side: Array  # room for one right-hand side, and for λ


def factors(cells: int) -> Factors:
    shape = cells, _SIZE
    by_cell = np.empty((*shape, _SIZE)), np.empty(shape), np.empty(shape, np.intp), np.empty((cells, 2, _SIZE))
    return Factors(*by_cell, np.empty((2, _SIZE)))


@inlined
def _quadrature(row: int, j: int, m: int, h: float, extension: float) -> float:
    """The weight of a rate at point m in the equation of point j."""
    return h * INTEGRAL[j, m] if row < 2 else h * _ADJOINT[j, m] + (extension if m == 2 else 0.0)


@routine
def factor(t: Array, extension: float, blocks: Array, scale: Array, out: Factors) -> None:
    """`scale` has the typical sizes of y at each point, by which pivots are compared."""
    (lu, weight, pivots, by_start, _), cells = out, len(t) - 1
    for cell in range(cells - 1, -1, -1):
        h, extra = t[cell + 1] - t[cell], extension if cell == cells - 1 else 0.0
        for j in range(3):
            for row in range(4):
                r, size = 4 * j + row, 1.0 / scale[3 * cell + j, row]
                for m in range(3):
                    share = size * _quadrature(row, j, m, h, extra)
                    for n in range(4):
                        lu[cell, r, 4 * m + n] = -share * blocks[3 * cell + m, row, n]
                lu[cell, r, r] += size
                weight[cell, r] = size
                for n in range(2):
                    by_start[cell, n, r] = size if row == n else 0.0
                    if row >= 2 and cell < cells - 1:
                        for m in range(3):
                            lu[cell, r, 8 + n] -= size * AT_START[m] * by_start[cell + 1, n, 4 * m + row]
        _decompose(lu, pivots, cell)
        for n in range(2):
            _substitute(lu, pivots, cell, by_start[cell, n])


@spliced
def _decompose(lu: Array, pivots: Array, cell: int) -> None:
    for n in range(_SIZE):
        best, largest = n, abs(lu[cell, n, n])
        for r in range(n + 1, _SIZE):
            if abs(lu[cell, r, n]) > largest:
                best, largest = r, abs(lu[cell, r, n])
        pivots[cell, n] = best
        if best != n:
            for m in range(_SIZE):
                lu[cell, n, m], lu[cell, best, m] = lu[cell, best, m], lu[cell, n, m]
        lu[cell, n, n] = inverse = 1.0 / lu[cell, n, n]
        for r in range(n + 1, _SIZE):
            lu[cell, r, n] = multiple = lu[cell, r, n] * inverse
            for m in range(n + 1, _SIZE):
                lu[cell, r, m] -= multiple * lu[cell, n, m]


@routine
def _substitute(lu: Array, pivots: Array, cell: int, b: Array) -> None:
    for n in range(_SIZE):
        other = pivots[cell, n]
        total, b[other] = b[other], b[n]
        for m in range(n):
            total -= lu[cell, n, m] * b[m]
        b[n] = total
    for n in range(_SIZE - 1, -1, -1):
        total = b[n]
        for m in range(n + 1, _SIZE):
            total -= lu[cell, n, m] * b[m]
        b[n] = total * lu[cell, n, n]


@routine
def solve(
    t: Array, extension: float, blocks: Array, f: Factors, rates: Array, v: Array, start: Array, step: Array
) -> None:
    """The `step` in v = (a, k, c, i, q_a, q_k) that meets the equations, from the holdings `start`."""
    cells, b, later = len(t) - 1, f.side[0], f.side[1]
    later[2] = later[3] = 0.0
    for cell in range(cells - 1, -1, -1):
        h, extra, first = t[cell + 1] - t[cell], extension if cell == cells - 1 else 0.0, 3 * cell
        for j in range(3):
            for row in range(4):
                if row < 2:
                    total = (v[first - 1, row] if cell else start[row]) - v[first + j, row]
                else:
                    total = later[row] - v[first + j, row + 2]
                for m in range(3):
                    total += _quadrature(row, j, m, h, extra) * rates[first + m, row]
                b[4 * j + row] = total * f.weight[cell, 4 * j + row]
        _substitute(f.lu, f.pivots, cell, b)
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
                column = row if row < 2 else row + 2
                step[point, column] += f.by_start[cell, 0, 4 * j + row] * d_a + f.by_start[cell, 1, 4 * j + row] * d_k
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
