"""Players' plans, packed into blocks of vectors for the kernel, and unpacked again."""

import builtins
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from abm.control.batched.linking import entry_point
from abm.control.batched.vectors import WIDTH, Vectors, vectors
from abm.control.interior_point import kernel
from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import bounds_of, conditions_of
from abm.control.interior_point.options import SIZES
from abm.control.problem import Problem
from abm.control.radau import Columns, Radau
from abm.control.radau_rule import INTEGRAL, POINTS, WEIGHTS
from abm.control.trajectories import Array, offsets

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

PARTS = 8  # the most into which the blocks are parted for threads
_CELLS_WORTH_A_THREAD = 1000  # of blocks: a few milliseconds
_ADJOINT = INTEGRAL.T * WEIGHTS / WEIGHTS[:, None]  # the rule that the costates obey


def time_scales(problem: Problem) -> Array:
    """By player, the time θ over which a flow is compared with a stock."""
    rate = np.abs(np.broadcast_to(problem.constants[0], len(problem)))
    return SIZES.time_share / np.maximum(rate, 1 / problem.ending.span)


def discount_factors(z: Array) -> tuple[Array, Array]:
    """For z = ρ h, the discount from a cell's start to each point (first axis), and to its end.

    They solve d' = -ρ d by the costates' own rule, d = (I - z Â)⁻¹ d_end. A constant costate is then exact on any cell.
    """
    _, first, second, third = np.poly(_ADJOINT)  # det(I - z Â) by rising power
    linear = _ADJOINT.sum(1) + first
    square = _ADJOINT @ linear + second
    points = 1 + z * (np.multiply.outer(square, z).T + linear).T
    end = 1 + z * (first + z * (second + z * third))
    start = end + z * np.tensordot(WEIGHTS, points, 1)
    return points / start, end / start


