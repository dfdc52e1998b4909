"""The compiled entry to the interior-point method: one task, for each active block of players.

It only sets the order of the work, and serves every economy. The work at a point is in `passes`, and that at a cell
in `riccati`.
"""

from math import isnan, sqrt
from typing import Any, NamedTuple

from abm.control.batched.lanes import inlined, perform, routine
from abm.control.batched.unrolling import call_unrolled
from abm.control.batched.vectors import Vectors, anywhere, select, spread
from abm.control.interior_point import layout as at
from abm.control.interior_point import passes, riccati
from abm.control.interior_point.conditions import OPTIMALITY, SENSITIVITY, Shape
from abm.control.interior_point.crossings import spread_kinks
from abm.control.interior_point.layout import Block, Blocks, Cell, Points, Room
from abm.control.interior_point.options import SIZES, STEP, TINY
from abm.control.radau_rule import POINTS

# TAKE_STEP moves the iterate. RESPOND writes each cell's `Responses`. DESCRIBE writes each point's `Description`.
TAKE_STEP, RESPOND, DESCRIBE = range(3)


class Code(NamedTuple):
    """The addresses that `unrolled_for` gives in each of these modules."""

    passes: int
    riccati: int


def interior_point(
    task: int, shape: Shape, everybody: Points, blocks: Blocks, room: Room, code: Code, out: Vectors, chosen: Any
) -> None:
    """`out` is by cell."""
    for turn in range(len(chosen)):
        number = chosen[turn]
        first = blocks.first_cells[number]
        stop = blocks.first_cells[number + 1]
        points = _part(everybody, POINTS * first, POINTS * stop)
        status = blocks.status[number]
        block = Block(points, room.model, out[first:stop], blocks.start[number], status, room.recent, room.memory)
        for r in range(blocks.constants.shape[1]):
            room.memory[shape.first_constant + r] = blocks.constants[number, r]
        count = len(points.values)

        _linearise(shape, block, code)
        for j in range(0 if task == TAKE_STEP else count):
            _call(shape, block, code, j, SENSITIVITY, passes.DESCRIBE if task == DESCRIBE else passes.READ_SENSITIVITY)
        if task != DESCRIBE:
            _sweep_back(shape, block, room, code, shape.markets - shape.first_unknown if task == RESPOND else 0)
        if task == TAKE_STEP:
            riccati.sweep_forwards(shape, points, room.model)
            _apply(code, passes.MEASURE_STEP, 0, count, block)
            _apply(code, passes.CHOOSE_LENGTH, 0, 1, block)
            _apply(code, passes.ADVANCE, 0, count, block)


@inlined
def _apply(code: Code, which: int, first: int, stop: int, block: Block) -> None:
    """One of the passes, over these points."""
    call_unrolled(code.passes, which, first, stop, block)


@inlined
def _call(shape: Shape, block: Block, code: Code, j: int, task: int, reading: int) -> None:
    """Have the economy's function work on one point."""
    _apply(code, passes.HAND_OVER, j, j + 1, block)
    perform(shape.address, task, block.memory.data)
    _apply(code, reading, j, j + 1, block)


@routine
def _part(points: Any, first: int, stop: int) -> Points:
    given, values, moves, centres, slacks, duals, widths, shifts = points
    return Points(
        given[first:stop],
        values[first:stop],
        moves[first:stop],
        centres[first:stop],
        slacks[first:stop],
        duals[first:stop],
        widths[first:stop],
        shifts[first:stop],
    )


@routine
def _linearise(shape: Shape, block: Block, code: Code) -> None:
    """Newton's model of the block, with its corners condensed."""
    count = len(block.points.values)
    while True:
        _evaluate(shape, block, code)
        if not anywhere(block.status[at.RECENTRE] > 0.0):
            break
        spread_kinks(shape, block)
        _apply(code, passes.RECENTRE, 0, count, block)
        block.status[at.RECENTRE] = 0.0
        if shape.kinks == 0:  # or else their weights have changed the model
            break
    _apply(code, passes.CONDENSE, 0, count, block)


