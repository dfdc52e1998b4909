"""One player's problem on a mesh.

The unknowns are the holdings (a, k) at the nodes. On each cell, the controls are those that move the holdings from
one node to the next, with the formulas taken at its middle. The utility is the sum of h exp(-ρ t) u over the middles
of cells of width h, plus the terminal value.
"""

from typing import NamedTuple

import numpy as np

from abm.control.problem import Array, Problem
from abm.verification.direct.rounded import rounded

SHARP = 1e-10  # the width at which a kink counts as exact, and the share by which a bound is eased


class Plan(NamedTuple):
    """Rows (a, k) at the nodes, and rows (c, i) at the middles of the cells."""

    holdings: Array
    controls: Array

    @property
    def middles(self) -> Array:
        """a, k, c and i, by cell."""
        return np.vstack([(self.holdings[:-1] + self.holdings[1:]).T / 2, self.controls.T])


class Programme:
    """Bounds, and the edges of the domain, leave each cell some `room`: at its end, if only holdings count."""

    def __init__(self, problem: Problem, t: Array, own: Plan | None = None) -> None:
        self.problem, self.formulas = problem, rounded(problem.hamiltonian)
        x = [np.ravel(value)[0] for value in problem.constants]
        self.width, self.t = np.diff(t)[:, None], (t[:-1] + t[1:]) / 2
        (self.p, *others), (self.last_p, *last_others) = problem.announced(self.t).T, problem.announced(t[-1])
        self.x, self.last_x = [*x, *others], [*x, *last_others]
        discount = np.exp(np.maximum(-x[0] * np.append(self.t, t[-1]), -500))
        self.weight, self.last_weight = np.diff(t) * discount[:-1], discount[-1]

        self.limits = np.append(problem.limits, x[1:5]).reshape(4, 2)
        variable, side = np.nonzero(np.isfinite(self.limits))
        sign, level = 1.0 - 2 * side, self.limits[variable, side]
        self.normals, self.levels = np.eye(4)[variable] * sign[:, None], sign * level - SHARP * (1 + np.abs(level))
        self.at_end = np.append(variable < 2, self.formulas.is_of_holdings)

        self.shift = 0.0 if own is None else self.rise(own.holdings) - self.at("values", own, SHARP)[:, 1:3]
        self.parting = (own or self.cold_start()).controls[-1]  # held through the extension of a singular horizon

    def cold_start(self) -> Plan:
        """Holdings that all but stay put. The slight drift keeps the search off a symmetric saddle."""
        endowment, share = self.problem.endowment[0], np.append(0, self.width.cumsum() / self.width.sum())
        drift = np.where(endowment == 0, 0.1, 1e-3 * endowment)
        holdings = self.within(endowment + share[:, None] * drift)
        controls = self.problem.hamiltonian.interior(holdings[1:, 0], holdings[1:, 1], self.p, self.t, self.x)
        low, high = self.limits[2:].T
        margin = 0.01 * np.minimum(high - low, 1)
        return Plan(holdings, np.clip(np.column_stack(controls), low + margin, high - margin))

    def within(self, holdings: Array) -> Array:
        return np.clip(holdings, *self.limits[:2].T)

    def rise(self, holdings: Array) -> Array:
        return np.diff(holdings, axis=0) / self.width

    def at(self, name: str, plan: Plan, rounding: float, *weights: Array) -> Array:
        """One of the `Rounded` functions, at the middles."""
        return self.formulas(name, *plan.middles, *weights, self.p, self.t, rounding, self.x)

    def at_ends(self, name: str, plan: Plan, rounding: float) -> Array:
        return self.formulas(name, *plan.holdings[1:].T, *plan.controls.T, self.p, self.t, rounding, self.x)

    def funded(self, plan: Plan, rates: Array, rounding: float) -> Plan:
        """With the controls that give these (a', k'), by Newton's method, as income may depend on them."""
        for _ in range(12):
            _, rate_a, rate_k, by_c, by_i = self.at("values", plan, rounding).T[:5]
            more_i = rates[:, 1] - rate_k
            change = np.column_stack([(rates[:, 0] - rate_a - by_i * more_i) / by_c, more_i])
            plan = Plan(plan.holdings, plan.controls + change)
            if (
                self.formulas.has_linear_budget
                or not (np.abs(change) > 1e-9 * (np.abs(plan.controls) + np.abs(rates)).sum(1)[:, None] + 1e-14).any()
            ):
                return plan
        return Plan(plan.holdings, plan.controls * np.nan)

    def room(self, plan: Plan, rounding: float) -> Array:
        """By cell, the distance from each bound and then from each edge."""
        middle, end = (at("values", plan, rounding)[:, 5:] for at in (self.at, self.at_ends))
        bounds = np.hstack([plan.holdings[1:], plan.controls]) @ self.normals.T - self.levels
        return np.hstack([bounds, np.where(self.formulas.is_of_holdings, end, middle) + SHARP])

    def slopes(self, plan: Plan, rounding: float) -> tuple[Array, Array]:
        """By cell, the gradients in (a, k, c, i) of u, a' and k', and those of the `room`."""
        middle, end = (at("slopes", plan, rounding).reshape(len(self.t), -1, 4) for at in (self.at, self.at_ends))
        edges = np.where(self.formulas.is_of_holdings[:, None], end[:, 3:], middle[:, 3:])
        return middle[:, :3], np.hstack([np.broadcast_to(self.normals, (len(self.t), *self.normals.shape)), edges])

    def bequest(self, plan: Plan, rounding: float) -> Array:
        """The discounted worth of the last holdings, its gradient, and its Hessian."""
        held, given = (*plan.holdings[-1], *self.parting), (self.last_p, self.problem.horizon, rounding, self.last_x)
        worth = self.formulas("bequest", *held, *given)
        if extension := self.problem.ending.extension:
            u, slopes = self.formulas("values", *held, *given)[0], self.formulas("slopes", *held, *given)[:2]
            bends = self.formulas("bends", *held, 0, 0, *np.sign(self.formulas("tests", *held, *given)), *given)
            worth += extension * np.array([u, *slopes, *bends[[0, 1, 4, 5]]])
        return self.last_weight * worth

    def utility(self, plan: Plan, rounding: float = SHARP) -> float:
        """NaN outside the formulas' domain."""
        total = self.weight @ self.at("values", plan, rounding)[:, 0] + self.bequest(plan, rounding)[0]
        return total if np.isfinite(total + plan.controls.sum()) else np.nan
