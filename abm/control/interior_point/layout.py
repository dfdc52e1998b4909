"""What the kernels are given. Every entry is a vector: one number for each player of a block.

A block's players each have a mesh of their own. Shorter meshes are padded at the front with cells that have no
importance, and that never move.
"""

from typing import Any, NamedTuple

import numpy as np

from abm.control.batched.vectors import Vectors, vectors
from abm.control.interior_point.conditions import Conditions, Shape
from abm.control.radau_rule import POINTS

# The columns of `Points.given`. From TIME on they are as the economy's function reads them.
CELL_WIDTH, DECAY, WEIGHT, HOLDING_WEIGHT, IMPORTANCE, TIME, TERMINAL, PATHS = range(8)

# The rows of `Blocks.start`, each by holding. Holdings are kept as distances from their origins.
ENDOWMENT, ORIGIN, FIRST_FLOW = range(START_ROWS := 3)

# The rows of `Blocks.status`: what the loop asks for, what the last step was like, and what a pass
# carries from point to point.
ACTIVE, TIME_SCALE, MU, RECENTRE, CORRECTION, FLATTEST, PROXIMAL, SHORTEST, LONGEST, RESTING = range(10)
SIZE, LENGTH, CLEAR_LENGTH, INDEFINITE = range(10, 14)
FIRST_TIME, LAST_TIME, UNDEFINED, ALONG, TAKEN, EDGE_FALL, SLACK_FALL, DUAL_FALL = range(14, STATUS_ROWS := 22)


class Points(NamedTuple):
    """The iterate, by point."""

    given: Vectors
    values: Vectors  # holdings, controls, costates
    moves: Vectors  # their last change
    centres: Vectors  # the controls as they were guessed
    slacks: Vectors  # one for each inequality, then two for each kink
    duals: Vectors
    widths: Vectors  # by kink, as in `crossings.py`
    shifts: Vectors


class Blocks(NamedTuple):
    first_cells: np.ndarray  # with one more entry, where the last block ends
    constants: Vectors
    start: Vectors
    status: Vectors


class Model(NamedTuple):
    """Newton's model of one block, by point. The first seven are the results of `Conditions.optimality`."""

    gradient: Vectors
    rates: Vectors
    rate_slopes: Vectors
    hessian: Vectors
    margins: Vectors
    normals: Vectors
    jumps: Vectors
    stiffness: Vectors  # the curvature that each corner adds along its normal
    sizes: Vectors  # of the values
    margin_sizes: Vectors
    unit: Vectors  # the flow of utility
    barrier_units: Vectors  # what μ is relative to, by inequality
    relaxations: Vectors  # by inequality, relative to its size
    worth: Vectors  # of a unit of each control, if none of its effects cancelled
    added: Vectors  # the curvature that a flat control was lent
    feedback: Vectors  # the step in the values, by that in the holdings at the cell's start, and a constant
    steps: Vectors
    slack_steps: Vectors
    dual_steps: Vectors
    by_paths: Vectors  # by path: the derivatives of the gradient and the rates
    terms: Vectors  # by market: its term, and that term's derivatives


class Block(NamedTuple):
    """What the passes over a block's points work on. The first three are by point."""

    points: Points
    model: Model
    out: Vectors
    start: Vectors
    status: Vectors
    recent: Vectors  # each holding's flow, averaged over the points so far
    memory: Vectors  # of the economy's function


# What a pass sees: each array of the `Block`, its `Points` and its `Model` by name, as an array of traced numbers.
# Of those that are by point, it has one point's row.
Point = Any


class Cell(NamedTuple):
    """What the Riccati sweep reads and writes at one cell. The first nine are its points' rows of those above."""

    given: Vectors
    values: Vectors
    gradient: Vectors
    rates: Vectors
    rate_slopes: Vectors
    hessian: Vectors
    feedback: Vectors
    by_paths: Vectors
    terms: Vectors
    response: Vectors  # its matrix of `Responses`
    begin: Vectors  # the holdings at its start
    value: Vectors  # the Hessian of the value of all later cells, beside its gradient
    indefinite: Vectors  # one entry, which is positive in the lanes whose Hessian is not negative definite


class Work(NamedTuple):
    """Room for the linear algebra of one cell. `riccati.py` describes the columns."""

    motion: Vectors
    holdings: Vectors
    pulls: Vectors
    reduced: Vectors
    scratch: Vectors


class Room(NamedTuple):
    """All that a thread needs for its block. The `cell` has the shapes of any."""

    model: Model
    cell: Cell
    work: Work
    recent: Vectors
    memory: Vectors


def points_for(shape: Shape, cells: int, announced: int) -> Points:
    values = 2 * shape.holdings + shape.controls
    pairs = shape.inequalities + 2 * shape.kinks
    columns = PATHS + announced, values, values, shape.controls, pairs, pairs, shape.kinks, shape.kinks
    return Points(*(vectors(POINTS * cells, count) for count in columns))


def room_for(conditions: Conditions, cells: int, announced: int) -> Room:
    """For blocks of up to so many cells, and so many announced paths."""
    shape = conditions.shape
    n = shape.holdings
    m = shape.controls
    held = n + m
    corners = shape.inequalities + shape.kinks
    pairs = corners + shape.kinks

    def by_point(*widths: int) -> Vectors:
        return vectors(POINTS * cells, *widths)

    model = Model(
        gradient=by_point(held),
        rates=by_point(n),
        rate_slopes=by_point(n, held),
        hessian=by_point(held, held),
        margins=by_point(corners),
        normals=by_point(corners, held),
        jumps=by_point(shape.kinks),
        stiffness=by_point(corners),
        sizes=by_point(held + n),
        margin_sizes=by_point(corners),
        unit=by_point(),
        barrier_units=by_point(shape.inequalities),
        relaxations=by_point(shape.inequalities),
        worth=by_point(m),
        added=by_point(m),
        feedback=by_point(held + n, n + 1),
        steps=by_point(held + n),
        slack_steps=by_point(pairs),
        dual_steps=by_point(pairs),
        by_paths=by_point(shape.markets, held + n),
        terms=by_point(shape.markets, 1 + held + shape.markets),
    )
    response = 2 * n + POINTS * (shape.markets - shape.first_unknown)
    cell = Cell(
        given=vectors(POINTS, PATHS + announced),
        values=vectors(POINTS, held + n),
        gradient=model.gradient[:POINTS],
        rates=model.rates[:POINTS],
        rate_slopes=model.rate_slopes[:POINTS],
        hessian=model.hessian[:POINTS],
        feedback=model.feedback[:POINTS],
        by_paths=model.by_paths[:POINTS],
        terms=model.terms[:POINTS],
        response=vectors(response, response + 1),
        begin=vectors(n),
        value=vectors(n, n + 1),
        indefinite=vectors(1),
    )
    columns = POINTS * (m + shape.markets) + 2 * n + 1
    work = Work(
        motion=vectors(POINTS * n, POINTS * n),
        holdings=vectors(POINTS * n, columns),
        pulls=vectors(POINTS * n, columns),
        reduced=vectors(POINTS * m + n, columns),
        scratch=vectors(2, POINTS * held),
    )
    return Room(model, cell, work, vectors(n), vectors(conditions.memory))
