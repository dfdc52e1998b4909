"""The compiled entry to the interior-point method: one task, for each active block of players."""

from math import inf, isnan
from typing import Any

from abm.control.batched.lanes import inlined, routine
from abm.control.batched.unrolling import call_unrolled
from abm.control.batched.vectors import Vectors, anywhere, select, spread
from abm.control.interior_point import barrier, evaluation, riccati
from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import Shape
from abm.control.interior_point.layout import Blocks, Cell, Model, Points, Room, Work
from abm.control.interior_point.options import REGULARISATION, SIZES, STEP
from abm.control.interior_point.riccati import add_row
from abm.control.radau_rule import POINTS

# TAKE_STEP moves the iterate. RESPOND writes each cell's `Responses`. DESCRIBE writes each cell's sizes and slopes.
TAKE_STEP, RESPOND, DESCRIBE = range(3)


def interior_point(
    task: int, shape: Shape, everybody: Points, blocks: Blocks, room: Room, unrolled: int, out: Vectors, chosen: Any
) -> None:
    """`unrolled` is from `riccati.unrolled_for`."""
    model, _, work, memory = room
    paths = shape.markets - shape.first_unknown if task == RESPOND else 0
    for turn in range(len(chosen)):
        block = chosen[turn]
        status = blocks.status[block]
        start = blocks.start[block]
        first_cell = blocks.first_cells[block]
        cells = blocks.first_cells[block + 1] - first_cell
        points = _part(everybody, POINTS * first_cell, POINTS * (first_cell + cells))
        for r in range(blocks.constants.shape[1]):
            memory[shape.first_constant + r] = blocks.constants[block, r]
        _linearise(shape, points, start, status, room)

        for r in range(shape.holdings):  # nothing follows the last cell: φ is part of its last point
            for s in range(shape.holdings + 1):
                room.cell.value[r, s] = 0.0
        status[at.INDEFINITE] = 0.0
        for own in range(cells - 1, -1, -1):
            first = POINTS * own
            cell = _cell(points, start, room, first, out[first_cell + own])
            for j in range(0 if task == TAKE_STEP else POINTS):
                evaluation.differentiate(
                    shape, points, start, model, first + j, memory, cell.by_paths[j], cell.terms[j]
                )
            if task == DESCRIBE:
                _describe(shape, points, status[at.RESTING], model, cell, work, first, out[first_cell + own])
                continue
            if unrolled:
                call_unrolled(unrolled, cell)
            else:
                riccati.solve_cell(shape, cell, work, paths)
            status[at.INDEFINITE] += select(points.given[first, at.IMPORTANCE] > 0.0, cell.indefinite[0], 0.0)
        if task == TAKE_STEP:
            riccati.sweep_forwards(shape, points, model)
            _advance(shape, points, status, model)


@inlined
def _cell(points: Points, start: Vectors, room: Room, first: int, response: Vectors) -> Cell:
    """The one whose first point is `first`."""
    model, own, _, _ = room
    before = max(first - 1, 0)
    has_past = points.given[before, at.IMPORTANCE] * first > 0.0
    for r in range(len(own.begin)):
        own.begin[r] = select(has_past, points.values[before, r], start[at.ENDOWMENT, r])
    stop = first + POINTS
    return Cell(
        points.given[first:stop],
        points.values[first:stop],
        model.gradient[first:stop],
        model.rates[first:stop],
        model.rate_slopes[first:stop],
        model.hessian[first:stop],
        model.feedback[first:stop],
        response,
        own.by_paths,
        own.terms,
        own.begin,
        own.value,
        own.indefinite,
    )


@routine
def _part(points: Any, first: int, stop: int) -> Points:
    given, values, moves, centres, slacks, duals = points
    return Points(
        given[first:stop],
        values[first:stop],
        moves[first:stop],
        centres[first:stop],
        slacks[first:stop],
        duals[first:stop],
    )


@routine
def _linearise(shape: Shape, points: Points, start: Vectors, status: Vectors, room: Room) -> None:
    model, _, work, memory = room
    while True:
        evaluation.evaluate(shape, points, start, status, model, memory)
        evaluation.measure(shape, points, start, status[at.TIME_SCALE], model, work.scratch)
        barrier.set_units(shape, points, status, model)
        if not anywhere(status[at.RECENTRE] > 0.0):
            break
        barrier.recentre(shape, points, status, model)
        status[at.RECENTRE] = 0.0
        if shape.kinks == 0:  # or else their weights have changed the model
            break
    barrier.condense(shape, points, status, model)


