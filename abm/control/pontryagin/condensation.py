"""Sums over players of the solutions of a `Linearisation`, for many columns, without finding those solutions.

With n holdings x and their costates q, a stretch of time is a matrix that gives (dq at its start, dx at its end) by
(dx at its start, the forcing terms within it, dq at its end). Two neighbours join into one. What the forcing in one
does to the readings in both passes through 2n numbers a player, so the sum is a product of matrices. Arrays are by row
and column, then stretch and player.

Under constant returns a stretch that ends with fixed costates has no curvature, and its matrix grows exponentially with
its length. So dq stands for the change of the costates less S dx, where S is negative and diagonal. Each stretch then
ends as if on a concave terminal value (a Robin condition), and is as stable as the whole problem.
"""

import numpy as np

from abm.control.pontryagin.linear import Linearisation
from abm.control.trajectories import Array


@np.errstate(all="ignore")
def summed(system: Linearisation, places: Array, readings: Array, forcing: Array, columns: Array) -> Array:
    """By node, sum, path and column: the `readings` (player, node, sum, state) of the changes at `places`.

    `places` are by player and node. For each path the changes cancel the residuals `forcing` (cell, state, term, path)
    @ `columns` (node, term, column), in which a cell has the node at or before it. A broken player counts for nothing.
    """
    n = system.n
    ends = np.r_[:n, -n:0]  # the columns of dx at a stretch's start and of dq at its end
    curvature = -system.scale[:, n:] / system.scale[:, :n]  # S
    stretches = _between(_cells(system, curvature, forcing.reshape(len(forcing), 2 * n, -1)), places)
    stretches[..., ~np.isfinite(stretches).all((0, 1, 2))] = 0
    readings = np.concatenate([readings[..., :n] + readings[..., n:] * curvature[places, None], readings[..., n:]], -1)
    readings = np.where(np.isfinite(readings), readings, 0).transpose(2, 3, 1, 0)
    nodes, width, _ = columns.shape
    spare = 2 ** (nodes - 1).bit_length() - nodes
    total = _padded(_effect(readings[:, n:], stretches[:n, n:-n], columns), spare)
    columns = _padded(columns, spare)
    by_x = readings[:, :n]
    readings = _product(readings[:, n:], stretches[:n, ends])
    readings[:, :n] += by_x
    while stretches.shape[2] > 1:
        early, late = _paired(readings)
        stretches, x, q = _joined(*_paired(stretches))
        pairs = stretches.shape[2]
        width *= 2
        own = columns.reshape(-1, width, columns.shape[2])[:pairs]
        halves = total.reshape(-1, 2, len(early), *total.shape[2:])[:pairs]
        halves[:, 0] += _effect(early[:, n:], q[:, n:-n], own)
        halves[:, 1] += _effect(late[:, :n], x[:, n:-n], own)
        readings = np.concatenate([_product(early[:, n:], q[:, ends]), _product(late[:, :n], x[:, ends])])
        readings[: len(early), :n] += early[:, :n]
        readings[len(early) :, n:] += late[:, n:]
    return total[:nodes]


def _cells(system: Linearisation, curvature: Array, forcing: Array) -> Array:
    """Each cell as a stretch. A player's last gives dq by the terminal conditions, and passes nothing on."""
    n = system.n
    last = system.paths.last
    left = system.left.transpose(1, 2, 0)
    right = system.right.transpose(1, 2, 0)
    rows = np.empty((2 * n, 4 * n + forcing.shape[2], len(forcing)))
    by_start = left[:, :n] + left[:, n:] * curvature.T
    by_end = right[:, :n] + right[:, n:] * system.at_ends(curvature).T
    np.concatenate([left[:, n:], by_end, by_start, forcing.transpose(1, 2, 0), right[:, n:]], 1, out=rows)
    rows[..., last] = np.roll(rows[..., last], n, axis=0)
    q = _product(-_inverse(rows[n:, :n]), rows[n:, n:])
    rest = rows[:n, n:] + _product(rows[:n, :n], q)
    x = _product(-_inverse(rest[:, :n]), rest[:, n:])
    return np.concatenate([q[:, n:] + _product(q[:, :n], x), x])


def _between(cells: Array, places: Array) -> Array:
    """Join each player's cells from one place to the next. They have their forcing terms in common."""
    n = len(cells) // 2
    terms = cells.shape[1] - 2 * n
    lengths = np.diff(places.ravel(), append=cells.shape[2])
    before = np.arange(cells.shape[2]) - places.ravel().repeat(lengths)
    left = lengths.repeat(lengths) - before
    for stride in 2 ** np.arange(int(lengths.max() - 1).bit_length()):
        first = np.flatnonzero((before % (2 * stride) == 0) & (left > stride))
        both = _joined(cells.take(first, 2), cells.take(first + stride, 2))[0]
        both[:, -terms - n : -n] += both[:, n : terms + n]
        both[:, terms : terms + n] = both[:, :n]
        cells[..., first] = both[:, terms:]
    return cells.take(places.T, 2)


def _joined(early: Array, late: Array) -> tuple[Array, Array, Array]:
    """The two as one stretch, with the forcing terms of both; and by its columns, dx and dq where they meet."""
    n = len(early) // 2
    split = early.shape[1] - n
    by_q = early[n:, -n:]
    by_x = late[:n, :n]
    loop = -_product(by_q, by_x)
    for j in range(n):
        loop[j, j] += 1
    x = _product(_inverse(loop), np.concatenate([early[n:, :-n], _product(by_q, late[:n, n:])], 1))
    q = _product(by_x, x)
    q[:, split:] += late[:n, n:]
    both = np.concatenate([_product(early[:n, -n:], q), _product(late[n:, :n], x)])
    both[:n, :split] += early[:n, :-n]
    both[n:, split:] += late[n:, n:]
    return both, x, q


def _effect(readings: Array, changes: Array, columns: Array) -> Array:
    """By stretch, row, path and column: the product of the three, summed over the players, in the cheaper order."""
    rows, n, stretches, players = readings.shape
    inner = n * players
    readings = readings.transpose(2, 0, 1, 3).reshape(stretches, 1, rows, inner)
    changes = changes.transpose(2, 1, 0, 3).reshape(stretches, columns.shape[1], -1, inner).transpose(0, 2, 3, 1)
    columns = columns[:, None]
    return ((readings @ changes) @ columns if rows < inner else readings @ (changes @ columns)).swapaxes(1, 2)


def _paired(values: Array) -> tuple[Array, Array]:
    """Those of the even stretches and of the odd. The last may be zeros, which pass nothing on."""
    early = values[:, :, ::2].copy()
    late = np.zeros_like(early)
    late[:, :, : values.shape[2] // 2] = values[:, :, 1::2]
    return early, late


def _padded(values: Array, spare: int) -> Array:
    padded = np.zeros((len(values) + spare, *values.shape[1:]))
    padded[: len(values)] = values
    return padded


def _product(left: Array, right: Array) -> Array:
    return np.einsum("ij...,jk...->ik...", left, right)


def _inverse(matrices: Array) -> Array:
    """Not finite where one is singular. For two holdings, Cramer's rule is many times quicker than LAPACK."""
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    stacked = np.moveaxis(matrices, (0, 1), (-2, -1))
    is_singular = np.linalg.slogdet(stacked).sign == 0
    return np.moveaxis(np.linalg.inv(np.where(is_singular[..., None, None], np.nan, stacked)), (-2, -1), (0, 1))
