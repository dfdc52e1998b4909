"""Players' plans, packed into blocks of vectors for the kernel, and unpacked again."""

import builtins
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from abm.control.batched.linking import entry_point
from abm.control.batched.vectors import WIDTH, Vectors, vectors
from abm.control.interior_point import kernel, passes, riccati
from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import Conditions, bounds_of, conditions_of
from abm.control.interior_point.description import Description
from abm.control.interior_point.junctions import Corners
from abm.control.interior_point.options import BARRIER, SIZES, STEP
from abm.control.interior_point.packing import pack, unpack
from abm.control.problem import Problem
from abm.control.radau import Columns, Radau
from abm.control.radau_rule import INTEGRAL, POINTS, WEIGHTS
from abm.control.trajectories import Array, offsets

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

PARTS = 8  # the most into which the blocks are parted for threads
_CELLS_WORTH_A_THREAD = 1000  # of blocks: a few milliseconds
_ADJOINT = INTEGRAL.T * WEIGHTS / WEIGHTS[:, None]  # the rule that the costates obey
_DETERMINANT = np.poly(_ADJOINT)  # det(I - z Â) by rising power


def time_scales(problem: Problem) -> Array:
    """By player, the time θ over which a flow is compared with a stock."""
    rate = np.abs(np.broadcast_to(problem.constants[0], len(problem)))
    return SIZES.time_share / np.maximum(rate, 1 / problem.ending.span)


def discount_factors(z: Array) -> tuple[Array, Array]:
    """For z = ρ h, the discount from a cell's start to each point (first axis), and to its end.

    They solve d' = -ρ d by the costates' own rule, d = (I - z Â)⁻¹ d_end. A constant costate is then exact on any cell.
    """
    _, first, second, third = _DETERMINANT
    linear = _ADJOINT.sum(1) + first
    square = _ADJOINT @ linear + second
    points = 1 + z * (np.multiply.outer(square, z).T + linear).T
    end = 1 + z * (first + z * (second + z * third))
    start = end + z * np.tensordot(WEIGHTS, points, 1)
    return points / start, end / start


def _with_impulse(multipliers: Array, factor: Array) -> Array:
    """From those at the last two points, the last one's with its impulse multiplied.

    A bound that is met just at T pushes with an impulse, so its multiplier there is inverse to the last cell's width.
    Plans keep it as if that width were the time scale, and so it holds on any mesh.
    """
    before = multipliers[:, 0]
    last = multipliers[:, 1]
    return np.where(last > before, before + factor * (last - before), last)


@lru_cache(maxsize=64)
def _code(conditions: Conditions, announced: int, paths: int) -> kernel.Code:
    """With the response to so many of the announced paths."""
    return kernel.Code(passes.unrolled_for(conditions, announced), riccati.unrolled_for(conditions, announced, paths))


class Solution(NamedTuple):
    plans: Radau
    sizes: Array  # of their values, by cell and column
    pull: Array  # by cell, the residual that is due to a proximal term
    corners: Corners