class Batch:
    """The iterate of these players, from a `guess` whose costates are set. Its own columns are μ and the multipliers.

    Arrays `by_player` are in the problem's order. `map` may run parts of the blocks on threads.
    """

    def __init__(self, problem: Problem, guess: Radau, map: Map | None = None) -> None:
        self.problem = problem
        self.guess = guess
        self.columns = Columns.of(problem)
        conditions = conditions_of(problem)
        self.shape = conditions.shape

        counts = guess.counts - 1
        order = np.argsort(counts, kind="stable")
        self.players = order.take(np.arange(len(order) + -len(order) % WIDTH), mode="clip").reshape(-1, WIDTH)
        self._places = np.argsort(order)
        longest = counts[self.players[:, -1]]
        first_cells = offsets(longest)
        block = np.repeat(np.arange(len(longest)), longest)
        owner = self.players[block]
        number = (np.arange(len(block)) - first_cells[block + 1])[:, None] + counts[owner]  # negative in the padding
        self._cells = guess.first[owner] + np.maximum(number, 0)
        self._is_real = number >= 0

        self._origin = np.where(problem.endowment == problem.limits[:, 0], problem.endowment, 0.0)
        self.blocks = at.Blocks(first_cells, self._constants(conditions.bounds), self._start(), self._status())
        self.points = self._points(owner)
        self._map = map or builtins.map
        parts = min(PARTS, 1 + len(block) // _CELLS_WORTH_A_THREAD, len(longest)) if map else 1
        self._rooms = [at.room_for(conditions, longest.max()) for _ in range(parts)]
        self._no_output = vectors(0, 0, 0)
        arguments = self.shape, self.points, self.blocks, *self._rooms[0], self._no_output, first_cells
        self._kernel = entry_point(kernel.interior_point, kernel.TAKE_STEP, *arguments)

    def __getitem__(self, row: int) -> Array:
        """A row of the status, by player."""
        return np.asarray(self.blocks.status)[:, row].ravel()[self._places]

    def __setitem__(self, row: int, by_player: Any) -> None:
        self.blocks.status[:, row] = by_player[self.players] if np.ndim(by_player) else by_player

    def run(self, task: int, out: Vectors | None = None) -> None:
        """Have the kernel do a task: a step for the blocks with an active player, and anything else for all."""
        chosen = np.flatnonzero(np.asarray(self.blocks.status)[:, at.ACTIVE].any(1) | (task != kernel.TAKE_STEP))
        out = self._no_output if out is None else out
        rooms = self._rooms.copy()

        def run_part(blocks: Array) -> None:
            self._kernel(task, self.shape, self.points, self.blocks, *rooms.pop(), out, blocks)

        self.in_parts(run_part, chosen)

    def in_parts(self, function: Callable[[Array], Any], blocks: Array) -> list[Any]:
        """Apply a function to shares of the blocks. These do not depend on the threads, so nor do sums over them."""
        parts = len(self._rooms)
        return list(self._map(function, [blocks[part::parts].copy() for part in range(parts)]))

    def announce(self, paths: Array) -> None:
        """On a shared mesh, set the unknown paths, which are by cell, point and path."""
        given = np.asarray(self.points.given).reshape(len(self.players), POINTS * len(paths), -1, WIDTH)
        unknown = slice(at.PATHS + self.shape.first_unknown, at.PATHS + self.shape.markets)
        given[:, :, unknown] = paths.reshape(POINTS * len(paths), -1, 1)

    def unpacked(self) -> tuple[Radau, Array, Array]:
        """The plans; the sizes of their values, by cell and column; and each cell's proximal residual."""
        count = self.columns.solution.stop
        slopes = self.columns.slopes
        out = vectors(len(self._cells), POINTS, count + slopes.stop - slopes.start + 1)
        self.run(kernel.DESCRIBE, out)

        guess = self.guess
        places = np.empty(len(guess.t), dtype=int)
        places[self._cells[self._is_real]] = np.flatnonzero(self._is_real)
        places[guess.last] = places[guess.last - 1]
        cell, lane = np.divmod(places, WIDTH)

        def by_cell(packed: Array) -> Array:
            return np.asarray(packed).reshape(len(self._cells), POINTS, -1, WIDTH)[cell, :, :, lane]

        owner = guess.owner
        mu = np.broadcast_to(self[at.MU][owner, None, None], (len(owner), POINTS, 1))
        paths = by_cell(self.points.given[:, at.PATHS : at.PATHS + self.shape.markets])
        described = by_cell(out)
        parts = by_cell(self.points.values), paths, described[..., count:-1], mu, by_cell(self.points.duals)
        y = np.concatenate(parts, axis=-1)
        if self._origin.any():
            y[..., self.columns.holdings] += self._origin[owner, None]
        y[guess.last] = y[guess.last - 1, -1:]
        return guess.with_states(y), described[:, 1, :count], described[..., -1].max(1)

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
        status[:, [at.RECENTRE, at.LONGEST]] = 1
        if self._has_multipliers():
            status[:, at.MU] = self.guess.y[self.guess.first, 0, self.columns.own.start]
        return self._by_block(status)

    def _has_multipliers(self) -> bool:
        pairs = self.shape.inequalities + 2 * self.shape.kinks
        return type(self.guess) is Radau and self.guess.y.shape[2] == self.columns.own.start + 1 + pairs

    def _points(self, owner: Array) -> at.Points:
        shape = self.shape
        count = self.columns.solution.stop
        pairs = shape.inequalities + 2 * shape.kinks
        widths = at.PATHS + self.problem.announced.values.shape[1], count, count, shape.controls, pairs, pairs
        points = at.Points(*(vectors(POINTS * len(self._cells), width) for width in widths))
        given, values, _, centres, _, duals = (
            np.asarray(x).reshape(len(self._cells), POINTS, x.shape[1], WIDTH) for x in points
        )
        y = np.moveaxis(self.guess.y.take(self._cells, 0), 1, -1)
        values[...] = y[:, :, :count]
        centres[...] = y[:, :, self.columns.controls]
        if self._origin.any():
            values[:, :, : shape.holdings] -= np.moveaxis(self._origin[owner], 1, -1)[:, None]
        if self._has_multipliers():
            duals[...] = y[:, :, self.columns.own.start + 1 :]
        else:
            duals[:, :, shape.inequalities :] = 0.5
        self._fill_given(given, owner)
        return points

    def _fill_given(self, given: Array, owner: Array) -> None:
        """`given` is by cell, point, column and lane."""
        problem = self.problem
        times = self.guess.times(problem)
        width = self.guess.width[self._cells]
        factors, decay = discount_factors(np.broadcast_to(problem.constants[0], len(problem))[owner] * width)
        given[:, :, at.CELL_WIDTH] = width[:, None]
        given[:, :, at.DECAY] = decay[:, None]
        given[:, :, at.WEIGHT] = (WEIGHTS[:, None, None] * factors * width).swapaxes(0, 1)
        given[:, :, at.HOLDING_WEIGHT] = given[:, :, at.WEIGHT]
        given[:, :, at.TIME] = times[self._cells].swapaxes(1, 2)
        given[:, :, at.IMPORTANCE] = problem.ending.importance(given[:, :, at.TIME]) * self._is_real[:, None]
        given[:, :, at.PATHS :] = np.moveaxis(problem.announced(times).take(self._cells, 0), 1, -1)

        # φ counts as part of the last point, where the holdings also last through the extension of a singular horizon.
        last = self.blocks.first_cells[1:] - 1
        given[last, -1, at.HOLDING_WEIGHT] += problem.ending.extension * decay[last]
        given[last, -1, at.TERMINAL] = decay[last] / given[last, -1, at.HOLDING_WEIGHT]
