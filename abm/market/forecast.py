"""The equilibrium as one system in the paths and the plans, for when demand is too like a step to search by price."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from abm.control.announced import Announced
from abm.control.answer import Answer, Group
from abm.control.easing import Easing
from abm.control.interior_point.joint import Joint
from abm.control.interior_point.method import cold_guess
from abm.control.plans import Plans
from abm.control.problem import Array, Problem
from abm.control.radau import PRICE, SLOPE, Radau
from abm.control.start import Start
from abm.market import mesh
from abm.market.iterate import Iterate
from abm.util.clock import Clock

_TETHER = 0.2  # holds a player to its forecast plan where the price leaves it nearly indifferent
_ROUGHEST = 0.1  # the accuracy of the first solution
_MOST_ROUNDS = 40
_MOST_CELLS = 4000
_MOST_WORK = 1e6  # cells times the square of the number of players, which is what the memory grows with


@dataclass(frozen=True, eq=False)
class Forecast:
    """Plans on one mesh and the unknown paths, with corners rounded to `accuracy`, and each cell's `errors`.

    The `problem` has a coarse mesh, and its own unknown paths are not used.
    """

    problem: Problem
    weight: Array
    pieces: Radau
    free: Callable[[Array], Array]
    accuracy: float
    errors: Array

    @classmethod
    def first(cls, problem: Problem, now: Iterate, clock: Clock) -> "Forecast | None":
        """A rough one, from the players' last answers, or else from a cold start."""
        problem, players = replace(problem, easing=Easing()), np.arange(len(problem))
        starts = [(Start(now.plans, players).pieces(problem, players), now.announced)] if now.plans.solved else []
        for pieces, announced in [*starts, (cold_guess(problem), problem.announced)]:
            start = cls(problem, now.weight, pieces, _unknown_of(announced), 1.0, np.ones(1))
            if found := start.solved(pieces, _ROUGHEST, clock):
                return found
        return None

    def within(self, tolerance: float, clock: Clock) -> "Forecast | None":
        """The corners are sharpened as the mesh closes in on them."""
        last: Forecast | None = self
        for _ in range(_MOST_ROUNDS):
            if last is None or max(last.errors.max(), last.accuracy) <= tolerance:
                return last
            accuracy = max(tolerance, min(last.accuracy, max(last.accuracy / 10, last.errors.max() / 30)))
            finer = last.cut(last.errors / (0.4 * accuracy))
            if finer.counts[0] > min(_MOST_CELLS, _MOST_WORK / len(self.weight) ** 2):
                break
            last = last.solved(finer, accuracy, clock)
        return None

    def announcement(self, now: Iterate, clock: Clock) -> tuple[Plans, float] | None:
        """The paths to announce after `now`, with the plans expected in answer; and the error of those paths.

        Every cell is halved once more. The error is how far that moves the paths, and what their splines miss.
        """
        if (finer := self.solved(self.cut(2.0 * (self.pieces.take([0]).width > 0)), self.accuracy / 2, clock)) is None:
            return None
        problem, importance, players = self.problem, self.problem.ending.importance, np.arange(len(self.weight))

        def paths(t: Array) -> Array:
            values = problem.announced(t)
            values[:, problem.announced.unknown] = finer.free(t)
            return values

        announced = mesh.fit(problem.announced, paths, importance, 0.2 * self.accuracy)
        best = finer.free(t := finer.pieces.take([0]).times(problem).ravel())
        weight = importance(t)[:, None] / (1 + np.abs(best))
        error = sum(float((np.abs(other(t) - best) * weight).max()) for other in (self.free, _unknown_of(announced)))
        problem = replace(problem, announced=announced, easing=Easing(0.0, _TETHER, now.problem.easing.stage + 1))
        answer = Answer(finer.pieces.joined_up(problem), np.full(len(players), error), np.zeros(len(players)))
        return Plans(problem, (Group(players, answer),), now.plans.engine), error

    def cut(self, excess: Array) -> Radau:
        """The plans on a mesh whose cells are cut by how far `excess` is above 1."""
        return self.pieces.refined(self.problem, np.tile(excess, len(self.weight)))

    def solved(self, guess: Radau, accuracy: float, clock: Clock) -> "Forecast | None":
        """On the guess's mesh. Where i is very sensitive to the price, it need not be better known than that is."""
        problem, one = self.problem, guess.take([0])
        joint = Joint(problem, self.weight, guess, self.free(one.times(problem)[:-1].ravel()))
        if not joint.solve(accuracy, self.errors.max(), clock):
            return None
        pieces, values = joint.pieces, np.resize(joint.paths, (*one.y.shape[:2], joint.paths.shape[1]))
        sensitivity = (np.abs(pieces.y[..., SLOPE]) * (1 + np.abs(pieces.y[..., PRICE]))).min(1)
        errors = pieces.errors(problem, np.clip(sensitivity / 20, 1, 30)).reshape(len(problem), -1).max(0)
        for estimate in (one.roughness, one.unseen):
            errors = np.maximum(errors, estimate(problem, values, 1 + np.abs(values).max(1)))
        return Forecast(problem, self.weight, pieces, one.cubics(problem, values), accuracy, errors)


def _unknown_of(announced: Announced) -> Callable[[Array], Array]:
    return lambda t: announced(t)[:, announced.unknown]
