"""How the markets' sums respond to the unknown paths, for players on meshes of their own.

The cells' matrices are those of `responses.py`. Here the players come one after another, and the changes side by side.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from abm.control.answer import Answer
from abm.control.batched.linking import launch, plain
from abm.control.batched.vectors import vectors
from abm.control.interior_point import kernel, loop
from abm.control.interior_point.batch import Batch
from abm.control.interior_point.riccati import add_row
from abm.control.problem import Problem
from abm.control.radau import Radau
from abm.control.radau_rule import POINTS
from abm.control.trajectories import Array
from abm.util.clock import Clock


class Sensitivities:
    """The derivative of an answer as it is read at the `nodes`, once it is solved again from `guess`.

    A reading is the quadratic through a cell's points, and the slopes' response to what that misses of the paths. An
    approximation on other meshes would put the junctions elsewhere, and beside one the slope can change a hundredfold.
    Changes are taken at the points, without the slight shift of `Radau.paths_seen`.
    """

    def __init__(self, problem: Problem, answer: Answer, guess: Radau, weight: Array, nodes: Array) -> None:
        batch = Batch(problem, guess)
        is_solved = np.isfinite(loop.solve(batch, answer.error, answer.error, Clock()))
        self._problem = problem
        self._nodes = nodes
        self._starts = plain(guess.starts, np.intp)
        self._times = guess.times(problem).ravel()
        self._paths = problem.announced.free.shape[1]
        rows = 2 * batch.shape.holdings + POINTS * self._paths
        packed = vectors(batch.blocks.first_cells[-1], rows, rows + 1)
        batch.run(kernel.RESPOND, packed)
        self._matrices = np.nan_to_num(batch.by_cell(packed), copy=False, posinf=0, neginf=0)

        weight = weight * is_solved
        cells, shares = (x.swapaxes(0, 1) for x in guess.weights(problem, nodes))
        points = (POINTS * cells[..., None] + np.arange(POINTS)).ravel()
        firsts = POINTS * len(problem) * np.arange(len(nodes) + 1)

        def summing(factors: Array) -> csr_array:
            """From values at the points to the weighted sum of their readings times factors by node and player."""
            entries = ((weight * factors)[..., None] * shares).ravel()
            return csr_array((entries, points, firsts), (len(nodes), len(self._times)))

        unknown = problem.announced.unknown
        slopes = np.nan_to_num(answer.paths.direct_slopes(problem, nodes)[unknown, unknown]).transpose(0, 1, 3, 2)
        self._sum = summing(np.ones(1))
        self._sloped = [[summing(by_path) for by_path in of_market] for of_market in slopes]
        self._direct = (slopes @ weight).transpose(2, 0, 1)

    def to(self, path: int, basis: Callable[[Array], Array]) -> Array:
        """By node, sum and column, as one unknown path changes by the `basis`, which is by time and column."""
        announced = self._problem.announced
        seen = basis(self._times)
        changes = seen * announced.is_free(self._times)[:, path, None]
        columns = seen.shape[1]
        cells, rows, _ = self._matrices.shape
        states = np.empty((np.diff(self._starts).max(), rows - POINTS * self._paths, columns))
        terms = np.zeros((cells, POINTS * self._paths, columns))
        launch(sweep_changes, self._starts, self._matrices, path, changes.reshape(cells, POINTS, -1), states, terms)
        total = (self._sum @ terms.reshape(len(seen), -1)).reshape(len(self._nodes), self._paths, columns)
        total += self._direct[:, :, path, None] * basis(self._nodes)[:, None]
        return total - np.stack([of_market[path] @ seen for of_market in self._sloped], axis=1)


def sweep_changes(starts: Array, matrices: Array, path: int, changes: Array, states: Array, terms: Array) -> None:
    """For each player, back for dλ, then forwards for dx and the terms. `states` has room for both at each node."""
    n = states.shape[1] // 2
    columns = states.shape[2]
    paths = terms.shape[1] // POINTS
    for player in range(len(starts) - 1):
        first = starts[player]
        cells = starts[player + 1] - 1 - first
        for node in range(cells + 1):
            for r in range(2 * n):
                for column in range(columns):
                    states[node, r, column] = 0.0
        for cell in range(cells - 1, -1, -1):
            for r in range(n):
                row = matrices[first + cell, n + r]
                for s in range(n):
                    add_row(states[cell, n + r], row[n + 1 + s], states[cell + 1, n + s], 0, columns)
                for j in range(POINTS):
                    add_row(
                        states[cell, n + r], row[2 * n + 1 + paths * j + path], changes[first + cell, j], 0, columns
                    )
        for cell in range(cells):
            for r in range(n + POINTS * paths):
                row = matrices[first + cell, r if r < n else n + r]
                total = states[cell + 1, r] if r < n else terms[first + cell, r - n]
                for s in range(n):
                    add_row(total, row[s], states[cell, s], 0, columns)
                    add_row(total, row[n + 1 + s], states[cell + 1, n + s], 0, columns)
                for j in range(POINTS):
                    add_row(total, row[2 * n + 1 + paths * j + path], changes[first + cell, j], 0, columns)
