"""Damped Newton steps up a `Programme`, while a logarithmic barrier and the smoothing of the kinks fade away.

The Hessian is banded, so a step costs little and is stable on any horizon. Once the equations of motion hold, every
later plan obeys them too, so its utility is one that the player can really have.
"""

from typing import NamedTuple

import numpy as np

from abm.control.problem import Array
from abm.verification.direct import banded
from abm.verification.direct.programme import SHARP, Plan, Programme, inverted, times

_LEVELS = 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, SHARP  # of the smoothing, and of the barrier's share of utility
_MOST_STEPS = 200  # at the first level
_MOST_LATER_STEPS = 50
_LENGTHS = 0.5 ** np.arange(24)  # the shares of a step that are tried
_TO_BOUNDARY = 0.995  # the share of a margin that a step may use
_TO_BOUNDARY_INFEASIBLE = 0.8
_ARMIJO = 0.1  # the share of its promise that a step must keep
_CENTRED = 0.1  # a step that promises less than this share of the barrier is the last at its level
_ROUNDING = 1e-14  # of the merit
_NO_DEFECT = 1e-13  # of the rates
_INSIDE = 1e-2  # the least margin that a start is taken to have, as a share of the usual one
_MOST_FALL = 0.1  # the factor by which a force may fall in one step
_LAG = 0.01  # a side goes at most all but this share of the way to ±1 in one step


class _Step(NamedTuple):
    holdings: Array
    controls: Array
    margins: Array
    gain: float  # what it promises
    is_concave: bool


class _Trial(NamedTuple):
    plan: Plan
    rates: Array
    margins: Array
    merit: float


class Penalty(NamedTuple):
    """Takes `stiffness` (holdings - target)² / 2 from u. Both are by the cells' ends and holding."""

    target: Array
    stiffness: Array


def climb(programme: Programme, *starts: Plan) -> tuple[Plan, float]:
    """The highest top that is reached from the `starts`, and its utility. NaN if all end infeasible."""
    best = starts[0]
    value = np.nan
    passed: list[tuple[float, Plan]] = []  # the tops on the ways that ended well
    for start in starts:
        search = Search(programme, start)
        for level in _LEVELS:
            if not search.reach(level, _MOST_LATER_STEPS if search.tops else _MOST_STEPS):
                continue
            is_known = any(at == level and programme.are_alike(search.plan, top) for at, top in passed)
            is_trailing = search.is_unfinished and programme.utility(search.plan) < value
            if is_known or is_trailing or (search.is_infeasible and len(search.tops) == 1):
                break
        if search.level == SHARP and not search.is_infeasible:
            passed += search.tops
            utility = programme.utility(search.plan)
            if not utility <= value:
                best = search.plan
                value = utility
    return best, value


def penalised(programme: Programme, start: Plan, penalty: Penalty) -> Plan:
    """Roughly the best plan under this penalty, if a feasible one is found; else the start."""
    search = Search(programme, start, penalty)
    return search.plan if search.reach(_LEVELS[0], _MOST_LATER_STEPS) and not search.is_infeasible else start


