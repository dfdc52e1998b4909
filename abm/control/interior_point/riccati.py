"""Newton's equations for a block of players: a Riccati sweep back over the cells, then one forwards.

On a cell of width h that begins at the holdings x₀, with (X, V, Q) the holdings, controls and costates at its points,

    maximise  Σⱼ wⱼ u(Xⱼ, Vⱼ) + β W(X₃)    subject to    Xⱼ = x₀ + h Σₗ Aⱼₗ f(Xₗ, Vₗ)

where w are the discounted weights of the quadrature, β is the discount over the cell, and W is the value of all later
cells. The constraints' multipliers are M = A⁻ᵀ w Q / h, and their sum is the gradient of this cell's value by x₀.

The constraints give dX in terms of the `columns` (dV, dx₀, 1). That leaves a small quadratic programme in dV, whose
Hessian is negative definite at a maximum. So no pivoting is needed, and every lane does the same work. For the
response to the announced paths there are further columns: a change of W's gradient, and of each path at each point.
"""

from typing import Any

import numpy as np

from abm.control.batched.lanes import inlined, routine
from abm.control.batched.unrolling import REGISTER, Argument, unrolled
from abm.control.batched.vectors import Vectors, select, spread
from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import Conditions, Shape
from abm.control.interior_point.layout import Cell, Model, Points, Work
from abm.control.interior_point.options import REGULARISATION, TINY
from abm.control.radau_rule import DERIVATIVE, INTEGRAL, POINTS

_MOST_UNROLLED = 8  # holdings, controls and paths together. The code, and the time to compile it, grow like the cube


@inlined
def add_row(target: Vectors, factor: Any, source: Vectors, first: int, stop: int) -> None:
    for column in range(first, stop):
        target[column] += factor * source[column]


@inlined
def _clear(rows: Vectors, columns: int) -> None:
    for r in range(len(rows)):
        for column in range(columns):
            rows[r, column] = 0.0


@routine
def solve_cell(shape: Shape, cell: Cell, work: Work, paths: int) -> None:
    """Carry the value back over the cell. Keep its response to so many unknown `paths`, or with none its feedback."""
    _eliminate(shape, cell, work, paths)
    if paths:
        _keep_response(shape, cell, work)
    else:
        _keep_feedback(shape, cell, work)


def unrolled_for(conditions: Conditions, announced: int, paths: int) -> int:
    """The address of `solve_cell` as straight-line code, which is several times as fast. 0 if it would be too long."""
    shape = conditions.shape
    if shape.holdings + shape.controls + paths > _MOST_UNROLLED:
        return 0
    room = at.room_for(conditions, 1, announced)

    def on_arrays(cell: Any) -> None:
        solve_cell(shape, cell, Work._make(np.empty(x.shape[:-1], dtype=object) for x in room.work), paths)

    patterns = {
        name: np.ones(x.shape[:-1], dtype=bool) & conditions.sparsity.get(name, True)
        for name, x in room.cell._asdict().items()
    }
    if not paths:  # so that more economies share the code
        patterns |= dict.fromkeys(["by_paths", "terms", "response"], np.ones(0, dtype=bool))
    return unrolled(f"riccati for {paths}", [on_arrays], {name: Argument(x) for name, x in patterns.items()}, REGISTER)


@routine
def _eliminate(shape: Shape, cell: Cell, work: Work, paths: int) -> None:
    """From the column of dx₀ on, `holdings` gets dX, `reduced` dV and the change of the gradient, and `pulls` dM."""
    n = shape.holdings
    controls = POINTS * shape.controls
    constant = controls + n
    columns = constant + 1 + (n + POINTS * paths if paths else 0)
    _linearise_motion(shape, cell, work, paths, columns)
    _factorise(work.motion)
    _solve(work.motion, work.holdings, columns)
    _linearise_gradient(shape, cell, work, paths, columns)

    reduced = work.reduced
    for r in range(constant):
        for s in range(POINTS * n):
            add_row(reduced[r], work.holdings[s, r], work.pulls[s], r, columns)
    cell.indefinite[0] = maximise_quadratic(reduced, controls, constant, columns, work.scratch[1])

    for s in range(POINTS * n):
        for r in range(controls):
            add_row(work.holdings[s], work.holdings[s, r], reduced[r], controls, columns)
            add_row(work.pulls[s], work.pulls[s, r], reduced[r], controls, columns)
    _solve_transposed(work.motion, work.pulls, controls, constant + 1)

    multipliers = work.scratch[0]
    for r in range(n):
        for s in range(n):
            cell.value[r, s] = reduced[controls + min(r, s), controls + max(r, s)]
        cell.value[r, n] = reduced[controls + r, constant]
        for j in range(POINTS):
            cell.value[r, n] += multipliers[n * j + r]


