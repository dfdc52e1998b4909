"""Trajectories that need obey no smooth equation: on each cell, polynomials through the three points of Radau IIA."""

from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import PPoly

from abm.control import meshes
from abm.control.problem import INTERVALS, Given, Problem
from abm.control.radau_rule import AT_START, CUBIC, POINTS, QUADRATIC, SHARES, WEIGHTS
from abm.control.trajectories import Array, Trajectories

SHARPEST = 1e-9  # a jump that is located to within this share of the time elapsed counts as exact
CUBIC_GAIN = 10  # a holding's cubic is about so much better than the quadratic whose error is estimated
_STRAIGHT = 1e-14  # a bend that is as good as none
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill the unit interval evenly
_GAUSS_POINTS = 6  # enough for the discount factor on any cell


class Columns(NamedTuple):
    """Where a point's values are. Each method keeps its `own` after those that all have."""

    holdings: slice
    controls: slice
    costates: slice
    paths: slice  # the markets' paths, as the player saw them
    slopes: slice  # by control, then path: its response to a brief change of that path
    costate_slopes: slice  # the same by costate. One whose holding rests on a bound follows the paths as a control does
    own: slice

    @classmethod
    def of(cls, problem: Problem) -> "Columns":
        names = problem.variables
        holdings = len(names.holdings)
        controls = len(names.controls)
        paths = len(names.markets)
        ends = np.cumsum([0, holdings, controls, holdings, paths, controls * paths, holdings * paths]).tolist()
        return cls(*map(slice, ends, [*ends[1:], None]))

    @property
    def held(self) -> slice:
        return slice(0, self.controls.stop)

    @property
    def solution(self) -> slice:
        """The holdings, the controls and the costates."""
        return slice(0, self.costates.stop)

    @property
    def all_slopes(self) -> slice:
        return slice(self.slopes.start, self.costate_slopes.stop)


def without_slivers(problem: Problem, mesh: Array) -> Array:
    """A polynomial can jump where its cell ends, so a date needs no sliver beside it."""
    nodes = problem.nodes
    dates = np.flatnonzero(np.isin(nodes, problem.announced.dates))
    beside = np.setdiff1d(np.append(dates - 1, dates + 1), [-1, 0, len(nodes) - 1, len(nodes)])
    return np.setdiff1d(mesh, nodes[beside])


def mesh_of(problem: Problem) -> Array:
    """The announced paths' own."""
    return without_slivers(problem, problem.mesh())


def needed_nodes(problem: Problem) -> Array:
    """The announced nodes that every player's mesh has, besides the two ends.

    They mark events in time, follow paths that are unbounded, or carry a price that acts by way of a stock.
    """
    if problem.ending.unbounded or problem.hamiltonian.derivation.stock_markets:
        return mesh_of(problem)
    if problem.hamiltonian.has_time:
        return mesh_of(problem) if problem.landmarks is None else without_slivers(problem, problem.landmarks)
    return problem.nodes[[0, -1]]


def own_mesh(problem: Problem, turn: int = 0) -> Array:
    """The mesh from which a player finds its own.

    Half of its cells are spread evenly, and half as the announced nodes are. Errors rise and fall with the
    cells. So that they cancel in a crowd's sums, each `turn` has its nodes elsewhere.
    """
    if len(nodes := needed_nodes(problem)) > 2:
        return nodes
    shift = (turn * _GOLDEN + 0.5) % 1 - 0.5
    count = INTERVALS * (1 + problem.ending.endless)  # only half of a cut horizon is stated
    nodes = problem.nodes
    shares = (np.linspace(0, 1, len(nodes)) + (nodes - nodes[0]) / (nodes[-1] - nodes[0])) / 2
    return np.interp([0, *(np.arange(1, count) + shift) / count, 1], shares, nodes)


