"""The market's part of a Newton step in the simultaneous solve.

Once the players are eliminated, the change δ of the unknown paths solves S δ = -z, where z is the imbalance that
the players' own steps would leave. The Schur complement S is dense, but its product with a vector costs one pass
over the players. So GMRES solves it, preconditioned by the exact banded system of a few of them.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, gmres

from abm.control.interior_point import layout as at
from abm.control.interior_point.batch import Batch
from abm.control.interior_point.loop import add_curvature
from abm.control.interior_point.options import REGULARISATION
from abm.control.interior_point.responses import Responses
from abm.control.radau_rule import POINTS
from abm.control.trajectories import Array
from abm.market.options import SCHUR
from abm.market.subsample import subsample


class Clearing:
    """Moves the unknown paths of a batch whose players share a mesh. It is the `loop.Market`.

    The first `paths`, and the `importance` of an error in them, are by cell, point and path.
    """

    def __init__(self, batch: Batch, weight: Array, paths: Array, importance: Array, accuracy: float) -> None:
        announced = batch.problem.announced
        self.batch = batch
        self.weight = weight
        self.accuracy = accuracy
        self.is_settled = False
        self.steepness = np.zeros(len(paths))  # by cell, the least direct effect of a price on its own market
        self.responses = Responses(batch, weight)
        self.few = subsample(batch.problem, weight, SCHUR.players)
        self.is_mean = np.tile(announced.is_mean, POINTS)
        self.floors = np.tile(announced.floors[announced.unknown], POINTS)
        self.ceilings = np.tile(announced.ceilings[announced.unknown], POINTS)
        self.importance = importance.reshape(len(paths), -1)
        outside, levels = batch.problem.outside_supply(batch.guess.take([0]).times(batch.problem)[:-1])
        self.own_slope = self.is_mean + outside.reshape(len(paths), -1)  # of what the market takes off each sum
        self.levels = np.tile(levels * ~announced.is_mean, POINTS)
        self._announce(paths.reshape(len(paths), -1))

    def move(self) -> float:
        """Move the paths so that they would clear after full steps. Returns the relative size of Newton's step."""
        self.is_settled = False
        self.responses.update()
        while self.batch[at.INDEFINITE].any():  # a saddle point's responses have the wrong sign
            add_curvature(self.batch)
            if self.batch[at.CORRECTION].max() >= REGULARISATION.most:
                return np.inf
            self.responses.update()
        change = self._newton_step()
        relative = np.abs(change) / (1 + np.abs(self.paths))
        if not np.isfinite(relative).all():
            return np.inf
        # Each value is held back on its own: the players take full steps, and would run away from paths that stand.
        self._announce(self.paths + change / np.maximum(1.0, relative / SCHUR.longest))
        size = float((relative * self.importance).max())
        self.is_settled = size <= self.accuracy
        return size

    def _announce(self, paths: Array) -> None:
        self.paths = np.clip(paths, self.floors, self.ceilings)
        self.batch.announce(self.paths)

    def _newton_step(self) -> Array:
        """Solve (`by_sum` S + `by_path`) δ = -`residual`, with each row divided by its diagonal."""
        direct = self.responses.direct()
        own_effect = np.einsum("crr->cr", direct)
        self.steepness = (np.abs(own_effect) * ~self.is_mean).min(1)
        residual, by_sum, by_path = self._equations(self.responses.after_steps(), own_effect)
        size = 1 + np.abs(self.paths)
        by_path -= SCHUR.proximal * np.abs(residual) / size * ~self.is_mean
        scale = 1 / (size * (np.abs(by_sum * own_effect) + np.abs(by_path)))
        by_sum *= scale
        by_path *= scale

        def product(relative: Array) -> Array:
            change = relative.reshape(size.shape) * size
            return (by_sum * self.responses.to(change[None])[0] + by_path * change).ravel()

        banded = _Banded(self.responses, *self.few, direct, by_sum, by_path)
        shape = size.size, size.size
        inverse = LinearOperator(shape, lambda right: (banded.solve(right) / size).ravel(), dtype=float)
        right = -(scale * residual).ravel()
        if not np.isfinite(right).all():
            return residual + np.nan
        matrix = LinearOperator(shape, product, dtype=float)
        relative, _ = gmres(matrix, right, M=inverse, rtol=SCHUR.accuracy, restart=SCHUR.most_products, maxiter=1)
        return relative.reshape(size.shape) * size

    def _equations(self, sums: Array, own_effect: Array) -> tuple[Array, Array, Array]:
        """Each market's residual, and its derivatives by the sum and by the path.

        A price with bounds must equal its own projection, P = clip(P + z / σ), for any σ > 0. The corners of that
        are smoothed as the players' are (Chen, Harker, Kanzow and Smale), and the residual is in the units of z.
        """
        sums = sums - self.own_slope * (self.paths - self.levels)
        residual = sums.copy()
        by_sum = np.ones_like(sums)
        sigma = np.abs(own_effect).mean(0)
        smoothing = 2 * np.sqrt(self.weight @ self.batch[at.MU]) * (1 + np.abs(self.paths))
        for bounds, side in ((self.floors, 1), (self.ceilings, -1)):
            is_bounded = np.isfinite(bounds)
            beyond = side * (np.where(is_bounded, bounds, 0) - self.paths - sums / sigma)
            root = np.hypot(beyond, smoothing)
            residual += np.where(is_bounded, side * sigma * (beyond + root) / 2, 0)
            by_sum -= np.where(is_bounded, (1 + beyond / root) / 2, 0)
        return residual, by_sum, -sigma * (1 - by_sum) - by_sum * self.own_slope


