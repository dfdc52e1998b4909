"""An approximation of the Schur complement that is quick to invert.

Between neighbouring cells it is everybody's, as a player's brief spell off a bound couples those strongly. Further
apart it is that of a few players who stand for all. With their holdings and costates as further unknowns, it is banded.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from abm.control.problem import Problem
from abm.control.radau_rule import POINTS
from abm.control.trajectories import Array
from abm.market.options import SCHUR
from abm.market.subsample import subsample


def representatives(problem: Problem, weight: Array) -> tuple[Array, Array]:
    """Those few, and their weights. They have every node of the markets' mesh."""
    return subsample(problem, weight, SCHUR.players)


class Few(NamedTuple):
    """Their weights, and by cell and player their `Responses`."""

    shares: Array
    matrices: Array
    bands: Array


class Preconditioner:
    """For `by_sum` S + `by_path`, factorised. `band` is the part of S between neighbouring cells.

    A cell's unknowns are each player's dλ at its start, then δ, then each player's dx at its end.
    """

    def __init__(self, few: Few, band: Array, by_sum: Array, by_path: Array) -> None:
        cells, unknowns = by_sum.shape
        n = (few.matrices.shape[2] - unknowns) // 2
        states = n * len(few.shares)
        size = 2 * states + unknowns
        ratio, rest = _scaled_up(few, band)
        rest *= by_sum[:, None, :, None]
        rest[:, 1] += by_path[..., None] * np.eye(unknowns)

        # No equation reaches further than from a player's dx or dλ, or from δ, to its own kind in a neighbouring cell.
        self.width = width = size + max(n, unknowns) - 1
        self.paths = slice(states, states + unknowns)
        diagonals = np.zeros((cells + 2, size, 3 * width + 1))  # by column, with a spare cell at each end

        def put(rows: Array, columns: Array, entries: Array) -> None:
            """By cell, row and column. Those are counted from the cell's first."""
            shifts, places = np.divmod(columns, size)
            for entry, column, shift, place in zip(entries.transpose(2, 0, 1), columns, shifts, places):
                diagonals[1 + shift : 1 + shift + cells, place, 2 * width + rows - column] = entry

        paths = np.arange(size)[self.paths]
        for shift in (-1, 0, 1):
            put(paths, paths + shift * size, rest[:, 1 + shift])
        for place, share in enumerate(few.shares):
            gradients = np.arange(n * place, n * (place + 1))
            holdings = gradients + states + unknowns
            by_start, _, by_end, by_paths = np.split(few.matrices[:, place], [n, n + 1, 2 * n + 1], axis=2)
            put(holdings, holdings - size, by_start[:, :n])
            put(np.append(holdings, gradients), gradients + size, by_end[:, : 2 * n])
            put(np.append(holdings, gradients), paths, by_paths[:, : 2 * n])
            terms = share * (by_sum * ratio)[..., None] * np.dstack([by_start, by_end])[:, 2 * n :]
            put(paths, np.append(holdings - size, gradients + size), terms)
        diagonals[:, np.delete(np.arange(size), paths), 2 * width] = -1
        columns = diagonals[1:-1].reshape(cells * size, -1).T
        self.factors, self.pivots, _ = lapack.dgbtrf(columns, width, width, overwrite_ab=True)
        self.shape = cells, size

    def solve(self, right: Array) -> Array:
        whole = np.zeros(self.shape)
        whole[:, self.paths] = right.reshape(len(whole), -1)
        solution, _ = lapack.dgbtrs(self.factors, self.width, self.width, whole.ravel(), self.pivots)
        return solution.reshape(self.shape)[:, self.paths]


def _scaled_up(few: Few, band: Array) -> tuple[Array, Array]:
    """By cell and sum, the factor on the few's effects by way of their holdings; and the band less those effects.

    They nearly cancel the direct effect, and so are scaled as that is.
    """
    cells, _, unknowns, _ = band.shape
    own = np.einsum("p,cp...->c...", few.shares, few.bands)
    whole, part = (np.einsum("crr->cr", x[:, 1]).reshape(cells, POINTS, -1).sum(1) for x in (band, own))
    ratio = np.tile(np.clip(np.nan_to_num(whole / part, nan=1.0), 0, SCHUR.most_ratio), POINTS)
    own[:, 1] -= np.einsum("p,cprs->crs", few.shares, few.matrices[..., -unknowns:, -unknowns:])
    return ratio, band - ratio[:, None, :, None] * own
