"""How what the markets sum responds to the announced paths, and to the players' own errors, for each kind of plan."""

from functools import partial

import numpy as np

from abm.control.following import Simulated
from abm.control.plans import Plans
from abm.control.pontryagin import sensitivity
from abm.control.pontryagin.sensitivity import Basis
from abm.control.problem import Problem
from abm.control.radau import Columns, Radau, without_slivers
from abm.control.trajectories import Array, Hermite

_MOST_CELLS = 20_000  # of smooth plans, that are linearised at once
_MOST_WITH_CORNERS = 8  # players, likewise: one vector of the interior-point method's
_AT_ENDS = 1 / 6  # of the jump at a node, the error of the value at the end of the cell before it


@np.errstate(all="ignore")
def response(plans: Plans, weight: Array, nodes: Array, basis: Basis, sees_nodes: bool = False) -> Array:
    """By node, sum, unknown path and column: the change of the weighted sum as the path changes by `basis`.

    The basis is a cubic between each two nodes. Plans with corners respond on their own meshes, to which the nodes are
    added if the response `sees_nodes`.
    """
    weight = plans.pooled(weight)
    at_nodes = basis(nodes)
    paths = plans.problem.announced.free.shape[1]
    total = np.zeros((len(nodes), paths, paths, at_nodes.shape[1]))
    for players, answer in plans.groups:
        if type(answer.paths) is Radau:
            parts = np.split(players, range(_MOST_WITH_CORNERS, len(players), _MOST_WITH_CORNERS))
            total += sum(plans.engine.map(partial(_with_corners, plans, weight, nodes, basis, sees_nodes), parts))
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
    times = plan.times(problem)
    moves = plan.response(problem, problem.announced.is_free(times)[..., None] * basis(times)[:, :, None])
    (cells,), (weights,) = plan.weights(problem, nodes)
    moves = np.einsum("nj,njhpk->nhpk", weights, moves[cells])
    moves[0] = 0
    slopes = weight * plan.term_slopes(problem, nodes)[:, unknown]
    return np.einsum("nsh,nhpk->nspk", slopes[..., :n], moves), slopes[..., n:][..., unknown]


@np.errstate(all="ignore")
def _with_corners(plans: Plans, weight: Array, nodes: Array, basis: Basis, sees_nodes: bool, players: Array) -> Array:
    """For some players whose plans the interior-point method found."""
    from abm.control.interior_point.sensitivities import Sensitivities

    plans = plans.take(players)
    answer = plans.groups[0].answer
    problem = plans.problem
    guess = answer.paths.including(problem, without_slivers(problem, nodes)) if sees_nodes else answer.paths
    found = Sensitivities(problem, answer, guess, weight[players], nodes)
    return np.stack([found.to(path, basis) for path in range(problem.announced.free.shape[1])], axis=2)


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