def term_slopes(problem: Problem, held: Array, slopes: Array, given: Given) -> Array:
    """By market and path, the effect on its term of a brief change of the path. `slopes` are by control and path."""
    partial = problem.hamiltonian.evaluate("observe_slopes", *held, *given).reshape(
        slopes.shape[1], -1, *held.shape[1:]
    )
    by_controls = partial[:, Columns.of(problem).controls]
    return np.einsum("mc...,cp...->mp...", by_controls, slopes) + partial[:, len(held) :]


class Radau(Trajectories):
    """`y` by cell, point and `Columns`. Holdings are continuous cubics; all else is quadratic, and may jump at a node.

    The mesh need not follow every detail of the announced paths. Where they differ from the quadratics that the player
    saw, its controls and costates respond by their slopes.
    """

    def times(self, problem: Problem) -> Array:
        """The time of each point. One on a date counts as just before it."""
        t = self.t
        ends = t[self.following]
        times = t[:, None] + (ends - t)[:, None] * SHARES
        times[:, -1] = ends
        if dates := problem.announced.dates:
            dated = np.flatnonzero(np.isin(ends, dates))
            just_before = problem.nodes[np.searchsorted(problem.nodes, ends[dated]) - 1]
            times[dated, -1] = np.maximum(just_before, times[dated, -2])
        return times

    def paths_seen(self, problem: Problem) -> Array:
        """By cell and point, the announced paths as the players see them.

        Where a cell spans a whole interval of theirs, its points may miss some detail. They are then shifted to have
        the true mean, or else what is missed would add up in the holdings.
        """
        announced = problem.announced
        paths = announced(self.times(problem))
        is_free = np.logical_and.reduce((paths > announced.floors) & (paths < announced.ceilings), 1)[:-1]
        spans = np.diff(np.searchsorted(without_slivers(problem, announced.nodes), self.t)) > 1
        missed = announced.integrals(self.t)[spans] / self.width[:-1][spans, None] - WEIGHTS @ paths[:-1][spans]
        paths[:-1][spans] += (missed * is_free[spans])[:, None]
        return announced.within_bounds(paths)

    def given(self, problem: Problem) -> Given:
        """At all points, one after another."""
        return problem.given(self.times(problem).ravel(), np.repeat(self.owner, POINTS))

    def locate(self, problem: Problem, times: Array) -> tuple[Array, Array]:
        """By player and rising time, the cell and the share of it."""
        cells = self.cells_at(_sided(problem, times))
        width = self.width[cells]
        return cells, np.clip((times - self.t[cells]) / np.where(width > 0, width, 1), 0, 1)

    def weights(self, problem: Problem, times: Array) -> tuple[Array, Array]:
        """The cells as in `locate`, and the weight of each of their points in a value at that time."""
        cells, shares = self.locate(problem, times)
        return cells, shares[..., None] ** np.arange(POINTS) @ QUADRATIC

    def interpolate(self, problem: Problem, times: Array) -> tuple[Array, Array]:
        """By player and rising time: the holdings, controls and costates; and the slopes by control and path."""
        from abm.control.batched.interpolation import interpolate

        columns = Columns.of(problem)
        paths = problem.announced(times)[:, : len(problem.variables.markets)]
        bounds = np.vstack([problem.limits, problem.control_bounds])
        values = interpolate(self, problem.endowment, bounds, times, _sided(problem, times), paths)
        slopes = values[columns.solution.stop :].reshape(len(problem.variables.controls), -1, *values.shape[1:])
        return values[columns.solution], slopes

    def sample(self, problem: Problem, times: Array) -> Array:
        """`problem.fields` by field, player and rising time."""
        columns = Columns.of(problem)
        values, slopes = self.interpolate(problem, times)
        held = values[columns.held]
        given = problem.given(times, np.s_[:, None])
        observed = problem.hamiltonian.evaluate("observe", *held, *given)
        if np.isnan(observed.sum()):  # a polynomial has dipped over the edge of a formula's domain
            cells, shares = self.locate(problem, times)
            nearest = self.y[cells, np.abs(shares[..., None] - SHARES).argmin(-1), columns.held]
            held = np.where(np.isnan(observed).any(0), np.moveaxis(nearest, -1, 0), held)
            observed = problem.hamiltonian.evaluate("observe", *held, *given)
        excess, *_, output, supply_slope = observed
        demand_slope = slopes[1, 0] if problem.variables.has_capital else 0.0
        return np.stack([*held, excess, *values[columns.costates], demand_slope - supply_slope, output])

    def direct_slopes(self, problem: Problem, times: Array) -> Array:
        """By market, path, player and rising time: the effect on the market's term of a brief change of the path."""
        columns = Columns.of(problem)
        values, slopes = self.interpolate(problem, times)
        return term_slopes(problem, values[columns.held], slopes, problem.given(times, np.s_[:, None]))

    def own_slopes(self, problem: Problem, times: Array) -> Array:
        """Those of each market by its own path."""
        return np.einsum("mmnt->mnt", self.direct_slopes(problem, times))

    @np.errstate(all="ignore")
    def gains(self, problem: Problem, origin: Array | float = 0.0, until: float = np.inf) -> Array:
        """The utility gained along each cell before `until`, discounted to each player's `origin`."""
        held = self.y[..., Columns.of(problem).held].reshape(POINTS * len(self.y), -1).T
        utility = problem.hamiltonian.evaluate("payoff", *held, *self.given(problem))[0].reshape(-1, POINTS)
        constant, linear, square = QUADRATIC @ utility.T
        rate = np.broadcast_to(problem.constants[0], len(self))[self.owner]
        since = self.t - np.broadcast_to(origin, len(self))[self.owner]
        width = self.width
        lived = np.clip(until - self.t, 0, width)
        total = np.zeros(len(width))
        for point, weight in zip(*np.polynomial.legendre.leggauss(_GAUSS_POINTS)):
            elapsed = lived * (point + 1) / 2
            share = elapsed / width
            flow = constant + share * (linear + share * square)
            total += weight / 2 * lived * np.exp(-rate * (since + elapsed)) * flow
        return np.where(lived > 0, total, 0)

    # Errors

    @np.errstate(all="ignore")
    def errors(self, problem: Problem, sizes: Array | None = None) -> Array:
        """Each cell's error, relative to `sizes` by cell and column. The default is 1 + each holding and control."""
        columns = Columns.of(problem)
        if sizes is None:
            sizes = 1 + np.abs(self.y[..., columns.held]).max(1)
        sizes = sizes.copy(order="F")
        sizes[:, columns.holdings] *= CUBIC_GAIN
        bends, jumps = self.unexplained(problem)
        count = sizes.shape[1]
        return self.roughness(problem, bends[:, :count] / sizes, jumps[:, :count] / sizes)

    def unexplained(self, problem: Problem) -> tuple[Array, Array]:
        """`bends_and_jumps` of the columns up to the paths, less what those paths' own detail does to them."""
        columns = Columns.of(problem)
        bends, jumps = self.bends_and_jumps(self.y[..., : columns.paths.stop])
        responding = slice(columns.controls.start, columns.costates.stop)
        own = self.y[:, -1, columns.all_slopes]
        following = self.y[self.following, 0, columns.all_slopes]  # a path jumps by what the next cell misses of it
        for measure, slopes in ((bends, own), (jumps, following)):
            slopes = slopes.reshape(len(slopes), -1, len(problem.variables.markets))
            measure[:, responding] -= np.einsum("ncp,np->nc", slopes, measure[:, columns.paths])
        return bends, jumps

    def bends_and_jumps(self, y: Array) -> tuple[Array, Array]:
        """By cell and column: how far the quadratic through y is from the best line, and its jump at the cell's end."""
        by_point = y.transpose(1, 2, 0).copy()  # so that NumPy's loops are long
        bends, at_start = np.einsum("wj,jcn->wcn", [QUADRATIC[2] / 8, AT_START], by_point)
        return bends.T, (at_start.take(self.following, 1) - by_point[-1]).T

    @np.errstate(all="ignore")
    def roughness(self, problem: Problem, bends: Array, jumps: Array) -> Array:
        """Each cell's part, by its bend and its width, of the jumps at its two ends.

        Where a jump tells nothing, at the ends of time and at dates, the bend itself stands in.
        """
        width = self.width
        following = self.following
        bend = np.abs(bends.T, order="C").max(0)
        jump = np.abs(jumps.T, order="C").max(0)
        blame = (bend + _STRAIGHT) * width  # rounding error can bend a sliver, but cutting it would mend nothing
        share = blame / (blame + blame[following])
        is_blind = np.isin(self.t[following], problem.announced.dates) | (width[following] == 0)
        at_end = np.where(is_blind, bend, share * jump)
        at_start = np.roll(np.where(is_blind, bend[following], (1 - share) * jump), 1)
        at_start[self.first] = bend[self.first]
        return self.counted(problem, np.maximum(at_start, at_end))

    @np.errstate(all="ignore")
    def early_kinks(self, problem: Problem, y: Array, sizes: Array) -> Array:
        """A kink that comes before a cell's first point seems to be at its start, and so leaves no jump.

        Then y is out by up to its change of slope, times that stretch.
        """
        width = self.width[:, None]
        slope_at_start = QUADRATIC[1] @ y / width
        slope_at_end = (QUADRATIC[1] + 2 * QUADRATIC[2]) @ y / width
        change = slope_at_start - np.roll(slope_at_end, 1, axis=0)
        errors = np.nan_to_num(np.abs(change * SHARES[0] * width / sizes).max(1))
        errors[self.first] = 0
        errors[np.isin(self.t, problem.announced.dates)] = 0
        return self.counted(problem, errors)

    def counted(self, problem: Problem, errors: Array) -> Array:
        """The cells' errors by the importance of their times. One that is too narrow to cut has none."""
        is_wide = self.width > SHARPEST * (self.t - problem.ending.start)
        return np.where(is_wide, errors, 0) * problem.ending.importance(self.t)

    # Other meshes

    def refined(self, problem: Problem, excess: Array) -> Self:
        """With cells cut by how far `excess` is above 1, as in `meshes.divided`."""
        return self.onto(problem, meshes.divided(self, excess))

    def including(self, problem: Problem, times: Array) -> Self:
        """On meshes that include these rising times."""
        mesh = meshes.bare(self.starts, self.t).including(times)
        return self if len(mesh.t) == len(self.t) else self.onto(problem, mesh)

    def onto(self, problem: Problem, mesh: Trajectories, has_continuous_controls: bool = False) -> Self:
        """The same polynomials on other meshes. Slopes and own columns may jump, so they are not interpolated."""
        from abm.control.batched.interpolation import resample

        columns = Columns.of(problem)
        begins = self._begins(problem, self.y[..., columns.held if has_continuous_controls else columns.holdings])
        begins[self.first, columns.holdings] = problem.endowment
        return type(self)(mesh.starts, mesh.t, resample(self, begins, columns.paths.stop, mesh))

    def cubics(self, problem: Problem, y: Array) -> PPoly:
        """On one player's mesh, the curve through the values y at its points, continuous except at dates."""
        powers = (CUBIC @ np.concatenate([self._begins(problem, y)[:, None], y], axis=1))[:-1]
        return PPoly((powers / np.vander(np.diff(self.t), POINTS + 1, True)[..., None]).swapaxes(0, 1)[::-1], self.t)

    def _begins(self, problem: Problem, y: Array) -> Array:
        """By cell, where such a curve begins."""
        begins = np.roll(y[:, -1], 1, axis=0)
        fresh = np.append(self.first, np.flatnonzero(np.isin(self.t, problem.announced.dates)))
        begins[fresh] = AT_START @ y[fresh]
        return begins


def _sided(problem: Problem, times: Array) -> Array:
    """A node belongs to the cell before it, unless it is a date."""
    return np.where(np.isin(times, problem.announced.dates), times, np.nextafter(times, -np.inf))