@routine
def _linearise_motion(shape: Shape, cell: Cell, work: Work, paths: int, columns: int) -> None:
    """(I - h A f_x) dX = dx₀ + h A f_v dV + residual, as `motion` and its right-hand sides `holdings`."""
    n = shape.holdings
    m = shape.controls
    constant = POINTS * m + n
    width = cell.given[0, at.CELL_WIDTH]
    _clear(work.holdings, columns)
    for j in range(POINTS):
        for r in range(n):
            row = n * j + r
            right = work.holdings[row]
            residual = cell.begin[r] - cell.values[j, r]
            for l in range(POINTS):
                weight = width * INTEGRAL[j, l]
                slopes = cell.rate_slopes[l, r]
                residual += weight * cell.rates[l, r]
                for s in range(n):
                    work.motion[row, n * l + s] = -weight * slopes[s]
                for s in range(m):
                    right[m * l + s] = weight * slopes[n + s]
                for path in range(paths):
                    by_path = cell.by_paths[l, shape.first_unknown + path, n + m + r]
                    right[constant + 1 + n + paths * l + path] = weight * by_path
            work.motion[row, row] += 1.0
            right[POINTS * m + r] = 1.0
            right[constant] = residual


@routine
def _linearise_gradient(shape: Shape, cell: Cell, work: Work, paths: int, columns: int) -> None:
    """The Lagrangian's gradient after the step, by X in `pulls` and by V in `reduced`. M is left in `scratch`."""
    n = shape.holdings
    m = shape.controls
    constant = POINTS * m + n
    multipliers = work.scratch[0]
    over_width = 1.0 / cell.given[0, at.CELL_WIDTH]
    _clear(work.pulls, columns)
    _clear(work.reduced, columns)
    for j in range(POINTS):
        given = cell.given[j]
        hessian = cell.hessian[j]
        for r in range(n + m):
            is_holding = r < n
            pull = work.pulls[n * j + r] if is_holding else work.reduced[m * j + r - n]
            weight = given[at.HOLDING_WEIGHT if is_holding else at.WEIGHT]
            for s in range(n):
                add_row(pull, weight * hessian[r, s], work.holdings[n * j + s], 0, columns)
            for s in range(m):
                pull[m * j + s] += given[at.WEIGHT] * hessian[r, n + s]
            pull[constant] += weight * cell.gradient[j, r]
            for path in range(paths):
                pull[constant + 1 + n + paths * j + path] += weight * cell.by_paths[j, shape.first_unknown + path, r]
        for r in range(n):
            multiplier = spread(0.0)
            for l in range(POINTS):
                multiplier += DERIVATIVE[l, j] * cell.given[l, at.WEIGHT] * cell.values[l, n + m + r]
            multipliers[n * j + r] = multiplier * over_width
            work.pulls[n * j + r, constant] -= multipliers[n * j + r]

    decay = cell.given[0, at.DECAY]
    end = n * (POINTS - 1)
    for r in range(n):
        pull = work.pulls[end + r]
        for s in range(n):
            add_row(pull, decay * cell.value[r, s], work.holdings[end + s], 0, columns)
        pull[constant] += decay * cell.value[r, n]
        if paths:
            pull[constant + 1 + r] += decay


@routine
def maximise_quadratic(matrix: Vectors, unknowns: int, rows: int, columns: int, diagonal: Vectors) -> Any:
    """Symmetric elimination of the first `unknowns` of a quadratic form, of which the upper triangle is given.

    Their rows then hold the maximiser by each later column, and later rows hold the Schur complement. The result is
    positive where a pivot has the wrong sign.
    """
    indefinite = spread(0.0)
    for r in range(unknowns):
        diagonal[r] = abs(matrix[r, r])
    for r in range(unknowns):
        indefinite = select(matrix[r, r] > REGULARISATION.wrong_pivot * diagonal[r], 1.0, indefinite)
        least = REGULARISATION.least_pivot * diagonal[r] + TINY * TINY
        matrix[r, r] = 1.0 / select(least > abs(matrix[r, r]), least, abs(matrix[r, r]))
        for s in range(r + 1, rows):
            add_row(matrix[s], matrix[r, s] * matrix[r, r], matrix[r], s, columns)
    for r in range(unknowns - 1, -1, -1):
        for s in range(r + 1, unknowns):
            add_row(matrix[r], matrix[r, s], matrix[s], unknowns, columns)
        for column in range(unknowns, columns):
            matrix[r, column] *= matrix[r, r]
    return indefinite


