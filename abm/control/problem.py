"""The two-point boundary value problems of a batch of players who face one price path."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.control.paths import Paths, offsets
from abm.control.price import PricePath
from abm.economy.hamiltonian import Array, Constants, Controls, Hamiltonian, hamiltonian, select

if TYPE_CHECKING:
    from abm.scenario import Scenario

# Where the solution is unbounded at T, accuracy is stated up to this share of the horizon before it.
MARGIN = 0.01


@dataclass(frozen=True, eq=False)
class Problem:
    """y' = f(y, p(t), t) from (a, k) at `start`, to q + δ q' = ∇φ at T.

    δ is the `grace`: 0, or for a singular horizon a short time that the players live on after T, taken
    in one implicit step. Continuation lowers `progress` from 1, which slows time and lengthens δ.
    """

    hamiltonian: Hamiltonian
    constants: Constants
    endowment: Array  # rows (a, k)
    start: Array
    progress: Array
    positive: Array  # which of (a, k, q_a, q_k) the formulas confine to positive values
    price: PricePath
    grace: float = 0.0
    unbounded: bool = False
    former_price: PricePath | None = None  # the one that the players' last plans answer

    def __len__(self) -> int:
        return len(self.start)

    @property
    def horizon(self) -> float:
        return float(self.price.nodes[-1])

    @property
    def end(self) -> float:
        """The last time at which accuracy is stated."""
        return self.horizon - self.unbounded * MARGIN * (self.horizon - float(self.price.nodes[0]))

    @property
    def graces(self) -> Array:
        """Each player's δ at its stage of continuation."""
        return self.grace**self.progress * min(self.horizon, 1.0) ** (1 - self.progress)

    def take(self, players: Any) -> "Problem":
        return replace(
            self,
            constants=select(self.constants, players),
            endowment=self.endowment[players],
            start=self.start[players],
            progress=self.progress[players],
        )

    def importance(self, t: Array) -> Array:
        """The weight of an error at time t. It fades past the stretch on which accuracy is stated."""
        if not self.unbounded:
            return np.ones_like(t)
        share = (self.horizon - t + self.grace) / (self.horizon - self.end)
        return np.sqrt(np.clip(share, 1e-8, 1))

    def mesh(self) -> Array:
        """The times that every player's mesh includes: the price's nodes, and halvings of the last interval."""
        nodes = self.price.nodes
        return np.union1d(nodes, graded(nodes[-2], nodes[-1], self.grace)) if self.grace else nodes

    def at(self, y: Array, t: Array, owner: Array, near: Controls | None = None) -> "Points":
        """Maximise h at states `y` and times `t` of the players `owner`."""
        p, x = self.price(t), select(self.constants, owner)
        controls = self.hamiltonian.maximise(y, p, t, x, near)
        return Points(self.hamiltonian, (y, p, t, x, controls), controls)

    @np.errstate(all="ignore")
    def cold_guess(self) -> Paths:
        """Holdings that stay put, with costates worth their discounted marginal utility plus ∇φ."""
        mesh = self.mesh()
        first = np.minimum(np.searchsorted(mesh, self.start, side="right") - 1, len(mesh) - 2)
        counts = len(mesh) - first
        starts = offsets(counts)
        t = mesh[np.arange(starts[-1]) + np.repeat(first - starts[:-1], counts)]
        t[starts[:-1]] = self.start

        (a, k), x = self.endowment.T, self.constants
        marginal = self.hamiltonian.evaluate(
            "utility", a, k, *self.hamiltonian.interior(a, k, self.start, x), self.start, x
        )
        last = self.endowment.T
        if np.isnan(bequest := self.hamiltonian.evaluate("terminal", *last, x)).any():
            last = np.where(np.isnan(bequest).any(0), np.maximum(last, 1), last)  # head for the domain of φ
            bequest = self.hamiltonian.evaluate("terminal", *last, x)
        left = (self.horizon - t) * np.repeat(self.progress, counts) + np.repeat(self.graces, counts)
        left /= 1 + abs(x[0]) * left
        y = np.repeat(np.column_stack([a, k, *bequest[:2]]), counts, axis=0)
        if (last != self.endowment.T).any():
            elapsed = 1 - (self.horizon - t) / np.repeat(self.horizon - self.start, counts)
            y[:, :2] += elapsed[:, None] * np.repeat(last.T - self.endowment, counts, axis=0)
        for column in (2, 3):
            y[:, column] += left * np.repeat(marginal[column - 1], counts)
        if self.positive[2]:
            y[:, 2] = np.abs(y[:, 2])
        return Paths(starts, t, y)


@dataclass(frozen=True, eq=False)
class Points:
    """Points at which h has been maximised."""

    hamiltonian: Hamiltonian
    arguments: tuple
    controls: Controls

    def field(self) -> Array:
        return self.hamiltonian.field(*self.arguments)

    def jacobian(self) -> Array:
        return self.hamiltonian.jacobian(*self.arguments)

    def excess(self) -> Array:
        """e, and its derivative by p."""
        y, p, t, x, controls = self.arguments
        return self.hamiltonian.evaluate("excess", *y.T, *controls[:2], p, t, *controls[2:], x)


def graded(start: float, end: float, smallest: float) -> Array:
    """Nodes that close in on `end`, two for each halving of the distance, until it is below `smallest`."""
    nodes = [start]
    while end - nodes[-1] > smallest:
        middle = (nodes[-1] + end) / 2
        nodes += [(nodes[-1] + middle) / 2, middle]
    return np.array(nodes)


def pose(scenario: "Scenario", intervals: int = 20) -> Problem:
    """The problems of a scenario's players at its initial price, on equal intervals unless it fixes its own."""
    economy, market, players = scenario.economy, scenario.market, scenario.population
    values = (economy.discount_rate, *economy.bounds.c, *economy.bounds.i, *scenario.parameter_values())
    nodes = np.linspace(economy.start, economy.horizon, (market.intervals or intervals) + 1)
    floor = -np.inf if market.price_floor is None else market.price_floor
    problem = Problem(
        hamiltonian=hamiltonian(scenario.formulas),
        constants=[np.asarray(value, dtype=float)[()] for value in values],
        endowment=np.column_stack([players.a, players.k]),
        start=np.full(len(players), economy.start),
        progress=np.ones(len(players)),
        positive=np.zeros(4, dtype=bool),
        price=PricePath(nodes, np.maximum(scenario.initial_price(nodes), floor), floor),
    )
    return replace(problem, positive=_confined(problem.take([0])))


def _confined(problem: Problem) -> Array:
    """Which of (a, k, q_a, q_k) cannot be slightly negative."""
    y = np.tile([*problem.endowment[0], 1.0, 1.0], (5, 1))
    y[:4][np.eye(4, dtype=bool)] = -1e-9
    defined = np.isfinite(problem.at(y, np.repeat(problem.start, 5), np.zeros(5, dtype=int)).field()).all(1)
    return ~defined[:4] & defined[4]
