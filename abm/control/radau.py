"""Plans that need obey no smooth equation: on each cell, polynomials through three points of Radau's rule."""

from typing import Self

import numpy as np
from scipy.interpolate import PPoly

from abm.control.pontryagin.sampling import FIELDS
from abm.control.problem import Given, Problem
from abm.control.trajectories import Array, Hermite, Trajectories

# The points as shares of a cell, and the matrix that integrates from its start to each. The last row is the rule.
SHARES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_POWERS = np.linalg.inv(np.vander(SHARES, increasing=True))
INTEGRAL = (SHARES[:, None] ** np.arange(1, 4) / np.arange(1, 4)) @ _POWERS
AT_START = _POWERS[0].copy()  # extrapolates to a cell's start
_CUBIC = np.linalg.inv(np.vander([0, *SHARES], increasing=True))

# The columns of `y` begin with a, k, c, i, q_a and q_k. Each method keeps columns of its own after these.
ANCHOR, SLOPE, PRICE, OWN = 6, 7, 8, 9
_MOST_HALVINGS = 5  # of a player's first cell at one go
_GRADED = 1e-4  # a first cell that is still too coarse at this share of the horizon holds a singularity
_SHARPEST = 1e-9  # a jump that is located to within this share of the time elapsed counts as exact


def mesh_of(problem: Problem) -> Array:
    """The problem's mesh without slivers. A piece can jump where it ends, so a date needs none."""
    nodes, dates = problem.nodes, np.flatnonzero(np.isin(problem.nodes, problem.announced.dates))
    beside = np.setdiff1d(np.append(dates - 1, dates + 1), [-1, 0, len(nodes) - 1, len(nodes)])
    return np.setdiff1d(problem.mesh(), nodes[beside])


