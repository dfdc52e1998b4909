"""One Newton step of the announced paths, and whether a trial along it has helped."""

import warnings

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from abm.control.problem import Array
from abm.market.residuals import Residuals


class NewtonSystem:
    """The residuals' Jacobian, with `slope` in place of each row's direct effect and then divided by it.

    Vectors are by node and unknown path.
    """

    def __init__(self, jacobian: Array, market: Residuals, slope: Array) -> None:
        self.slope, self.floors = slope, market.floors
        self.matrix = jacobian / slope.reshape(-1, 1)
        self.matrix[np.diag_indices(slope.size)] += 1 - (market.slope / slope).ravel()
        self._factors: dict[bytes, tuple] = {}

    def step(self, residual: Array, values: Array) -> Array:
        """The change of the values that cancels `residual`, or stops at the floor."""
        room, direct = self.floors - values, -residual / self.slope
        on_floor = direct <= room
        for _ in range(8):  # nodes join and leave the floor until the step agrees with its own assumption
            step = self.solve(np.where(on_floor, room, direct), on_floor)
            pressed = step - (self.matrix @ step.ravel()).reshape(step.shape) + direct <= room
            if (pressed == on_floor).all():
                break
            on_floor = pressed
        return step

    def stabilise(self) -> bool:
        """Make steps follow the imbalance, as tâtonnement's do, where demand bends backwards. Say whether it does."""
        if self.slope.size > 300 or not np.isfinite(self.matrix).all():
            return False
        least = np.linalg.eigvals(self.matrix).real.min()
        if least < 0:
            self.use(self.matrix - 2 * least * np.eye(self.slope.size))
        return bool(least < 0)

    def use(self, matrix: Array) -> None:
        self.matrix, self._factors = matrix, {}

    def solve(self, right: Array, fixed: Array) -> Array:
        """The `fixed` unknowns equal their right-hand side. Not finite if the system is singular."""
        if (key := fixed.tobytes()) not in self._factors:
            matrix, rows = self.matrix.copy(), np.flatnonzero(fixed)
            matrix[rows], matrix[rows, rows] = 0, 1
            with warnings.catch_warnings(action="ignore"):
                self._factors = {key: lu_factor(matrix, overwrite_a=True, check_finite=False)}
        return lu_solve(self._factors[key], right.ravel(), check_finite=False).reshape(right.shape)


class Step:
    """The Newton step from the market `before`. `noise` is the error in one reading."""

    def __init__(self, before: Residuals, jacobian: Array, radius: float, noise: float) -> None:
        self.before, self.jacobian, self.noise = before, jacobian, noise * np.sqrt(before.values.size)
        typical = np.median(np.abs(before.values), axis=0)
        self.size = np.abs(before.values) + np.where(before.is_price & (typical > 0), 0.1 * typical, 1)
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
        return after.total(scale) / (self.before.total(scale) + 1e-3 * self.noise)

    @np.errstate(all="ignore")
    def comes_closer(self, after: Residuals) -> bool:
        """By either distance. It may even grow a little, if the step has not overshot."""
        old, new = self._distances(self.before), self._distances(after)
        allowed = np.where((new * old).sum(1) < 0, 1, 1.5) * np.linalg.norm(old, axis=1) + self.noise
        return bool((np.linalg.norm(new, axis=1) <= allowed).any())

    def _distances(self, market: Residuals) -> Array:
        """How far the paths are from an equilibrium: by the Newton step, and node by node."""
        direct = np.maximum(-market.residual / self.system.slope, market.floors - market.values)
        both = np.stack([self.system.step(market.residual, market.values), direct])
        return (both * self.before.importance / self.size).reshape(2, -1)
