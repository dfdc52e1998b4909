"""One player's problem on a mesh, under the midpoint rule.

The utility is the sum of h exp(-ρ (t - t₀)) u over the middles of cells of width h, plus the terminal value. The free
unknowns are a and k at the nodes, and the further controls. The equations of motion then give the rest: c and i on each
cell, as the controls that move a and k from one node to the next, and the further holdings, one node after another.
"""

from typing import NamedTuple

import numpy as np

from abm.control.problem import Array, Given, Problem
from abm.verification.direct import banded
from abm.verification.direct.smoothed import smoothed

SHARP = 1e-10  # the width at which a kink counts as exact, and the share by which a bound is relaxed
_LEAST_EXPONENT = -500  # of a discount factor, lest it underflow
_MOST_CORRECTIONS = 12
_PRECISION = 1e-9  # a correction that is relatively this small is the last
_NEGLIGIBLE = 1e-14
_ALIKE = 1e-2  # the relative distance within which two plans are taken to lead to the same top
_SMALL = 0.1  # of the own plan's holdings: the least size that such a distance is relative to
_REMOTE = 1e-7  # plans are not told apart by a future that holds only this share of the stakes


class Plan(NamedTuple):
    """Rows of holdings at the nodes, and rows of controls at the middles of the cells."""

    holdings: Array
    controls: Array

    @property
    def middles(self) -> list[Array]:
        """Each holding, then each control, by cell."""
        return [*halfway(self.holdings).T, *self.controls.T]

    @property
    def ends(self) -> list[Array]:
        """The same, with the holdings at the cells' ends."""
        return [*self.holdings[1:].T, *self.controls.T]


class Motion(NamedTuple):
    """By cell."""

    rates: Array
    by_controls: Array  # the derivatives of a' and k' by c and i