class Radau(Trajectories):
    """`y` by (cell, point, column). Holdings are continuous cubics; all else is quadratic and may jump at a node.

    `ANCHOR` is that of `Easing`, `SLOPE` the direct effect of the price on i, and `PRICE` the price at the point.
    """

    def times(self, problem: Problem) -> Array:
        """The time of each point. One on a date counts as just before it."""
        announced, ends = problem.announced, self.t[self.following]
        times = self.t[:, None] + self.width[:, None] * SHARES
        before = announced.nodes[np.searchsorted(announced.nodes, ends) - 1]
        times[:, -1] = np.where(np.isin(ends, announced.dates), np.maximum(before, times[:, 1]), ends)
        return times

    def given(self, problem: Problem) -> Given:
        """At all points, one after another."""
        return problem.given(self.times(problem).ravel(), np.repeat(self.owner, len(SHARES)))

    def locate(self, problem: Problem, times: Array) -> tuple[Array, Array]:
        """By player and time, the cell and the share of it. A node belongs to the cell before it, unless a date."""
        cells = self.cells_at(np.where(np.isin(times, problem.announced.dates), times, np.nextafter(times, -np.inf)))
        width = self.width[cells]
        return cells, np.clip((times - self.t[cells]) / np.where(width > 0, width, 1), 0, 1)

    def weights(self, problem: Problem, times: Array) -> tuple[Array, Array]:
        """The cells as in `locate`, and the weight of each of their points in a value at that time."""
        cells, shares = self.locate(problem, times)
        return cells, shares[..., None] ** np.arange(3) @ _POWERS

    def _at(self, problem: Problem, cells: Array, shares: Array) -> Array:
        """The common columns at these shares of these cells."""
        powers, y = np.stack([np.ones_like(shares), shares, shares**2, shares**2 * shares]).T, self.y.take(cells, 0)
        values, cubic = ((powers[:, :3] @ _POWERS)[:, None] @ y)[:, 0, :OWN], powers @ _CUBIC
        before = self.y[np.arange(len(self.t)) - 1, -1, :2]
        before[self.first] = problem.endowment
        for n, begin in enumerate(before.take(cells, 0).T):
            values[:, n] = begin + sum(cubic[:, 1 + point] * (y[:, point, n] - begin) for point in range(len(SHARES)))
        return values

    def sample(self, problem: Problem, times: Array) -> Array:
        """The `FIELDS` by (field, player, time), at rising times."""
        cells, shares = self.locate(problem, times)
        values = self._at(problem, cells.ravel(), shares.ravel()).T.reshape(OWN, *cells.shape)
        (a, k, c, i, q_a, q_k, _, slope, price), given = values, problem.given(times, np.s_[:, None])
        slopes = np.ascontiguousarray(self.y[..., SLOPE].T)
        slope = np.clip(slope, slopes.min(0)[cells], slopes.max(0)[cells])
        a, k, x = np.clip(a, *problem.limits[0]), np.clip(k, *problem.limits[1]), given.x
        i = i + slope * (given.p - price) * np.isin(times, problem.announced.dates)  # a date has a price of its own
        c, i = np.clip(c, x[1], x[2]), np.clip(i, x[3], x[4])
        e, *_, output, supply_slope = observed = problem.hamiltonian.evaluate("observe", a, k, c, i, *given)
        if (outside := np.isnan(observed).any(0) & ~np.isnan(a)).any():  # a cubic has dipped over a domain's edge
            nearest = np.abs(shares[..., None] - SHARES).argmin(-1)
            a, k = np.where(outside, np.moveaxis(self.y[cells, nearest, :2], -1, 0), (a, k))
            e, *_, output, supply_slope = problem.hamiltonian.evaluate("observe", a, k, c, i, *given)
        return np.stack([a, k, c, i, e, q_a, q_k, slope - supply_slope, output]).reshape(len(FIELDS), *cells.shape)

    @np.errstate(all="ignore")
    def gains(self, problem: Problem, origin: Array | float = 0.0, until: float = np.inf) -> Array:
        """The utility gained along each cell before `until`, discounted to each player's `origin`."""
        _, t, x = self.given(problem)
        u = problem.hamiltonian.evaluate("utility", *self.y[..., :4].reshape(-1, 4).T, t, x)[0].reshape(-1, 3)
        rate, origin = (np.broadcast_to(x, len(self))[self.owner] for x in (problem.constants[0], origin))
        width, total = self.width, np.zeros(len(self.t))
        lived = np.clip(until - self.t, 0, width)
        for point, weight in zip(*np.polynomial.legendre.leggauss(6)):
            elapsed = lived * (point + 1) / 2
            flow = (np.vander(elapsed / width, 3, increasing=True) @ _POWERS * u).sum(1)
            total += weight / 2 * lived * np.exp(-rate * (self.t + elapsed - origin)) * flow
        return np.where(lived > 0, total, 0)

    @np.errstate(all="ignore")
    def errors(self, problem: Problem, leeway: Array | float = 1.0) -> Array:
        """Each cell's relative error. That of i is divided by `leeway`."""
        y, width = np.nan_to_num(self.y[..., :6]), self.width
        size = np.abs(np.ascontiguousarray(y.swapaxes(0, 1))).max(0)
        costates = size[:, 4:].sum(1)
        if np.isfinite(problem.constants[2]):  # a player who is sated on that bound has costates of zero
            ends = problem.given(self.times(problem)[:, -1], self.owner)
            costates += 1e-3 * np.nan_to_num(
                np.abs(problem.hamiltonian.evaluate("slopes", *y[:, -1, :4].T, 0.0, *ends)[0])
            )
        costates += 1e-3 * (self.total(costates * width) / self.total(width))[self.owner] + 1e-300
        scale = np.column_stack([10 * (1 + size[:, :2]), 1 + size[:, 2:4], costates, costates])  # cubics do better
        scale[:, 3] *= leeway
        elapsed = (self.t - problem.ending.start + width) / problem.ending.span
        scale[:, 4:] *= np.maximum(1, _SHARPEST / elapsed)[:, None]  # they may be infinite at the start
        unseen = self.unseen(problem, y[..., 4:], scale[:, 4:]) if problem.hamiltonian.derivation.kinks else 0
        return np.maximum(self.roughness(problem, y, scale), unseen)

    @np.errstate(all="ignore")
    def unseen(self, problem: Problem, y: Array, scale: Array) -> Array:
        """A corner that is met before a cell's first point seems to be at its start, and so leaves no jump.

        Then y is out by up to its change of slope, times that stretch.
        """
        width = self.width[:, None]
        change = _POWERS[1] @ y / width - np.roll((_POWERS[1] + 2 * _POWERS[2]) @ y / width, 1, axis=0)
        errors = np.nan_to_num(np.abs(change * SHARES[0] * width / scale).max(1))
        errors[self.first] = errors[np.isin(self.t, problem.announced.dates)] = 0
        return self._counted(problem, errors)

    @np.errstate(all="ignore")
    def roughness(self, problem: Problem, y: Array, scale: Array) -> Array:
        """Each cell's part, by how much it bends, of the jumps of y at its two ends, relative to `scale`.

        Where a jump tells nothing, at the ends of time and at dates, the bend itself stands in.
        """
        width, following = self.width, self.following
        curve, begin, end = np.tensordot([_POWERS[2], AT_START, [0, 0, 1]], y, (1, 1))
        bend, jump = (np.abs(x.T / scale.T, order="C").max(0) for x in (curve / 8, begin[following] - end))
        blame = bend + 1e-12 * width
        share = blame / (blame + blame[following])
        blind = np.isin(self.t[following], problem.announced.dates) | (width[following] == 0)
        at_end, at_start = np.where(blind, bend, share * jump), np.empty(len(y))
        at_start[1:] = np.where(blind, bend[following], (1 - share) * jump)[:-1]
        at_start[self.first] = bend[self.first]
        return self._counted(problem, np.maximum(at_start, at_end))

    def _counted(self, problem: Problem, errors: Array) -> Array:
        """The cells' errors by the importance of their times. One that is too narrow to cut has none."""
        is_wide = self.width > _SHARPEST * (self.t - problem.ending.start)
        return np.where(is_wide, errors, 0) * problem.ending.importance(self.t)

    def refined(self, problem: Problem, excess: Array) -> Self:
        """Cells cut by how far their errors exceed 1. The first is graded, as a start can be singular."""
        needed = np.log2(np.maximum(excess, 1))
        halvings = np.minimum(np.ceil(needed / 3), 3).astype(int)  # the error is of third order
        is_singular = self.width[self.first] < _GRADED * problem.ending.span  # then it falls like a cube root
        again = np.minimum(np.where(is_singular, 3 * needed[self.first], needed[self.first] - 4), _MOST_HALVINGS)
        mesh = self._numbered().halved(halvings)
        for turn in range(int(again.max())):
            halvings = np.zeros(len(mesh.t), dtype=int)
            halvings[mesh.first] = again > turn
            mesh = mesh.halved(halvings)
        return self._onto(problem, mesh)

    def including(self, problem: Problem, nodes: Array | None = None) -> Self:
        """On meshes that include the problem's own, and any further `nodes`."""
        further = () if nodes is None else np.setdiff1d(nodes, problem.nodes)
        mesh = self._numbered().including(np.union1d(mesh_of(problem), further))
        return self if len(mesh.t) == len(self.t) else self._onto(problem, mesh)

    def jumps(self, problem: Problem) -> Array:
        """By cell, the jump of (c, i) at its start. There is none to tell at a date or at a player's start."""
        jumps = AT_START @ self.y[..., 2:4] - np.roll(self.y[:, -1, 2:4], 1, axis=0)
        jumps[self.first] = jumps[np.isin(self.t, problem.announced.dates)] = 0
        return jumps

    def cubics(self, problem: Problem, y: Array) -> PPoly:
        """On one player's mesh, the curve through the values y at its points, continuous except at dates."""
        is_fresh = np.isin(self.t, (self.t[0], *problem.announced.dates))[:, None]
        begin = np.where(is_fresh, AT_START @ y, np.roll(y[:, -1], 1, axis=0))
        powers = (_CUBIC @ np.concatenate([begin[:, None], y], axis=1))[:-1]
        return PPoly((powers / np.vander(np.diff(self.t), 4, True)[..., None]).swapaxes(0, 1)[::-1], self.t)

    def anchored(self) -> Self:
        """With the present investment as the anchor, in straight lines, so that its own errors make no jumps."""
        y = self.y.copy()
        begin, end = np.roll(y[:, -1, 3], 1), y[:, -1, 3]
        begin[self.first] = y[self.first, 0, 3]
        y[..., ANCHOR] = begin[:, None] + (end - begin)[:, None] * SHARES
        return self.with_states(y)

    def joined_up(self, problem: Problem) -> Self:
        """With the present investment as the anchor, tilted so that it jumps only at dates."""
        y = self.y.copy()
        y[..., ANCHOR] = y[..., 3] - self.jumps(problem)[:, 1:] * (1 - SHARES)
        return self.with_states(y)

    def strain(self, problem: Problem) -> float:
        """The largest pull of a tether, as the relative change of price that would do as much."""
        pull = np.abs(self.y[..., 3] - self.y[..., ANCHOR]) / (1 + np.abs(self.y[..., 1]))
        return problem.easing.tether * float(np.nan_to_num(pull.max(1) * problem.ending.importance(self.t)).max())

    def _numbered(self) -> Hermite:
        return Hermite(self.starts, self.t, np.arange(len(self.t), dtype=float)[:, None])

    def _onto(self, problem: Problem, mesh: Hermite) -> Self:
        """The same polynomials on a finer mesh, whose values are the places in this one."""
        cells = mesh.y[:, 0].astype(int)
        cells -= mesh.t < self.t[cells]
        y, cut = self.y[cells], np.flatnonzero(mesh.width < self.width[cells])
        old = cells[cut, None]
        shares = (mesh.t[cut, None] - self.t[old] + mesh.width[cut, None] * SHARES) / self.width[old]
        y[cut] = self.y[old, np.abs(shares[..., None] - SHARES).argmin(-1)]
        y[cut, :, :SLOPE] = self._at(problem, old.repeat(3), shares.ravel())[:, :SLOPE].reshape(-1, 3, SLOPE)
        if type(self) is Radau:
            self._keep_impulses(mesh, cells, y[..., OWN:])
        return type(self)(mesh.starts, mesh.t, y)

    def _keep_impulses(self, mesh: Hermite, cells: Array, multipliers: Array) -> None:
        """A bound that is met just at T pushes with an impulse. It stays in the last point, however narrow its cell."""
        before, end = self.y[self.last - 1, 1:, OWN:].swapaxes(0, 1)
        parts = np.flatnonzero((cells == self.last[mesh.owner] - 1) & (mesh.width < self.width[cells]))
        multipliers[parts] = before[mesh.owner[parts], None]
        narrowing = self.width[self.last - 1] / mesh.width[mesh.last - 1]
        multipliers[mesh.last - 1, -1] = end + np.maximum(end - before, 0) * (narrowing[:, None] - 1)
