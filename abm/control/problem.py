"""The optimal control problems of a batch of players who face the same announced paths."""

import weakref
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from abm.control.announced import Announced
from abm.control.easing import Easing
from abm.control.ending import Ending, Endless
from abm.control.trajectories import Hermite, offsets
from abm.economy.hamiltonian import Array, Constants, Controls, Hamiltonian, select
from abm.scenario import Scenario
from abm.scenario.opening import constants, hamiltonian_of, opening_paths

INTERVALS = 20  # of a first mesh
_POSED: dict[int, "Problem"] = {}  # by the id of a living scenario, as scenarios are slow to compare


class Given(NamedTuple):
    """What the derived functions take besides a player's own variables, at some points."""

    p: Array
    t: Array
    x: Constants


@dataclass(frozen=True, eq=False)
class Problem:
    """Each player goes from its endowment at its `start` to the `ending`, with holdings within `limits`.

    Continuation lowers `progress` from 1, which slows time and lengthens a singular horizon's extension.
    """

    hamiltonian: Hamiltonian
    constants: Constants
    endowment: Array  # rows (a, k)
    start: Array
    progress: Array
    limits: Array  # rows (low, high) for a and k
    announced: Announced
    ending: Ending
    positive: tuple[bool, ...] = (False,) * 4  # which of (a, k, q_a, q_k) the formulas confine to positive values
    smooth: bool = True  # whether the optimal paths obey plain differential equations, which can be shot
    easing: Easing = Easing()

    def __len__(self) -> int:
        return len(self.start)

    @property
    def nodes(self) -> Array:
        return self.announced.nodes

    @property
    def horizon(self) -> float:
        return self.ending.horizon

    @property
    def extensions(self) -> Array:
        """Each player's δ at its stage of continuation."""
        return self.ending.extension**self.progress * min(self.horizon, 1.0) ** (1 - self.progress)

    def price(self, t: Any) -> Array:
        return self.announced(t)[..., 0]

    def take(self, players: Any) -> "Problem":
        return replace(
            self,
            constants=select(self.constants, players),
            endowment=self.endowment[players],
            start=self.start[players],
            progress=self.progress[players],
        )

    def mesh(self) -> Array:
        """The times that every player's mesh includes. Smooth paths that stay bounded can find the rest themselves."""
        return self.nodes if self.smooth and not self.ending.unbounded else self.ending.mesh(self.nodes)

    def given(self, t: Any, owner: Any = slice(None)) -> Given:
        """At times `t` of the players `owner`, by default one for each."""
        paths = self.announced(t)
        p, *others = paths.transpose(-1, *range(paths.ndim - 1))
        return Given(p, t, [*select(self.constants, owner), *others])

    def terminal(self, name: str, holdings: Array, owner: Any = slice(None)) -> Array:
        """One of the derived functions of φ, for rows that begin with (a, k)."""
        return self.hamiltonian.evaluate(name, holdings[:, 0], holdings[:, 1], *self.given(self.horizon, owner))

    def at(self, y: Array, t: Array, owner: Array, near: Controls | None = None) -> "Points":
        """Maximise h at states `y` and times `t` of the players `owner`."""
        y, given = np.asfortranarray(y), self.given(t, owner)
        return Points(self.hamiltonian, y, given, self.hamiltonian.maximise(y, *given, near))

    def meshes(self, mesh: Array) -> tuple[Array, Array]:
        """`starts` and `t` of curves that have these times, from each player's own start on."""
        first = np.minimum(np.searchsorted(mesh, self.start, side="right") - 1, len(mesh) - 2)
        starts = offsets(len(mesh) - first)
        t = mesh[np.arange(starts[-1]) + np.repeat(first - starts[:-1], np.diff(starts))]
        t[starts[:-1]] = self.start
        return starts, t

    @np.errstate(all="ignore")
    def cold_guess(self) -> Hermite:
        """Holdings that stay put, with costates worth their discounted marginal utility plus ∇φ."""
        (starts, t), (a, k), h = self.meshes(self.mesh()), self.endowment.T, self.hamiltonian
        counts, given = np.diff(starts), self.given(self.start)
        marginal = h.evaluate("utility", a, k, *h.interior(a, k, *given), given.t, given.x)
        last = self.endowment
        if np.isnan(bequest := self.terminal("terminal", last)).any():
            last = np.where(np.isnan(bequest).any(0)[:, None], np.maximum(last, 1), last)  # head for the domain of φ
            bequest = self.terminal("terminal", last)
        left = (self.horizon - t) * np.repeat(self.progress, counts) + np.repeat(self.extensions, counts)
        left /= 1 + np.repeat(np.broadcast_to(np.abs(self.constants[0]), len(self)), counts) * left
        y = np.repeat(np.column_stack([a, k, *bequest[:2]]), counts, axis=0)
        if (last != self.endowment).any():
            elapsed = 1 - (self.horizon - t) / np.repeat(self.horizon - self.start, counts)
            y[:, :2] += elapsed[:, None] * np.repeat(last - self.endowment, counts, axis=0)
        for column in (2, 3):
            y[:, column] += left * np.repeat(marginal[column - 1], counts)
        if self.positive[2]:
            y[:, 2] = np.abs(y[:, 2])
        return Hermite(starts, t, y)


