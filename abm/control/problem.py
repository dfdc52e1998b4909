"""The optimal control problems of a batch of players who face the same announced paths."""

import weakref
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from abm.control.announced import Announced
from abm.control.ending import Ending, Endless
from abm.control.trajectories import Hermite, offsets
from abm.economy.hamiltonian import Array, Constants, Hamiltonian, select
from abm.economy.maximiser import Controls, symmetric
from abm.economy.variables import Variables
from abm.scenario import Scenario
from abm.scenario.opening import constants, endowments, hamiltonian_of, holding_limits, opening_paths, price_bounds

INTERVALS = 20  # of a first mesh
_LENDERS_TIME = 0.15  # the last share of a cut horizon
_LENDERS_DEPTH = 0.1  # of a typical endowment, that is lent if the price doubles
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
    endowment: Array  # by player and holding
    start: Array
    progress: Array
    limits: Array  # rows (low, high) by holding
    announced: Announced
    ending: Ending
    lender: Array | None = None  # for `outside_supply`: rows of elasticities and reference prices, by unknown path
    landmarks: Array | None = None  # the nodes that follow all that time itself does, if fewer than the announced
    positive: tuple[bool, ...] = ()  # which holdings and costates the formulas confine to positive values
    has_flat_control: bool = False  # whether h is linear in a control, or has no curvature at i = 0
    smooth_inside: bool = True  # whether optimal paths obey plain differential equations while they are off `limits`

    def __len__(self) -> int:
        return len(self.start)

    @property
    def variables(self) -> Variables:
        return self.hamiltonian.variables

    @property
    def smooth(self) -> bool:
        """Whether they always do, so that they can be shot."""
        return self.smooth_inside and not np.isfinite(self.limits).any()

    @property
    def fields(self) -> tuple[str, ...]:
        """What is read off a plan. `slope` is the direct effect of p on e at the same time."""
        return *self.variables.held, "e", *self.variables.costates, "slope", "output"

    @property
    def control_bounds(self) -> Array:
        """Rows (low, high) by control."""
        return self.hamiltonian.control_bounds(self.constants)

    @property
    def suits_accelerator(self) -> bool:
        """Whether the kernels for two holdings and two controls can solve it. They bound no price but p."""
        return self.hamiltonian.derivation.suits_accelerator and not self.variables.prices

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

    def outside_supply(self, t: Array) -> tuple[Array, Array]:
        """By time and unknown path: the slope ε of a supply ε (P - P₀) from outside; and P₀.

        At the cut of an infinite horizon, the price of a stock would need an impulse. So a lender appears shortly
        before, gradually. Like the stand-in for φ, it has no effect on the times whose accuracy is stated.
        """
        slopes, levels = np.zeros((2, self.announced.free.shape[1])) if self.lender is None else self.lender
        nearness = np.maximum(1 - (self.horizon - t) / (_LENDERS_TIME * self.ending.span), 0)
        return nearness[..., None] ** 4 * slopes, levels

    def take(self, players: Any) -> "Problem":
        return replace(
            self,
            constants=select(self.constants, players),
            endowment=self.endowment[players],
            start=self.start[players],
            progress=self.progress[players],
        )

    def twins(self, players: Array) -> Array:
        """For each of these rising players, the first of them whose problem is the same."""
        own = [x[players] for x in (*self.endowment.T, *self.constants, self.start) if np.ndim(x)]
        order = np.lexsort(own)
        is_new = np.append(True, np.any([np.diff(x[order]) != 0 for x in own], axis=0))
        twins = np.empty_like(players)
        twins[order] = players[order[is_new]][is_new.cumsum() - 1]
        return twins

    def mesh(self) -> Array:
        """The times that every player's mesh includes."""
        return self.ending.mesh(self.nodes)

    def given(self, t: Any, owner: Any = slice(None)) -> Given:
        """At times `t` of the players `owner`, by default one for each."""
        paths = self.announced(t)
        p, *others = paths.transpose(-1, *range(paths.ndim - 1))
        return Given(p, t, [*select(self.constants, owner), *others])

    def terminal(self, name: str, holdings: Array, owner: Any = slice(None)) -> Array:
        """One of the derived functions of φ, for rows that begin with the holdings."""
        count = len(self.variables.holdings)
        return self.hamiltonian.evaluate(name, *holdings.T[:count], *self.given(self.horizon, owner))

    def at(self, y: Array, t: Array, owner: Array, near: Controls | None = None) -> "Points":
        """Maximise h at states `y` and times `t` of the players `owner`."""
        y = np.asfortranarray(y)
        given = self.given(t, owner)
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
        h = self.hamiltonian
        n = len(self.variables.holdings)
        starts, t = self.meshes(self.mesh())
        owner = np.repeat(np.arange(len(self)), np.diff(starts))
        given = self.given(self.start)
        controls = h.interior(*self.endowment.T, *given)
        marginal = h.evaluate("payoff", *self.endowment.T, *controls, *given)[1 : 1 + n].T

        last = self.endowment
        bequest = self.terminal("terminal", last)
        if np.isnan(bequest).any():  # head for the domain of φ
            last = np.where(np.isnan(bequest).any(0)[:, None], np.maximum(last, 1), last)
            bequest = self.terminal("terminal", last)
        y = np.hstack([self.endowment, bequest[:n].T]).take(owner, 0)
        if (last != self.endowment).any():
            elapsed = 1 - (self.horizon - t) / (self.horizon - self.start)[owner]
            y[:, :n] += elapsed[:, None] * (last - self.endowment)[owner]

        left = (self.horizon - t) * self.progress[owner] + self.extensions[owner]
        left /= 1 + np.broadcast_to(np.abs(self.constants[0]), len(self))[owner] * left
        for j in range(n):
            y[:, n + j] += left * marginal[owner, j]
        if self.positive[n]:
            y[:, n] = np.abs(y[:, n])
        return Hermite(starts, t, y)


