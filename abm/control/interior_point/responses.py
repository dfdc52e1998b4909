"""How the markets' sums respond to the unknown paths, for players who share a mesh.

The Riccati sweep leaves one matrix for each player and cell. With x the holdings, λ the gradient of the value of
all later cells, z the markets' terms at the cell's points, and δ the change of the paths there,

    (dx at the end, dλ at the start, z) = matrix · (dx at the start, 1, dλ at the end, δ)

The constant column is the player's own Newton step. So a response takes one pass backwards for dλ, and one forwards.
"""

import numpy as np

from abm.control.batched.linking import entry_point, plain
from abm.control.batched.vectors import WIDTH, Vectors, spread, vectors
from abm.control.interior_point import kernel
from abm.control.interior_point.batch import Batch
from abm.control.radau_rule import POINTS
from abm.control.trajectories import Array


class Responses:
    """Of a batch's iterate, as of the last `update`. Paths and sums are by cell, then by point and path together."""

    def __init__(self, batch: Batch, weight: Array) -> None:
        self._batch = batch
        self.holdings = batch.shape.holdings
        self.cells = int(batch.blocks.first_cells[1])
        self.unknowns = POINTS * (batch.shape.markets - batch.shape.first_unknown)
        rows = 2 * self.holdings + self.unknowns
        self._matrices = vectors(batch.blocks.first_cells[-1], rows, rows + 1)
        self._weight = vectors(len(batch.players))
        self._weight.reshape(-1)[: len(weight)] = weight

    def update(self) -> None:
        self._batch.run(kernel.RESPOND, self._matrices)

    def matrices(self, players: Array) -> Array:
        """By cell, player, row and column."""
        by_block = np.asarray(self._matrices).reshape(len(self._weight), self.cells, *self._matrices.shape[1:])
        return by_block[players // WIDTH, ..., players % WIDTH].swapaxes(0, 1)

    def direct(self) -> Array:
        """By cell, sum and path: the effect of the paths within their own cell."""
        first = 2 * self.holdings
        own = np.asarray(self._matrices)[:, first:, first + 1 :]
        own = own.reshape(len(self._weight), self.cells, *own.shape[1:])
        return np.einsum("bcrsl,bl->crs", own, np.asarray(self._weight))

    def after_steps(self) -> Array:
        """The sums, once every player has taken a full Newton step at unchanged paths."""
        return self._sums(np.zeros((1, self.cells, self.unknowns)), 1.0)[0]

    def to(self, changes: Array) -> Array:
        """The change of the sums, for each of these `changes` of the paths."""
        return self._sums(changes, 0.0)

    def _sums(self, changes: Array, step: float) -> Array:
        changes = plain(changes)

        def of_blocks(blocks: Array) -> Array:
            sums = vectors(*changes.shape)
            states = vectors(self.cells + 1, 2 * self.holdings)
            arguments = self._matrices, self._weight, blocks, changes, step, states, sums
            entry_point(propagate, *arguments)(*arguments)
            return np.asarray(sums) @ np.ones(WIDTH)

        return sum(self._batch.in_parts(of_blocks, np.arange(len(self._weight))), np.zeros(changes.shape))


def propagate(
    matrices: Vectors, weight: Vectors, blocks: Array, changes: Array, step: float, states: Vectors, sums: Vectors
) -> None:
    """Add the blocks' weighted terms to `sums`. `states` has room for dx, then dλ, at each node."""
    n = states.shape[1] // 2
    cells = changes.shape[1]
    unknowns = changes.shape[2]
    for turn in range(len(blocks)):
        first = blocks[turn] * cells
        share = weight[blocks[turn]]
        for column in range(len(changes)):
            for cell in range(cells - 1, -1, -1):
                for r in range(n):
                    row = matrices[first + cell, n + r]
                    total = spread(0.0)
                    for s in range(n):
                        total += row[n + 1 + s] * states[cell + 1, n + s]
                    for s in range(unknowns):
                        total += row[2 * n + 1 + s] * changes[column, cell, s]
                    states[cell, n + r] = total
            for cell in range(cells):
                for r in range(n + unknowns):
                    row = matrices[first + cell, r if r < n else n + r]
                    total = row[n] * step
                    for s in range(n):
                        total += row[s] * states[cell, s] + row[n + 1 + s] * states[cell + 1, n + s]
                    for s in range(unknowns):
                        total += row[2 * n + 1 + s] * changes[column, cell, s]
                    if r < n:
                        states[cell + 1, r] = total
                    else:
                        sums[column, cell, r - n] += share * total