class _Banded:
    """Newton's system for a few players who stand for all, factorised.

    A cell's unknowns are each player's dλ at its start, then δ, then each player's dx at its end. The direct effect
    of δ is everybody's. The indirect one nearly cancels it, and so is scaled by the same ratio.
    """

    def __init__(
        self, responses: Responses, players: Array, shares: Array, direct: Array, by_sum: Array, by_path: Array
    ) -> None:
        n = responses.holdings
        cells, unknowns = by_sum.shape
        states = n * len(players)
        size = 2 * states + unknowns
        matrices = responses.matrices(players)
        whole, part = (
            np.einsum("crr->cr", x).reshape(cells, POINTS, -1).sum(1)
            for x in (direct, np.einsum("p,cprs->crs", shares, matrices[:, :, 2 * n :, 2 * n + 1 :]))
        )
        ratio = np.tile(np.clip(np.nan_to_num(whole / part, nan=1.0), 0, SCHUR.most_ratio), POINTS)

        # No equation reaches further than from a player's dx or dλ to its own in a neighbouring cell.
        self.width = width = size + n - 1
        self.paths = slice(states, states + unknowns)
        band = np.zeros((cells + 2, size, 3 * width + 1))  # by column, with a spare cell at each end

        def put(rows: Array, columns: Array, entries: Array) -> None:
            """By cell, row and column. Those are counted from the cell's first."""
            shifts, places = np.divmod(columns, size)
            for entry, column, shift, place in zip(entries.transpose(2, 0, 1), columns, shifts, places):
                band[1 + shift : 1 + shift + cells, place, 2 * width + rows - column] = entry

        paths = np.arange(size)[self.paths]
        put(paths, paths, by_sum[..., None] * direct + by_path[..., None] * np.eye(unknowns))
        for place, share in enumerate(shares):
            gradients = np.arange(n * place, n * (place + 1))
            holdings = gradients + states + unknowns
            own = matrices[:, place]
            by_start, _, by_end, by_paths = np.split(own, [n, n + 1, 2 * n + 1], axis=2)
            put(holdings, holdings - size, by_start[:, :n])
            put(np.append(holdings, gradients), gradients + size, by_end[:, : 2 * n])
            put(np.append(holdings, gradients), paths, by_paths[:, : 2 * n])
            terms = share * (by_sum * ratio)[..., None] * np.dstack([by_start, by_end])[:, 2 * n :]
            put(paths, np.append(holdings - size, gradients + size), terms)
        band[:, np.delete(np.arange(size), paths), 2 * width] = -1
        columns = band[1:-1].reshape(cells * size, -1).T
        self.factors, self.pivots, _ = lapack.dgbtrf(columns, width, width, overwrite_ab=True)
        self.shape = cells, size

    def solve(self, right: Array) -> Array:
        whole = np.zeros(self.shape)
        whole[:, self.paths] = right.reshape(len(whole), -1)
        solution, _ = lapack.dgbtrs(self.factors, self.width, self.width, whole.ravel(), self.pivots)
        return solution.reshape(self.shape)[:, self.paths]
