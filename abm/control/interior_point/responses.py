"""How the players' terms in the markets respond to the unknown paths.

The Riccati sweep leaves one matrix for each player and cell. With x the holdings, λ the gradient of the value of
all later cells, z the markets' terms at the cell's points, and δ the change of the paths there,

    (dx at the end, dλ at the start, z) = matrix · (dx at the start, 1, dλ at the end, δ)

The constant column is the player's own Newton step. So a response takes one pass backwards for dλ, and one forwards.
"""

from typing import Any

import numpy as np

from abm.control.batched.lanes import inlined
from abm.control.batched.linking import launch
from abm.control.batched.vectors import Vectors, select, spread, vectors
from abm.control.interior_point import kernel
from abm.control.interior_point.batch import Batch
from abm.control.interior_point.packing import pack, unpack
from abm.control.radau_rule import POINTS
from abm.control.trajectories import Array


class Responses:
    """Of a batch's iterate, as of the last `update`. Changes and terms are by the plans' cell, point and path."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self.holdings = batch.shape.holdings
        cells = len(batch.cells)
        paths = batch.shape.markets - batch.shape.first_unknown
        rows = 2 * self.holdings + POINTS * paths
        self._matrices = vectors(cells, rows, rows + 1)
        self._band = vectors(cells, 3, POINTS * paths, POINTS * paths)
        self._changes = vectors(POINTS * cells, paths)
        self._terms = vectors(POINTS * cells, paths)
        self._states = vectors(cells + len(batch.players), 2 * self.holdings)
        self._is_real = vectors(cells)
        self._is_real[...] = batch.is_real

    def update(self) -> None:
        self._batch.run(kernel.RESPOND, self._matrices)

    def matrices(self, cells: Array) -> Array:
        """By these cells, row and column."""
        return self._batch.by_cell(self._matrices, cells)

    def band(self, cells: Array) -> Array:
        """By these cells, then by the one before, itself and the next: the effect on its terms of the paths there."""
        batch = self._batch
        unknowns = self._band.shape[2]

        def of_blocks(blocks: Array) -> None:
            room = vectors(2 * self.holdings + unknowns, self.holdings + unknowns)
            launch(near_diagonal, self._matrices, self._is_real, batch.blocks.first_cells, blocks, room, self._band)

        batch.in_parts(of_blocks, np.arange(len(batch.players)))
        return batch.by_cell(self._band, cells)

    def to(self, changes: Array, step: float = 0.0) -> Array:
        """The change of the terms. With a `step` of 1, the terms themselves once each player has taken its own."""
        batch = self._batch
        pack(changes, slice(None), batch.cells, self._changes)

        def of_blocks(blocks: Array) -> None:
            given = self._matrices, self._is_real, batch.blocks.first_cells, blocks, self._changes, step
            launch(propagate, *given, self._states, self._terms)

        batch.in_parts(of_blocks, np.arange(len(batch.players)))
        terms = np.zeros_like(changes)
        unpack(terms, slice(None), batch.cells, self._terms)
        return terms


def propagate(
    matrices: Vectors,
    is_real: Vectors,
    first_cells: Array,
    blocks: Array,
    changes: Vectors,
    step: float,
    states: Vectors,
    terms: Vectors,
) -> None:
    """`states` has room for dx, then dλ, at each block's nodes. The padding before a mesh does not move."""
    n = states.shape[1] // 2
    paths = changes.shape[1]
    for turn in range(len(blocks)):
        block = blocks[turn]
        for cell in range(first_cells[block + 1] - 1, first_cells[block] - 1, -1):
            end = states[cell + block + 1]
            for r in range(n):
                states[cell + block, n + r] = _pushed(matrices[cell, n + r], end, changes, cell)
        for cell in range(first_cells[block], first_cells[block + 1]):
            start = states[cell + block]
            end = states[cell + block + 1]
            for r in range(n + POINTS * paths):
                row = matrices[cell, r if r < n else n + r]
                total = row[n] * step + _pushed(row, end, changes, cell)
                for s in range(n):
                    total += row[s] * start[s]
                if r < n:
                    end[r] = select(is_real[cell] > 0.0, total, 0.0)
                else:
                    terms[POINTS * cell + (r - n) // paths, (r - n) % paths] = total


@inlined
def _pushed(row: Vectors, end: Vectors, changes: Vectors, cell: int) -> Any:
    """The part of a row's product that is due to dλ at the cell's end, and to δ."""
    n = len(end) // 2
    paths = changes.shape[1]
    total = spread(0.0)
    for s in range(n):
        total += row[n + 1 + s] * end[n + s]
    for j in range(POINTS):
        for path in range(paths):
            total += row[2 * n + 1 + paths * j + path] * changes[POINTS * cell + j, path]
    return total


def near_diagonal(
    matrices: Vectors, is_real: Vectors, first_cells: Array, blocks: Array, room: Vectors, band: Vectors
) -> None:
    """One pass forwards carries the response of dx at a node to dλ there, and to δ in the cell before it.

    That is the first rows of `room`. The next get the response of the cell's terms, and the last are scratch.
    """
    unknowns = band.shape[2]
    n = room.shape[1] - unknowns
    moved = room[n + unknowns : len(room)]
    for turn in range(len(blocks)):
        first = first_cells[blocks[turn]]
        stop = first_cells[blocks[turn] + 1]
        for cell in range(first, stop):
            matrix = matrices[cell]
            has_past = is_real[max(cell - 1, 0)] * (cell - first) > 0.0
            for r in range(n):
                for column in range(n + unknowns):
                    room[r, column] = select(has_past, room[r, column], 0.0)
            for r in range(unknowns):
                for column in range(unknowns):
                    band[cell, 0, r, column] = _product(matrix[2 * n + r], room[0:n], n + column)

            for r in range(n):  # dx at the start, by dλ at the end and by δ
                for column in range(n + unknowns):
                    moved[r, column] = _product(room[r], matrix[n : 2 * n], n + 1 + column)
            for r in range(n + unknowns):
                row = matrix[r if r < n else n + r]
                for column in range(n + unknowns):
                    room[r, column] = _product(row, moved, column) + row[n + 1 + column]

            following = matrices[min(cell + 1, stop - 1)]
            for r in range(unknowns):
                for column in range(unknowns):
                    band[cell, 1, r, column] = room[n + r, n + column]
                    band[cell, 2, r, column] = _product(room[n + r], following[n : 2 * n], 2 * n + 1 + column)


@inlined
def _product(row: Vectors, matrix: Vectors, column: int) -> Any:
    """Of the row's first entries with a column of the matrix."""
    total = spread(0.0)
    for s in range(len(matrix)):
        total += row[s] * matrix[s, column]
    return total