@routine
def _advance(shape: Shape, points: Points, status: Vectors, model: Model) -> None:
    """Measure Newton's step, and take as much of it as is safe."""
    n = shape.holdings
    count = points.values.shape[1]
    size = spread(0.0)
    along = spread(0.0)
    taken = spread(0.0)
    for j in range(len(points.values)):
        for r in range(count):
            scale = model.sizes[j, r]
            if n <= r < n + shape.controls:  # an error in the costates moves a flat control far, and little is lost
                scale = max(scale, REGULARISATION.step_leeway * model.worth[j, r - n] / abs(model.hessian[j, r, r]))
            weight = points.given[j, at.IMPORTANCE] / scale
            new = weight * model.steps[j, r]
            old = weight * points.moves[j, r]
            size = max(size, abs(new))
            along += new * old
            taken += old * old
    status[at.SIZE] = select(isnan(along), inf, size)
    is_reversal = -along > STEP.reversal * taken
    status[at.LONGEST] = select(is_reversal, 0.5 * status[at.LONGEST], min(2.0 * status[at.LONGEST], STEP.reserve))

    length = barrier.fraction_to_boundary(shape, points, status, model)
    is_refused = (length < status[at.SHORTEST]) | (status[at.INDEFINITE] > 0.0) | (status[at.ACTIVE] <= 0.0)
    length = select(is_refused | isnan(along), 0.0, min(length, status[at.LONGEST]))
    status[at.LENGTH] = length
    for j in range(len(points.values)):
        for r in range(count):
            points.moves[j, r] = select(length > 0.0, length * model.steps[j, r], 0.0)
            points.values[j, r] += points.moves[j, r]
    barrier.advance_pairs(shape, points, model, length)


@routine
def _describe(
    shape: Shape, points: Points, resting: Any, model: Model, cell: Cell, work: Work, first: int, out: Vectors
) -> None:
    """By point: the values' sizes; the proximal residual; the `Corners`; and the slopes by the paths.

    A slope is the response to a change so brief that later costates stay as they are. In its time τ the holdings move
    by τ times their rates. That is enough for one that rests on a bound to push back, by way of its own costate.
    """
    n = shape.holdings
    m = shape.controls
    columns = m + shape.markets
    corners = shape.inequalities + shape.kinks - shape.edges
    first_margin = 2 * n + m + 1
    first_slope = first_margin + 2 * corners
    brief = SIZES.brief * points.given[first, at.CELL_WIDTH]
    for j in range(POINTS):
        point = first + j
        hessian = model.hessian[point]
        for r in range(2 * n + m):
            out[j, r] = model.sizes[point, r]
        residual = spread(0.0)
        for r in range(m):
            worth = model.worth[point, r]
            added = model.added[point, r]
            curvature = max(abs(hessian[n + r, n + r]) - added, REGULARISATION.reported_floor * worth / out[j, n + r])
            out[j, n + r] = max(out[j, n + r], REGULARISATION.mesh_leeway * worth / curvature)
            residual = max(residual, added * abs(points.values[point, n + r] - points.centres[point, r]) / worth)
        out[j, 2 * n + m] = residual
        for r in range(corners):
            margin = model.margins[point, shape.edges + r]
            rounded = resting * model.margin_sizes[point, shape.edges + r]
            out[j, first_margin + r] = margin
            out[j, first_margin + corners + r] = select(margin > rounded, 1.0, select(margin < -rounded, -1.0, 0.0))
        for r in range(n):
            for column in range(columns):
                by_path = cell.by_paths[j, max(column - m, 0), n + m + r]
                work.holdings[r, column] = brief * (model.rate_slopes[point, r, n + column] if column < m else by_path)
        for r in range(n + m):
            pull = work.pulls[r] if r < n else work.reduced[r - n]
            for column in range(columns):
                pull[column] = hessian[r, n + column] if column < m else cell.by_paths[j, column - m, r]
            for s in range(n):
                add_row(pull, hessian[r, s], work.holdings[s], 0, columns)
        for r in range(m):
            for s in range(n):
                add_row(work.reduced[r], work.holdings[s, r], work.pulls[s], r, columns)
        riccati.maximise_quadratic(work.reduced, m, m, columns, work.scratch[1])
        for path in range(shape.markets):
            for r in range(m):
                out[j, first_slope + shape.markets * r + path] = work.reduced[r, m + path]
            for r in range(n):
                push = work.pulls[r, m + path]
                for s in range(m):
                    push += work.pulls[r, s] * work.reduced[s, m + path]
                out[j, first_slope + shape.markets * (m + r) + path] = brief * push
