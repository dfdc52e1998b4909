"""The maximum of a concave quadratic within a box, at many points at once. The points lie along the last axis.

    maximise  g·d - d·M d / 2    with    low ≤ v + d ≤ high

Each method returns v + d, and W: the inverse of M on the entries that are off their bounds, and 0 elsewhere. A change
of g moves the maximiser by W times that change. Where M is not positive definite the maximiser is NaN.
"""

import numpy as np

from abm.economy.pointwise import clip

Array = np.ndarray

_MOST_PASSES = 4  # for each entry; one is seldom fixed and freed more than once


def separable(v: Array, gradient: Array, diagonal: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """For a diagonal M. W is given by its diagonal too."""
    inverse = np.where(diagonal > 0, 1 / diagonal, np.nan)
    best = clip(v + gradient * inverse, low, high)
    return best, inverse * ((best > low) & (best < high))


def coupled(v: Array, gradient: Array, matrix: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The primal active-set method: head for the top, fix an entry that meets a bound, free one that would leave."""
    inverse = _inverse(matrix)
    best = v + _times(inverse, gradient)
    if not ((best <= low) | (best >= high)).any():
        return best, inverse
    free = np.ones(v.shape, dtype=bool)
    identity = np.eye(len(v))[..., None]
    best = v
    slope = gradient
    for _ in range(_MOST_PASSES * len(v)):
        move = _times(inverse, slope)
        allowed = clip(best + move, low, high)
        shares = np.where(allowed == best + move, 1.0, (allowed - best) / move)
        share = shares.min(0)
        blocked = (shares == share) & (share < 1)
        best = np.where(blocked, allowed, clip(best + share * move, low, high))
        slope = gradient - _times(matrix, best - v)
        leaving = ~free & (share == 1) & np.where(slope > 0, best < high, (slope < 0) & (best > low))
        changed = blocked | (leaving & (leaving.cumsum(0) == 1))
        if not changed.any():
            break
        free ^= changed
        both = free[:, None] & free
        inverse = _inverse(np.where(both, matrix, identity)) * both
    return best, inverse


def _times(matrix: Array, vector: Array) -> Array:
    return np.einsum("ij...,j...->i...", matrix, vector)


def _inverse(matrix: Array) -> Array:
    """By Gauss-Jordan elimination. A pivot that is not positive gives NaN."""
    inverse = matrix.copy()
    for j, row in enumerate(inverse):
        reciprocal = np.where(row[j] > 0, 1 / row[j], np.nan)
        row[j] = 1.0
        row *= reciprocal
        for other in (*inverse[:j], *inverse[j + 1 :]):
            factor = other[j].copy()
            other[j] = 0.0
            other -= factor * row
    return inverse
