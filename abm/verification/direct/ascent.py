"""Damped Newton steps up a `Programme`, while a logarithmic barrier and the rounding of the kinks fade away.

The Hessian is banded, so a step costs little and is stable on any horizon.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, solveh_banded

from abm.control.problem import Array
from abm.verification.direct.programme import SHARP, Plan, Programme

_LEVELS = 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, SHARP  # of the rounding, and of the barrier's share of utility
_MOST_STEPS = 200  # at the first level, and a quarter of it at each later one


class _Step(NamedTuple):
    holdings: Array
    controls: Array
    room: Array
    gain: float  # what it promises
    is_concave: bool


def climb(programme: Programme, *starts: Plan) -> tuple[Plan, float]:
    """The highest top that is reached from the `starts`, and its utility. NaN if all end with a broken budget."""
    best, value = starts[0], np.nan
    passed: list[tuple[float, Plan]] = []  # the tops on the ways that ended well
    for start in starts:
        search = _Search(programme, start)
        for level in _LEVELS:
            if not search.reach(level, _MOST_STEPS // 4 if search.tops else _MOST_STEPS):
                continue
            is_known = any(at == level and _are_alike(search.plan, top) for at, top in passed)
            if is_known or (search.gap.any() and len(search.tops) == 1):
                break
        if search.level == SHARP and not search.gap.any():
            passed += search.tops
            if not (utility := programme.utility(search.plan)) <= value:
                best, value = search.plan, utility
    return best, value


def _are_alike(one: Plan, other: Plan) -> bool:
    return np.allclose(one.holdings, other.holdings, rtol=0.01, atol=1e-3 * np.abs(other.holdings).mean())


class _Search:
    """The holdings ask for the `rates` (a', k'), which the controls miss by the `gap`.

    `force` estimates the barrier's push. It lags behind the `room`, so a step can leave a bound or near it quickly.
    Likewise `sides` estimates on which side of each kink a cell is, from -1 to 1.
    """

    def __init__(self, programme: Programme, start: Plan) -> None:
        self.programme, self.level, self.barrier, self.merit = programme, np.inf, 0.0, np.nan
        self.plan = Plan(programme.within(start.holdings), start.controls)
        self.rates = programme.rise(self.plan.holdings) - programme.shift
        self.room = programme.room(self.plan, SHARP)
        self.counts = np.array((self.room > 0).all(0))  # the other side of a pole is no edge
        self.counts[: len(programme.levels)] = True
        self.gap, self.force = np.ones_like(self.rates), np.empty(0)
        self.sides = np.zeros((len(self.rates), programme.formulas.kinks))
        self.tops: list[tuple[float, Plan]] = []

    def reach(self, level: float, most_steps: int) -> bool:
        """Climb to the top at this level. False if the plan is not defined there."""
        if not self._lower(level):
            return False
        for _ in range(most_steps):
            if not self._improve():
                break
        self.tops.append((level, self.plan))
        return True

    def _lower(self, level: float) -> bool:
        """A top that rests on a kink moves in step with the level, which Newton's method would not foresee."""
        programme, plan = self.programme, self.plan
        slopes = programme.slopes(plan, level)[0][:, 0]
        size = programme.weight @ np.abs(slopes * plan.middles.T).sum(1) + 1e-100
        if not np.isfinite(size + programme.utility(plan, level)):
            return False
        self.level, self.barrier = level, level * size / programme.weight.sum()
        self.room = self._room(plan)
        if not self.force.size:
            self.force = self.barrier / np.maximum(self.room, 1e-2 * (1 + self.room.mean(0)))
        self.gap = self.rates - programme.at("values", plan, level)[:, 1:3]
        if (np.abs(self.gap) <= 1e-13 * (1 + np.abs(self.rates))).all():
            self.gap[:] = 0
        self.merit = self._merit(plan, self.room)
        if len(self.tops) > 1 and programme.formulas.kinks:
            (oldest, earlier), (last, _) = self.tops[-2:]
            for share in (0, (level - last) / (last - oldest)):
                change = (share * (new - old) - (now - new) for now, new, old in zip(self.plan, plan, earlier))
                trial, rates, room, merit = self._moved(next(change), next(change), 0)
                if merit > (-np.inf if self.gap.any() else self.merit):
                    self.plan, self.rates, self.room, self.merit, self.gap = trial, rates, room, merit, 0 * rates
        return True

    def _improve(self) -> bool:
        """Go as far along Newton's step as pays, or with a gap, as stays well inside. False at the top."""
        step, has_gap = self._newton(), self.gap.any()
        if not np.isfinite(step.gain):
            return False
        longest = 1 / max(1, (-step.room / self.room).max(initial=0) / (0.8 if has_gap else 0.995))
        for length in longest * 0.5 ** np.arange(24):
            trial, rates, room, merit = self._moved(length * step.holdings, length * step.controls, 1 - length)
            if np.isfinite(merit) and (has_gap or merit - self.merit > 0.1 * length * step.gain):
                break
            if not has_gap and length * step.gain < 1e-14 * abs(self.merit):
                return False
        else:
            return False
        old, new = (self.programme.at("tests", plan, self.level) for plan in (self.plan, trial))
        size = np.hypot(old, self.level)
        sides = (old + (1 - self.sides * old / size) * (new - old) / length) / size
        self.sides = np.clip(sides, 0.01 * self.sides - 0.99, 0.01 * self.sides + 0.99)
        force = (self.barrier - self.force * step.room) / self.room
        self.plan, self.rates, self.room, self.merit, self.gap = trial, rates, room, merit, (1 - length) * self.gap
        self.force = np.maximum(force, 0.1 * np.minimum(self.force, self.barrier / self.room))
        return has_gap or not step.is_concave or step.gain > 0.1 * self.barrier * self.programme.weight.sum()

    def _moved(self, holdings: Array, controls: Array, gap_left: float) -> tuple[Plan, Array, Array, float]:
        """The plan, rates, room and merit after a change. That of the controls is only a guess."""
        rates = self.rates + self.programme.rise(holdings)
        guess = Plan(self.plan.holdings + holdings, self.plan.controls + controls)
        plan = self.programme.funded(guess, rates - gap_left * self.gap, self.level)
        return plan, rates, (room := self._room(plan)), self._merit(plan, room)

    def _room(self, plan: Plan) -> Array:
        return self.programme.room(plan, self.level)[:, self.counts]

    def _merit(self, plan: Plan, room: Array) -> float:
        barrier = self.barrier * self.programme.weight @ np.log(room).sum(1)
        return self.programme.utility(plan, self.level) + barrier

    def _newton(self) -> _Step:
        programme, plan, cells = self.programme, self.plan, len(self.rates)
        slopes, normals = programme.slopes(plan, self.level)
        normals, push, firmness = normals[:, self.counts], self.barrier / self.room, self.force / self.room

        # How (a, k, c, i) on each cell move with (a, k) at its two ends, and in a quarter column as the gap closes.
        by_c, by_i = slopes[:, 1, 2:].T
        inverse = np.stack([1 / by_c, -by_i / by_c, np.zeros(cells), np.ones(cells)], axis=1).reshape(-1, 2, 2)
        across, along = np.eye(2) / programme.width[..., None], slopes[:, 1:, :2] / 2
        chain = np.zeros((cells, 4, 5))
        chain[:, 0, [0, 2]] = chain[:, 1, [1, 3]] = 0.5
        chain[:, 2:] = inverse @ np.concatenate([-across - along, across - along, self.gap[..., None]], axis=2)
        at_end = programme.at_end[self.counts]
        widening = np.where(at_end[:, None], normals[..., :2] @ np.eye(2, 5, 2), normals @ chain)

        # The chain rule adds the Hessians of a' and k' to that of u, with these two factors.
        by_controls = slopes[:, :1, 2:] + push[:, None] @ normals[..., 2:]
        bend = programme.at("bends", plan, self.level, *-(by_controls @ inverse)[:, 0].T, *self.sides.T).reshape(
            -1, 4, 4
        )
        stiffness = widening.mT @ (firmness[..., None] * widening) - chain.mT @ bend @ chain
        pull = (slopes[:, :1] @ chain + push[:, None] @ widening)[:, 0] - stiffness[..., 4]
        pull, stiffness = programme.weight[:, None] * pull, programme.weight[:, None, None] * stiffness
        bequest = programme.bequest(plan, self.level)
        pull[-1, 2:4] += bequest[1:3]
        stiffness[-1, 2:4, 2:4] -= bequest[3:].reshape(2, 2)

        gradient, band = np.zeros(2 * cells + 2), np.zeros((4, 2 * cells + 2))
        for column in range(4):
            nodes = slice(column, column + 2 * cells, 2)
            gradient[nodes] += pull[:, column]
            band[: 4 - column, nodes] += stiffness[:, column:4, column].T
        solution, is_concave = _solved(band[:, 2:], gradient[2:])
        step = np.append([0, 0], solution).reshape(-1, 2)
        ends = np.column_stack([step[:-1], step[1:], np.ones(cells)])[..., None]
        return _Step(
            step, (chain[:, 2:] @ ends)[..., 0], (widening @ ends)[..., 0], gradient[2:] @ solution, is_concave
        )


def _solved(band: Array, gradient: Array) -> tuple[Array, bool]:
    """Solve the banded system, stiffening its diagonal until it is positive definite."""
    for stiffening in (0, *10.0 ** np.arange(-14, 4)):
        stiffer = np.vstack([band[0] + stiffening * (np.abs(band[0]) + 1e-280), band[1:]])
        try:
            return solveh_banded(stiffer, gradient, lower=True, check_finite=False), stiffening < 1e-12
        except LinAlgError:
            continue
    return np.full_like(gradient, np.nan), False
