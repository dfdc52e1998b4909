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
from abm.economy.maximiser import Controls, symmetric
from abm.economy.variables import Variables

# The inner points of the five-point Lobatto rule lie this far from the middle of a cell.
LOBATTO = np.sqrt(3 / 7) / 2
_LOBATTO_WEIGHTS = 49 / 180, 8 / 15  # of each of those points, and of the middle's defect by way of the residual
_INSIDE = 0.34  # a cubic's largest error in a cell, as a share of its defect at those points
_OTHERS_SHARE = 1e-6  # of the other costates, in the scale of q_a, which may be 0
_FEW_GOODS = 10  # goods are few if this many times as much is less than 1
_TINY = 1e-100


def hermite(y0: Any, y1: Any, rise0: Any, rise1: Any, share: Any) -> Any:
    """The cubic from y0 to y1 with end slopes rise0 and rise1 per cell, a `share` of the way along."""
    chord = y1 - y0
    return y0 + share * (chord + (1 - share) * ((1 - share) * (rise0 - chord) - share * (rise1 - chord)))


def hermite_rise(y0: Any, y1: Any, rise0: Any, rise1: Any, share: Any) -> Any:
    """The slope per cell of that cubic."""
    chord = y1 - y0
    return chord + (1 - share) * (1 - 3 * share) * (rise0 - chord) - share * (2 - 3 * share) * (rise1 - chord)


def state_scales(variables: Variables, size: Array, unit: Any = 1.0) -> Array:
    """What errors are relative to, for rows of the states' sizes.

    A holding's scale is its size plus a `unit`, as it may pass through 0.
    Utility has no natural unit, so a costate's scale is its own size, plus that of q_a. For a further holding, whose
    unit is not a good, q_a counts for less in so far as the holding is larger than a. In the scale of q_a, the others
    likewise count for less where a is the larger, as a wage that grows without end would otherwise hide its errors.
    """
    n = len(variables.holdings)
    further = slice(1 + variables.has_capital, n)
    scale = size.copy(order="F")
    scale[:, :n] += unit
    goods = np.tile(size[:, n], (n, 1)).T
    goods[:, 0] = _OTHERS_SHARE * (size[:, n + 1 :] * np.minimum(1, scale[:, 1:n] / scale[:, :1])).sum(1)
    goods[:, further] *= np.minimum(1, scale[:, :1] / scale[:, further])
    scale[:, n:] += goods + _TINY
    return scale


def scales(size_a: Any, size_k: Any, size_q_a: Any, size_q_k: Any) -> tuple[Any, Any, Any, Any]:
    """`state_scales` at one point, for the accelerator."""
    others = _OTHERS_SHARE * size_q_k * min(1.0, (1 + size_k) / (1 + size_a))
    return 1 + size_a, 1 + size_k, size_q_a + others + _TINY, size_q_k + size_q_a + _TINY


def product(left: Array, right: Array) -> Array:
    """Of a small matrix for each point. Unlike `@`, it is quick when the points lie side by side in memory."""
    return np.einsum("nij,njk->nik", left, right)


