"""The mesh that all players share in a simultaneous solve: where its errors tell on the markets, and how it is cut."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abm.control.interior_point.batch import Solution, time_scales
from abm.control.interior_point.options import MESH, TINY
from abm.control.interior_point.refinement import MeshErrors, finer, mesh_errors, movable_nodes
from abm.control.meshes import ORDER, bare
from abm.control.problem import Problem
from abm.control.radau import Columns, Radau, needed_nodes
from abm.control.radau_rule import WEIGHTS
from abm.control.trajectories import Array
from abm.market.options import PREDICTION
from abm.market.residuals import Residuals


class Round(NamedTuple):
    """Everybody's plans on one mesh, with its errors by the players' weights."""

    plans: Radau
    errors: MeshErrors
    error: float  # the largest, or that of the solve itself
    is_movable: Array  # by node

    @classmethod
    def of(cls, problem: Problem, weight: Array, solution: Solution, steepness: Array, accuracy: float) -> "Round":
        """`steepness` is by cell: the least direct effect of a price on its own market."""
        plans, sizes, _, corners = solution
        columns = Columns.of(problem)
        # A flat control's slope can be huge at one point, and say nothing of a finite change. The least nearby counts.
        slopes = plans.y[..., columns.all_slopes]
        nearby = np.concatenate([slopes, np.roll(slopes[:, -1:], 1, axis=0)], axis=1)
        slopes[...] = np.take_along_axis(nearby, np.abs(nearby).argmin(1, keepdims=True), 1)
        if not problem.has_flat_control:  # or else the players' answers keep to these plans, errors and all
            leeway = np.clip(PREDICTION.steep_share * np.append(steepness, 0), 1, PREDICTION.steep_leeway)
            sizes[:, columns.controls] *= np.tile(leeway, len(problem))[:, None]

        errors = _weighted(mesh_errors(problem, plans, sizes, corners), weight, problem, plans.take([0]))
        is_movable = np.logical_and.reduce(movable_nodes(problem, plans, corners).reshape(len(problem), -1))
        return cls(plans, errors, max(errors.cells.max(), accuracy), is_movable)

    def with_misses(self, shown: Sequence[Residuals], goal: float) -> "Round":
        """With the errors that the players' own answers have `shown` as imbalances.

        Those are at junctions which the estimate missed, where the error falls only like the cell's width.
        """
        one = self.plans.take([0])
        misses = np.zeros_like(self.errors.cells)
        for market in shown:
            np.maximum.at(misses, one.cells_at(market.t)[0], market.relative(market.allowance))
        errors = self.errors._replace(cells=np.maximum(self.errors.cells, goal * (misses / goal) ** ORDER))
        return self._replace(errors=errors, error=max(self.error, min(misses.max(), MESH.lead * goal)))

    def finer(self, problem: Problem, goal: float) -> Radau:
        """A junction gets a node if it alone tells on the markets. A node that already serves one stays where it is."""
        one = self.plans.take([0])
        errors, junctions, blame = self.errors
        is_telling = blame > PREDICTION.telling * goal
        serving = junctions.take(junctions.are_nearest(one.t) & ~is_telling).nearest_nodes(one.t)
        fixed = np.append(needed_nodes(problem), one.t[serving])
        nodes = finer(one, errors / goal, junctions.take(is_telling), self.is_movable, fixed).t
        return self.plans.onto(problem, bare(*problem.meshes(nodes)))


def unknown_paths(problem: Problem, one: Radau) -> Array:
    """As one player saw them, by cell, point and path."""
    return one.y[..., Columns.of(problem).paths][..., problem.announced.unknown]


def counted_share(problem: Problem, width: Array) -> Array:
    """By cell and unknown path, the share of an error that counts.

    The price of a stock jumps where a player meets a bound, and it matters only by its integral.
    """
    is_stock = np.isin(problem.variables.markets, problem.hamiltonian.derivation.stock_markets)
    share = np.clip(width / (PREDICTION.window * time_scales(problem).min()), TINY, 1)
    return np.where(is_stock[problem.announced.unknown], share[:, None], 1.0)


def _weighted(own: MeshErrors, weight: Array, problem: Problem, one: Radau) -> MeshErrors:
    """From the players' own errors, and the paths'. Junctions are to blame for both in the same shares."""
    of_players = weight @ own.cells.reshape(len(weight), -1)
    errors = np.maximum(of_players, _path_errors(problem, one))
    players, cells = np.divmod(own.junctions.cells, len(errors))
    junctions = own.junctions._replace(cells=cells)
    beside = junctions.nearest_nodes(one.t) - np.array([[1], [0]])
    gain = errors[beside].max(0) / (of_players[beside].max(0) + TINY)
    return MeshErrors(errors, junctions, gain * weight[players] * own.blame)


def _path_errors(problem: Problem, one: Radau) -> Array:
    paths = unknown_paths(problem, one)
    sizes = np.maximum(1, np.abs(WEIGHTS @ paths)) / counted_share(problem, one.width)
    bends, jumps = one.bends_and_jumps(paths)
    return one.roughness(problem, bends / sizes, jumps / sizes)
