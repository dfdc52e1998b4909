"""The markets' mesh in a simultaneous solve: where the players' errors tell on the markets, and how it is cut."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abm.control.interior_point.batch import Solution, time_scales
from abm.control.interior_point.options import MESH, TINY
from abm.control.interior_point.refinement import MeshErrors, finer, movable_nodes
from abm.control.meshes import ORDER, Junctions
from abm.control.problem import Problem
from abm.control.radau import Radau, needed_nodes
from abm.control.radau_rule import WEIGHTS
from abm.control.trajectories import Array
from abm.market.options import PREDICTION
from abm.market.own_meshes import Needs, chosen, costate_errors, own_errors, places, unknown_paths, with_least_slopes
from abm.market.residuals import Residuals


class Round(NamedTuple):
    """Everybody's plans, on `Nested` meshes."""

    plans: Radau
    needs: Needs
    errors: MeshErrors  # by the markets' cells: what would be left if every player had them
    error: float  # the largest in the markets, or that of the solve itself
    is_movable: Array  # by the markets' node
    steepness: Array  # by the markets' cell: the least direct effect of a price on its own market

    @classmethod
    def of(cls, problem: Problem, weight: Array, solution: Solution, steepness: Array, accuracy: float) -> "Round":
        plans = solution.plans
        market = plans.finest
        cells = plans.cells_at(market.t)
        lessening = (market.width / plans.width[cells]) ** ORDER  # by player, if it had the markets' cell
        solution = with_least_slopes(problem, solution)
        own = own_errors(problem, solution, steepness)
        of_players = weight @ own.cells[cells]
        of_paths = _path_errors(problem, market)
        present = np.maximum(of_players, of_paths)
        left = np.maximum(weight @ (lessening * own.cells[cells]), of_paths)

        # A thin market magnifies the players' errors. They are to blame for the paths' in the same shares.
        magnified = present / (of_players + TINY)
        needs = Needs.of(problem, solution, own, np.minimum(magnified, 1 / np.append(steepness + TINY, 1)))
        junctions = Junctions(np.searchsorted(market.t, own.junctions.times) - 1, own.junctions.times)
        beside = junctions.nearest_nodes(market.t) - np.array([[1], [0]])
        gain = present[beside].max(0) / (of_players[beside].max(0) + TINY)
        blame = gain * weight[plans.owner[own.junctions.cells]] * own.blame

        if problem.has_flat_control:  # one player's costates then move it far enough to tell, however small its weight
            lone = costate_errors(problem, solution)
            errors = PREDICTION.lone_share * lone.cells[cells]
            present = np.maximum(present, errors.max(0))
            left = np.maximum(left, (lessening * errors).max(0))
            blame = np.maximum(blame, PREDICTION.lone_share * lone.blame)

        is_movable = np.bincount(places(plans), ~movable_nodes(problem, plans, solution.corners)) == 0
        error = max(present[:-1].max(), accuracy)
        return cls(plans, needs, MeshErrors(left, junctions, blame), error, is_movable, steepness)

    def with_misses(self, shown: Sequence[Residuals], goal: float) -> "Round":
        """With the errors that the players' own answers have `shown` as imbalances.

        Those are at junctions which the estimate missed, where the error falls only like the cell's width.
        """
        market = self.plans.finest
        misses = np.zeros_like(self.errors.cells)
        for residuals in shown:
            np.maximum.at(misses, market.cells_at(residuals.t)[0], residuals.relative(residuals.allowance))
        errors = goal * (misses / goal) ** ORDER
        of_players = np.maximum.reduceat(errors, places(self.plans))
        return self._replace(
            needs=self.needs._replace(errors=np.maximum(self.needs.errors, of_players)),
            errors=self.errors._replace(cells=np.maximum(self.errors.cells, errors)),
            error=max(self.error, min(misses.max(), MESH.lead * goal)),
        )

    def finer(self, problem: Problem, weight: Array, goal: float) -> Radau:
        """The markets' mesh is cut no finer than the next round can tell, but players aim at the `goal` at once.

        Or else the price would jump wherever their plans do, and its mesh be cut for that.
        """
        nodes = self._finer_nodes(problem, max(goal, self.error / MESH.lead))
        return self.plans.onto(problem, chosen(problem, weight, self.plans, self.needs, goal, nodes))

    def _finer_nodes(self, problem: Problem, goal: float) -> Array:
        """A junction gets a node if it alone tells on the markets. A node that already serves one stays where it is."""
        market = self.plans.finest
        errors, junctions, blame = self.errors
        is_telling = blame > PREDICTION.telling * goal
        serving = junctions.take(junctions.are_nearest(market.t) & ~is_telling).nearest_nodes(market.t)
        fixed = np.append(needed_nodes(problem), market.t[serving])
        return finer(market, errors / goal, junctions.take(is_telling), self.is_movable, fixed).t


def counted_share(problem: Problem, width: Array) -> Array:
    """By cell and unknown path, the share of an error that counts.

    The price of a stock jumps where a player meets a bound, and it matters only by its integral.
    """
    is_stock = np.isin(problem.variables.markets, problem.hamiltonian.derivation.stock_markets)
    share = np.clip(width / (PREDICTION.window * time_scales(problem).min()), TINY, 1)
    return np.where(is_stock[problem.announced.unknown], share[:, None], 1.0)


def _path_errors(problem: Problem, market: Radau) -> Array:
    paths = unknown_paths(problem, market)
    sizes = np.maximum(1, np.abs(WEIGHTS @ paths)) / counted_share(problem, market.width)
    bends, jumps = market.bends_and_jumps(paths)
    return market.roughness(problem, bends / sizes, jumps / sizes)