@routine
def _evaluate(shape: Shape, block: Block, code: Code) -> None:
    """The optimality conditions and the sizes. A player who has left the formulas' domain takes back half its move."""
    points = block.points
    status = block.status
    count = len(points.values)
    for _ in range(STEP.most_retreats):
        for j in range(count):
            for _ in range(STEP.most_retreats):
                _call(shape, block, code, j, OPTIMALITY, passes.READ_OPTIMALITY)
                if not _cross_edges(shape.edges, points.values[j], block.model.margins[j], block.model.normals[j]):
                    break
        _apply(code, passes.BEGIN, 0, 1, block)
        _apply(code, passes.MEASURE_SIZES, 0, count, block)
        is_outside = isnan(0.0 * status[at.UNDEFINED]) & (status[at.ACTIVE] > 0.0) & (status[at.LENGTH] > 0.0)
        if not anywhere(is_outside):
            break
        for j in range(count):
            for r in range(points.values.shape[1]):
                back = select(is_outside, 0.5 * points.moves[j, r], 0.0)
                points.values[j, r] -= back
                points.moves[j, r] -= back


@routine
def _cross_edges(edges: int, values: Vectors, margins: Vectors, normals: Vectors) -> bool:
    """Move a point back over the first edge that it is beyond, by the least relative change. False if it is inside."""
    held = normals.shape[1]
    for edge in range(edges):
        is_beyond = margins[edge] <= 0.0
        if anywhere(is_beyond):
            least = spread(0.0)
            for r in range(held):
                least += SIZES.least_entry * abs(values[r])
            least = select(least > 0.0, least, SIZES.least_entry)
            steepness = spread(TINY)
            for r in range(held):
                reach = normals[edge, r] * (abs(values[r]) + least)
                steepness += reach * reach
            rise = select(margins[edge] < 0.0, -STEP.entry * margins[edge], sqrt(steepness))
            for r in range(held):
                size = abs(values[r]) + least
                values[r] += select(is_beyond, rise / steepness * normals[edge, r] * size * size, 0.0)
            return True
    return False


@routine
def _sweep_back(shape: Shape, block: Block, room: Room, code: Code, paths: int) -> None:
    """The Riccati recursion, with the response to so many `paths`."""
    for r in range(shape.holdings):  # nothing follows the last cell: φ is part of its last point
        for s in range(shape.holdings + 1):
            room.cell.value[r, s] = 0.0
    block.status[at.INDEFINITE] = 0.0
    for number in range(len(block.points.values) // POINTS - 1, -1, -1):
        cell = _cell(block, room.cell, number)
        if code.riccati:
            call_unrolled(code.riccati, 0, 0, 1, cell)
        else:
            riccati.solve_cell(shape, cell, room.work, paths)
        block.status[at.INDEFINITE] += select(cell.given[0, at.IMPORTANCE] > 0.0, cell.indefinite[0], 0.0)


@inlined
def _cell(block: Block, own: Cell, number: int) -> Cell:
    """With the arrays of `own` that belong to no point."""
    points = block.points
    model = block.model
    first = POINTS * number
    before = max(first - 1, 0)
    has_past = points.given[before, at.IMPORTANCE] * first > 0.0
    for r in range(len(own.begin)):
        own.begin[r] = select(has_past, points.values[before, r], block.start[at.ENDOWMENT, r])
    stop = first + POINTS
    return Cell(
        points.given[first:stop],
        points.values[first:stop],
        model.gradient[first:stop],
        model.rates[first:stop],
        model.rate_slopes[first:stop],
        model.hessian[first:stop],
        model.feedback[first:stop],
        model.by_paths[first:stop],
        model.terms[first:stop],
        block.out[number],
        own.begin,
        own.value,
        own.indefinite,
    )