@dataclass(frozen=True, eq=False)
class Points:
    """Points at which h has been maximised."""

    hamiltonian: Hamiltonian
    y: Array
    given: Given
    controls: Controls

    @property
    def held(self) -> tuple[Array, ...]:
        """Each holding, then each control."""
        return *self.y.T[: self.y.shape[1] // 2], *self.controls.values

    def field(self) -> Array:
        """Rows of the rates of change of the holdings and the costates."""
        return self.hamiltonian.evaluate("field", *self.y.T, *self.controls.values, *self.given).T

    def jacobian(self) -> Array:
        """The derivative of `field` by the states at each point, as the controls adjust."""
        size = self.y.shape[1]
        return self.derived("jacobian").T.reshape(-1, size, size)

    def derived(self, name: str) -> Array:
        """One of the functions that allow for the controls' adjusting."""
        p, t, x = self.given
        return self.hamiltonian.evaluate(name, *self.y.T, *self.controls.values, p, t, *self.controls.weights, x)

    def utility(self) -> Array:
        return self.hamiltonian.evaluate("payoff", *self.held, *self.given)[0]


def pose(scenario: Scenario) -> Problem:
    """The problems of a scenario's players at its opening paths, on equal intervals."""
    if id(scenario) not in _POSED:
        _POSED[id(scenario)] = _posed(scenario)
        weakref.finalize(scenario, _POSED.pop, id(scenario), None)
    return _POSED[id(scenario)]


def _posed(scenario: Scenario) -> Problem:
    economy = scenario.economy
    market = scenario.market
    players = scenario.population
    variables = scenario.formulas.variables
    ending = Ending(economy.start, economy.horizon)
    if economy.horizon == np.inf:
        rate = float(np.min(scenario.discount_rates()))
        ending = Endless(economy.start, economy.start + 2 / rate, rate=rate)
    nodes = np.linspace(ending.start, ending.horizon, (market.intervals or INTERVALS) + 1)
    is_price_given = scenario.formulas.price is not None
    unknown = slice(int(is_price_given), len(variables.markets))
    floor = -np.inf if market.price_floor is None else market.price_floor
    values = opening_paths(scenario, nodes)
    problem = Problem(
        hamiltonian=hamiltonian_of(scenario),
        constants=constants(scenario),
        endowment=endowments(scenario),
        start=np.full(len(players), economy.start),
        progress=np.ones(len(players)),
        limits=holding_limits(scenario),
        announced=Announced(nodes, values, unknown, floor, price_bounds=price_bounds(scenario)).with_values(values),
        ending=ending,
    )
    problem = replace(problem, lender=_lender(problem))
    is_flat = bool(problem.hamiltonian.derivation.linear_controls) or _has_flat_cost(problem)
    is_smooth = not is_flat and _is_smooth_inside(problem)
    return replace(problem, positive=_confined(problem.take([0])), has_flat_control=is_flat, smooth_inside=is_smooth)


def _lender(problem: Problem) -> Array | None:
    is_stock = np.isin(problem.variables.markets, problem.hamiltonian.derivation.stock_markets)
    if not (problem.ending.endless and is_stock.any()):
        return None
    levels = problem.announced.free[-1]
    depth = _LENDERS_DEPTH * (np.abs(problem.endowment).sum(1).mean() or 1)
    return np.stack([is_stock[problem.announced.unknown] * depth / np.where(levels, np.abs(levels), 1), levels])


def _confined(problem: Problem) -> tuple[bool, ...]:
    """Which holdings and costates cannot be slightly negative."""
    n = len(problem.variables.holdings)
    y = np.tile([*problem.endowment[0], *np.ones(n)], (2 * n + 1, 1))
    y[:-1][np.eye(2 * n, dtype=bool)] = -1e-9
    points = problem.at(y, np.repeat(problem.start, len(y)), np.zeros(len(y), dtype=int))
    defined = np.isfinite(points.field()).all(1)
    return tuple((~defined[:-1] & defined[-1]).tolist())


def _is_smooth_inside(problem: Problem) -> bool:
    """Whether the optimal controls are continuous functions of the states, and the states obey plain equations.

    Not so with kinks in the holdings, constraints, a market for a stock, or a start on an infinite slope.
    """
    model = problem.hamiltonian.derivation
    if model.has_kinked_holdings or model.constraints or model.stock_markets:
        return False
    states, controls, given = at_extremes(problem)
    return bool(np.isfinite(problem.hamiltonian.evaluate("field", *states, *controls, *given)).all())


def _has_flat_cost(problem: Problem) -> bool:
    """Whether h has no curvature in i at 0, as with -i**4."""
    if not problem.variables.has_capital:
        return False
    states, controls, given = at_extremes(problem)
    controls[1] = 0.0
    slopes = problem.hamiltonian.evaluate("control_slopes", *states, *controls, *given)
    return bool((symmetric(slopes[2 * len(controls) :])[1, 1] == 0).any())


def at_extremes(problem: Problem) -> tuple[Array, Array, Given]:
    """The endowments with the least and the most of each holding, with costates of 1; some controls; and the rest."""
    extremes = problem.take(np.unique([problem.endowment.argmin(0), problem.endowment.argmax(0)]))
    holdings = extremes.endowment.T
    given = extremes.given(extremes.start)
    return np.vstack([holdings, np.ones_like(holdings)]), problem.hamiltonian.interior(*holdings, *given), given
