"""Where the players' searches begin: at their last plans, or at those of similar players in a similar economy."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from abm.control.following import Simulated
from abm.control.long_run import carried
from abm.control.meshes import bare
from abm.control.plans import Plans
from abm.control.problem import Problem
from abm.control.radau import Radau, needed_nodes, own_mesh
from abm.control.radau_rule import POINTS
from abm.control.trajectories import Array, Hermite


@dataclass(frozen=True, eq=False)
class Start:
    """Player n begins from the plan of player `source[n]`, or without a `source` from its own, on its own mesh.

    The plans are about `distance` from those that are sought.
    """

    plans: Plans
    source: Array | None = None
    distance: float = 0.1
    has_corners: bool = False  # whether smooth paths were already tried for a prediction, and did not serve
    is_predicted: bool = False  # whether they were found together with the paths that are announced

    @classmethod
    def nearest(cls, plans: Plans, problem: Problem) -> "Start | None":
        """Each player from the optimiser who is most like it. None if there is none."""
        if not plans.solved or not (optimisers := np.flatnonzero(~plans.are(Simulated))).size:
            return None
        old = plans.problem.take(optimisers)
        new = problem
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

    def towards(self, problem: Problem) -> "Start":
        """Players who begin from their own plans are about as far from their answers as the paths have moved."""
        old = self.plans.problem
        if self.source is not None or old.ending != problem.ending:
            return self
        new = problem.announced.values
        moved = np.abs(new - old.announced(problem.nodes)) / (1 + np.abs(new))
        return replace(self, distance=min(self.distance, max(moved.max(), np.median(self.plans.error))))

    def tries_smooth(self, problem: Problem, players: Array) -> Array:
        """Who seeks a smooth path first: whoever begins from one, and in a smooth problem whoever has yet to try."""
        if self.source is None or self.has_corners:
            return self.plans.are(Hermite)[players] & problem.smooth_inside
        return (self.plans.are(Hermite)[self.source[players]] & problem.smooth_inside) | problem.smooth

    def hermite(self, problem: Problem, players: Array) -> Hermite:
        """A guess at the smooth paths of these players, whose `problem` it is."""
        mesh = problem.mesh()
        if isinstance(own := self._own(problem, players), Hermite):
            return own if np.array_equal(mesh, self.plans.problem.mesh()) else own.including(mesh)
        if self.is_predicted:
            mesh = np.union1d(mesh, self.plans.groups[0].answer.paths.finest.t)
        y = self._carried(problem, players, mesh, problem.variables.states)
        y[:, 0, : len(problem.variables.holdings)] = problem.endowment
        return Hermite(*problem.meshes(mesh), y.reshape(-1, y.shape[2]))

    def radau(self, problem: Problem, players: Array, turn: int) -> Radau:
        """The same for the interior-point method. `own_mesh` says what the `turn` is.

        A prediction's mesh is kept. It has the brief spells on and off a bound that a coarse one would not find again.
        """
        own = _only_kind(self.plans.take(players)) if self.is_predicted else self._own(problem, players)
        if type(own) is Radau:
            return own.including(problem, needed_nodes(problem))
        return self.on_mesh(problem, players, own_mesh(problem, turn))

    def on_mesh(self, problem: Problem, players: Array, mesh: Array) -> Radau:
        """With the multipliers, if those are known for the same time."""
        plans, place = self._sources(players)
        if type(paths := _only_kind(plans)) is Radau and plans.problem.ending == problem.ending:
            return paths.onto(plans.problem, bare(*plans.problem.meshes(mesh))).take(place)
        times = Radau(np.array([0, len(mesh)]), mesh, np.empty(0)).times(problem).ravel()
        y = self._carried(problem, players, times, (*problem.variables.held, *problem.variables.costates))
        return Radau(*problem.meshes(mesh), y.reshape(-1, POINTS, y.shape[2]))

    def _own(self, problem: Problem, players: Array) -> Hermite | Radau | None:
        """Their last plans, if those are of one kind and for the same time."""
        if self.source is not None or self.plans.problem.horizon != problem.horizon:
            return None
        return _only_kind(self.plans.take(players))

    def _sources(self, players: Array) -> tuple[Plans, Array]:
        """The plans that these players begin from, and the place of each player's among them."""
        sources, place = np.unique(players if self.source is None else self.source[players], return_inverse=True)
        return self.plans.take(sources), place

    def _carried(self, problem: Problem, players: Array, times: Array, fields: tuple[str, ...]) -> Array:
        """By player, time and field."""
        plans, place = self._sources(players)
        values = carried(lambda t: plans.sample(t, fields), plans.problem.ending, problem.ending, times)
        return np.moveaxis(values, 0, -1)[place]


def _only_kind(plans: Plans) -> Hermite | Radau | None:
    return plans.groups[0].answer.paths if len(plans.groups) == 1 else None
