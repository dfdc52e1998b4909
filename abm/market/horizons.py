"""An equilibrium with a singular or infinite horizon, as the limit of a sequence of regular ones: its levels."""

from dataclasses import replace

import numpy as np

from abm.control.ending import MARGIN, Endless, Singular
from abm.control.long_run import STEPS, Trend
from abm.control.plans import Plans
from abm.control.problem import Array, Problem
from abm.control.singular import are_goods_worthless, controls_unbounded
from abm.market.first_mesh import dates, first_mesh
from abm.market.iterate import Iterate
from abm.market.status import Status, Verdict
from abm.scenario import Scenario


class Limit:
    """A single level. If its horizon is singular, the extension is so short that it hardly shows."""

    has_levels = False

    def __init__(self, scenario: Scenario, controls_unbounded: bool = False) -> None:
        self.scenario, self.tolerance, self.controls_unbounded = scenario, scenario.market.tolerance, controls_unbounded

    def first(self, problem: Problem, former: Problem | None, goal: float) -> Problem:
        """The first problem to announce, with the paths of a `former` one to within `goal`."""
        problem = first_mesh(self.scenario, problem, former, goal)
        return replace(problem, ending=Singular.slight(problem.ending)) if self.controls_unbounded else problem

    def goal(self, now: Iterate) -> float:
        """The accuracy that this level deserves."""
        return self.tolerance

    def error(self, now: Iterate) -> float:
        """The distance from this level's equilibrium to the limit."""
        ending = now.problem.ending
        return ending.extension / (MARGIN * ending.span)

    def is_last(self, now: Iterate) -> bool:
        """Whether this level, once solved, is near enough."""
        return True

    def after(self, now: Iterate) -> Problem | Verdict:
        """The level after one that is solved and not the last, or why there is none."""
        return now.problem

    def concluded(self, now: Iterate) -> Plans:
        """The plans, with what is known of the time beyond them."""
        return now.plans


class Shrinking(Limit):
    """Ever shorter extensions of a singular horizon. The shortest leaves a few digits in T - t."""

    has_levels = True
    _LONGEST, _SHRINK, _SHORTEST = 2.0**-7, 32, 2.0**-42  # as shares of the horizon

    def first(self, problem: Problem, former: Problem | None, goal: float) -> Problem:
        ending = problem.ending
        self.found: list[Array] = []  # for each level, the price and the means at fixed times
        self.times = np.append(ending.start + ending.span * np.linspace(0, 1 - MARGIN, 12), ending.horizon)
        problem = first_mesh(self.scenario, problem, former, max(goal, 1e-3))
        return self._extended(problem, self._LONGEST * ending.span, self.controls_unbounded)

    def goal(self, now: Iterate) -> float:
        return max(self.tolerance, min(0.01, 10 * now.problem.ending.extension / now.problem.ending.span))

    def error(self, now: Iterate) -> float:
        """If the changes between levels go on shrinking at their last rate."""
        if len(self.found) < 2:
            return np.inf
        ending = now.problem.ending
        levels = np.array([*self.found[-2:], _summary(now, self.times)])[
            ..., self.times <= ending.end + 1e-9 * ending.span
        ]
        earlier, later = (np.abs(np.diff(levels, axis=0)) / (1 + np.abs(levels[-1]))).max((1, 2))
        rate = np.clip(later / (earlier + 1e-300), 1 / self._SHRINK, 0.95)
        return float(later * rate / (1 - rate))

    def is_last(self, now: Iterate) -> bool:
        return self.goal(now) == self.tolerance and self.error(now) <= max(
            0.2 * self.tolerance, self.tolerance - now.price_error
        )

    def after(self, now: Iterate) -> Problem | Verdict:
        """The price is unbounded if it still moves at T as the extension shrinks."""
        ending, unbounded = now.problem.ending, self.controls_unbounded
        if ending.extension < 2 * self._SHORTEST * ending.span:
            return Verdict(
                Status.STALLED,
                "Goods have no value at the horizon T, and the equilibria that stop ever closer to T do not settle: "
                f"the last may still be {self.error(now):.1e} from their limit, if they have one. Give goods a value "
                "at T with `terminal_value`, rule out debt with `bounds.a`, or discard excess supply with "
                "`price_floor`.",
            )
        if self.found:
            before = self.found[-1][0, -1]
            unbounded |= bool(abs(now.at_nodes.price[-1] - before) > 0.1 * (1 + abs(before)))
        self.found.append(_summary(now, self.times))
        return self._extended(now.problem, ending.extension / self._SHRINK, unbounded)

    @staticmethod
    def _extended(problem: Problem, extension: float, unbounded: bool) -> Problem:
        ending, announced = Singular(problem.ending.start, problem.horizon, extension, unbounded), problem.announced
        return replace(
            problem, ending=ending, announced=announced.on(ending.mesh(announced.nodes)) if unbounded else announced
        )