class Batch:
    """The iterate of these players, from a `guess` whose costates are set. Its own columns are the multipliers.

    Arrays `by_player` are in the problem's order. `map` may run parts of the blocks on threads.
    """

    def __init__(self, problem: Problem, guess: Radau, map: Map | None = None) -> None:
        self.problem = problem
        self.guess = guess
        self.columns = Columns.of(problem)
        conditions = conditions_of(problem)
        self.shape = conditions.shape
        self._announced = problem.announced.values.shape[1]

        counts = guess.counts - 1
        order = np.argsort(counts, kind="stable")
        self.players = order.take(np.arange(len(order) + -len(order) % WIDTH), mode="clip").reshape(-1, WIDTH)
        self._places = np.argsort(order)
        longest = counts[self.players[:, -1]]
        first_cells = offsets(longest)
        block = np.repeat(np.arange(len(longest)), longest)
        owner = self.players[block]
        number = (np.arange(len(block)) - first_cells[block + 1])[:, None] + counts[owner]  # negative in the padding
        self.cells = guess.first[owner] + np.maximum(number, 0)
        self.is_real = number >= 0

        self._origin = np.where(problem.endowment == problem.limits[:, 0], problem.endowment, 0.0)
        self.blocks = at.Blocks(first_cells, self._constants(conditions.bounds), self._start(), self._status())
        self.points = self._points(owner)
        self._map = map or builtins.map
        self._parts = min(PARTS, 1 + len(block) // _CELLS_WORTH_A_THREAD, len(longest)) if map else 1
        self._rooms = [at.room_for(conditions, longest.max(), self._announced) for _ in range(self._parts)]
        self._no_output = vectors(0, 0, 0)
        arguments = self.shape, self.points, self.blocks, self._rooms[0], kernel.Code(0, 0), self._no_output
        self._kernel = entry_point(kernel.interior_point, kernel.TAKE_STEP, *arguments, first_cells)

    def __getitem__(self, row: int) -> Array:
        """A row of the status, by player."""
        return np.asarray(self.blocks.status)[:, row].ravel()[self._places]

    def __setitem__(self, row: int, by_player: Any) -> None:
        self.blocks.status[:, row] = by_player[self.players] if np.ndim(by_player) else by_player

    def run(self, task: int, out: Vectors | None = None) -> None:
        """Have the kernel do a task: a step for the blocks with an active player, and anything else for all."""
        chosen = np.flatnonzero(np.asarray(self.blocks.status)[:, at.ACTIVE].any(1) | (task != kernel.TAKE_STEP))
        out = self._no_output if out is None else out
        paths = self.shape.markets - self.shape.first_unknown if task == kernel.RESPOND else 0
        code = _code(conditions_of(self.problem), self._announced, paths)

        def run_part(blocks: Array) -> None:
            room = self._rooms.pop()  # the last to be used, which may still be in the cache
            self._kernel(task, self.shape, self.points, self.blocks, room, code, out, blocks)
            self._rooms.append(room)

        self.in_parts(run_part, chosen)

    def in_parts(self, function: Callable[[Array], Any], blocks: Array) -> list[Any]:
        """Apply a function to shares of the blocks. These do not depend on the threads, so nor do sums over them."""
        parts = self._parts
        return list(self._map(function, [blocks[part::parts].copy() for part in range(parts)]))

    def announce(self, paths: Array) -> None:
        """Set the unknown paths, which are by cell, point and path."""
        pack(paths, slice(None), self.cells, self.points.given, at.PATHS + self.shape.first_unknown)

    def solution(self) -> Solution:
        """The plans, and what the kernel says of them."""
        shape = self.shape
        columns = self.columns
        guess = self.guess
        parts = Description.of(shape)
        out = vectors(len(self.cells), POINTS, parts.slopes.stop)
        self[at.RESTING] = self[at.MU] ** BARRIER.resting
        self.run(kernel.DESCRIBE, out)

        y = np.empty((len(guess.t), POINTS, self._stored))
        unpack(y, columns.solution, self.cells, self.points.values)
        unpack(y, columns.paths, self.cells, self.points.given, at.PATHS)
        unpack(y, columns.all_slopes, self.cells, out, parts.slopes.start)
        unpack(y, columns.own, self.cells, self.points.duals, shape.edges)
        bounds = slice(columns.own.start, columns.own.start + shape.inequalities - shape.edges)
        share = guess.width[guess.last - 1] / time_scales(self.problem)
        y[guess.last - 1, -1, bounds] = _with_impulse(y[guess.last - 1, -2:, bounds], share[:, None])
        y[guess.last] = y[guess.last - 1, -1:]
        if self._origin.any():
            y[..., columns.holdings] += self._origin[guess.owner, None]

        described = np.empty((len(y), POINTS, parts.slopes.start))
        unpack(described, slice(None), self.cells, out)
        described[guess.last] = described[guess.last - 1]
        sizes, pull, fragility, margins, sides = (described[..., part] for part in parts[:-1])
        weights = np.zeros_like(margins)
        weights[..., shape.inequalities - shape.edges :] = y[..., bounds.stop :: 2]  # each kink's first multiplier
        found = Corners(margins, sides, weights, fragility[..., 0], conditions_of(self.problem).is_of_holdings)
        return Solution(guess.with_states(y), sizes[:, 1], np.maximum.reduce(pull[..., 0].T), found)

    def by_cell(self, packed: Vectors, cells: Array | slice = slice(None)) -> Array:
        """From an array by packed cell, one by these cells of the plans. A plan's last stands for the one before it."""
        rows, lanes = self._positions
        return np.asarray(packed)[rows[cells], ..., lanes[cells]]

    @cached_property
    def _positions(self) -> tuple[Array, Array]:
        guess = self.guess
        blocks, lanes = np.divmod(self._places[guess.owner], WIDTH)
        to_end = np.maximum(guess.last[guess.owner] - np.arange(len(lanes)), 1)
        return self.blocks.first_cells[blocks + 1] - to_end, lanes

    def _by_block(self, rows: Array) -> Vectors:
        """From an array by player."""
        packed = vectors(len(self.players), *rows.shape[1:])
        packed[...] = np.moveaxis(rows[self.players], 1, -1)
        return packed

    def _constants(self, bounds: tuple[tuple[int, int], ...]) -> Vectors:
        problem = self.problem
        rate, *parameters = problem.constants[0], *problem.constants[1 + 2 * self.shape.controls :]
        origin = np.pad(self._origin, ((0, 0), (0, self.shape.controls)))
        levels = [bounds_of(problem)[variable, side] - origin[:, variable] for variable, side in bounds]
        return self._by_block(np.column_stack([np.broadcast_to(x, len(problem)) for x in (rate, *parameters, *levels)]))

    @np.errstate(all="ignore")
    def _start(self) -> Vectors:
        """One who starts with nothing of a holding measures it against the others, or else against 1."""
        problem = self.problem
        time = time_scales(problem)[:, None]
        idle = np.zeros((self.shape.controls, len(problem)))
        rates = problem.hamiltonian.evaluate("motion", *problem.endowment.T, *idle, *problem.given(problem.start)).T
        flows = np.abs(problem.endowment) / time + np.nan_to_num(np.abs(rates), posinf=0)
        largest = flows.max(1, keepdims=True)
        flows = np.where(flows > 0, flows, np.where(largest > 0, largest, 1 / time))
        return self._by_block(np.stack([problem.endowment - self._origin, self._origin, flows], axis=1))

    def _status(self) -> Vectors:
        status = np.zeros((len(self.problem), at.STATUS_ROWS))
        status[:, at.TIME_SCALE] = time_scales(self.problem)
        status[:, at.RECENTRE] = 1
        status[:, at.LONGEST] = STEP.reserve
        return self._by_block(status)

    @property
    def _stored(self) -> int:
        """The columns of a plan. An edge's multiplier follows from its margin, and is not kept."""
        return self.columns.own.start + self.shape.inequalities + 2 * self.shape.kinks - self.shape.edges

    def _points(self, owner: Array) -> at.Points:
        shape = self.shape
        points = at.points_for(shape, len(self.cells), self._announced)
        y = self.guess.y
        pack(y, self.columns.solution, self.cells, points.values)
        pack(y, self.columns.controls, self.cells, points.centres)
        if self._origin.any():
            points.values[:, : shape.holdings] -= np.moveaxis(self._origin[owner], 1, -1).repeat(POINTS, axis=0)
        if type(self.guess) is Radau and y.shape[2] == self._stored:
            pack(y, self.columns.own, self.cells, points.duals, shape.edges)
            ends = POINTS * self.blocks.first_cells[1:, None] - [2, 1]
            bounds = slice(shape.edges, shape.inequalities)
            share = (self.guess.width[self.guess.last - 1] / time_scales(self.problem))[self.players]
            points.duals[ends[:, 1], bounds] = _with_impulse(points.duals[ends, bounds], 1 / share[:, None])
        else:
            points.duals[:, shape.inequalities :] = 0.5
        self._fill_given(points.given, owner)
        return points

    def _fill_given(self, packed: Vectors, owner: Array) -> None:
        problem = self.problem
        times = self.guess.times(problem)
        pack(times[..., None], slice(None), self.cells, packed, at.TIME)
        pack(self.guess.paths_seen(problem), slice(None), self.cells, packed, at.PATHS)
        given = np.asarray(packed).reshape(len(self.cells), POINTS, -1, WIDTH)
        width = self.guess.width[self.cells]
        factors, decay = discount_factors(np.broadcast_to(problem.constants[0], len(problem))[owner] * width)
        given[:, :, at.CELL_WIDTH] = width[:, None]
        given[:, :, at.DECAY] = decay[:, None]
        given[:, :, at.WEIGHT] = (WEIGHTS[:, None, None] * factors * width).swapaxes(0, 1)
        given[:, :, at.HOLDING_WEIGHT] = given[:, :, at.WEIGHT]
        given[:, :, at.IMPORTANCE] = problem.ending.importance(given[:, :, at.TIME]) * self.is_real[:, None]

        # φ counts as part of the last point, where the holdings also last through the extension of a singular horizon.
        last = self.blocks.first_cells[1:] - 1
        given[last, -1, at.HOLDING_WEIGHT] += problem.ending.extension * decay[last]
        given[last, -1, at.TERMINAL] = decay[last] / given[last, -1, at.HOLDING_WEIGHT]