class Programme:
    """Bounds, constraints and the edges of the domain leave each cell margins: at its end, if they have no control.

    The equations of motion and the constraints are shifted by the mesh's error along the `own` plan, if there is one.
    `between` are that plan's true holdings at the middles of the cells.
    """

    def __init__(self, problem: Problem, t: Array, own: Plan | None = None, between: Array | None = None) -> None:
        self.problem = problem
        self.formulas = smoothed(problem.hamiltonian)
        self.n = len(problem.variables.holdings)
        self.basic = 1 + problem.variables.has_capital  # how many of (a, k), and of (c, i), there are
        self.width = np.diff(t)[:, None]
        self.middles = problem.given(halfway(t), 0)
        self.ends = problem.given(t[1:], 0)
        self.last = problem.given(t[-1], 0)
        rho = self.last.x[0]
        discount = np.exp(np.maximum(-rho * (np.append(self.middles.t, t[-1]) - t[0]), _LEAST_EXPONENT))
        self.weight = np.diff(t) * discount[:-1]
        self.last_weight = discount[-1]

        self.limits = np.vstack([problem.limits, problem.control_bounds])
        variable, side = np.nonzero(np.isfinite(self.limits))
        sign = 1.0 - 2 * side
        level = self.limits[variable, side]
        self.inwards = np.eye(len(self.limits))[variable] * sign[:, None]  # each bound's normal
        # To a player who has next to nothing, even a slight relaxation would be worth much.
        size = 1 if own is None else np.abs(np.hstack([own.holdings[1:], own.controls])).max(1, keepdims=True)
        self.levels = sign * level - SHARP * (np.clip(size, SHARP, 1) + np.abs(level))
        self.at_end = np.append(variable < self.n, self.formulas.is_of_holdings)
        self.constraints = slice(len(variable), len(variable) + self.formulas.constraints)  # among the margins

        self.shift = np.zeros((len(self.width), self.n))
        self.relaxation = np.zeros((len(self.width), self.formulas.constraints))
        if own is not None:
            self.shift = self.rise(own.holdings) - self.motion(own, SHARP).rates
            self.relaxation = self._relaxation(own, halfway(own.holdings) if between is None else between)
        usual = own or self.cold_start()
        self.parting = usual.controls[-1]  # held through the extension of a singular horizon
        self._least_sizes = _SMALL * np.maximum.accumulate(np.abs(usual.holdings[1:]).mean(1))[:, None]
        ahead = self.stakes(usual, SHARP)[::-1].cumsum()[::-1]
        self._is_remote = problem.ending.endless & (ahead < _REMOTE * ahead[0])

    def _relaxation(self, own: Plan, between: Array) -> Array:
        """What gives the own plan its true margins from the constraints, and none that is negative."""
        count = self.formulas.constraints
        on_mesh = self.margins(own, SHARP)[:, self.constraints] - SHARP
        true = self._evaluate("margins", [*between.T, *own.controls.T], self.middles, SHARP)[:, :count]
        return np.nan_to_num(np.maximum(np.where(self.at_end[self.constraints], on_mesh, true), 0) - on_mesh)

    def cold_start(self) -> Plan:
        """Holdings that all but stay put. The slight drift keeps the search off a symmetric saddle."""
        endowment = self.problem.endowment[0]
        elapsed = np.append(0, self.width.cumsum() / self.width.sum())
        drift = np.where(endowment == 0, 0.1, 1e-3 * endowment)
        holdings = self.within(endowment + elapsed[:, None] * drift)
        controls = self.problem.hamiltonian.interior(*holdings[1:].T, *self.middles)
        low, high = self.limits[self.n :].T
        margin = 0.01 * np.minimum(high - low, 1)
        return Plan(holdings, np.clip(controls.T, low + margin, high - margin))

    def are_alike(self, one: Plan, other: Plan) -> bool:
        """Whether the holdings are. In a remote future a search can leave them anywhere, as utility does not tell."""
        new, old = one.holdings[1:], other.holdings[1:]
        is_near = np.abs(new - old) <= _ALIKE * (np.abs(old) + self._least_sizes)
        return bool((is_near.all(1) | self._is_remote).all())

    def stakes(self, plan: Plan, smoothing: float) -> Array:
        """By cell, the first-order change of discounted utility if each holding and control were doubled."""
        return self.weight * np.abs(self.slopes(plan, smoothing)[:, 0].T * plan.middles).sum(0)

    def within(self, holdings: Array) -> Array:
        return np.clip(holdings, *self.limits[: self.n].T)

    def rise(self, holdings: Array) -> Array:
        return np.diff(holdings, axis=0) / self.width

    def at(self, name: str, plan: Plan, smoothing: float, *weights: Array) -> Array:
        """One of the `Smoothed` functions, at the middles."""
        return self._evaluate(name, [*plan.middles, *weights], self.middles, smoothing)

    def _evaluate(self, name: str, arguments: list[Array], given: Given, smoothing: float) -> Array:
        return self.formulas(name, *arguments, given.p, given.t, smoothing, given.x)

    def motion(self, plan: Plan, smoothing: float) -> Motion:
        values = self.at("motion", plan, smoothing)
        return Motion(values[:, : self.n], values[:, self.n :].reshape(-1, self.basic, self.basic))

    def restored(self, plan: Plan, rates: Array, defects: Array, smoothing: float) -> tuple[Plan, Array]:
        """By Newton's method, the c, i and further holdings with which the holdings' `rates` leave only these defects.

        Also the rates then. They are kept beside the holdings, whose differences across a tiny cell have few digits.
        """
        basic = self.basic
        holdings, controls = plan
        for _ in range(_MOST_CORRECTIONS):
            motion = self.motion(Plan(holdings, controls), smoothing)
            inverse = inverted(motion.by_controls)
            residual = rates - defects - motion.rates
            change = np.zeros_like(controls)
            change[:, :basic] = times(inverse, residual[:, :basic])
            is_small = np.True_
            if self.n > basic:
                moved = self._further(Plan(holdings, controls), residual, inverse, change, smoothing)
                holdings = holdings + moved
                rates = rates + self.rise(moved)
                is_small = ~(np.abs(moved) > _PRECISION * np.abs(holdings) + _NEGLIGIBLE).any()
            controls = controls + change
            size = np.abs(controls[:, :basic]).sum(1) + np.abs(rates[:, :basic]).sum(1)
            is_small &= ~(np.abs(change) > _PRECISION * size[:, None] + _NEGLIGIBLE).any()
            if is_small or self.formulas.is_linear:
                return Plan(holdings, controls), rates
        return Plan(holdings, controls * np.nan), rates

    def _further(self, plan: Plan, residual: Array, inverse: Array, change: Array, smoothing: float) -> Array:
        """Newton's step for the further holdings. What c and i do in answer to it is added to their `change`."""
        n = self.n
        basic = self.basic
        count = n - basic
        slopes = self.slopes(plan, smoothing)[:, 1:]
        by_controls = slopes[:, basic:, n : n + basic]
        answer = -inverse @ slopes[:, :basic, basic:n]
        along = (slopes[:, basic:, basic:n] + by_controls @ answer) / 2
        across = np.eye(count) / self.width[..., None]
        blocks = np.zeros((len(slopes), 2 * count, 2 * count))
        blocks[:, count:] = np.concatenate([-across - along, across - along], axis=2)
        right = np.zeros((len(slopes), 2 * count))
        right[:, count:] = times(by_controls, change[:, :basic]) - residual[:, basic:]
        moved = np.zeros_like(plan.holdings)
        moved[1:, basic:] = banded.solve(blocks, right, count)[:, count:]
        change[:, :basic] += times(answer, halfway(moved[:, basic:]))
        return moved

    def margins(self, plan: Plan, smoothing: float) -> Array:
        """By cell, the distance from each bound, each constraint and each edge."""
        middle = self.at("margins", plan, smoothing)
        end = self._evaluate("margins", plan.ends, self.ends, smoothing)
        bounds = np.hstack([plan.holdings[1:], plan.controls]) @ self.inwards.T - self.levels
        margins = np.hstack([bounds, np.where(self.formulas.is_of_holdings, end, middle) + SHARP])
        margins[:, self.constraints] += self.relaxation
        return margins

    def slopes(self, plan: Plan, smoothing: float) -> Array:
        """By cell, the gradients of u and the rates in the holdings and controls."""
        return self.at("slopes", plan, smoothing).reshape(len(self.width), -1, len(self.limits))

    def normals(self, plan: Plan, smoothing: float) -> Array:
        """The same of the margins."""
        shape = len(self.width), -1, len(self.limits)
        middle = self.at("normals", plan, smoothing).reshape(shape)
        end = self._evaluate("normals", plan.ends, self.ends, smoothing).reshape(shape)
        bounds = np.broadcast_to(self.inwards, (len(self.width), *self.inwards.shape))
        return np.hstack([bounds, np.where(self.formulas.is_of_holdings[:, None], end, middle)])

    def bequest(self, plan: Plan, smoothing: float) -> float:
        """The discounted worth of the last holdings."""
        worth = self._at_last("bequest", plan, smoothing)
        if extension := self.problem.ending.extension:
            worth += extension * self._at_last("flow", plan, smoothing)
        return self.last_weight * worth[0]

    def bequest_slopes(self, plan: Plan, smoothing: float) -> tuple[Array, Array]:
        """Its gradient and its Hessian."""
        n = self.n
        slopes = self._at_last("bequest_slopes", plan, smoothing)
        gradient, hessian = slopes[:n], slopes[n:].reshape(n, n)
        if extension := self.problem.ending.extension:
            weights = *np.zeros(n + self.formulas.constraints), *np.sign(self._at_last("tests", plan, smoothing))
            bends = self._at_last("bends", plan, smoothing, *weights).reshape(len(self.limits), -1)
            gradient += extension * self._at_last("slopes", plan, smoothing)[:n]
            hessian += extension * bends[:n, :n]
        return self.last_weight * gradient, self.last_weight * hessian

    def _at_last(self, name: str, plan: Plan, smoothing: float, *weights: Array) -> Array:
        return self._evaluate(name, [*plan.holdings[-1], *self.parting, *weights], self.last, smoothing)

    def utility(self, plan: Plan, smoothing: float = SHARP) -> float:
        """NaN outside the formulas' domain."""
        total = self.weight @ self.at("flow", plan, smoothing)[:, 0] + self.bequest(plan, smoothing)
        return total if np.isfinite(total + plan.controls.sum()) else np.nan


def halfway(nodes: Array) -> Array:
    return (nodes[:-1] + nodes[1:]) / 2


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("nij,nj->ni", matrices, vectors)


def inverted(matrices: Array) -> Array:
    """Of one or two rows each. Not finite where one is singular."""
    if matrices.shape[1] == 1:
        return 1 / matrices
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    return (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)
