"""Not-a-knot cubic splines. SciPy's own spend ten times as long on checking as on solving."""

import numpy as np
from scipy.linalg.lapack import dgtsv

Array = np.ndarray


def cubics(nodes: Array, values: Array) -> Array:
    """By falling power, interval and column: the coefficients of the spline through `values` (node, column)."""
    width = (nodes[1:] - nodes[:-1])[:, None]
    chord = (values[1:] - values[:-1]) / width
    slope = _slopes(width, chord)
    bend = (slope[:-1] + slope[1:] - 2 * chord) / width
    return np.array([bend / width, (chord - slope[:-1]) / width - bend, slope[:-1], values[:-1]])


def _slopes(width: Array, chord: Array) -> Array:
    """At the nodes. Two of them give a line, and three a parabola."""
    if len(width) == 1:
        return chord[[0, 0]]
    spans, means = width[:-1] + width[1:], width[1:] * chord[:-1] + width[:-1] * chord[1:]
    if len(width) == 2:
        return np.concatenate([2 * chord[:1] - means / spans, means / spans, 2 * chord[1:] - means / spans])
    first, last = (
        ((width[end] + 2 * spans[end]) * width[inner] * chord[end] + width[end] ** 2 * chord[inner]) / spans[end]
        for end, inner in ((0, 1), (-1, -2))
    )
    h, spans = width[:, 0], spans[:, 0]
    below, above = np.concatenate([h[1:], spans[-1:]]), np.concatenate([spans[:1], h[:-1]])
    diagonal = np.concatenate([h[1:2], 2 * spans, h[-2:-1]])
    return dgtsv(below, diagonal, above, np.concatenate([[first], 3 * means, [last]]))[3]
