"""Predict the equilibrium by solving the players and the markets as one system.

Where players meet corners, demand is nearly a step function of the price, and a search by price alone jams. Here the
interior-point loop moves the paths at every step, while its barrier still smooths those corners. All players share one
mesh, which is cut where their errors tell on the markets.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from abm.control.answer import Answer, Group
from abm.control.ending import Singular
from abm.control.engine import Engine
from abm.control.interior_point import loop
from abm.control.interior_point.batch import Batch, time_scales
from abm.control.interior_point.guess import cold_guess, shared_mesh
from abm.control.interior_point.method import COLD
from abm.control.interior_point.options import MESH, TINY
from abm.control.interior_point.refinement import mesh_errors, movable_nodes, to_cut
from abm.control.meshes import ORDER
from abm.control.plans import Plans
from abm.control.problem import Problem
from abm.control.radau import Columns, Radau
from abm.control.radau_rule import WEIGHTS
from abm.control.singular import shows_unbounded_end
from abm.control.start import Start
from abm.control.trajectories import Array
from abm.market import mesh
from abm.market.options import PREDICTION
from abm.market.residuals import Residuals
from abm.market.schur import Clearing
from abm.util.clock import Clock

_LOG = logging.getLogger("abm")


class _Round(NamedTuple):
    plans: Radau
    errors: Array  # by cell of the shared mesh
    error: float
    is_movable: Array  # by node


class Prediction(NamedTuple):
    """The paths to announce, with the plans that are expected in answer; and the relative error of those paths."""

    plans: Plans
    error: float
    found: _Round


@dataclass(frozen=True)
class Simultaneous:
    """The `problem`'s own unknown paths are the first guess."""

    problem: Problem
    weight: Array
    engine: Engine
    clock: Clock

    def predict(self, start: Start | None, goal: float) -> Prediction | None:
        """The best that is found on the way to `goal`, from `start` or else from a cold guess. None if nothing is."""
        problem = self.problem
        times = shared_mesh(problem, problem.nodes)
        if len(times) * len(problem) > PREDICTION.most_work:
            return None
        last = start and self._solved(start.on_mesh(problem, np.arange(len(problem)), times), start.distance, goal)
        last = last or self._solved(cold_guess(problem, times), COLD, goal)
        return last and self.refined(last, goal)

    def sharpen(self, prediction: Prediction, goal: float, shown: Sequence[Residuals]) -> Prediction | None:
        """The same, more exactly, and above all where the players' own answers to it have `shown` an imbalance.

        That is at junctions which the estimate missed, where the error falls only like the cell's width.
        """
        found = prediction.found
        one = found.plans.take([0])
        misses = np.zeros_like(found.errors)
        for market in shown:
            np.maximum.at(misses, one.cells_at(market.t)[0], market.relative(market.allowance))
        errors = np.maximum(found.errors, goal * (misses / goal) ** ORDER)
        last = found._replace(errors=errors, error=max(found.error, min(misses.max(), MESH.lead * goal)))
        ending = prediction.plans.problem.ending
        return replace(self, problem=replace(self.problem, ending=ending)).refined(last, goal)

    def refined(self, last: _Round, goal: float) -> Prediction | None:
        """Cut the mesh and solve again, until the error is within the goal or the work is too much."""
        problem = self.problem
        if problem.hamiltonian.derivation.stock_markets and len(problem) > PREDICTION.most_lenders:
            goal = max(goal, PREDICTION.stock_goal)
        best = last
        setbacks = 0
        for _ in range(MESH.most_rounds):
            if shows_unbounded_end(plans := self._plans(problem, last)):
                singular = replace(problem, ending=Singular.slight(problem.ending))
                return replace(self, problem=singular).predict(Start(plans), goal)
            if last.error <= goal or setbacks == PREDICTION.patience:
                break
            excess = to_cut(last.errors / max(goal, last.error / MESH.lead))
            players = len(problem)
            finer = last.plans.refined(problem, np.tile(excess, players), np.tile(last.is_movable, players))
            if finer.counts[0] > self._most_cells or not (solved := self._solved(finer, last.error, goal)):
                break
            last = solved
            setbacks = 0 if last.error < best.error else setbacks + 1
            best = best if setbacks else last
        return self._prediction(best, max(goal, best.error))

    @property
    def _most_cells(self) -> float:
        """Newton's corrections, on the players' own meshes, take over from there if they can."""
        problem = self.problem
        work = PREDICTION.most_work if problem.has_flat_control else PREDICTION.usual_work
        return min(PREDICTION.most_cells, max(work / len(problem), len(problem.nodes)))

    def _solved(self, guess: Radau, distance: float, goal: float) -> _Round | None:
        """On the guess's mesh, as exactly as a mesh that follows one with an error of `distance` deserves."""
        problem = self.problem
        leeway = np.clip(PREDICTION.overlap / np.sqrt(self.weight + TINY), 1, PREDICTION.most_leeway)
        one = guess.take([0])
        has_paths = guess.y.shape[2] > Columns.of(problem).solution.stop
        paths = (
            self._unknown(one) if has_paths else problem.announced(one.times(problem))[..., problem.announced.unknown]
        )
        accuracy = np.clip(distance / MESH.lead, goal, max(MESH.roughest, goal))
        batch = Batch(problem, guess, self.engine.map)
        importance = problem.ending.importance(one.times(problem))[..., None] * self._breadth(one.width)[:, None]
        market = Clearing(batch, self.weight, paths[:-1], importance[:-1], accuracy)
        if np.isinf(
            loop.solve(
                batch, np.minimum(accuracy * leeway, max(MESH.roughest, goal)), distance * leeway, self.clock, market
            )
        ).any():
            return None
        plans, sizes, _, corners = batch.solution()
        # A flat control's slope can be huge at one point, and say nothing of a finite change. So a cell's least counts.
        slopes = plans.y[..., Columns.of(problem).all_slopes]
        slopes[...] = np.take_along_axis(slopes, np.abs(slopes).argmin(1, keepdims=True), 1)
        errors = self.weight @ mesh_errors(problem, plans, sizes, corners).reshape(len(problem), -1)
        errors = np.maximum(errors, self._path_errors(plans.take([0])))
        _LOG.debug("simultaneous solve: cells %d, error of the mesh %.1e", len(errors) - 1, errors.max())
        is_movable = np.logical_and.reduce(movable_nodes(problem, plans, corners).reshape(len(problem), -1))
        return _Round(plans, errors, max(errors.max(), accuracy), is_movable)

    def _unknown(self, one: Radau) -> Array:
        """The unknown paths by cell, point and path."""
        return one.y[..., Columns.of(self.problem).paths][..., self.problem.announced.unknown]

    def _path_errors(self, one: Radau) -> Array:
        paths = self._unknown(one)
        sizes = np.maximum(1, np.abs(WEIGHTS @ paths)) / self._breadth(one.width)
        bends, jumps = one.bends_and_jumps(paths)
        roughness = one.roughness(self.problem, bends / sizes, jumps / sizes)
        return np.maximum(roughness, one.early_kinks(self.problem, paths, sizes))

    def _breadth(self, width: Array) -> Array:
        """By cell and unknown path, the share of an error that counts.

        The price of a stock jumps where a player meets a bound, and it matters only by its integral.
        """
        problem = self.problem
        is_stock = np.isin(problem.variables.markets, problem.hamiltonian.derivation.stock_markets)
        share = np.clip(width / (PREDICTION.window * time_scales(problem).min()), TINY, 1)
        return np.where(is_stock[problem.announced.unknown], share[:, None], 1.0)

    def _prediction(self, last: _Round, error: float) -> Prediction:
        problem = self.problem
        one = last.plans.take([0])
        unknown = one.cubics(problem, self._unknown(one))

        def paths(t: Array) -> Array:
            values = problem.announced(t)
            values[:, problem.announced.unknown] = unknown(t)
            return values

        announced = mesh.fit(
            problem.announced, paths, problem.ending.importance, PREDICTION.spline_share * error, self._breadth
        )
        return Prediction(self._plans(replace(problem, announced=announced), last), error, last)

    def _plans(self, problem: Problem, found: _Round) -> Plans:
        """The paths that the players saw are taken for the announced ones, so that no slope corrects their controls."""
        y = found.plans.y.copy()
        y[..., Columns.of(problem).all_slopes] = 0
        errors = np.full(len(problem), found.error)
        answer = Answer(found.plans.with_states(y), errors, errors)
        return Plans(problem, (Group(np.arange(len(problem)), answer),), self.engine)
