"""One Newton step of the announced paths, and whether a trial along it has helped."""

import warnings

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from abm.control.problem import Array
from abm.market.residuals import Residuals

_MOST_SWAPS = 8  # of the set of nodes that are on a bound
_MOST_EIGENVALUES = 300
_LEAST_SIZE = 0.1  # of a price's typical size: what a move is relative to where the price is near 0
_NOISE_SHARE = 1e-3  # of the noise in all readings together, that is left in their integral
_LEEWAY = 1.5  # by which a distance may grow in a step that has not overshot


class NewtonSystem:
    """The residuals' Jacobian, with `slope` in place of each row's direct effect and then divided by it.

    Vectors are by node and unknown path. The matrix relates changes that are relative to 1 + each value, as paths may
    grow by many orders of magnitude, and pivoting would then go by their sizes.
    """

    def __init__(self, jacobian: Array, market: Residuals, slope: Array) -> None:
        self.slope = slope
        self.bounds = market.floors, market.ceilings
        self.size = 1 + np.abs(market.values)
        self.matrix = jacobian / (slope * self.size).reshape(-1, 1)
        self.matrix *= self.size.ravel()
        self.matrix[np.diag_indices(slope.size)] += 1 - (market.slope / slope).ravel()
        self._factors: dict[bytes, tuple] = {}

    def within_bounds(self, change: Array, values: Array) -> Array:
        return np.clip(change, *(bound - values for bound in self.bounds))

    @np.errstate(all="ignore")
    def step(self, residual: Array, values: Array) -> Array:
        """The change of the values that cancels `residual`, or stops at a bound: a primal-dual active-set method."""
        direct = -residual / self.slope
        wanted = direct
        on_bound = np.empty(0)
        for _ in range(_MOST_SWAPS):
            allowed = self.within_bounds(wanted, values)
            is_held = (allowed != wanted) & np.isfinite(wanted)
            if np.array_equal(is_held, on_bound):
                break
            on_bound = is_held
            step = self.solve(np.where(on_bound, allowed, direct), on_bound)
            wanted = step - self.size * (self.matrix @ (step / self.size).ravel()).reshape(step.shape) + direct
        return step

    def stabilise(self) -> bool:
        """Make steps follow the imbalance, as tâtonnement's do, where demand bends backwards. Say whether it does."""
        if self.slope.size > _MOST_EIGENVALUES or not np.isfinite(self.matrix).all():
            return False
        least = np.linalg.eigvals(self.matrix).real.min()
        if least < 0:
            self.use(self.matrix - 2 * least * np.eye(self.slope.size))
        return bool(least < 0)

    def use(self, matrix: Array) -> None:
        self.matrix = matrix
        self._factors = {}

    def solve(self, right: Array, fixed: Array) -> Array:
        """The `fixed` unknowns equal their right-hand side. Not finite if the system is singular."""
        if (key := fixed.tobytes()) not in self._factors:
            matrix = self.matrix.copy()
            rows = np.flatnonzero(fixed)
            matrix[rows] = 0
            matrix[rows, rows] = 1
            with warnings.catch_warnings(action="ignore"):
                self._factors = {key: lu_factor(matrix, overwrite_a=True, check_finite=False)}
        relative = lu_solve(self._factors[key], (right / self.size).ravel(), check_finite=False)
        return self.size * relative.reshape(right.shape)


class Step:
    """The Newton step from the market `before`. `noise` is the error in one reading."""

    def __init__(self, before: Residuals, jacobian: Array, radius: float, noise: float) -> None:
        self.before = before
        self.jacobian = jacobian
        self.noise = noise * np.sqrt(before.values.size)
        typical = np.median(np.abs(before.values), axis=0)
        self.size = np.abs(before.values) + np.where(before.is_price & (typical > 0), _LEAST_SIZE * typical, 1)
        self.system = NewtonSystem(jacobian, before, before.slope_within(radius * self.size))

    def change(self, damping: Array) -> Array:
        """The full step. If the Jacobian is singular, each node answers its own residual alone."""
        change = self.system.step(damping * self.before.residual, self.before.values)
        if not np.isfinite(change).all():
            self.system.use(np.eye(change.size))
            change = self.system.step(damping * self.before.residual, self.before.values)
        return change

    def rise(self, after: Residuals) -> float:
        """The factor by which the residuals have grown."""
        scale = self.before.volume
        return after.total(scale) / (self.before.total(scale) + _NOISE_SHARE * self.noise)

    @np.errstate(all="ignore")
    def comes_closer(self, after: Residuals) -> bool:
        """By either distance. It may even grow a little, if the step has not overshot."""
        old = self._distances(self.before)
        new = self._distances(after)
        allowed = np.where((new * old).sum(1) < 0, 1, _LEEWAY) * np.linalg.norm(old, axis=1) + self.noise
        return bool((np.linalg.norm(new, axis=1) <= allowed).any())

    def _distances(self, market: Residuals) -> Array:
        """How far the paths are from an equilibrium: by the Newton step, and node by node."""
        direct = self.system.within_bounds(-market.residual / self.system.slope, market.values)
        both = np.stack([self.system.step(market.residual, market.values), direct])
        return (both * self.before.importance / self.size).reshape(2, -1)
