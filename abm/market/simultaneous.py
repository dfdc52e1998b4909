"""Predict the equilibrium by solving the players and the markets as one system.

Where players meet corners, demand is nearly a step function of the price, and a search by price alone jams. Here the
interior-point loop moves the paths at every step, while its barrier still smooths those corners. The markets' mesh
is cut where the players' errors tell on them, and each player has as many of its nodes as it needs.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from abm.control.announced import Announced
from abm.control.answer import Answer, Group
from abm.control.ending import Singular
from abm.control.engine import Engine
from abm.control.interior_point import loop
from abm.control.interior_point.batch import Batch
from abm.control.interior_point.guess import cold_guess, shared_mesh
from abm.control.interior_point.method import COLD
from abm.control.interior_point.options import MESH, TINY
from abm.control.plans import Plans
from abm.control.problem import Problem
from abm.control.radau import Columns, Radau, needed_nodes
from abm.control.singular import shows_unbounded_end
from abm.control.start import Start
from abm.control.trajectories import Array
from abm.market import mesh
from abm.market.options import PREDICTION
from abm.market.own_meshes import unknown_paths
from abm.market.residuals import Residuals
from abm.market.schur import Clearing
from abm.market.shared_mesh import Round, counted_share
from abm.util.clock import Clock

_LOG = logging.getLogger("abm")
_ROUND = "simultaneous solve: cells %d, of which a player has %d, error %.1e"


class Prediction(NamedTuple):
    """The paths to announce, with the plans that are expected in answer; and the relative error of those paths."""

    plans: Plans
    error: float
    found: Round
    is_curtailed: bool  # whether it could go on, but leaves the rest to Newton's corrections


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
        times = shared_mesh(problem, _first_nodes(problem))
        if len(times) * len(problem) > PREDICTION.most_work:
            return None
        last = start and self._solved(start.on_mesh(problem, np.arange(len(problem)), times), start.distance, goal)
        last = last or self._solved(cold_guess(problem, times), COLD, goal)
        return last and self.refined(last, goal, _affordable(problem))

    def sharpen(self, prediction: Prediction, goal: float, shown: Sequence[Residuals]) -> Prediction | None:
        """The same, more exactly, and above all where the players' own answers to it have `shown` an imbalance."""
        solver = replace(self, problem=replace(self.problem, ending=prediction.plans.problem.ending))
        return solver.refined(prediction.found.with_misses(shown, goal), goal, PREDICTION.most_work)

    def refined(self, last: Round, goal: float, work: float) -> Prediction | None:
        """Cut the mesh and solve again, until the error is within the goal or cells times players exceed `work`."""
        problem = self.problem
        if problem.hamiltonian.derivation.stock_markets and len(problem) > PREDICTION.most_lenders:
            goal = max(goal, PREDICTION.stock_goal)
        most_cells = min(PREDICTION.most_cells, max(work / len(problem), len(_first_nodes(problem))))
        is_curtailed = False
        best = last
        setbacks = 0
        for _ in range(MESH.most_rounds):
            if shows_unbounded_end(plans := self._plans(problem, last)):
                singular = replace(problem, ending=Singular.slight(problem.ending))
                return replace(self, problem=singular).predict(Start(plans), goal)
            if last.error <= goal or setbacks == PREDICTION.patience:
                break
            guess = last.finer(problem, self.weight, goal)
            if guess.counts.max() > most_cells:
                is_curtailed = work < PREDICTION.most_work
                break
            if not (solved := self._solved(guess, last.error, goal)):
                break
            last = solved
            setbacks = 0 if last.error < best.error else setbacks + 1
            best = best if setbacks else last
        error = max(goal, best.error)
        plans = self._plans(replace(problem, announced=self._splines(best, error)), best)
        return Prediction(plans, error, best, is_curtailed)

    def _solved(self, guess: Radau, distance: float, goal: float) -> Round | None:
        """On the guess's mesh, as exactly as a mesh that follows one with an error of `distance` deserves."""
        problem = self.problem
        leeway = np.clip(PREDICTION.overlap / np.sqrt(self.weight + TINY), 1, PREDICTION.most_leeway)
        one = guess.finest
        times = one.times(problem)
        has_paths = guess.y.shape[2] > Columns.of(problem).solution.stop
        paths = unknown_paths(problem, one) if has_paths else problem.announced(times)[..., problem.announced.unknown]
        importance = problem.ending.importance(times)[..., None] * counted_share(problem, one.width)[:, None]
        roughest = max(MESH.roughest, goal)
        accuracy = np.clip(distance / MESH.lead, goal, roughest)
        batch = Batch(problem, guess, self.engine.map)
        market = Clearing(batch, self.weight, paths[:-1], importance[:-1], accuracy)
        errors = loop.solve(batch, np.minimum(accuracy * leeway, roughest), distance * leeway, self.clock, market)
        if np.isinf(errors).any():
            return None
        found = Round.of(problem, self.weight, batch.solution(), market.steepness, accuracy)
        _LOG.debug(_ROUND, len(one.t) - 1, guess.counts.mean() - 1, found.error)
        return found

    def _splines(self, last: Round, error: float) -> Announced:
        problem = self.problem
        one = last.plans.finest
        unknown = one.cubics(problem, unknown_paths(problem, one))

        def paths(t: Array) -> Array:
            values = problem.announced(t)
            values[:, problem.announced.unknown] = unknown(t)
            return values

        def importance(t: Array) -> Array:
            """A steep market's imbalance tells of the absolute error of its price, however high that is."""
            steepness = np.minimum(last.steepness, 1)[np.searchsorted(one.t[1:-1], t)]
            told = PREDICTION.absolute_share * steepness * (1 + np.abs(unknown(t)).max(1))
            return problem.ending.importance(t) * np.maximum(1, told)

        goal = PREDICTION.spline_share * error
        return mesh.fit(problem.announced, paths, importance, goal, partial(counted_share, problem))

    def _plans(self, problem: Problem, found: Round) -> Plans:
        """The paths that the players saw are taken for the announced ones, so that no slope corrects their controls."""
        y = found.plans.y.copy()
        y[..., Columns.of(problem).all_slopes] = 0
        errors = np.full(len(problem), found.error)
        answer = Answer(found.plans.with_states(y), errors, errors)
        return Plans(problem, (Group(np.arange(len(problem)), answer),), self.engine)


def _first_nodes(problem: Problem) -> Array:
    """A later stage inherits a fine spline. The first rounds are rough, and all players have their every node."""
    nodes = problem.nodes
    if len(nodes) <= PREDICTION.first_cells:
        return nodes
    return np.union1d(nodes[mesh.spread(mesh.stretched_time(nodes), PREDICTION.first_cells)], needed_nodes(problem))


def _affordable(problem: Problem) -> float:
    """For many players or many stages, corrections cost less. But a flat control is too sensitive for them."""
    is_dear = len(problem) > PREDICTION.subsample or problem.ending.endless
    return PREDICTION.usual_work if is_dear and not problem.has_flat_control else PREDICTION.most_work
