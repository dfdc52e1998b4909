"""The compiled entry to the interior-point method: one task, for each active block of players."""

from math import inf, isnan
from typing import Any

from abm.control.batched.lanes import routine
from abm.control.batched.vectors import Vectors, anywhere, select, spread
from abm.control.interior_point import barrier, evaluation, riccati
from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import Shape
from abm.control.interior_point.layout import Blocks, Cell, Model, Points
from abm.control.interior_point.options import REGULARISATION, SIZES, STEP
from abm.control.interior_point.riccati import add_row
from abm.control.radau_rule import POINTS

# TAKE_STEP moves the iterate. RESPOND writes each cell's `Responses`. DESCRIBE writes each cell's sizes and slopes.
TAKE_STEP, RESPOND, DESCRIBE = range(3)


def interior_point(
    task: int, shape: Shape, everybody: Points, blocks: Blocks, model: Model, cell: Cell, out: Vectors, chosen: Any
) -> None:
    paths = shape.markets - shape.first_unknown if task == RESPOND else 0
    for turn in range(len(chosen)):
        block = chosen[turn]
        status = blocks.status[block]
        start = blocks.start[block]
        first_cell = blocks.first_cells[block]
        cells = blocks.first_cells[block + 1] - first_cell
        points = _part(everybody, POINTS * first_cell, POINTS * (first_cell + cells))
        for r in range(blocks.constants.shape[1]):
            cell.memory[shape.first_constant + r] = blocks.constants[block, r]
        _linearise(shape, points, start, status, model, cell)

        for r in range(shape.holdings):  # nothing follows the last cell: φ is part of its last point
            for s in range(shape.holdings + 1):
                cell.value[r, s] = 0.0
        status[at.INDEFINITE] = 0.0
        for own in range(cells - 1, -1, -1):
            first = POINTS * own
            for j in range(0 if task == TAKE_STEP else POINTS):
                evaluation.differentiate(
                    shape, points, start, model, first + j, cell.memory, cell.by_paths[j], cell.terms[j]
                )
            if task == DESCRIBE:
                _describe(shape, points, model, cell, first, out[first_cell + own])
                continue
            indefinite = riccati.eliminate_cell(shape, points, start, model, cell, first, paths)
            status[at.INDEFINITE] += select(points.given[first, at.IMPORTANCE] > 0.0, indefinite, 0.0)
            if task == RESPOND:
                _respond(shape, cell, out[first_cell + own])
            else:
                riccati.keep_feedback(shape, points, model, cell, first)
        if task == TAKE_STEP:
            riccati.sweep_forwards(shape, points, model)
            _advance(shape, points, status, model)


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
def _linearise(shape: Shape, points: Points, start: Vectors, status: Vectors, model: Model, cell: Cell) -> None:
    while True:
        evaluation.evaluate(shape, points, start, status, model, cell.memory)
        evaluation.measure(shape, points, start, status[at.TIME_SCALE], model, cell)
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
    status[at.LONGEST] = select(is_reversal, 0.5 * status[at.LONGEST], min(2.0 * status[at.LONGEST], 1.0))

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
def _respond(shape: Shape, cell: Cell, out: Vectors) -> None:
    """The cell's part of `Responses`, which describes the rows and the columns."""
    n = shape.holdings
    m = shape.controls
    paths = shape.markets - shape.first_unknown
    controls = POINTS * m
    columns = out.shape[1]
    stop = controls + columns
    for r in range(n):
        for column in range(columns):
            out[r, column] = cell.holdings[n * (POINTS - 1) + r, controls + column]
            out[n + r, column] = cell.reduced[controls + r, controls + column]
    for j in range(POINTS):
        for path in range(paths):
            term = cell.terms[j, shape.first_unknown + path]
            row = out[2 * n + paths * j + path]
            for column in range(columns):
                row[column] = 0.0
            row[n] = term[0]
            for r in range(n + m):
                moves = cell.holdings[n * j + r] if r < n else cell.reduced[m * j + r - n]
                add_row(row, term[1 + r], moves[controls:stop], 0, columns)
            for other in range(paths):
                row[2 * n + 1 + paths * j + other] += term[1 + n + m + shape.first_unknown + other]


@routine
def _describe(shape: Shape, points: Points, model: Model, cell: Cell, first: int, out: Vectors) -> None:
    """By point: the values' sizes; each control's response to a brief change of each path; and the proximal residual.

    In so brief a time τ the costates stay as they are, and the holdings move by τ times their rates. That is enough
    for one that rests on a bound to push back.
    """
    n = shape.holdings
    m = shape.controls
    columns = m + shape.markets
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
        out[j, out.shape[1] - 1] = residual
        for r in range(n):
            for column in range(columns):
                by_path = cell.by_paths[j, max(column - m, 0), n + m + r]
                cell.holdings[r, column] = brief * (model.rate_slopes[point, r, n + column] if column < m else by_path)
        for r in range(n + m):
            pull = cell.pulls[r] if r < n else cell.reduced[r - n]
            for column in range(columns):
                pull[column] = hessian[r, n + column] if column < m else cell.by_paths[j, column - m, r]
            for s in range(n):
                add_row(pull, hessian[r, s], cell.holdings[s], 0, columns)
        for r in range(m):
            for s in range(n):
                add_row(cell.reduced[r], cell.holdings[s, r], cell.pulls[s], r, columns)
        riccati.maximise_quadratic(cell.reduced, m, m, columns, cell.scratch[1])
        for r in range(m):
            for path in range(shape.markets):
                out[j, 2 * n + m + shape.markets * r + path] = cell.reduced[r, m + path]
