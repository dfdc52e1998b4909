"""A few players who cover a crowd, with weights that give them its sum of any smooth function."""

import numpy as np

from abm.control.plans import batches
from abm.control.problem import Array, Problem
from abm.control.traits import Traits, highest_degree, polynomials, terms
from abm.market.iterate import Iterate

_SIZE = 6  # times the square root of the crowd's
_SURVEYED = 20  # players for each of the panel's, who show how fine the grid may be
_FINEST = 512  # cells along a trait
_MOST_TILTS = 12


def panel(problem: Problem, weight: Array) -> tuple[Array, Array]:
    """The player nearest the centre of each cell of a grid over the traits, in rising order, and their weights."""
    traits, count = Traits.among(problem).of(problem), int(_SIZE * np.sqrt(len(weight)))
    cell = _cells(traits, _fineness(traits[:: 1 + len(traits) // (_SURVEYED * count)], count))
    size, distance = np.bincount(cell), np.zeros(len(cell))
    for trait in traits.T:
        distance += (trait - (np.bincount(cell, trait) / size)[cell]) ** 2
    least = np.full(len(size), np.inf)
    np.minimum.at(least, cell, distance)
    central = np.flatnonzero(distance == least[cell])
    players = np.sort(central[np.unique(cell[central], return_index=True)[1]])
    return players, _calibrated(traits, weight, players, np.bincount(cell, weight)[cell[players]])


def blur(now: Iterate) -> float:
    """About how far a panel's market is from its crowd's, judged by what polynomials leave unexplained in it."""
    problem, nodes, h = now.problem, now.at_nodes, now.problem.hamiltonian
    traits, root = Traits.among(problem).of(problem), np.sqrt(now.weight)
    held = now.plans.sample(nodes.t, ("a", "k", "c", "i"))
    summed = h.evaluate("observe", *held, *problem.given(nodes.t, np.s_[:, None]))[now.announced.unknown]
    summed, basis = root[:, None] * summed, (root * polynomials(traits, highest_degree(traits))).T
    left = summed - basis @ (np.linalg.pinv(basis, 1e-9) @ summed)
    return float((np.sqrt(now.weight @ left**2).T / nodes.volume)[nodes.stated].max(initial=0))


def _fineness(traits: Array, count: int) -> int:
    """The most cells along each trait that leave no more than `count` occupied."""
    coarse, fine = 1, _FINEST
    while fine - coarse > 1:
        middle = (coarse + fine) // 2
        coarse, fine = (middle, fine) if _cells(traits, middle).max() < count else (coarse, middle)
    return coarse


def _cells(traits: Array, fineness: int) -> Array:
    """Each player's number among the occupied cells."""
    cell = np.zeros(len(traits), dtype=int)
    for trait in traits.T:
        cell = cell * fineness + np.clip((trait + 1) * (fineness / 2), 0, fineness - 1).astype(int)
        cell = (np.cumsum(np.bincount(cell) > 0) - 1)[cell]
    return cell


def _calibrated(traits: Array, weight: Array, players: Array, shares: Array) -> Array:
    """Tilt the shares until they give the crowd's moments, up to the highest degree at which positive ones can."""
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
        if np.abs(missing := wanted - own @ shares).max() < 1e-10:
            return shares
        root = np.sqrt(shares)
        shares = np.maximum(shares + root * np.linalg.lstsq(own * root, missing, rcond=1e-9)[0], shares / 5)
    return None
