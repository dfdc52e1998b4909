"""The players' equations on their meshes, linearised. Both Newton's method and dι/dp solve with this.

Each cell carries the cubic that matches the states and their slopes at its ends. The Hermite-Simpson
rule asks that it obey the differential equation at its middle too:

    r = y₁ - y₀ - h (f₀ + 4 f½ + f₁) / 6 = 0,    y½ = (y₀ + y₁) / 2 + h (f₀ - f₁) / 8
"""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dgbsv

from abm.control.problem import Problem
from abm.control.trajectories import Array, Hermite
from abm.economy.hamiltonian import Controls

# The inner points of the five-point Lobatto rule lie this far from the middle of a cell.
LOBATTO = np.sqrt(3 / 7) / 2
_BAND = 5


def hermite(y0: Any, y1: Any, rise0: Any, rise1: Any, share: Any) -> Any:
    """The cubic from y0 to y1 with end slopes rise0 and rise1 per cell, a `share` of the way along."""
    gap = y1 - y0
    return y0 + share * (gap + (1 - share) * ((1 - share) * (rise0 - gap) - share * (rise1 - gap)))


def hermite_rise(y0: Any, y1: Any, rise0: Any, rise1: Any, share: Any) -> Any:
    """The slope per cell of that cubic."""
    gap = y1 - y0
    return gap + (1 - share) * (1 - 3 * share) * (rise0 - gap) - share * (2 - 3 * share) * (rise1 - gap)


def scales(size_a: Any, size_k: Any, size_q_a: Any, size_q_k: Any) -> tuple[Any, Any, Any, Any]:
    """What errors are relative to. Utility has no natural unit, so a costate's scale is its own size."""
    return 1 + size_a, 1 + size_k, size_q_a + 1e-6 * size_q_k + 1e-100, size_q_k + size_q_a + 1e-100


def product(left: Array, right: Array) -> Array:
    """Of a small matrix for each point. Unlike `@`, it is quick when the points lie side by side in memory."""
    return np.einsum("nij,njk->nik", left, right)


