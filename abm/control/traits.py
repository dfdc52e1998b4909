"""What tells players apart, and polynomials in it. Away from corners, a plan is a smooth function of these traits."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from abm.control.problem import Array, Problem

_HIGHEST_DEGREE = 10
_PLAYERS_PER_TERM = 3
_LINEAR_BELOW = 0.05  # of a trait's mean size; above it, the scale is logarithmic


@dataclass(frozen=True, eq=False)
class Traits:
    """The holdings and constants in which some players differ, on log-like scales that put those within ±1."""

    rows: Array
    unit: Array
    low: Array
    high: Array

    @classmethod
    def among(cls, problem: Problem) -> "Traits":
        columns = _columns(problem)
        ends = np.array([(np.min(x), np.max(x)) for x in columns])
        with np.errstate(invalid="ignore"):  # bounds may be infinite
            rows = np.flatnonzero(ends[:, 1] - ends[:, 0] > 1e-9 * np.abs(ends).max(1))
        unit = _LINEAR_BELOW * np.array([np.abs(columns[n]).mean() for n in rows])
        return cls(rows, unit, *np.arcsinh(ends[rows].T / unit))

    def of(self, problem: Problem) -> Array:
        """By player and trait."""
        columns, values = _columns(problem), np.empty((len(self.rows), len(problem)))
        for own, n, unit, low, high in zip(values, self.rows, self.unit, self.low, self.high):
            own[:] = (2 * np.arcsinh(columns[n] / unit) - low - high) / (high - low)
        return values.T


def highest_degree(traits: Array) -> int:
    """Of the polynomials that these players determine well."""
    players, count = traits.shape
    return max(n for n in range(_HIGHEST_DEGREE + 1) if n == 0 or _PLAYERS_PER_TERM * terms(count, n) <= players)


def terms(count: int, degree: int) -> int:
    """How many polynomials in so many traits have at most this degree."""
    return comb(count + degree, degree)


def polynomials(traits: Array, degree: int) -> Array:
    """By term and player: products of Chebyshev polynomials, in rising order of their total degree."""
    powers = _powers(traits.shape[1], degree)
    values = np.ones((len(powers), len(traits)))
    for trait, own in zip(traits.T, powers.T):
        values *= chebvander(trait, degree).T[own]
    return values


@cache
def _powers(count: int, degree: int) -> Array:
    """By term and trait."""
    products = (x for total in range(degree + 1) for x in combinations_with_replacement(range(count), total))
    return np.array([[factors.count(n) for n in range(count)] for factors in products], dtype=int)


def _columns(problem: Problem) -> list[Array]:
    return [*problem.endowment.T, *problem.constants]
