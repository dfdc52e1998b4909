"""Which nodes of the markets' mesh each player has in a simultaneous solve. `Nested` says how they are joined."""

from typing import NamedTuple

import numpy as np

from abm.control.interior_point.batch import Solution
from abm.control.interior_point.refinement import MeshErrors, excess_of, mesh_errors
from abm.control.meshes import Junctions, bare, divided
from abm.control.problem import Problem
from abm.control.radau import CUBIC_GAIN, Columns, Radau
from abm.control.radau_rule import SHARES
from abm.control.trajectories import Array, Hermite, offsets
from abm.market.options import NESTING, PREDICTION
from abm.market.preconditioner import representatives


def places(plans: Radau) -> Array:
    """The number of each of the players' nodes among the markets'."""
    return np.searchsorted(plans.finest.t, plans.t)


def unknown_paths(problem: Problem, plans: Radau) -> Array:
    """As the players saw them, by cell, point and path."""
    return plans.y[..., Columns.of(problem).paths][..., problem.announced.unknown]


def own_errors(problem: Problem, solution: Solution, steepness: Array) -> MeshErrors:
    """`steepness` is by the markets' cell: the least direct effect of a price on its own market."""
    plans, sizes, _, corners = solution
    columns = Columns.of(problem)
    firsts = places(plans)
    sizes = sizes.copy()
    if not problem.has_flat_control:  # or else the players' answers keep to these plans, errors and all
        least = np.minimum.reduceat(np.append(steepness, 0), firsts)
        sizes[:, columns.controls] *= np.clip(PREDICTION.steep_share * least, 1, PREDICTION.steep_leeway)[:, None]
    is_coarse = firsts[plans.following] > firsts + 1
    sizes[is_coarse, columns.holdings] /= CUBIC_GAIN  # there the markets read them as quadratics
    return mesh_errors(problem, plans, sizes, corners)


def costate_errors(problem: Problem, solution: Solution) -> MeshErrors:
    plans, sizes, _, corners = solution
    sizes = sizes.copy()
    sizes[:, Columns.of(problem).held] = np.inf
    return mesh_errors(problem, plans, sizes, corners)


def with_least_slopes(problem: Problem, solution: Solution) -> Solution:
    """A flat control's slope can be huge at one point, and say nothing of a finite change. The least nearby counts."""
    y = solution.plans.y.copy()
    slopes = y[..., Columns.of(problem).all_slopes]
    least = np.roll(slopes[:, -1], 1, axis=0)
    for at_point in slopes.swapaxes(0, 1):
        least = np.where(np.abs(at_point) <= np.abs(least), at_point, least)
    slopes[...] = least[:, None]
    return solution._replace(plans=solution.plans.with_states(y))


class Needs(NamedTuple):
    """What decides the players' next meshes. Arrays are by their cells."""

    errors: Array
    junctions: Junctions
    is_near_corner: Array

    @classmethod
    def of(cls, problem: Problem, solution: Solution, own: MeshErrors, gain: Array) -> "Needs":
        """The `gain` is by the markets' cell. It applies at a player's nodes, where the paths jump as its plan does.

        Slopes do not show that the paths' detail would take a player on or off a bound for a moment. So wherever it
        might, that detail counts as an error.
        """
        plans = solution.plans
        at_nodes = np.clip(np.minimum(gain, np.roll(gain, 1)), 1, NESTING.most_gain)[places(plans)]
        errors = own.cells * np.maximum(at_nodes, at_nodes[plans.following])
        fragility = solution.corners.fragility.max(1)
        detail = _unseen_detail(problem, plans)
        errors = np.maximum(errors, detail * (NESTING.caution * detail * fragility > 1))
        return cls(errors, own.junctions, NESTING.near * fragility > 1)


def _unseen_detail(problem: Problem, plans: Radau) -> Array:
    """By the players' cells, how far the paths stray from those that were seen."""
    market = plans.finest
    paths = unknown_paths(problem, market)[:-1, 1]
    cells, weights = plans.weights(problem, market.t[:-1] + SHARES[1] * market.width[:-1])
    seen = np.einsum("ntj,ntjp->ntp", weights, unknown_paths(problem, plans)[cells])
    detail = np.zeros(len(plans.t))
    np.maximum.at(detail, cells.ravel(), (np.abs(paths - seen) / (1 + np.abs(paths))).max(2).ravel())
    return plans.counted(problem, detail)


def chosen(problem: Problem, weight: Array, plans: Radau, needs: Needs, goal: float, nodes: Array) -> Hermite:
    """Of these `nodes`, each player has those nearest to its junctions, and to the mesh that it would choose.

    A few players have them all, and so has everybody if a price has no direct effect for slopes to show.
    """
    if len(plans) <= NESTING.most_sharing or problem.hamiltonian.derivation.stock_markets:
        return bare(*problem.meshes(nodes))
    wanted = divided(plans, excess_of(needs.errors / goal))
    middles = (nodes[:-1] + nodes[1:]) / 2
    is_kept = np.zeros((len(plans), len(nodes)), dtype=bool)
    is_kept[wanted.owner, np.searchsorted(middles, wanted.t)] = True
    is_kept[plans.owner[needs.junctions.cells], np.searchsorted(middles, needs.junctions.times)] = True
    is_kept[representatives(problem, weight)[0]] = True

    # Near a corner the slopes soon go stale, and on a cell that is barely coarser Newton's steps can then cycle.
    spans = np.diff(np.flatnonzero(is_kept), append=is_kept.size)
    is_barely_coarser = (spans < NESTING.least_span).repeat(spans).reshape(is_kept.shape)
    is_kept |= is_barely_coarser & needs.is_near_corner[plans.cells_at(nodes)]
    return bare(offsets(is_kept.sum(1)), nodes[np.nonzero(is_kept)[1]])