class Linearisation:
    """Cell j's residual changes by `left[j] @ dy[j] + right[j] @ dy[j + 1]`.

    A player's last cell holds its two terminal conditions, then the next player's two initial ones. In memory
    the cells vary fastest, so that NumPy's loops are long.
    """

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, paths: Hermite, near: Controls | None = None) -> None:
        self.problem, self.paths = problem, paths
        y, t, last, self.owner = np.asfortranarray(paths.y), paths.t, paths.last, paths.owner
        self.width, ends = self.at_ends(t) - t, self.at_ends(y)
        self.h = h = (self.width * problem.progress[self.owner])[:, None]
        self.scale = np.array(scales(*np.maximum(np.abs(y), np.abs(ends)).T)).T
        self.scale[last] = self.scale[last - 1]

        self.nodes = nodes = problem.at(y, t, self.owner, near)
        self.controls, self.f, at_nodes = nodes.controls, nodes.field(), nodes.jacobian()
        self.cubic = _, _, rise0, rise1 = y, ends, h * self.f, h * self.at_ends(self.f)
        halfway = (y + ends) / 2 + (rise0 - rise1) / 8
        self.middles = middles = problem.at(halfway, t + self.width / 2, self.owner, self.controls)
        self.residual = ends - y - (rise0 + 4 * h * middles.field() + rise1) / 6

        self.turn = middles.jacobian() * h[:, None]  # h times the field's derivative, at the middle
        self.left, self.right = self._through_ends(at_nodes)
        third = self.turn / 3
        self.left -= third
        self.right -= third
        for n in range(4):
            self.left[:, n, n] -= 1
            self.right[:, n, n] += 1

        bequest = problem.terminal("terminal", y[last])
        extensions = problem.extensions[:, None]
        self.residual[last, :2] = y[last, 2:] + extensions * self.f[last, 2:] - bequest[:2].T
        self.left[last], self.right[last] = 0, np.eye(4, k=-2)
        self.left[last, :2] = np.eye(2, 4, 2) + extensions[:, None] * at_nodes[last, 2:]
        self.left[last, :2, :2] -= bequest[[2, 3, 3, 4]].T.reshape(-1, 2, 2)

    def at_ends(self, values: Array) -> Array:
        """By cell, the values of the node at which it ends."""
        ends, last = np.empty_like(values), self.paths.last
        ends[:-1], ends[last] = values[1:], values[last]
        return ends

    def _through_ends(self, at_nodes: Array) -> tuple[Array, Array]:
        """What these derivatives of the field do to the residual, from a cell's start and from its end."""
        begin, end, half = at_nodes * (self.h[:, None] / -6), self.at_ends(at_nodes), self.turn / 2
        end *= self.h[:, None] / -6
        begin += product(half, begin)
        end -= product(half, end)
        return begin, end

    @np.errstate(all="ignore")
    def solve(self, residuals: Array) -> Array:
        """The changes of the states that cancel `residuals` (cell, 4, column); NaN for a broken player."""
        paths, cells = self.paths, len(self.h)
        weight = 1 / self.scale
        weight[paths.last] = np.column_stack([weight[paths.last - 1, 2:], np.ones((len(paths), 2))])
        blocks = np.concatenate([self.left, self.right], axis=2) * weight[..., None]
        residuals = residuals * weight[..., None]
        broken = np.isinf(paths.worst(np.abs(blocks.sum((1, 2)) + residuals.sum((1, 2)))))[self.owner]
        if broken.any():  # the players share one banded matrix, so stand a harmless one in their place
            blocks[broken], residuals[broken] = np.eye(4, 8, 2), 0

        band = np.zeros((cells + 1, 4, 3 * _BAND + 1))  # as LAPACK keeps it, with room for the factors
        for column in range(8):
            top = 2 * _BAND + 2 - column
            band[column // 4 : cells + column // 4, column % 4, top : top + 4] = blocks[:, :, column]
        band[0, :2, 2 * _BAND] = 1
        rows = np.concatenate([np.zeros((2, residuals.shape[2])), -residuals.reshape(4 * cells, -1)[:-2]])
        matrix = band[:cells].reshape(4 * cells, -1).T
        *_, change, is_singular = dgbsv(_BAND, _BAND, matrix, rows, overwrite_ab=True, overwrite_b=True)
        if is_singular:
            return np.full_like(residuals, np.nan)
        change = change.reshape(residuals.shape)
        change[broken], change[paths.first, :2] = np.nan, 0
        return change

    @np.errstate(all="ignore")
    def errors(self) -> tuple[Array, Array]:
        """Each cell's relative error inside it, and the residual that the exact flow would leave at its end.

        The error e of the cubic S obeys e' = A e + d, where d = S' - f(S) is sampled at the Lobatto points.
        """
        defects = []
        for share in (0.5 - LOBATTO, 0.5 + LOBATTO):
            points = self.problem.at(
                hermite(*self.cubic, share), self.paths.t + share * self.width, self.owner, self.controls
            )
            defects.append(hermite_rise(*self.cubic, share) - self.h * points.field())
        even, odd = defects[0] + defects[1], defects[0] - defects[1]
        turned = np.einsum("nij,nj->ni", self.turn, odd)
        passed = 49 / 180 * (even + LOBATTO * turned) + 8 / 15 * self.residual
        passed[self.paths.last] = self.residual[self.paths.last]
        inside = 0.34 * np.maximum(*np.abs(defects))
        return (inside / self.scale).max(1), passed

    def by_announced(self, at_nodes: Array, at_middles: Array) -> Array:
        """The derivative of the residuals (cell, 4, path, place) by the paths at each cell's start, middle and end.

        The arguments are the derivatives (point, 4, path) of the field by those paths.
        """
        last, (begin, end) = self.paths.last, self._through_ends(at_nodes)
        bequest = self.problem.terminal("terminal_sensitivity", self.paths.y[last]).T.reshape(len(last), 2, -1)
        begin[last, :2] = self.problem.extensions[:, None, None] * at_nodes[last, 2:] - bequest
        return np.array([begin.T, (self.h[:, None] * (-2 / 3) * at_middles).T, end.T]).transpose(3, 2, 1, 0)