@dataclass(frozen=True, eq=False)
class Points:
    """Points at which h has been maximised."""

    hamiltonian: Hamiltonian
    y: Array
    given: Given
    controls: Controls

    def field(self) -> Array:
        """Rows (a', k', q_a', q_k')."""
        return self.hamiltonian.evaluate("field", *self.y.T, *self.controls[:2], *self.given).T

    def jacobian(self) -> Array:
        """The 4×4 derivative of `field` at each point, as the controls adjust."""
        return self.derived("jacobian").T.reshape(-1, 4, 4)

    def derived(self, name: str) -> Array:
        """One of the functions that allow for the controls' adjusting."""
        (c, i, *weights), (p, t, x) = self.controls, self.given
        return self.hamiltonian.evaluate(name, *self.y.T, c, i, p, t, *weights, x)

    def utility(self) -> Array:
        return self.hamiltonian.evaluate("utility", *self.y.T[:2], *self.controls[:2], *self.given[1:])[0]


def pose(scenario: Scenario) -> Problem:
    """The problems of a scenario's players at its opening paths, on equal intervals."""
    if id(scenario) not in _POSED:
        _POSED[id(scenario)] = _posed(scenario)
        weakref.finalize(scenario, _POSED.pop, id(scenario), None)
    return _POSED[id(scenario)]


def _posed(scenario: Scenario) -> Problem:
    economy, market, players = scenario.economy, scenario.market, scenario.population
    ending = Ending(economy.start, economy.horizon)
    if economy.horizon == np.inf:
        rate = float(np.min(scenario.discount_rates()))
        ending = Endless(economy.start, economy.start + 2 / rate, rate=rate)
    nodes = np.linspace(ending.start, ending.horizon, (market.intervals or INTERVALS) + 1)
    unknown = slice(int(market.price is not None), 1 + len(economy.means))
    floor, values = -np.inf if market.price_floor is None else market.price_floor, opening_paths(scenario, nodes)
    problem = Problem(
        hamiltonian=hamiltonian_of(scenario),
        constants=constants(scenario),
        endowment=np.column_stack([players.a, players.k]),
        start=np.full(len(players), economy.start),
        progress=np.ones(len(players)),
        limits=np.array([economy.bounds.a, economy.bounds.k]),
        announced=Announced(nodes, values, unknown, floor).with_values(values),
        ending=ending,
    )
    return replace(problem, positive=_confined(problem.take([0])), smooth=_is_smooth(problem))


def _confined(problem: Problem) -> tuple[bool, ...]:
    """Which of (a, k, q_a, q_k) cannot be slightly negative."""
    y = np.tile([*problem.endowment[0], 1.0, 1.0], (5, 1))
    y[:4][np.eye(4, dtype=bool)] = -1e-9
    defined = np.isfinite(problem.at(y, np.repeat(problem.start, 5), np.zeros(5, dtype=int)).field()).all(1)
    return tuple((~defined[:4] & defined[4]).tolist())


def _is_smooth(problem: Problem) -> bool:
    """Not with bounds on holdings, kinks in them, costs that are flat at i = 0, or a start on an infinite slope."""
    if np.isfinite(problem.limits).any() or problem.hamiltonian.derivation.has_kinked_holdings:
        return False
    curvature, field = _at_extremes(problem)
    return bool((curvature != 0).all() and np.isfinite(field).all())


def has_flat_cost(problem: Problem) -> bool:
    """Whether h has no curvature in i at 0, as with -i**4."""
    return bool((_at_extremes(problem)[0] == 0).any())


def _at_extremes(problem: Problem) -> tuple[Array, Array]:
    """That curvature, and the field, at the endowments with the least and the most of each holding."""
    h, extremes = (
        problem.hamiltonian,
        problem.take(np.unique([problem.endowment.argmin(0), problem.endowment.argmax(0)])),
    )
    (a, k), given = extremes.endowment.T, extremes.given(extremes.start)
    c, i = h.interior(a, k, *given)
    return h.evaluate("slopes", a, k, c, 0.0, 1.0, *given)[4], h.evaluate("field", a, k, 1.0, 1.0, c, i, *given)
