"""A weighted subsample: a few players who cover a population, and have its sum of any smooth function."""

import numpy as np

from abm.control.plans import batches
from abm.control.problem import Array, Problem
from abm.control.traits import Traits, highest_degree, polynomials, terms

_SURVEYED = 20  # players for each of the subsample's, who show how fine the grid may be
_FINEST = 512  # cells along a trait
_MOST_TILTS = 12
_LEAST_SHARE = 0.2  # of a weight, that one tilt leaves
_EXACT = 1e-10  # a miss of a moment, or a singular value, that is as good as none


def subsample(problem: Problem, weight: Array, count: int) -> tuple[Array, Array]:
    """At most so many players, in rising order, and their weights.

    Each is nearest to the centre of its cell in a grid over the traits. The weights are then calibrated to the
    population's moments, as in a survey (Deville and Särndal).
    """
    if len(weight) <= count:
        return np.arange(len(weight)), weight
    traits = Traits.among(problem).of(problem)
    fineness = _fineness(traits[:: 1 + len(traits) // (_SURVEYED * max(count, _SURVEYED**2))], count)
    while (cell := _cells(traits, fineness)).max() >= count:  # those who were not surveyed occupy a few more
        fineness = min(fineness - 1, int(fineness * (count / (cell.max() + 1)) ** (1 / traits.shape[1])))
        fineness = max(fineness, traits.shape[1])
    size = np.bincount(cell)
    distance = np.zeros(len(cell))
    for trait in traits.T:
        distance += (trait - (np.bincount(cell, trait) / size)[cell]) ** 2
    least = np.full(len(size), np.inf)
    np.minimum.at(least, cell, distance)
    central = np.flatnonzero(distance == least[cell])
    players = np.sort(central[np.unique(cell[central], return_index=True)[1]])
    return players, _calibrated(traits, weight, players, np.bincount(cell, weight)[cell[players]])


def stratified(problem: Problem, weight: Array, is_apart: Array, count: int) -> tuple[Array, Array]:
    """The same, but those who are set apart have a subsample of their own, however few they are."""
    if len(weight) <= count or not is_apart.any():
        return subsample(problem, weight, count)
    chosen = np.zeros(len(weight), dtype=bool)
    shares = np.zeros(len(weight))
    for players in (np.flatnonzero(is_apart), np.flatnonzero(~is_apart)):
        if players.size:
            rows, own = subsample(problem.take(players), weight[players], count)
            chosen[players[rows]] = True
            shares[players[rows]] = own
    return np.flatnonzero(chosen), shares[chosen]


def unexplained(problem: Problem, weight: Array, values: Array) -> Array:
    """The root mean square over the players, along the second last axis, of what polynomials leave of these values.

    A subsample's sums are about so far from its population's.
    """
    traits = Traits.among(problem).of(problem)
    root = np.sqrt(weight)
    basis = (root * polynomials(traits, highest_degree(traits))).T
    values = root[:, None] * values
    return np.sqrt(weight @ (values - basis @ (np.linalg.pinv(basis, 10 * _EXACT) @ values)) ** 2)


def _fineness(traits: Array, count: int) -> int:
    """The most cells along all traits together that leave no more than `count` occupied."""
    coarse = traits.shape[1]
    fine = _FINEST * coarse
    while fine - coarse > 1:
        middle = (coarse + fine) // 2
        if _cells(traits, middle).max() < count:
            coarse = middle
        else:
            fine = middle
    return coarse


def _cells(traits: Array, fineness: int) -> Array:
    """Each player's number among the occupied cells."""
    cell = np.zeros(len(traits), dtype=int)
    for n, trait in enumerate(traits.T):
        along = (fineness + n) // traits.shape[1]
        cell = cell * along + np.clip((trait + 1) * (along / 2), 0, along - 1).astype(int)
        cell = (np.cumsum(np.bincount(cell) > 0) - 1)[cell]
    return cell


def _calibrated(traits: Array, weight: Array, players: Array, shares: Array) -> Array:
    """Tilt the shares until they give the population's moments, up to the highest degree at which positive ones can."""
    highest = highest_degree(traits[players])
    own = polynomials(traits[players], highest)
    wanted = sum(polynomials(traits[part], highest) @ weight[part] for part in batches(np.arange(len(weight))))
    for degree in range(highest, 0, -1):
        count = terms(traits.shape[1], degree)
        if (tilted := _tilted(shares, own[:count], np.asarray(wanted)[:count])) is not None:
            return tilted
    return shares


def _tilted(shares: Array, own: Array, wanted: Array) -> Array | None:
    """Each round makes the least relative change that would give the moments, but keeps every share positive."""
    for _ in range(_MOST_TILTS):
        if np.abs(missing := wanted - own @ shares).max() < _EXACT:
            return shares
        root = np.sqrt(shares)
        shares = np.maximum(
            shares + root * np.linalg.lstsq(own * root, missing, rcond=10 * _EXACT)[0], _LEAST_SHARE * shares
        )
    return None
