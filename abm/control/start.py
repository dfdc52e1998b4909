"""Where the players' searches begin: at their last plans, or at those of similar players in a similar economy."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from abm.control.following import Simulated
from abm.control.long_run import carried
from abm.control.plans import Plans
from abm.control.problem import Problem
from abm.control.radau import ANCHOR, SHARES, Radau, mesh_of
from abm.control.trajectories import Array, Hermite

STATES = "a", "k", "q_a", "q_k"


@dataclass(frozen=True, eq=False)
class Start:
    """Player n begins from the plan of player `source[n]`, or without a `source` from its own."""

    plans: Plans
    source: Array | None = None

    @classmethod
    def nearest(cls, plans: Plans, problem: Problem) -> "Start | None":
        """Each player from the optimiser who is most like it. None if there is none."""
        if not plans.solved or not (optimisers := np.flatnonzero(~plans.are(Simulated))).size:
            return None
        old, new = plans.problem.take(optimisers), problem
        if np.array_equal(old.endowment, new.endowment):
            return cls(plans, optimisers)
        pairs = list(zip(old.endowment.T, new.endowment.T))
        pairs += [(x, y) for x, y in zip(old.constants, new.constants) if x.ndim and y.ndim]
        traits = [
            [np.arcsinh((z - np.median(x)) / (np.std(x) + 1e-300)) for z in (x, y)] for x, y in pairs if np.ptp(x)
        ]
        if not traits:
            return cls(plans, optimisers[np.zeros(len(new), dtype=int)])
        known, wanted = (np.column_stack(side) for side in zip(*traits))
        return cls(plans, optimisers[KDTree(known).query(wanted)[1]])

    def transcribed(self, players: Array) -> Array:
        """Who begins from a plan that shooting could not find."""
        return self.plans.are(Radau)[players if self.source is None else self.source[players]]

    def paths(self, problem: Problem, players: Array) -> Hermite:
        """A guess for the `problem` of these players, whose plans to begin from are smooth."""
        if isinstance(own := self._own(problem, players), Hermite):
            same_mesh = np.array_equal(mesh := problem.mesh(), self.plans.problem.mesh())
            return own if same_mesh else own.including(mesh)
        starts, t = problem.meshes(mesh := problem.mesh())
        y = self._carried(problem, players, mesh, STATES)
        y[:, 0, :2] = problem.endowment
        return Hermite(starts, t, y.reshape(-1, 4))

    def pieces(self, problem: Problem, players: Array) -> Radau:
        if type(own := self._own(problem, players)) is Radau:
            return (own if problem.easing == self.plans.problem.easing else own.anchored()).including(problem)
        mesh = mesh_of(problem)
        times = Radau(np.array([0, len(mesh)]), mesh, np.empty(0)).times(problem).ravel()
        y = self._carried(problem, players, times, ("a", "k", "c", "i", "q_a", "q_k", "i"))
        return Radau(*problem.meshes(mesh), y.reshape(-1, len(SHARES), ANCHOR + 1)).anchored()

    def _own(self, problem: Problem, players: Array) -> Hermite | Radau | None:
        """Their last plans, if those are of one kind and for the same time."""
        if self.source is not None or self.plans.problem.horizon != problem.horizon:
            return None
        groups = self.plans.take(players).groups
        return groups[0].answer.paths if len(groups) == 1 else None

    def _carried(self, problem: Problem, players: Array, times: Array, fields: tuple[str, ...]) -> Array:
        """By player, time and field."""
        sources, place = np.unique(players if self.source is None else self.source[players], return_inverse=True)
        plans = self.plans.take(sources)
        values = carried(lambda t: plans.sample(t, fields), plans.problem.ending, problem.ending, times)
        return np.moveaxis(values, 0, -1)[place]
