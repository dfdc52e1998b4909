"""How what the market sums, e and the terms of the means, responds to the announced paths."""

from collections.abc import Callable

import numpy as np

from abm.control.following import Simulated
from abm.control.plans import Plans
from abm.control.pontryagin.condensation import summed
from abm.control.pontryagin.linear import Linearisation, product
from abm.control.problem import Points, Problem
from abm.control.radau import SLOPE, Radau
from abm.control.trajectories import Array, Hermite

Basis = Callable[[Array], Array]  # from times to changes of a path, by time and column

_MOST_CELLS = 20_000  # linearised at once
_SHARES = np.array([0, 0.25, 0.75, 1])  # of an interval: the points at which a cubic is read
_LAGRANGE = np.linalg.inv(np.vander(_SHARES))


@np.errstate(all="ignore")
def response(plans: Plans, weight: Array, nodes: Array, basis: Basis) -> Array:
    """By node, sum, unknown path and column: the change of the weighted sum as the path changes by `basis`.

    The basis is a cubic between each two nodes.
    """
    problem, at_nodes = plans.problem, basis(nodes)
    paths = problem.announced.free.shape[1]
    total = np.zeros((len(nodes), paths, paths, at_nodes.shape[1]))
    for players, answer in plans.groups:
        is_smooth = isinstance(answer.paths, Hermite)
        size = max(1, is_smooth * len(players) * _MOST_CELLS // len(answer.paths.t))
        for first in range(0, len(players), size):
            rows = np.arange(first, min(first + size, len(players)))
            own, shares = (problem.take(players[rows]), answer.paths.take(rows), nodes, basis), weight[players[rows]]
            if is_smooth:
                later, direct = _of_paths(*own, shares)
            else:
                later, direct = (np.tensordot(shares, np.nan_to_num(x), 1) for x in _of_pieces(*own))
            total += later + direct[..., None] * at_nodes[:, None, None]
    return total


def _of_paths(problem: Problem, paths: Hermite, nodes: Array, basis: Basis, weight: Array) -> tuple[Array, Array]:
    """The effect by way of the players' states and costates, and that of a path at the same time."""
    system, unknown = Linearisation(problem, paths.including(nodes)), problem.announced.unknown
    t, at, slopes = system.paths.t, _places(system.paths, nodes), _sensitivity(problem, system.nodes)
    by_state, direct = _by_state(problem, system.nodes, slopes)
    pushes = system.by_announced(slopes[:, :4, 4:], _sensitivity(problem, system.middles)[:, :4, 4:])[:, :, unknown]

    width, node = np.diff(nodes, append=nodes[-1]), np.searchsorted(nodes, t, side="right") - 1
    shares = (t - nodes[node] + np.outer([0, 0.5, 1], system.width)) / np.where(width > 0, width, 1)[node]
    blend = np.tensordot(_LAGRANGE.T, [shares * shares * shares, shares * shares, shares, np.ones_like(shares)], 1)
    pushes, columns = np.einsum("nipj,kjn->nikp", pushes, blend), basis(nodes[:, None] + width[:, None] * _SHARES)
    later = summed(system, at, weight[:, None, None, None] * by_state[at], pushes, columns)
    return later, np.tensordot(weight, np.nan_to_num(direct[at]), 1)


def _of_pieces(problem: Problem, pieces: Radau, nodes: Array, basis: Basis) -> tuple[Array, Array]:
    from abm.control.interior_point import method

    unknown, pieces = problem.announced.unknown, pieces.including(problem, nodes)
    blocks, scale, pushes = (
        pieces.linearisation(problem) if isinstance(pieces, Simulated) else method.linearisation(problem, pieces)
    )
    times = pieces.times(problem).ravel()[: len(pushes)]
    pushes[..., 0] *= _is_off_floor(problem, times)[:, None]
    at_points, ((cells,), (weights,)) = basis(times), pieces.weights(problem, nodes)
    changes = method.variation(problem, pieces, (blocks, scale, pushes[..., unknown]), at_points)
    points = 3 * cells[:, None] + np.arange(3)
    moved = changes[:, :, points[:, -1], :4].transpose(2, 3, 0, 1)
    for node in np.flatnonzero(np.abs(weights[:, -1] - 1) > 1e-9):  # not at the end of a cell, as in `Radau.sample`
        moved[node] = np.moveaxis(weights[node] @ changes[:, :, points[node], :4], -1, 0)
        if problem.announced.has_market and nodes[node] in problem.announced.dates:
            missed = basis(nodes[node]) - weights[node] @ at_points[points[node]]
            moved[node, 3, 0] += pieces.y[cells[node], 0, SLOPE] * missed
    slopes = _observed(problem, pieces.sample(problem, nodes)[:4, 0], problem.given(nodes, np.zeros(len(nodes), int)))
    later = np.nan_to_num(slopes[..., :4], posinf=0, neginf=0) @ moved.reshape(len(nodes), 4, -1)
    return later.reshape(1, len(nodes), -1, *moved.shape[2:]), slopes[None, ..., 4:][..., unknown]


@np.errstate(all="ignore")
def slip(plans: Plans, weight: Array) -> Array:
    """By node and sum, the error that the players' own errors cause."""
    nodes, total = plans.problem.nodes, np.zeros(plans.problem.announced.free.shape)
    for players, answer in plans.groups:
        problem, paths = plans.problem.take(players), answer.paths
        at = _places(paths, nodes)
        if isinstance(paths, Radau):
            given = problem.given(paths.t[at].ravel(), paths.owner[at].ravel())
            slopes = _observed(problem, paths.y[np.maximum(at - 1, paths.first[:, None]).ravel(), -1, :4].T, given)
            errors = slopes[..., 2:4] @ paths.jumps(problem)[at.ravel(), :, None] / 6  # ends are the best known
        else:
            system = Linearisation(problem, paths)
            by_state = _by_state(problem, system.nodes, _sensitivity(problem, system.nodes))[0]
            errors = by_state[at] @ system.solve(system.errors()[1][..., None])[at]
        total += np.tensordot(weight[players], np.nan_to_num(errors.reshape(*at.shape, -1)), 1)
    return total


def _places(paths: Hermite | Radau, nodes: Array) -> Array:
    """By player and node, the place of that time in the player's mesh."""
    at = paths.cells_at(nodes)
    at[:, -1] += 1
    return at


def _is_off_floor(problem: Problem, times: Array) -> Array:
    return problem.announced.spline(times)[..., 0] >= problem.announced.floor


def _sensitivity(problem: Problem, points: Points) -> Array:
    """(field, c, i) by (a, k, q_a, q_k, p, means). Where the floor cuts the spline off, the price has no effect."""
    slopes = points.derived("sensitivity").T.reshape(len(points.y), 6, -1)
    slopes[:, :4, 4] *= _is_off_floor(problem, points.given.t)[:, None]
    return slopes


def _observed(problem: Problem, held: Array, given: tuple) -> Array:
    """The sums' terms by (a, k, c, i, p, means)."""
    unknown = problem.announced.unknown
    slopes = problem.hamiltonian.evaluate("observe_slopes", *held, *given).T
    return slopes.reshape(len(slopes), unknown.stop, -1)[:, unknown]


def _by_state(problem: Problem, points: Points, sensitivity: Array) -> tuple[Array, Array]:
    """The sums' terms by (a, k, q_a, q_k), and by the unknown paths, as the controls adjust."""
    slopes = _observed(problem, np.stack([*points.y.T[:2], *points.controls[:2]]), points.given)
    total = product(slopes[..., 2:4], sensitivity[:, 4:])
    total[..., :2] += slopes[..., :2]
    return total[..., :4], (total + slopes)[..., 4:][..., problem.announced.unknown]