class Linearisation:
    """Cell j's residual changes by `left[j] @ dy[j] + right[j] @ dy[j + 1]`.

    A player's last cell holds its n terminal conditions, then the next player's n initial ones. In memory
    the cells vary fastest, so that NumPy's loops are long.
    """

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, paths: Hermite, near: Controls | None = None) -> None:
        self.problem = problem
        self.paths = paths
        self.owner = paths.owner
        self.n = n = len(problem.variables.holdings)
        y = np.asfortranarray(paths.y)
        t = paths.t
        last = paths.last
        ends = self.at_ends(y)
        self.width = self.at_ends(t) - t
        self.h = h = (self.width * problem.progress[self.owner])[:, None]
        self.nodes = problem.at(y, t, self.owner, near)
        self.controls = self.nodes.controls
        size = np.maximum(np.abs(y), np.abs(ends))
        self.scale = state_scales(problem.variables, size, self._unit(size)[:, None])
        self.scale[last] = self.scale[last - 1]

        self.f = self.nodes.field()
        rise0 = h * self.f
        rise1 = h * self.at_ends(self.f)
        self.cubic = y, ends, rise0, rise1
        halfway = (y + ends) / 2 + (rise0 - rise1) / 8
        self.middles = problem.at(halfway, t + self.width / 2, self.owner, self.controls)
        self.residual = ends - y - (rise0 + 4 * h * self.middles.field() + rise1) / 6

        at_nodes = self.nodes.jacobian()
        self.turn = self.middles.jacobian() * h[:, None]  # h times the field's derivative, at the middle
        self.left, self.right = self._through_ends(at_nodes)
        third = self.turn / 3
        self.left -= third
        self.right -= third
        for state in range(2 * n):
            self.left[:, state, state] -= 1
            self.right[:, state, state] += 1

        bequest = problem.terminal("terminal", y[last])
        extensions = problem.extensions[:, None]
        self.residual[last, :n] = y[last, n:] + extensions * self.f[last, n:] - bequest[:n].T
        self.left[last] = 0
        self.left[last, :n] = np.eye(n, 2 * n, n) + extensions[:, None] * at_nodes[last, n:]
        self.left[last, :n, :n] -= symmetric(bequest[n:]).T
        self.right[last] = np.eye(2 * n, k=-n)

    def _unit(self, size: Array) -> Array:
        """1, or less where the player's goods are few: those it holds, and those it would consume over the horizon.

        Consumption counts with its answer to a doubling of q_a, as it is known no better than that costate.
        """
        flow = np.abs(self.controls.c) + size[:, self.n] * self.controls.weights[0]
        return np.fmin(1, _FEW_GOODS * (size[:, 0] + flow * self.problem.ending.span) + _TINY)

    def at_ends(self, values: Array) -> Array:
        """By cell, the values of the node at which it ends."""
        ends = np.empty_like(values)
        ends[:-1] = values[1:]
        ends[self.paths.last] = values[self.paths.last]
        return ends

    def _through_ends(self, at_nodes: Array) -> tuple[Array, Array]:
        """What these derivatives of the field do to the residual, from a cell's start and from its end."""
        sixth = self.h[:, None] / -6
        half = self.turn / 2
        begin = at_nodes * sixth
        begin += product(half, begin)
        end = self.at_ends(at_nodes)
        end *= sixth
        end -= product(half, end)
        return begin, end

    @np.errstate(all="ignore")
    def solve(self, residuals: Array) -> Array:
        """The changes of the states that cancel `residuals` (cell, state, column); NaN for a broken player."""
        paths = self.paths
        n = self.n
        cells, size = self.scale.shape
        weight = 1 / self.scale
        weight[paths.last] = np.column_stack([weight[paths.last - 1, n:], np.ones((len(paths), n))])
        blocks = np.concatenate([self.left, self.right], axis=2) * weight[..., None]
        residuals = residuals * weight[..., None]
        broken = np.isinf(paths.worst(np.abs(blocks.sum((1, 2)) + residuals.sum((1, 2)))))[self.owner]
        if broken.any():  # the players share one banded matrix, so stand a harmless one in their place
            blocks[broken] = np.eye(size, 2 * size, n)
            residuals[broken] = 0

        reach = 3 * n - 1  # of the band, on either side of the diagonal
        band = np.zeros((cells + 1, size, 3 * reach + 1))  # as LAPACK keeps it, with room for the factors
        for column in range(2 * size):
            node, state = divmod(column, size)
            top = 2 * reach + n - column
            band[node : cells + node, state, top : top + size] = blocks[:, :, column]
        band[0, :n, 2 * reach] = 1
        rows = np.concatenate([np.zeros((n, residuals.shape[2])), -residuals.reshape(size * cells, -1)[:-n]])
        matrix = band[:cells].reshape(size * cells, -1).T
        *_, change, is_singular = dgbsv(reach, reach, matrix, rows, overwrite_ab=True, overwrite_b=True)
        if is_singular:
            return np.full_like(residuals, np.nan)
        change = change.reshape(residuals.shape)
        change[broken] = np.nan
        change[paths.first, :n] = 0
        return change

    @np.errstate(all="ignore")
    def errors(self) -> tuple[Array, Array]:
        """Each cell's relative error inside it, and the residual that the exact flow would leave at its end.

        The error e of the cubic S obeys e' = A e + d, where d = S' - f(S) is sampled at the Lobatto points.
        """
        defects = []
        for share in (0.5 - LOBATTO, 0.5 + LOBATTO):
            t = self.paths.t + share * self.width
            points = self.problem.at(hermite(*self.cubic, share), t, self.owner, self.controls)
            defects.append(hermite_rise(*self.cubic, share) - self.h * points.field())
        even = defects[0] + defects[1]
        odd = defects[0] - defects[1]
        turned = np.einsum("nij,nj->ni", self.turn, odd)
        outer, middle = _LOBATTO_WEIGHTS
        passed = outer * (even + LOBATTO * turned) + middle * self.residual
        passed[self.paths.last] = self.residual[self.paths.last]
        inside = _INSIDE * np.maximum(*np.abs(defects))
        return (inside / self.scale).max(1), passed

    def by_announced(self, at_nodes: Array, at_middles: Array) -> Array:
        """The derivative of the residuals (cell, state, path, place) by the paths at each cell's start, middle and end.

        The arguments are the derivatives (point, state, path) of the field by those paths.
        """
        n = self.n
        last = self.paths.last
        begin, end = self._through_ends(at_nodes)
        bequest = self.problem.terminal("terminal_sensitivity", self.paths.y[last]).T.reshape(len(last), n, -1)
        begin[last, :n] = self.problem.extensions[:, None, None] * at_nodes[last, n:] - bequest
        return np.array([begin.T, (self.h[:, None] * (-2 / 3) * at_middles).T, end.T]).transpose(3, 2, 1, 0)
