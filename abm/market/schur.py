"""The market's part of a Newton step in the simultaneous solve.

Once the players are eliminated, the change δ of the unknown paths solves S δ = -z, where z is the imbalance that
the players' own steps would leave. The Schur complement S is dense, but its product with a vector costs one pass
over the players. So GMRES solves it.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from abm.control.interior_point import layout as at
from abm.control.interior_point.batch import Batch
from abm.control.interior_point.loop import add_curvature
from abm.control.interior_point.nested import Nested
from abm.control.interior_point.options import REGULARISATION
from abm.control.interior_point.responses import Responses
from abm.control.radau_rule import POINTS
from abm.control.trajectories import Array
from abm.market.options import SCHUR
from abm.market.preconditioner import Few, Preconditioner, representatives


class Clearing:
    """Moves the unknown paths of a batch on `Nested` meshes. It is the `loop.Market`.

    The first `paths`, and the `importance` of an error in them, are by the markets' cell, point and path.
    """

    def __init__(self, batch: Batch, weight: Array, paths: Array, importance: Array, accuracy: float) -> None:
        announced = batch.problem.announced
        self.batch = batch
        self.weight = weight
        self.accuracy = accuracy
        self.is_settled = False
        self.steepness = np.zeros(len(paths))  # by cell, the least direct effect of a price on its own market
        self.responses = Responses(batch)
        self.meshes = Nested(batch.problem, batch.guess, weight)
        players, self.shares = representatives(batch.problem, weight)
        self.few = batch.guess.first[players] + np.arange(len(paths))[:, None]  # their cells
        self.is_mean = np.tile(announced.is_mean, POINTS)
        self.floors = np.tile(announced.floors[announced.unknown], POINTS)
        self.ceilings = np.tile(announced.ceilings[announced.unknown], POINTS)
        self.importance = importance.reshape(len(paths), -1)
        outside, levels = batch.problem.outside_supply(batch.guess.finest.times(batch.problem)[:-1])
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
        bounds = self.floors.reshape(POINTS, -1), self.ceilings.reshape(POINTS, -1)
        self.seen = np.clip(self.meshes.seen(self.paths), *bounds)
        self.batch.announce(self.seen)

    def _newton_step(self) -> Array:
        """Solve (`by_sum` S + `by_path`) δ = -`residual`, with each row divided by its diagonal."""
        own_band = self.responses.band(self.meshes.shared)
        band = self.meshes.band(own_band)
        own_effect = np.einsum("crr->cr", band[:, 1])
        self.steepness = (np.abs(own_effect) * ~self.is_mean).min(1)
        after_steps = self.responses.to(np.zeros_like(self.seen), step=1.0)
        residual, by_sum, by_path = self._equations(self.meshes.summed(after_steps, self.seen, self.paths), own_effect)
        size = 1 + np.abs(self.paths)
        by_path -= SCHUR.proximal * np.abs(residual) / size * ~self.is_mean
        scale = 1 / (size * (np.abs(by_sum * own_effect) + np.abs(by_path)))
        by_sum *= scale
        by_path *= scale

        def product(relative: Array) -> Array:
            change = relative.reshape(size.shape) * size
            seen = self.meshes.seen(change)
            return (by_sum * self.meshes.summed(self.responses.to(seen), seen, change) + by_path * change).ravel()

        bands = own_band[np.searchsorted(self.meshes.shared, self.few)]
        banded = Preconditioner(Few(self.shares, self.responses.matrices(self.few), bands), band, by_sum, by_path)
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
