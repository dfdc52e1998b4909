"""One player's best response by direct maximisation of its discretised utility, with no costates.

The unknowns are the holdings (a, k) at the nodes of a mesh. On a cell of width h they imply the controls

    i = Δk / h - g,    c = F - p i - Δa / h

with g, F and p taken at the middle, and the utility is the sum of h exp(-ρ t) u over the middles, plus
the terminal value. Its Hessian is banded, so a Newton step costs little and is stable on any horizon.
Bounds on the controls enter as a logarithmic barrier that fades away.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, solveh_banded

from abm.control.problem import Array, Problem

_MOST_STEPS = 250
_BARRIERS = 10.0 ** -np.arange(2, 12)
_PRECISION = 1e-14


class Plan(NamedTuple):
    """Rows (a, k) at the nodes, and rows (c, i) at the middles of the cells."""

    holdings: Array
    controls: Array


def maximise(problem: Problem, t: Array) -> tuple[Plan, float]:
    """The best plan found on the mesh `t` from holdings that stay put, and its utility: NaN if none is."""
    transcription = _Transcription(problem, t)
    return transcription.climb(transcription.cold_start())


def regret(problem: Problem, t: Array, own: Plan) -> float:
    """The most utility found, from the player's own plan and from a cold start, less that of its own plan.

    Each cell's controls are shifted by the mesh's error along the own plan. That plan is then exactly one
    of the candidates, and the error of the mesh cancels from the difference.
    """
    transcription = _Transcription(problem, t, own)
    warm, cold = (transcription.climb(start)[1] for start in (own, transcription.cold_start()))
    return float(np.maximum(np.fmax(warm, cold) - transcription.utility(own), 0))


class _Transcription:
    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, t: Array, own: Plan | None = None) -> None:
        self.problem, self.evaluate = problem, problem.hamiltonian.evaluate
        x = [np.ravel(value)[0] for value in problem.constants]
        self.low, self.high = np.array([x[1], x[3]]), np.array([x[2], x[4]])
        self.width, self.t = np.diff(t), (t[:-1] + t[1:]) / 2
        self.p, *others = problem.announced(self.t).T
        self.x, self.last_x = [*x, *others], [*x, *problem.announced(t[-1])[1:]]
        discount = np.exp(np.maximum(-x[0] * np.append(self.t, t[-1]), -500))
        self.weight, self.last_weight = self.width * discount[:-1], discount[-1]
        self.shift = 0.0 if own is None else own.controls - self.implied(own.holdings)
        self.parting = (own or self.cold_start()).controls[-1]  # held through the extension of a singular horizon

    def cold_start(self) -> Plan:
        """Holdings that all but stay put. The slight drift keeps the search off a symmetric saddle."""
        endowment, share = self.problem.endowment[0], np.append(0, self.width.cumsum() / self.width.sum())
        holdings = endowment + 1e-3 * share[:, None] * np.where(endowment == 0, 1, endowment)
        a, k = holdings[1:].T
        controls = self.problem.hamiltonian.interior(a, k, self.p, self.t, self.x)
        return Plan(holdings, np.column_stack(controls))

    def implied(self, holdings: Array) -> Array:
        idle = np.zeros(4)  # with no consumption or investment, a' = F and k' = g
        F, g = self.evaluate("field", *_middles(holdings), *idle, self.p, self.t, self.x)[:2]
        rise_a, rise_k = np.diff(holdings, axis=0).T / self.width
        return np.column_stack([F - self.p * (rise_k - g) - rise_a, rise_k - g])

    @np.errstate(all="ignore")
    def utility(self, plan: Plan, barrier: float = 0.0) -> float:
        """NaN outside the formulas' domain, and with a barrier outside the bounds."""
        u = self.evaluate("utility", *_middles(plan.holdings), *plan.controls.T, self.t, self.x)[0]
        if barrier:
            room = np.hstack([plan.controls - self.low, self.high - plan.controls])
            u += barrier * np.log(room[:, np.isfinite([*self.low, *self.high])]).sum(1)
        last = self.problem.terminal("terminal_value", plan.holdings[-1:])[0, 0]
        if extension := self.problem.ending.extension:
            last += extension * self.evaluate("utility", *plan.holdings[-1], *self.parting, self.t[-1], self.last_x)[0]
        total = self.weight @ u + self.last_weight * last
        return total if np.isfinite(total + plan.controls.sum()) else np.nan

    @np.errstate(all="ignore")
    def climb(self, start: Plan) -> tuple[Plan, float]:
        """Damped Newton steps. The start may break the budget; the first steps then close that `gap`."""
        bounded = np.isfinite([self.low, self.high]).any()
        margin = 0.01 * np.minimum(self.high - self.low, np.abs(start.controls).mean(0) + 1e-3)
        plan = Plan(start.holdings, np.clip(start.controls, self.low + margin, self.high - margin))
        gap = plan.controls - self.implied(plan.holdings) - self.shift
        slopes = self.evaluate("utility", *_middles(plan.holdings), *plan.controls.T, self.t, self.x)[3:]
        size = self.weight @ np.abs(slopes.T * plan.controls).sum(1) + 1e-100
        barriers = list(_BARRIERS * size / self.weight.sum()) if bounded else [0.0]

        for _ in range(_MOST_STEPS):
            step, gain, concave = self._newton(plan, gap, barriers[0])
            moved = self._advance(plan, gap, step, gain, barriers[0]) if np.isfinite(gain) else None
            settled = not gap.any() and concave and gain < _PRECISION * size + barriers[0] * self.weight.sum() / 100
            plan, gap = moved or (plan, gap)
            if settled or not moved:
                barriers.pop(0)
            if not barriers:
                break
        return plan, np.nan if gap.any() else self.utility(plan)

    def _advance(self, plan: Plan, gap: Array, step: Array, gain: float, barrier: float) -> tuple[Plan, Array] | None:
        """Go as far along the step as pays, or while there is a gap, as stays well inside the domain."""

        def along(length: float) -> Plan:
            holdings = plan.holdings + length * step
            return Plan(holdings, self.implied(holdings) + self.shift + (1 - length) * gap)

        before = self.utility(plan, barrier)
        for length in 0.5 ** np.arange(40 if gap.any() else 14):
            rise = self.utility(trial := along(length), barrier) - before
            if gap.any():
                good = np.isfinite(rise + self.utility(along(1.5 * length), barrier))
            else:
                good = rise > 0.1 * length * gain
            if good:
                return trial, (1 - length) * gap
        return None

    def _newton(self, plan: Plan, gap: Array, barrier: float) -> tuple[Array, float, bool]:
        """The step in the holdings, the gain that it promises, and whether the utility is concave here."""
        (a, k), (c, i), p, t, x = _middles(plan.holdings), plan.controls.T, self.p, self.t, self.x
        slope = self.evaluate("utility", a, k, c, i, t, x)[1:].T
        near_low, near_high = 1 / (plan.controls - self.low), 1 / (self.high - plan.controls)
        slope[:, 2:] += barrier * (near_low - near_high)
        # The chain rule adds F'' and g'' to the Hessian of u, with these two factors.
        factors = slope[:, 2], p * slope[:, 2] - slope[:, 3]
        bend = self.evaluate("curvature", a, k, *factors, c, i, p, t, x).T.reshape(-1, 4, 4)
        bend[:, [2, 3], [2, 3]] -= barrier * (near_low**2 + near_high**2)
        slope -= np.einsum("nij,nj->ni", bend[:, :, 2:], gap)

        # How (a, k, c, i) on each cell move with (a, k) at its two ends.
        theta_k, xi_k, g_k = self.evaluate("technology", k, p, t, x)[3:]
        chain, ends = np.zeros((len(t), 4, 4)), np.array([-1, 1]) / self.width[:, None]
        chain[:, 0, ::2] = chain[:, 1, 1::2] = 0.5
        chain[:, 3, 1::2] = ends - g_k[:, None] / 2
        chain[:, 2, ::2] = -ends
        chain[:, 2, 1::2] = (theta_k + p * xi_k)[:, None] / 2 - p[:, None] * chain[:, 3, 1::2]
        pull = self.weight[:, None] * np.einsum("nij,ni->nj", chain, slope)
        stiffness = -self.weight[:, None, None] * (chain.mT @ bend @ chain)
        last_slope, last_bend = self._terminal(*plan.holdings[-1])
        pull[-1, 2:] += self.last_weight * last_slope
        stiffness[-1, 2:, 2:] -= self.last_weight * last_bend

        gradient, band = np.zeros(2 * len(t) + 2), np.zeros((4, 2 * len(t) + 2))
        for column in range(4):
            nodes = slice(column, column + 2 * len(t), 2)
            gradient[nodes] += pull[:, column]
            band[: 4 - column, nodes] += stiffness[:, column:, column].T
        step, concave = _ascent(band[:, 2:], gradient[2:])
        return np.append([0, 0], step).reshape(-1, 2), gradient[2:] @ step, concave

    def _terminal(self, a: float, k: float) -> tuple[Array, Array]:
        terminal = self.problem.terminal("terminal", np.array([[a, k]]))[:, 0]
        slope, bend = terminal[:2], terminal[[2, 3, 3, 4]].reshape(2, 2)
        if extension := self.problem.ending.extension:
            t, x = self.t[-1], self.last_x
            slope += extension * self.evaluate("utility", a, k, *self.parting, t, x)[1:3]
            bend += (
                extension
                * self.evaluate("curvature", a, k, 0, 0, *self.parting, self.p[-1], t, x).reshape(4, 4)[:2, :2]
            )
        return slope, bend


def _middles(holdings: Array) -> Array:
    return (holdings[:-1] + holdings[1:]).T / 2


def _ascent(band: Array, gradient: Array) -> tuple[Array, bool]:
    """Solve the banded system, stiffening its diagonal until it is positive definite."""
    for stiffening in (0, *10.0 ** np.arange(-14, 4)):
        stiffer = np.vstack([band[0] + stiffening * (np.abs(band[0]) + 1e-280), band[1:]])
        try:
            return solveh_banded(stiffer, gradient, lower=True, check_finite=False), stiffening < 1e-12
        except LinAlgError:
            continue
    return np.full_like(gradient, np.nan), False