class Lengthening(Limit):
    """An infinite horizon, cut off twice as late at each level.

    The cut's effect on the first half fades as the discounted worth of the players' holdings does. The last level is
    one at which that is within the tolerance, and the paths have settled on their trends or show no sign of doing so.
    """

    has_levels = True
    _SHORTEST, _LONGEST = 2.25, 140  # spans, in units of 1 / ρ

    def first(self, problem: Problem, former: Problem | None, goal: float) -> Problem:
        assert isinstance(ending := problem.ending, Endless)
        self.rate = ending.rate
        self.earlier: tuple[Array, Array, float, float] | None = None  # times, summary, fading, how unsettled
        rows = [t[-1] for t, _ in self.scenario.series()]
        self.last_event = max(
            [ending.start, *rows, *dates(problem, ending.start, ending.start + self._LONGEST / self.rate / 3)]
        )
        span = self._SHORTEST / self.rate
        if former is not None and former.ending.endless:
            span *= 2 ** max(0, round(np.log2(former.ending.span / span)))
        return self._cut(problem, span, np.linspace(0, span, len(problem.nodes)), former, goal)

    def goal(self, now: Iterate) -> float:
        return float(
            np.clip(np.exp(-self.rate * now.problem.ending.span / 2), self.tolerance, max(0.01, self.tolerance))
        )

    def error(self, now: Iterate) -> float:
        """Scaled up if the last lengthening moved the paths by more than was expected of it."""
        expected = self._fading(now) ** 2
        if self.earlier is None:
            return expected
        times, summary, fading, _ = self.earlier
        return expected * max(1, np.max(np.abs(_summary(now, times) - summary) / (1 + np.abs(summary))) / fading**2 / 3)

    def is_last(self, now: Iterate) -> bool:
        if self.goal(now) > self.tolerance or self.error(now) > 0.2 * self.tolerance:
            return False
        miss = self._unsettled(now)
        is_hopeless = self.earlier is not None and np.isfinite(miss) and miss > 0.5 * self.earlier[-1]
        return miss <= 3 * self.tolerance or is_hopeless or self._is_longest(now)

    def after(self, now: Iterate) -> Problem | Verdict:
        ending, fading = now.problem.ending, self._fading(now)
        is_lasting = self.earlier is not None and fading > max(0.6, 0.9 * self.earlier[2])
        if (
            is_lasting and self.rate * ending.span > 8 and ending.end > 2 * self.last_event - ending.start
        ) or self._is_longest(now):
            return Verdict(
                Status.DIVERGED if is_lasting else Status.STALLED,
                f"Utility {'has' if is_lasting else 'may have'} no finite maximum: by t = {ending.end:.4g} the "
                "discounted worth of the players' holdings or debts has not faded, and ever later cuts of time do not "
                "agree. Either growth outruns discounting, and `discount_rate` must be higher, or players can borrow "
                "without limit, which `bounds.a` or interest in `income` would prevent.",
            )
        times = np.linspace(ending.start, ending.end, 12)
        self.earlier = times, _summary(now, times), fading, self._unsettled(now)
        announced, half = now.announced, ending.span / 2
        nodes = np.delete(announced.nodes, np.flatnonzero(announced.slivers) + 1) - ending.start
        nodes = [
            *nodes[nodes < 0.999 * half],
            *np.linspace(half, 3 * half, 17),
            *(nodes[nodes > 1.001 * half] + 2 * half),
        ]
        return self._cut(now.problem, 2 * ending.span, np.array(nodes), now.problem, np.inf)

    def concluded(self, now: Iterate) -> Plans:
        is_solved = now.plans.solved and self.goal(now) == self.tolerance
        return now.plans.with_ending(settled=bool(is_solved and self._unsettled(now) <= 3 * self.tolerance))

    def _cut(self, problem: Problem, span: float, nodes: Array, former: Problem | None, goal: float) -> Problem:
        start = problem.ending.start
        nodes = start + np.append(nodes[nodes < (1 - 1e-9) * span], span)
        values = np.resize(problem.announced.values[0], (len(nodes), len(problem.announced.floors)))
        announced = replace(problem.announced, nodes=nodes, values=values, dates=(), corners=(), gaps=())
        problem = replace(problem, ending=Endless(start, start + span, rate=self.rate), announced=announced)
        return first_mesh(self.scenario, problem, former, goal)

    def _is_longest(self, now: Iterate) -> bool:
        return self.rate * now.problem.ending.span > self._LONGEST or np.abs(now.at_nodes.k).max() > 1e40

    @np.errstate(all="ignore")
    def _fading(self, now: Iterate) -> float:
        """The factor by which the discounted worth of holdings falls over a quarter of the span, at the least."""
        plans, ending = now.sample.plans, now.problem.ending
        a, k, c, q_a, q_k = np.abs(
            plans.sample(ending.end - np.array([ending.span / 4, 0]), ("a", "k", "c", "q_a", "q_k"))
        )
        before, after = (q_a * (a + c) + q_k * k + 1e-12).T
        growth = np.nan_to_num(after / before, nan=1)  # those who follow a rule do not look ahead
        return float(np.max(np.maximum(growth, 1) * np.exp(-plans.problem.constants[0] * ending.span / 4)))

    @np.errstate(all="ignore")
    def _unsettled(self, now: Iterate) -> float:
        """How far the market's and the representatives' trends miss their last values, and still move their limits."""
        ending = now.problem.ending
        if self.last_event > ending.end - 3 * ending.span / 2 / STEPS:
            return np.inf

        def read(t: Array) -> Array:
            return np.vstack([_summary(now, t), *now.sample.plans.sample(t, ("a", "k"))])

        times = np.array([ending.end, np.inf])
        old, new = (Trend.of(read, ending, back).at(times) for back in (1, 0))
        return float(np.nan_to_num(np.where(old == new, 0, np.abs(old - new) / (1 + np.abs(new))), nan=1).max())


def limit_for(scenario: Scenario, problem: Problem) -> Limit:
    """Only Newton's method on an adaptive mesh can follow a singular horizon to its limit."""
    if problem.ending.endless:
        return Lengthening(scenario)
    can_follow = scenario.market.rule == "newton" and scenario.market.intervals is None
    unbounded = controls_unbounded(problem)
    return (Shrinking if can_follow and (unbounded or are_goods_worthless(problem)) else Limit)(scenario, unbounded)


def _summary(now: Iterate, times: Array) -> Array:
    market = now.read(times)
    return np.vstack([market.price, market.a, market.k, market.c, market.means.T])
