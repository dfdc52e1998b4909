"""A crowd's first guesses, from the smooth plans of a subsample that covers it."""

from dataclasses import dataclass, replace

import numpy as np

from abm.control.plans import Plans
from abm.control.problem import Problem
from abm.control.start import Start
from abm.control.traits import Traits, highest_degree, polynomials
from abm.control.trajectories import Array, Hermite

_COMMON = 0.05  # the share of the subsample whose meshes must have a time, for the polynomials to be fitted there
_LEAST_SHARE = 1 / 3  # of the neighbour's value, for a state that must stay positive


@dataclass(frozen=True, eq=False, kw_only=True)
class Interpolated(Start):
    """Each player takes its nearest neighbour's plan and mesh, shifted by what polynomials say of their difference."""

    guesses: Hermite  # the subsample's own
    traits: Traits
    degree: int
    known: Array  # the polynomials, by member of the subsample and term
    fitted: Array  # their coefficients, by term, then time and state
    moments: Array  # for each node of the `guesses`, the number of its time

    @classmethod
    def nearest(cls, plans: Plans, problem: Problem) -> Start | None:
        start = Start.nearest(plans, problem)
        if start is None or not problem.smooth_inside or not plans.are(Hermite).all():
            return start
        everybody = np.arange(len(plans.problem))
        mesh = problem.mesh()
        traits = Traits.among(plans.problem)
        if plans.problem.ending == problem.ending and np.array_equal(plans.problem.mesh(), mesh):
            guesses = plans.take(everybody).groups[0].answer.paths
            times, counts = np.unique(guesses.t, return_counts=True)
            times = times[counts >= _COMMON * len(everybody)]
            values = np.moveaxis(plans.sample(times, problem.variables.states), 0, -1)
        else:
            own = replace(plans.problem, announced=problem.announced, ending=problem.ending)
            guesses = Start(plans, everybody).hermite(own, everybody)
            times = mesh
            values = guesses.y
        degree = highest_degree(places := traits.of(plans.problem))
        known = polynomials(places, degree).T
        return cls(
            plans,
            start.source,
            guesses=guesses,
            traits=traits,
            degree=degree,
            known=known,
            fitted=np.linalg.pinv(known, 1e-9) @ values.reshape(len(everybody), -1),
            moments=np.searchsorted(times, guesses.t),
        )

    def hermite(self, problem: Problem, players: Array) -> Hermite:
        assert self.source is not None
        guess = self.guesses.take(sources := self.source[players])
        shifts = (polynomials(self.traits.of(problem), self.degree).T - self.known[sources]) @ self.fitted
        size = guess.y.shape[1]
        places = guess.owner * (shifts.shape[1] // size) + self.moments[self.guesses.nodes_of(sources)]
        y = guess.y + shifts.reshape(-1, size).take(places, axis=0)
        for state in np.flatnonzero(problem.positive):
            y[:, state] = np.maximum(y[:, state], _LEAST_SHARE * guess.y[:, state])
        y[guess.first, : size // 2] = problem.endowment
        return guess.with_states(y)
