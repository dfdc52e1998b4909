"""Junctions: the times at which a plan meets a corner, leaves it, or crosses a kink.

Halving closes in on a junction by one binary digit at a time. But the plan is smooth on either side, so the corner's
margin can be extrapolated from the side on which it is free, and a node be put where that vanishes. The error of that
time then falls quadratically from one solve to the next.

A margin that depends on a control, or that crosses a kink, has a simple zero. One that depends on holdings alone comes
to rest on its corner tangentially, and there its slope has the simple zero.
"""

from typing import NamedTuple

import numpy as np

from abm.control.meshes import Junctions
from abm.control.radau import Radau
from abm.control.radau_rule import POINTS, SHARES, WEIGHTS
from abm.control.trajectories import Array

_WINDOW = np.arange(POINTS + 1)  # the points that a margin is extrapolated from: a cell's own, and its start
_ROOT_STEPS = 4  # of Newton's method, on a polynomial that is nearly straight


class Corners(NamedTuple):
    """The bounds, constraints and kinks along some plans. Arrays are by cell, point and corner."""

    margins: Array
    sides: Array  # the margins' signs, but 0 where the plan rests on the corner
    weights: Array  # of a kink's first branch, and 0 for other corners
    fragility: Array  # by cell and point, as in `Description`
    is_of_holdings: Array  # by corner: whether no control is in its margin


@np.errstate(all="ignore")
def locate(plans: Radau, corners: Corners) -> tuple[Junctions, Array]:
    """Where nodes are to go, and how far from its junction each corner now takes effect.

    A point on a node may be on either side of a junction there, so a change of side is judged by the others.
    """
    width = plans.width
    early, late = corners.sides[:, 0], corners.sides[:, 1]
    next_early = early[plans.following]
    is_inside = early != late
    is_across = (late != next_early) & (width[plans.following] > 0)[:, None]
    across, cell, corner = np.nonzero(np.stack([is_inside, is_across]) & (width > 0)[:, None])

    # Points are numbered through all cells. The junction lies between `before` and `after`.
    before = POINTS * cell + across
    after = before + 1 + across
    sides = corners.sides.reshape(POINTS * len(width), -1)
    is_entry = sides[before, corner] != 0
    is_crossing = sides[before, corner] * sides[after, corner] != 0
    is_tangent = corners.is_of_holdings[corner] & ~is_crossing
    whole_cell = np.where(is_entry, POINTS * (cell + across), POINTS * (cell + 1)) - 1
    nearest = np.where(is_tangent, whole_cell, np.where(is_entry, before, after))
    window = nearest[:, None] + np.where(is_entry, -1, 1)[:, None] * _WINDOW

    owner = plans.owner[cell]
    is_own = (window.min(1) >= POINTS * plans.first[owner]) & (window.max(1) < POINTS * plans.last[owner])
    window *= is_own[:, None]

    def time_of(points: Array) -> Array:
        return plans.t[points // POINTS] + width[points // POINTS] * SHARES[points % POINTS]

    margins = corners.margins.reshape(sides.shape)[window, corner[:, None]]
    times = _zero(time_of(window), margins, is_tangent, (time_of(before) + time_of(after)) / 2)
    nodes = plans.t[np.stack([cell, cell + 1, plans.following[cell + across]])]
    is_found = is_own & (times > nodes[0]) & (times < nodes[-1])

    # A cell's last point stands for a stretch before it. As far as its weight is across a kink, so is that stretch.
    turned = np.abs(corners.weights[cell, -1, corner] - corners.weights[cell, -2, corner]) * is_crossing * across
    offsets = np.maximum(np.abs(times - nodes).min(0), turned * WEIGHTS[-1] * width[cell])
    return Junctions(cell + (times > nodes[1]), times).take(is_found), offsets[is_found]


def _zero(times: Array, values: Array, of_slope: Array, guess: Array) -> Array:
    """By row, that of the quadratic through the first three values, or of the slope of the cubic through all four."""
    differences = values.copy()
    for order in _WINDOW[1:]:
        differences[:, order:] = np.diff(differences[:, order - 1 :]) / (times[:, order:] - times[:, :-order])
    differences[:, -1] *= of_slope
    for _ in range(_ROOT_STEPS):
        value = slope = curvature = np.zeros_like(guess)
        for order in _WINDOW[::-1]:  # Horner's rule for Newton's form
            distance = guess - times[:, order]
            curvature = curvature * distance + 2 * slope
            slope = slope * distance + value
            value = value * distance + differences[:, order]
        guess = guess - np.where(of_slope, slope / curvature, value / slope)
    return guess
