"""How what the markets sum responds to the announced paths, and to the players' own errors, for each kind of plan."""

import numpy as np

from abm.control.following import Simulated
from abm.control.plans import Plans
from abm.control.pontryagin import sensitivity
from abm.control.pontryagin.sensitivity import Basis
from abm.control.problem import Problem
from abm.control.radau import Columns, Radau, without_slivers
from abm.control.radau_rule import POINTS
from abm.control.start import Start
from abm.control.trajectories import Array, Hermite
from abm.util.clock import Clock

_MOST_CELLS = 20_000  # of smooth plans, that are linearised at once
_ACCURACY = 1e-3  # to which plans with corners are solved again, on a shared mesh
_DISTANCE = 0.02  # of their solutions there
_ROUNDING = 1e-12  # by which a spline may miss a node that is on a bound
_AT_ENDS = 1 / 6  # of the jump at a node, the error of the value at the end of the cell before it


@np.errstate(all="ignore")
def response(plans: Plans, weight: Array, nodes: Array, basis: Basis, is_exact: bool = False) -> Array:
    """By node, sum, unknown path and column: the change of the weighted sum as the path changes by `basis`.

    The basis is a cubic between each two nodes. Plans with corners keep their own meshes only if it `is_exact`.
    """
    weight = plans.pooled(weight)
    at_nodes = basis(nodes)
    paths = plans.problem.announced.free.shape[1]
    total = np.zeros((len(nodes), paths, paths, at_nodes.shape[1]))
    for players, answer in plans.groups:
        if type(answer.paths) is Radau:
            for own in players[:, None] if is_exact else [players]:
                total += _with_corners(plans.take(own), weight[own], nodes, basis, is_exact)
            continue
        is_smooth = isinstance(answer.paths, Hermite)
        size = max(1, is_smooth * len(players) * _MOST_CELLS // len(answer.paths.t))
        for rows in np.array_split(np.arange(len(players)), range(size, len(players), size)):
            method = sensitivity.response if is_smooth else _under_rule
            problem = plans.problem.take(players[rows])
            later, direct = method(problem, answer.paths.take(rows), nodes, basis, weight[players[rows]])
            total += later + direct[..., None] * at_nodes[:, None, None]
    return total


def direct_response(plans: Plans, weight: Array, nodes: Array) -> Array:
    """By node, sum and unknown path, for plans with corners: that to a change too brief to move the holdings."""
    unknown = plans.problem.announced.unknown
    weight = plans.pooled(weight)
    parts = plans.each(lambda players, problem, paths: weight[players] @ paths.direct_slopes(problem, nodes))
    return np.nan_to_num(np.sum(list(parts), axis=0)[unknown, unknown]).transpose(2, 0, 1)


def _under_rule(problem: Problem, plan: Simulated, nodes: Array, basis: Basis, weight: Array) -> tuple[Array, Array]:
    """For one player: the effect by way of its holdings, and that of a path at the same time."""
    n = len(problem.variables.holdings)
    unknown = problem.announced.unknown
    plan = plan.including(problem, nodes)
    moves = plan.response(problem, _changes(problem, plan.times(problem), basis))
    (cells,), (weights,) = plan.weights(problem, nodes)
    moves = np.einsum("nj,njhpk->nhpk", weights, moves[cells])
    moves[0] = 0
    slopes = weight * plan.term_slopes(problem, nodes)[:, unknown]
    return np.einsum("nsh,nhpk->nspk", slopes[..., :n], moves), slopes[..., n:][..., unknown]


def _with_corners(plans: Plans, weight: Array, nodes: Array, basis: Basis, is_exact: bool) -> Array:
    """On a shared mesh, where the interior-point method's own matrices give the response."""
    from abm.control.interior_point import loop
    from abm.control.interior_point.batch import Batch
    from abm.control.interior_point.guess import shared_mesh
    from abm.control.interior_point.responses import Responses

    problem = plans.problem
    if is_exact:
        guess = plans.groups[0].answer.paths.including(problem, without_slivers(problem, nodes))
        accuracy = distance = plans.error.max()
    else:
        guess = Start(plans).on_mesh(problem, np.arange(len(problem)), shared_mesh(problem, nodes))
        accuracy = _ACCURACY
        distance = _DISTANCE
    batch = Batch(problem, guess, plans.engine.map)
    everybody = np.ones(len(problem))
    is_solved = np.isfinite(loop.solve(batch, accuracy * everybody, distance * everybody, Clock()))
    responses = Responses(batch, weight * is_solved)
    responses.update()

    one = guess.take([0])
    times = one.times(problem)[:-1]
    changes = _changes(problem, times, basis)
    _, _, paths, columns = changes.shape
    alone = np.einsum("cjpk,pq->pkcjq", changes, np.eye(paths)).reshape(paths * columns, len(times), -1)
    sums = np.nan_to_num(responses.to(alone)).reshape(paths, columns, len(times), POINTS, paths)
    (cells,), (weights,) = one.weights(problem, nodes)
    total = np.einsum("nj,pknjs->nspk", weights, sums[:, :, cells])

    # A node that is not a point of the mesh sees a little more of a change than the points around it do.
    missed = basis(nodes) - np.einsum("nj,njk->nk", weights, basis(times[cells]))
    if (inside := np.flatnonzero(weights[:, -1] < 1 - 1e-9)).size:
        own = weight @ plans.groups[0].answer.paths.own_slopes(problem, nodes[inside])[problem.announced.unknown]
        for path, slopes in enumerate(own):
            total[inside, path, path] += slopes[:, None] * missed[inside]
    return total


def _changes(problem: Problem, times: Array, basis: Basis) -> Array:
    """By cell, point, unknown path and column. Where a bound cuts a path's spline off, the spline has no effect."""
    announced = problem.announced
    is_free = (np.abs(announced.spline(times) - announced(times)) <= _ROUNDING)[..., announced.unknown]
    return is_free[..., None] * basis(times)[:, :, None]


@np.errstate(all="ignore")
def slip(plans: Plans, weight: Array) -> Array:
    """By node and sum, the error that the players' own errors cause."""
    weight = plans.pooled(weight)
    total = np.zeros(plans.problem.announced.free.shape)
    for players, answer in plans.groups:
        estimate = _from_jumps if isinstance(answer.paths, Radau) else sensitivity.errors
        total += np.tensordot(weight[players], np.nan_to_num(estimate(plans.problem.take(players), answer.paths)), 1)
    return total


def _from_jumps(problem: Problem, plans: Radau) -> Array:
    """By player, node and sum. Controls jump between cells by about their error, where the paths' detail is not why."""
    columns = Columns.of(problem)
    unknown = problem.announced.unknown
    cells = plans.locate(problem, problem.nodes)[0]
    given = problem.given(problem.nodes, np.s_[:, None])
    held = plans.interpolate(problem, problem.nodes)[0][columns.held]
    slopes = problem.hamiltonian.evaluate("observe_slopes", *held, *given).reshape(unknown.stop, -1, *cells.shape)
    jumps = plans.unexplained(problem)[1][:, columns.controls]
    jumps[np.isin(plans.t[plans.following], problem.announced.dates) | (plans.width[plans.following] == 0)] = 0
    return _AT_ENDS * np.einsum("scpn,pnc->pns", slopes[unknown, columns.controls], jumps[cells])
