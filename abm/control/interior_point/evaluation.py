"""Hand one point to the economy's function, and read its results. `Conditions` gives the order of both."""

import numpy as np

from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import Shape
from abm.control.interior_point.layout import Point


def hand_over(shape: Shape, point: Point) -> None:
    offsets = point.values[: shape.holdings]
    holdings = offsets + point.start[at.ORIGIN]
    inputs = [*holdings, *point.values[shape.holdings :], *offsets, *point.duals, *point.given[at.TIME :]]
    point.memory[: shape.first_constant] = inputs


def read_optimality(shape: Shape, point: Point) -> None:
    arrays = point.gradient, point.rates, point.rate_slopes, point.hessian, point.margins, point.normals, point.jumps
    place = shape.first_result
    for array in arrays:
        array.flat = point.memory[place : place + array.size]
        place += array.size


def read_sensitivity(shape: Shape, point: Point) -> None:
    """How the gradient, with its barriers, and the rates change with each path; and the markets' terms."""
    held = shape.holdings + shape.controls
    first_margin = held + shape.holdings
    moved = shape.markets * (first_margin + len(point.margins))
    results = point.memory[shape.first_result :]
    by_paths, margins = np.split(results[:moved].reshape(shape.markets, -1), [first_margin], axis=1)
    point.by_paths[:] = by_paths
    for corner, normal in enumerate(point.normals):
        point.by_paths[:, :held] -= np.outer(point.stiffness[corner] * margins[:, corner], normal)
    point.terms.flat = results[moved : moved + point.terms.size]
