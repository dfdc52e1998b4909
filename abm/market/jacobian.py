"""The derivative of the market's residuals by the announced paths, at their nodes."""

from dataclasses import replace

import numpy as np

from abm.control.announced import Announced
from abm.control.plans import Plans
from abm.control.problem import Array
from abm.control.radau import Radau
from abm.control.sensitivity import response

MOST_COLUMNS = 140  # of each path, whose effect Newton's method follows through the players' equations
_MOST_SMOOTH = 512  # nodes up to which smooth plans are followed for all, which costs them little more


def jacobian(sample: Plans, weight: Array, announced: Announced, most_columns: float = MOST_COLUMNS) -> Array:
    """By node and residual, then node and unknown path, for the players of `sample`."""
    nodes = announced.nodes
    if len(nodes) <= max(most_columns, 0 if sample.has(Radau) else _MOST_SMOOTH):
        matrix = response(
            sample, weight, nodes, announced.through(np.eye(len(nodes))), np.isinf(most_columns)
        ).swapaxes(2, 3)
    else:
        matrix = _in_two_parts(sample, weight, announced, int(most_columns))
    np.einsum("npnp->np", matrix)[...] -= announced.is_mean + sample.problem.outside_supply(nodes)[0]
    return matrix


def _in_two_parts(sample: Plans, weight: Array, announced: Announced, columns: int) -> Array:
    """Exact for a spline on some of the nodes. What that misses is so brief that it acts at its own time alone.

    That effect is found from one more column, a sawtooth, whose lasting effects cancel between neighbours.
    """
    nodes = announced.nodes
    count = len(nodes)
    bends = np.flatnonzero(np.isin(nodes, announced.corners))
    ends = np.clip(np.setdiff1d(announced.breaks, bends)[:, None] + np.arange(-3, 4), 0, count - 1)
    kept = np.union1d(np.linspace(0, count - 1, columns).astype(int), ends)
    coarse = replace(announced, nodes=nodes[kept], corners=()).through(np.eye(len(kept)))(nodes)
    teeth = (-1.0) ** np.arange(count)
    found = response(sample, weight, nodes, announced.through(np.column_stack([coarse, teeth])))
    brief = found[..., -1] * teeth[:, None, None]
    is_inner = ~np.isin(np.arange(count), announced.breaks)[:, None, None]
    brief = np.where(is_inner, (2 * brief + np.roll(brief, 1, 0) + np.roll(brief, -1, 0)) / 4, brief)
    lasting = found[..., :-1] - brief[..., None] * coarse[:, None, None]
    matrix = (lasting.reshape(-1, len(kept)) @ np.linalg.pinv(coarse)).reshape(*brief.shape, -1)
    matrix[np.arange(count), ..., np.arange(count)] += brief
    return matrix.swapaxes(2, 3)