@routine
def _factorise(matrix: Vectors) -> None:
    """L U in place, with the reciprocals of the pivots on the diagonal."""
    size = len(matrix)
    for r in range(size):
        matrix[r, r] = 1.0 / matrix[r, r]
        for s in range(r + 1, size):
            matrix[s, r] *= matrix[r, r]
            add_row(matrix[s], -matrix[s, r], matrix[r], r + 1, size)


@routine
def _solve(factors: Vectors, right: Vectors, columns: int) -> None:
    size = len(factors)
    for r in range(size):
        for s in range(r):
            add_row(right[r], -factors[r, s], right[s], 0, columns)
    for r in range(size - 1, -1, -1):
        for s in range(r + 1, size):
            add_row(right[r], -factors[r, s], right[s], 0, columns)
        for column in range(columns):
            right[r, column] *= factors[r, r]


@routine
def _solve_transposed(factors: Vectors, right: Vectors, first: int, stop: int) -> None:
    size = len(factors)
    for r in range(size):
        for s in range(r):
            add_row(right[r], -factors[s, r], right[s], first, stop)
        for column in range(first, stop):
            right[r, column] *= factors[r, r]
    for r in range(size - 1, -1, -1):
        for s in range(r + 1, size):
            add_row(right[r], -factors[s, r], right[s], first, stop)


@routine
def _keep_feedback(shape: Shape, cell: Cell, work: Work) -> None:
    """Keep the step of the cell's values, by (dx₀, 1)."""
    n = shape.holdings
    m = shape.controls
    controls = POINTS * m
    for j in range(POINTS):
        feedback = cell.feedback[j]
        scale = cell.given[0, at.CELL_WIDTH] / cell.given[j, at.WEIGHT]
        for column in range(n + 1):
            for r in range(n):
                feedback[r, column] = work.holdings[n * j + r, controls + column]
                costate = spread(0.0)
                for l in range(POINTS):
                    costate += INTEGRAL[l, j] * work.pulls[n * l + r, controls + column]
                feedback[n + m + r, column] = scale * costate
            for r in range(m):
                feedback[n + r, column] = work.reduced[m * j + r, controls + column]


@routine
def _keep_response(shape: Shape, cell: Cell, work: Work) -> None:
    """The cell's part of `Responses`, which describes the rows and the columns."""
    n = shape.holdings
    m = shape.controls
    paths = shape.markets - shape.first_unknown
    controls = POINTS * m
    out = cell.response
    columns = out.shape[1]
    stop = controls + columns
    for r in range(n):
        for column in range(columns):
            out[r, column] = work.holdings[n * (POINTS - 1) + r, controls + column]
            out[n + r, column] = work.reduced[controls + r, controls + column]
    for j in range(POINTS):
        for path in range(paths):
            term = cell.terms[j, shape.first_unknown + path]
            row = out[2 * n + paths * j + path]
            for column in range(columns):
                row[column] = 0.0
            row[n] = term[0]
            for r in range(n + m):
                moves = work.holdings[n * j + r] if r < n else work.reduced[m * j + r - n]
                add_row(row, term[1 + r], moves[controls:stop], 0, columns)
            for other in range(paths):
                row[2 * n + 1 + paths * j + other] += term[1 + n + m + shape.first_unknown + other]


@routine
def sweep_forwards(shape: Shape, points: Points, model: Model) -> None:
    """The step at every point. The endowment does not move, and nor does the padding before it."""
    n = shape.holdings
    for j in range(len(points.values)):
        before = j - j % POINTS - 1
        is_real = points.given[j, at.IMPORTANCE] > 0.0
        for r in range(model.steps.shape[1]):
            step = model.feedback[j, r, n]
            for s in range(n if before >= 0 else 0):
                step += model.feedback[j, r, s] * model.steps[before, s]
            model.steps[j, r] = select(is_real, step, 0.0)