class Search:
    """The holdings ask for the `rates`, which the controls miss by the `defects`.

    A start that breaks a constraint has its margin made up by a `loan`. Steps cancel both at the same pace.
    `force` estimates the barrier's push. It lags behind the `margins`, so a step can leave a bound or near it quickly.
    Likewise `sides` estimates on which side of each kink a cell is, from -1 to 1.
    """

    def __init__(self, programme: Programme, start: Plan, penalty: Penalty | None = None) -> None:
        self.programme = programme
        self.penalty = penalty
        self.level = np.inf
        self.barrier = 0.0
        self.merit = np.nan
        self.is_unfinished = False  # whether it ran out of steps at its last level
        self.plan = Plan(programme.within(start.holdings), start.controls)
        self.rates = programme.rise(self.plan.holdings) - programme.shift
        self.defects = np.ones_like(self.rates)
        self.margins = programme.margins(self.plan, SHARP)
        self.counts = np.array((self.margins > 0).all(0))  # the other side of a pole is no edge
        self.counts[: programme.constraints.stop] = ~np.isposinf(self.margins[:, : programme.constraints.stop]).any(0)
        self.loan = np.zeros((len(self.rates), self.counts.sum()))
        self.force = np.empty(0)
        self.sides = np.zeros((len(self.rates), programme.formulas.kinks))
        self.tops: list[tuple[float, Plan]] = []

    @property
    def is_infeasible(self) -> bool:
        return bool(self.defects.any() or self.loan.any())

    def reach(self, level: float, most_steps: int) -> bool:
        """Climb to the top at this level. False if the plan is not defined there."""
        if not self._lower(level):
            return False
        self.is_unfinished = all(self._improve() for _ in range(most_steps))
        self.tops.append((level, self.plan))
        return True

    def _lower(self, level: float) -> bool:
        programme = self.programme
        plan = self.plan
        size = utility_scale(programme, plan, level)
        if not np.isfinite(size + programme.utility(plan, level)):
            return False
        self.level = level
        self.barrier = level * size
        margins = programme.margins(plan, level)[:, self.counts]
        usual = 1 + np.abs(margins).mean(0)
        self.loan = np.where(margins <= 0, level * usual - margins, 0.0)
        self.margins = margins + self.loan
        if not self.force.size:
            self.force = self.barrier / np.maximum(self.margins, _INSIDE * usual)
        self.defects = self.rates - programme.motion(plan, level).rates
        if (np.abs(self.defects) <= _NO_DEFECT * (1 + np.abs(self.rates))).all():
            self.defects[:] = 0
        self.merit = self._merit(plan, self.margins)
        if len(self.tops) > 1 and programme.formulas.kinks:
            self._extrapolate()
        return True

    def _extrapolate(self) -> None:
        """A top that rests on a kink moves in step with the level, which Newton's method would not foresee."""
        (oldest, earlier), (last, top) = self.tops[-2:]
        for share in (0, (self.level - last) / (last - oldest)):
            holdings, controls = (share * (new - old) - (now - new) for now, new, old in zip(self.plan, top, earlier))
            trial = self._moved(holdings, controls, 0)
            if trial.merit > (-np.inf if self.is_infeasible else self.merit):
                self._accept(trial, 0)

    def _improve(self) -> bool:
        """Go as far along Newton's step as pays, or while infeasible, as stays well inside. False at the top."""
        step = self._newton()
        is_infeasible = self.is_infeasible
        if not np.isfinite(step.gain):
            return False
        used = (-step.margins / self.margins).max(initial=0)
        longest = 1 / max(1, used / (_TO_BOUNDARY_INFEASIBLE if is_infeasible else _TO_BOUNDARY))
        for length in longest * _LENGTHS:
            trial = self._moved(length * step.holdings, length * step.controls, 1 - length)
            if np.isfinite(trial.merit) and (is_infeasible or trial.merit - self.merit > _ARMIJO * length * step.gain):
                break
            if not is_infeasible and length * step.gain < _ROUNDING * abs(self.merit):
                return False
        else:
            return False
        old, new = (self.programme.at("tests", plan, self.level) for plan in (self.plan, trial.plan))
        size = np.hypot(old, self.level)
        sides = (old + (1 - self.sides * old / size) * (new - old) / length) / size
        self.sides = np.clip(sides, _LAG * self.sides - (1 - _LAG), _LAG * self.sides + (1 - _LAG))
        force = (self.barrier - self.force * step.margins) / self.margins
        self._accept(trial, 1 - length)
        self.force = np.maximum(force, _MOST_FALL * np.minimum(self.force, self.barrier / self.margins))
        return is_infeasible or not step.is_concave or step.gain > _CENTRED * self.barrier * self.programme.weight.sum()

    def _moved(self, holdings: Array, controls: Array, left: float) -> _Trial:
        """After a change that leaves this share of the defects and the loan. `restored` corrects it."""
        guess = Plan(self.plan.holdings + holdings, self.plan.controls + controls)
        rates = self.rates + self.programme.rise(holdings)
        plan, rates = self.programme.restored(guess, rates, left * self.defects, self.level)
        margins = self.programme.margins(plan, self.level)[:, self.counts] + left * self.loan
        return _Trial(plan, rates, margins, self._merit(plan, margins))

    def _accept(self, trial: _Trial, left: float) -> None:
        self.plan, self.rates, self.margins, self.merit = trial
        self.defects = left * self.defects
        self.loan = left * self.loan

    def _merit(self, plan: Plan, margins: Array) -> float:
        flow = self.barrier * np.log(margins).sum(1)
        if self.penalty is not None:
            flow -= (self.penalty.stiffness * (plan.holdings[1:] - self.penalty.target) ** 2).sum(1) / 2
        return self.programme.utility(plan, self.level) + self.programme.weight @ flow

    def _newton(self) -> _Step:
        """A cell's unknowns are its first holdings, its further controls and its last holdings.

        Arrays by those have one more column, for the effect of cancelling the defects and the loan.
        """
        programme = self.programme
        n = programme.n
        weight = programme.weight[:, None]
        slopes = programme.slopes(self.plan, self.level)
        normals = programme.normals(self.plan, self.level)[:, self.counts]
        chain, equations, inverse = self._chain(slopes[:, 1:])
        stride = chain.shape[2] - 1 - n
        end = slice(stride, stride + n)
        at_end = normals[..., :n] @ np.eye(n, chain.shape[2], stride)
        widening = np.where(programme.at_end[self.counts][:, None], at_end, normals @ chain)
        widening[..., -1] -= self.loan
        push = self.barrier / self.margins

        gradient = weight * (slopes[:, :1] @ chain + push[:, None] @ widening)[:, 0, :-1]
        last_gradient, last_hessian = programme.bequest_slopes(self.plan, self.level)
        gradient[-1, end] += last_gradient
        if self.penalty is not None:
            gradient[:, end] -= weight * self.penalty.stiffness * (self.plan.holdings[1:] - self.penalty.target)
        equations *= weight[..., None]

        # The chain rule adds the Hessians of the rates and the constraints to that of u, each with a factor.
        further = self._multipliers(equations, gradient)
        by_held = slopes[:, 0] + times(normals.mT, push) + times(slopes[:, 1 + programme.basic :].mT, further)
        factors = -times(inverse.mT, by_held[:, n : n + programme.basic])
        forces = np.zeros((len(push), len(self.counts)))
        forces[:, self.counts] = self.force
        weights = *factors.T, *further.T, *forces[:, programme.constraints].T, *self.sides.T
        bends = programme.at("bends", self.plan, self.level, *weights).reshape(len(chain), chain.shape[1], -1)
        stiffness = widening.mT @ ((self.force / self.margins)[..., None] * widening) - chain.mT @ bends @ chain
        if self.penalty is not None:
            stiffness[:, end, end] += self.penalty.stiffness[..., None] * np.eye(n)
        stiffness *= weight[..., None]
        stiffness[-1, end, end] -= last_hessian
        gradient -= stiffness[:, :-1, -1]

        unknowns, is_concave = banded.ascend(stiffness[:, :-1, :-1], gradient, equations, stride)
        whole = np.column_stack([unknowns, np.ones(len(unknowns))])
        holdings = np.vstack([np.zeros(n), unknowns[:, end]])
        gain = (gradient * unknowns).sum()
        return _Step(holdings, times(chain[:, n:], whole), times(widening, whole), gain, is_concave)

    def _chain(self, slopes: Array) -> tuple[Array, Array, Array]:
        """From the rates' slopes, and by a cell's unknowns: how its middle holdings and its controls move.

        Then the further holdings' equations, linearised; and the inverse of the slopes of a' and k' by c and i.
        """
        n = self.programme.n
        basic = self.programme.basic
        cells, _, held = slopes.shape
        stride = held - basic
        columns = stride + n + 1
        first = np.eye(n, columns)
        last = np.eye(n, columns, stride)
        chain = np.zeros((cells, held, columns))
        chain[:, :n] = (first + last) / 2
        chain[:, n + basic :] = np.eye(stride - n, columns, n)
        unexplained = (last - first) / self.programme.width[..., None] - slopes @ chain
        unexplained[..., -1] = self.defects
        inverse = inverted(slopes[:, :basic, n : n + basic])
        chain[:, n : n + basic] = inverse @ unexplained[:, :basic]
        equations = unexplained[:, basic:] - slopes[:, basic:, n : n + basic] @ chain[:, n : n + basic]
        return chain, equations, inverse

    def _multipliers(self, equations: Array, gradient: Array) -> Array:
        """By cell, what a faster rise of each further holding would add to the merit."""
        cells, count, _ = equations.shape
        if not count:
            return np.empty((cells, 0))
        columns = np.r_[self.programme.basic : self.programme.n, gradient.shape[1] - count : gradient.shape[1]]
        blocks = np.zeros((cells, 2 * count, 2 * count))
        blocks[:, :, count:] = equations[..., columns].mT
        return banded.solve(blocks, gradient[:, columns], count)[:, count:]


def utility_scale(programme: Programme, plan: Plan, smoothing: float) -> float:
    """What u would change by on average, to first order, if each holding and control were doubled."""
    return (programme.stakes(plan, smoothing).sum() + 1e-100) / programme.weight.sum()
