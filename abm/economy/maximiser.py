"""The controls that maximise the Hamiltonian h within their bounds, at many points at once.

A closed form is used where there is one and it meets the first-order conditions. Elsewhere a damped Newton's method
maximises h's quadratic model within the bounds, again and again. Arrays are by control and point.
"""

from collections.abc import Callable
from functools import cache
from math import isqrt
from typing import Any, NamedTuple, Self

import numpy as np

from abm.economy import quadratic
from abm.economy.pointwise import FLAT, LEAST_CURVATURE, PRECISION, SEARCH_STEPS, STARTS, clip
from abm.economy.variables import Variables

Array = np.ndarray

_FURTHER_STARTS = 0.3, 0.01, 3.0, -0.3, 100.0  # shares such as hours are the commonest further controls
_MIXED_STARTS = 200  # in which the further controls differ from one another
_LONGEST_STEP = 100  # times the size of the controls
_SHORTEST_STEP = 1e-20  # as a share of Newton's step
_SHORTENING = 3


class Controls(tuple):
    """Rows by point: the maximiser of h, then the upper triangle of the matrix W that gives its derivatives.

    W inverts minus the Hessian of h on the controls that are off their bounds.
    """

    def __new__(cls, *rows: Array) -> Self:
        return super().__new__(cls, rows)

    @property
    def values(self) -> tuple[Array, ...]:
        return self[: self._count]

    @property
    def weights(self) -> tuple[Array, ...]:
        return self[self._count :]

    @property
    def c(self) -> Array:
        return self[0]

    @property
    def i(self) -> Array:
        return self[1]

    @property
    def _count(self) -> int:
        return isqrt(2 * len(self)) - 1  # m controls have m (m + 3) / 2 rows

    def take(self, points: Any) -> "Controls":
        return Controls(*(row[points] for row in self))


class Model(NamedTuple):
    """The quadratic model of h about some controls."""

    best: Array  # its maximiser; NaN outside the domain, and where h is not concave in the controls
    gradient: Array
    is_settled: Array  # whether those controls are already the maximiser
    weights: Array  # the upper triangle of W


def newton_step(controls: Array, slopes: Array, low: Array, high: Array, is_separable: bool) -> Model:
    """`slopes` are the results of `Derivation.control_slopes` at the `controls`."""
    count = len(controls)
    gradient = slopes[:count]
    size = slopes[count : 2 * count]
    hessian = slopes[2 * count :]
    on_diagonal = triangle_places(count).diagonal()
    diagonal = FLAT - hessian.take(on_diagonal, 0)
    if is_separable:
        weights = np.zeros(hessian.shape)
        best, weights[on_diagonal] = quadratic.separable(controls, gradient, diagonal, low, high)
    else:
        curvature = -hessian
        curvature[on_diagonal] = diagonal
        best, inverse = quadratic.coupled(controls, gradient, symmetric(curvature), low, high)
        weights = inverse[_upper(count)]
    scale = np.abs(controls) + size / np.maximum(diagonal, LEAST_CURVATURE)
    is_settled = (np.abs(best - controls) <= PRECISION * scale).all(0)
    return Model(best, gradient, is_settled, weights)


def search(step: Callable[[Array], Model], controls: Array, model: Model, hopeless: Array) -> Model:
    """Take Newton's steps, and shorten one that leaves the domain or goes far past the top of h."""
    hopeless = hopeless | np.isnan(model.best).any(0)
    length = np.ones(len(hopeless))
    for _ in range(SEARCH_STEPS):
        if (model.is_settled | hopeless).all():
            break
        direction = model.best - controls
        reach = np.minimum(1.0, _LONGEST_STEP * (1 + np.abs(controls).sum(0)) / np.abs(direction).sum(0))
        moved = controls + length * reach * direction
        trial = step(moved)
        rises = ((trial.gradient + 0.5 * model.gradient) * direction).sum(0) >= 0
        good = (rises & ~np.isnan(trial.best).any(0)) | trial.is_settled
        if good.all():
            controls = moved
            model = trial
        else:
            controls = np.where(good, moved, controls)
            model = Model(*(np.where(good, new, old) for new, old in zip(trial, model)))
        length = np.where(good, 1.0, length / _SHORTENING)
        hopeless |= length < _SHORTEST_STEP
    return model


_upper = cache(np.triu_indices)


@cache
def triangle_places(size: int) -> Array:
    """For each entry of a symmetric matrix, its place in the upper triangle, row by row."""
    places = np.zeros((size, size), dtype=int)
    places[_upper(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(places, places.T)


def symmetric(triangle: Array) -> Array:
    """The matrices, by row and column, whose upper triangles lie along the first axis."""
    return triangle.take(triangle_places(isqrt(2 * len(triangle))), 0)


def starts(variables: Variables, low: Array, high: Array) -> Array:
    """By control and start: controls to search from, in order, until one is inside the formulas' domain."""
    table = _starts(variables)
    first = 1 + variables.has_capital
    if len(table) > first:
        # A further control may be undefined on its bounds, so a start beyond one is put inside, not on it.
        inset = np.abs(table) % (high - low)
        folded = np.where(table <= low, low + inset, np.where(table >= high, high - inset, table))
        table = np.vstack([table[:first], np.where(low < high, folded, low)[first:]])
    return clip(table, low, high)


@cache
def _starts(variables: Variables) -> Array:
    first = 1 + variables.has_capital
    further = len(variables.controls) - first
    known = list(dict.fromkeys(start[:first] for start in STARTS))
    if not further:
        return np.transpose(known)
    alike = [(*start, *[value] * further) for start in known for value in _FURTHER_STARTS]
    random = np.random.default_rng(0)
    mixed = [random.choice(known, _MIXED_STARTS), random.choice(_FURTHER_STARTS, (_MIXED_STARTS, further))]
    return np.vstack([alike, np.hstack(mixed)]).T
