"""Sums over players of the solutions of a `Linearisation`, for many columns, without finding those solutions.

With x = (a, k) and q = (q_a, q_k), a stretch of time is a matrix that gives (dq at its start, dx at its end) by
(dx at its start, the pushes within it, dq at its end). Two neighbours join into one, which is stable on any horizon.
What the pushes in one do to the readings in both passes through four numbers a player, so the sum is a product of
matrices. Arrays are by row and column, then stretch and player.
"""

import numpy as np

from abm.control.pontryagin.linear import Linearisation
from abm.control.trajectories import Array

_ENDS = np.array([0, 1, -2, -1])  # the columns of dx at a stretch's start and of dq at its end


@np.errstate(all="ignore")
def summed(system: Linearisation, places: Array, readings: Array, pushes: Array, columns: Array) -> Array:
    """By node, sum, path and column: the `readings` (player, node, sum, 4) of the changes at `places` (player, node).

    For each path the changes cancel the residuals `pushes` (cell, 4, push, path) @ `columns` (node, push, column), in
    which a cell has the node at or before it. A broken player counts for nothing.
    """
    stretches = _between(_cells(system, pushes.reshape(len(pushes), 4, -1)), places)
    stretches[..., ~np.isfinite(stretches).all((0, 1, 2))] = 0
    readings = np.where(np.isfinite(readings), readings, 0).transpose(2, 3, 1, 0)
    nodes, width, _ = columns.shape
    total, spare = _effect(readings[:, 2:], stretches[:2, 2:-2], columns), 2 ** (nodes - 1).bit_length() - nodes
    total, columns = _padded(total, spare), _padded(columns, spare)
    by_x, readings = readings[:, :2], _product(readings[:, 2:], stretches[:2, _ENDS])
    readings[:, :2] += by_x
    while stretches.shape[2] > 1:
        (early, late), (stretches, x, q) = _paired(readings), _joined(*_paired(stretches))
        pairs, width = stretches.shape[2], 2 * width
        own = columns.reshape(-1, width, columns.shape[2])[:pairs]
        halves = total.reshape(-1, 2, len(early), *total.shape[2:])[:pairs]
        halves[:, 0] += _effect(early[:, 2:], q[:, 2:-2], own)
        halves[:, 1] += _effect(late[:, :2], x[:, 2:-2], own)
        readings = np.concatenate([_product(early[:, 2:], q[:, _ENDS]), _product(late[:, :2], x[:, _ENDS])])
        readings[: len(early), :2] += early[:, :2]
        readings[len(early) :, 2:] += late[:, 2:]
    return total[:nodes]


def _cells(system: Linearisation, pushes: Array) -> Array:
    """Each cell as a stretch. A player's last gives dq by the terminal conditions, and passes nothing on."""
    left, right, last = system.left.transpose(1, 2, 0), system.right.transpose(1, 2, 0), system.paths.last
    rows = np.empty((4, 8 + pushes.shape[2], len(pushes)))
    np.concatenate([left[:, 2:], right[:, :2], left[:, :2], pushes.transpose(1, 2, 0), right[:, 2:]], 1, out=rows)
    rows[..., last] = rows[..., last][[2, 3, 0, 1]]
    q = _product(-_inverse(rows[2:, :2]), rows[2:, 2:])
    rest = rows[:2, 2:] + _product(rows[:2, :2], q)
    x = _product(-_inverse(rest[:, :2]), rest[:, 2:])
    return np.concatenate([q[:, 2:] + _product(q[:, :2], x), x])


def _between(cells: Array, places: Array) -> Array:
    """Join each player's cells from one place to the next. They have their pushes in common."""
    lengths = np.diff(places.ravel(), append=cells.shape[2])
    before = np.arange(cells.shape[2]) - places.ravel().repeat(lengths)
    left, stride, pushes = lengths.repeat(lengths) - before, 1, cells.shape[1] - 4
    while (first := np.flatnonzero((before % (2 * stride) == 0) & (left > stride))).size:
        both = _joined(cells.take(first, 2), cells.take(first + stride, 2))[0]
        both[:, -pushes - 2 : -2] += both[:, 2 : pushes + 2]
        both[:, pushes : pushes + 2] = both[:, :2]
        cells[..., first], stride = both[:, pushes:], 2 * stride
    return cells.take(places.T, 2)


def _joined(early: Array, late: Array) -> tuple[Array, Array, Array]:
    """The two as one stretch, with the pushes of both; and by its columns, dx and dq where they meet."""
    by_q, by_x, split = early[2:, -2:], late[:2, :2], early.shape[1] - 2
    loop = -_product(by_q, by_x)
    loop[0, 0] += 1
    loop[1, 1] += 1
    x = _product(_inverse(loop), np.concatenate([early[2:, :-2], _product(by_q, late[:2, 2:])], 1))
    q = _product(by_x, x)
    q[:, split:] += late[:2, 2:]
    both = np.concatenate([_product(early[:2, -2:], q), _product(late[2:, :2], x)])
    both[:2, :split] += early[:2, :-2]
    both[2:, split:] += late[2:, 2:]
    return both, x, q


def _effect(readings: Array, changes: Array, columns: Array) -> Array:
    """By stretch, row, path and column: the product of the three, summed over the players, in the cheaper order."""
    (rows, _, stretches, players), columns = readings.shape, columns[:, None]
    readings = readings.transpose(2, 0, 1, 3).reshape(stretches, 1, rows, -1)
    changes = changes.transpose(2, 1, 0, 3).reshape(stretches, columns.shape[2], -1, 2 * players).transpose(0, 2, 3, 1)
    return ((readings @ changes) @ columns if rows < 2 * players else readings @ (changes @ columns)).swapaxes(1, 2)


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


def _inverse(m: Array) -> Array:
    return np.array([[m[1, 1], -m[0, 1]], [-m[1, 0], m[0, 0]]]) / (m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0])
