"""The derivative of the market's residuals by the announced paths, at their nodes."""

from dataclasses import replace

import numpy as np

from abm.control.announced import Announced
from abm.control.plans import Plans
from abm.control.problem import Array, Problem
from abm.control.radau import Radau
from abm.control.sensitivity import direct_response, response
from abm.market.mesh import spread, stretched_time

MOST_COLUMNS = 140  # of each path, whose effect Newton's method follows through the players' equations
_MOST_SMOOTH = 512  # nodes up to which smooth plans are followed for all, which costs them little more


def jacobian(sample: Plans, weight: Array, announced: Announced, most_columns: float = MOST_COLUMNS) -> Array:
    """By node and residual, then node and unknown path, for the players of `sample`."""
    nodes = announced.nodes
    if len(nodes) <= max(most_columns, 0 if sample.has(Radau) else _MOST_SMOOTH):
        sees_nodes = np.isinf(most_columns) or _needs_sawtooth(sample.problem)
        matrix = response(sample, weight, nodes, announced.through(np.eye(len(nodes))), sees_nodes).swapaxes(2, 3)
    else:
        matrix = _in_two_parts(sample, weight, announced, int(most_columns))
    np.einsum("npnp->np", matrix)[...] -= announced.is_mean + sample.problem.outside_supply(nodes)[0]
    return matrix


def _in_two_parts(sample: Plans, weight: Array, announced: Announced, columns: int) -> Array:
    """Exact for a spline on some of the nodes. What that misses is so brief that it acts at its own time alone."""
    nodes = announced.nodes
    count = len(nodes)
    bends = np.flatnonzero(np.isin(nodes, announced.corners))
    ends = np.clip(np.setdiff1d(announced.breaks, bends)[:, None] + np.arange(-3, 4), 0, count - 1)
    time = stretched_time(nodes)
    kept = np.union1d(spread(time, columns), ends)
    basis = replace(announced, nodes=nodes[kept], corners=()).through(np.eye(len(kept)))
    coarse = basis(nodes)
    problem = sample.problem
    if all(type(group.answer.paths) is Radau for group in sample.groups) and not _needs_sawtooth(problem):
        brief = direct_response(sample, weight, nodes)
        lasting = response(sample, weight, nodes, basis) - brief[..., None] * coarse[:, None, None]
    else:
        brief, lasting = _by_sawtooth(sample, weight, announced, coarse)
    root = np.sqrt(np.gradient(time))  # a change lasts by its integral, so the fit is weighted by time
    fit = np.linalg.pinv(root[:, None] * coarse) * root
    matrix = (lasting.reshape(-1, len(kept)) @ fit).reshape(*brief.shape, -1)
    matrix[np.arange(count), ..., np.arange(count)] += brief
    return matrix.swapaxes(2, 3)


def _needs_sawtooth(problem: Problem) -> bool:
    """Whether even a change between two nodes tells by way of the holdings, so that direct slopes do not give it."""
    return problem.has_flat_control or bool(problem.hamiltonian.derivation.stock_markets)


def _by_sawtooth(sample: Plans, weight: Array, announced: Announced, coarse: Array) -> tuple[Array, Array]:
    """The brief effect, from a further column whose lasting effects cancel between neighbours; and the lasting ones."""
    nodes = announced.nodes
    teeth = (-1.0) ** np.arange(len(nodes))
    found = response(sample, weight, nodes, announced.through(np.column_stack([coarse, teeth])), sees_nodes=True)
    brief = found[..., -1] * teeth[:, None, None]
    is_inner = ~np.isin(np.arange(len(nodes)), announced.breaks)[:, None, None]
    brief = np.where(is_inner, (2 * brief + np.roll(brief, 1, 0) + np.roll(brief, -1, 0)) / 4, brief)
    return brief, found[..., :-1] - brief[..., None] * coarse[:, None, None]
