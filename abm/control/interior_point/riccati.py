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

from abm.control.batched.lanes import inlined, routine
from abm.control.batched.vectors import Vectors, select, spread
from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import Shape
from abm.control.interior_point.layout import Cell, Model, Points
from abm.control.interior_point.options import REGULARISATION, TINY
from abm.control.radau_rule import DERIVATIVE, INTEGRAL, POINTS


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
def eliminate_cell(
    shape: Shape, points: Points, start: Vectors, model: Model, cell: Cell, first: int, paths: int
) -> Any:
    """Solve the cell whose first point is `first`, with the further columns for so many unknown `paths`.

    Afterwards, from the column of dx₀ on, `holdings` has dX, `reduced` has dV and then the change of the value's
    gradient, and `pulls` has dM. The result is positive in the lanes whose Hessian is not negative definite.
    """
    n = shape.holdings
    controls = POINTS * shape.controls
    constant = controls + n
    columns = constant + 1 + (n + POINTS * paths if paths else 0)
    _linearise_motion(shape, points, start, model, cell, first, paths, columns)
    _factorise(cell.motion)
    _solve(cell.motion, cell.holdings, columns)
    _linearise_gradient(shape, points, model, cell, first, paths, columns)

    reduced = cell.reduced
    for r in range(constant):
        for s in range(POINTS * n):
            add_row(reduced[r], cell.holdings[s, r], cell.pulls[s], r, columns)
    indefinite = maximise_quadratic(reduced, controls, constant, columns, cell.scratch[1])

    for s in range(POINTS * n):
        for r in range(controls):
            add_row(cell.holdings[s], cell.holdings[s, r], reduced[r], controls, columns)
            add_row(cell.pulls[s], cell.pulls[s, r], reduced[r], controls, columns)
    _solve_transposed(cell.motion, cell.pulls, controls, constant + 1)

    multipliers = cell.scratch[0]
    for r in range(n):
        for s in range(n):
            cell.value[r, s] = reduced[controls + min(r, s), controls + max(r, s)]
        cell.value[r, n] = reduced[controls + r, constant]
        for j in range(POINTS):
            cell.value[r, n] += multipliers[n * j + r]
    return indefinite


@routine
def _linearise_motion(
    shape: Shape, points: Points, start: Vectors, model: Model, cell: Cell, first: int, paths: int, columns: int
) -> None:
    """(I - h A f_x) dX = dx₀ + h A f_v dV + residual, as `motion` and its right-hand sides `holdings`."""
    n = shape.holdings
    m = shape.controls
    constant = POINTS * m + n
    width = points.given[first, at.CELL_WIDTH]
    before = max(first - 1, 0)
    has_past = points.given[before, at.IMPORTANCE] * first > 0.0
    _clear(cell.holdings, columns)
    for j in range(POINTS):
        for r in range(n):
            row = n * j + r
            right = cell.holdings[row]
            begin = select(has_past, points.values[before, r], start[at.ENDOWMENT, r])
            residual = begin - points.values[first + j, r]
            for l in range(POINTS):
                weight = width * INTEGRAL[j, l]
                slopes = model.rate_slopes[first + l, r]
                residual += weight * model.rates[first + l, r]
                for s in range(n):
                    cell.motion[row, n * l + s] = -weight * slopes[s]
                for s in range(m):
                    right[m * l + s] = weight * slopes[n + s]
                for path in range(paths):
                    by_path = cell.by_paths[l, shape.first_unknown + path, n + m + r]
                    right[constant + 1 + n + paths * l + path] = weight * by_path
            cell.motion[row, row] += 1.0
            right[POINTS * m + r] = 1.0
            right[constant] = residual


@routine
def _linearise_gradient(
    shape: Shape, points: Points, model: Model, cell: Cell, first: int, paths: int, columns: int
) -> None:
    """The Lagrangian's gradient after the step, by X in `pulls` and by V in `reduced`. M is left in `scratch`."""
    n = shape.holdings
    m = shape.controls
    constant = POINTS * m + n
    multipliers = cell.scratch[0]
    over_width = 1.0 / points.given[first, at.CELL_WIDTH]
    _clear(cell.pulls, columns)
    _clear(cell.reduced, columns)
    for j in range(POINTS):
        given = points.given[first + j]
        hessian = model.hessian[first + j]
        for r in range(n + m):
            is_holding = r < n
            pull = cell.pulls[n * j + r] if is_holding else cell.reduced[m * j + r - n]
            weight = given[at.HOLDING_WEIGHT if is_holding else at.WEIGHT]
            for s in range(n):
                add_row(pull, weight * hessian[r, s], cell.holdings[n * j + s], 0, columns)
            for s in range(m):
                pull[m * j + s] += given[at.WEIGHT] * hessian[r, n + s]
            pull[constant] += weight * model.gradient[first + j, r]
            for path in range(paths):
                pull[constant + 1 + n + paths * j + path] += weight * cell.by_paths[j, shape.first_unknown + path, r]
        for r in range(n):
            multiplier = spread(0.0)
            for l in range(POINTS):
                multiplier += (
                    DERIVATIVE[l, j] * points.given[first + l, at.WEIGHT] * points.values[first + l, n + m + r]
                )
            multipliers[n * j + r] = multiplier * over_width
            cell.pulls[n * j + r, constant] -= multipliers[n * j + r]

    decay = points.given[first, at.DECAY]
    end = n * (POINTS - 1)
    for r in range(n):
        pull = cell.pulls[end + r]
        for s in range(n):
            add_row(pull, decay * cell.value[r, s], cell.holdings[end + s], 0, columns)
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
        matrix[r, r] = 1.0 / max(abs(matrix[r, r]), REGULARISATION.least_pivot * diagonal[r] + TINY * TINY)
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
def keep_feedback(shape: Shape, points: Points, model: Model, cell: Cell, first: int) -> None:
    """Keep the step of the cell's values, by (dx₀, 1)."""
    n = shape.holdings
    m = shape.controls
    controls = POINTS * m
    for j in range(POINTS):
        feedback = model.feedback[first + j]
        scale = points.given[first, at.CELL_WIDTH] / points.given[first + j, at.WEIGHT]
        for column in range(n + 1):
            for r in range(n):
                feedback[r, column] = cell.holdings[n * j + r, controls + column]
                costate = spread(0.0)
                for l in range(POINTS):
                    costate += INTEGRAL[l, j] * cell.pulls[n * l + r, controls + column]
                feedback[n + m + r, column] = scale * costate
            for r in range(m):
                feedback[n + r, column] = cell.reduced[m * j + r, controls + column]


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
