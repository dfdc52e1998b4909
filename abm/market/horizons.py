"""An equilibrium with a singular or infinite horizon, by continuation: as the limit of a sequence of regular stages."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm.control.ending import MARGIN, Endless, Singular
from abm.control.long_run import LongRun
from abm.control.plans import Plans
from abm.control.problem import Array, Problem
from abm.control.singular import are_goods_worthless, controls_unbounded
from abm.control.tail import tail_utility
from abm.market.first_mesh import first_mesh
from abm.market.iterate import Iterate
from abm.market.status import Status, Verdict
from abm.scenario import Scenario

_CUT_SHARE = 0.2  # of the tolerance, that the error of stopping short of the limit may always be
_ROUGHEST = 0.01  # the accuracy of an early stage


class Horizon:
    """A single stage. If its horizon is singular, the extension is so short that it hardly shows."""

    has_stages = False

    def __init__(self, scenario: Scenario, controls_unbounded: bool = False) -> None:
        self.scenario = scenario
        self.tolerance = scenario.market.tolerance
        self.controls_unbounded = controls_unbounded

    def first(self, problem: Problem, former: Problem | None, goal: float) -> Problem:
        """The first problem to announce, with the paths of a `former` one to within `goal`."""
        problem = first_mesh(self.scenario, problem, former, goal)
        return replace(problem, ending=Singular.slight(problem.ending)) if self.controls_unbounded else problem

    def goal(self, now: Iterate) -> float:
        """The accuracy that this stage deserves."""
        return self.tolerance

    def error(self, now: Iterate) -> float:
        """The distance from this stage's equilibrium to the limit."""
        ending = now.problem.ending
        return ending.extension / (MARGIN * ending.span)

    def is_last(self, now: Iterate) -> bool:
        """Whether this stage, once solved, is near enough."""
        return True

    def as_last(self, now: Iterate) -> "Horizon | None":
        """A copy that makes do with this stage, if later ones would only tell more of the time beyond it."""
        return None

    def after(self, now: Iterate) -> Problem | Verdict:
        """The stage after one that is solved and not the last, or why there is none."""
        return now.problem

    def concluded(self, now: Iterate) -> Plans:
        """The plans, with what is known of the time beyond them."""
        return now.plans

    def cautions(self, now: Iterate) -> list[str]:
        """What is not known of that time, and why."""
        return []


class SingularHorizon(Horizon):
    """Ever shorter extensions of a singular horizon. The shortest leaves a few digits in T - t."""

    has_stages = True
    _LONGEST = 2.0**-7  # as a share of the horizon
    _SHORTEST = 2.0**-42
    _SHRINK = 32
    _FIRST_GOAL = 1e-3  # former paths are not worth following more closely, as their extension differs

    def first(self, problem: Problem, former: Problem | None, goal: float) -> Problem:
        ending = problem.ending
        self.found: list[Array] = []  # for each stage, its `_summary`
        self.times = np.append(ending.start + ending.span * np.linspace(0, 1 - MARGIN, 12), ending.horizon)
        problem = first_mesh(self.scenario, problem, former, max(goal, self._FIRST_GOAL))
        return self._extended(problem, self._LONGEST * ending.span, self.controls_unbounded)

    def goal(self, now: Iterate) -> float:
        return max(self.tolerance, min(_ROUGHEST, 10 * now.problem.ending.extension / now.problem.ending.span))

    def error(self, now: Iterate) -> float:
        """If the changes between stages go on shrinking at their last rate."""
        if len(self.found) < 2:
            return np.inf
        ending = now.problem.ending
        is_stated = self.times <= ending.end + 1e-9 * ending.span
        stages = np.array([*self.found[-2:], self._summary(now)])[..., is_stated]
        earlier, later = (np.abs(np.diff(stages, axis=0)) / (1 + np.abs(stages[-1]))).max((1, 2))
        rate = np.clip(later / (earlier + 1e-300), 1 / self._SHRINK, 0.95)
        return float(later * rate / (1 - rate))

    def is_last(self, now: Iterate) -> bool:
        if self.goal(now) > self.tolerance:
            return False
        return self.error(now) <= max(_CUT_SHARE * self.tolerance, self.tolerance - now.price_error)

    def after(self, now: Iterate) -> Problem | Verdict:
        """The price is unbounded if it still moves at T as the extension shrinks."""
        ending = now.problem.ending
        if ending.extension < 2 * self._SHORTEST * ending.span:
            return Verdict(
                Status.STALLED,
                "Goods have no value at the horizon T, and the equilibria that stop ever closer to T do not settle: "
                f"the last may still be {self.error(now):.1e} from their limit, if they have one. Give goods a value "
                "at T with `terminal_value`, rule out debt with `bounds.a`, or discard excess supply with "
                "`price_floor`.",
            )
        unbounded = self.controls_unbounded
        summary = self._summary(now)
        if self.found:
            before = self.found[-1][0, -1]
            unbounded |= bool(abs(summary[0, -1] - before) > 0.1 * (1 + abs(before)))
        self.found.append(summary)
        return self._extended(now.problem, ending.extension / self._SHRINK, unbounded)

    def _summary(self, now: Iterate) -> Array:
        """The markets' paths, p first, then the mean holdings and mean consumption, at fixed times."""
        variables = now.problem.variables
        paths = now.announced(self.times).T[: len(variables.markets)]
        return np.vstack([paths, now.plans.means(self.times, now.weight)[: len(variables.holdings) + 1]])

    @staticmethod
    def _extended(problem: Problem, extension: float, unbounded: bool) -> Problem:
        ending = Singular(problem.ending.start, problem.horizon, extension, unbounded)
        return replace(problem, ending=ending, announced=problem.announced.on(ending.mesh(problem.nodes)))


class Stage(NamedTuple):
    """What is kept of a cut that came too early."""

    times: Array
    paths: Array  # the announced ones at those times
    error: float  # expected of them
    decay: float  # the least `Cut.decay`
    misfit: float  # the most of any path from its trend


class InfiniteHorizon(Horizon):
    """An infinite horizon, cut twice as late at each stage. Accuracy is stated for the time up to half way to the cut.

    The last cut is one whose effect there is within the tolerance for every player, and by which the paths have
    settled on trends that the equations confirm, or show no sign of doing so.
    """

    has_stages = True
    # Spans, in units of 1 / ρ.
    _FIRST = 2.25  # for the least patient player
    _SHORTEST_LAST = 4.0  # for the most patient, whose utility would otherwise rest mostly on its trend
    _LONGEST = 576
    _TELLING = 8  # from which a worth that does not fade is more than a transition
    # On the border of having an optimum, a saver's discounted worth falls in proportion to the time left to the cut.
    # Its `Cut.decay` is then about log(1.5), however late the cut.
    _BORDERLINE_DECAY = 0.7
    _BORDERLINE_RISE = 1.15
    _AMPLE = 80  # paths that have settled are not solved on for a change by more than the factor exp(80)
    _FINEST_EARLY = 1e-4  # the accuracy of a stage that cannot be the last
    _GATHERING = 10  # the rise of a misfit in a stage; less may be the drift that errors cause where nothing restores
    _MANY_CELLS = 2500  # of a player's mesh, beyond which no cut is put off merely for the paths to settle
    _MANY_IN_ALL = 500_000  # and likewise of all players together, among corners
    _NEW_INTERVALS = 16  # at least, in the time that a stage adds
    _STRIDE = 1.0  # a cubic follows growth by the factor exp(1) over an interval to 0.3%

    def first(self, problem: Problem, former: Problem | None, goal: float) -> Problem:
        rates = self.scenario.discount_rates()
        self.rate = float(np.min(rates))
        self.is_final = False
        self.stages: tuple[Stage, ...] = ()
        self._judged: tuple[Plans, LongRun] | None = None
        nodes = np.linspace(0, self._FIRST / np.max(rates), len(problem.nodes))
        while former is not None and former.ending.endless and former.ending.span > np.sqrt(2) * nodes[-1]:
            nodes = self._stretched(nodes, 2 * nodes[-1])
        self.expected = np.exp(-self.rate * nodes[-1] / 2)  # the error of the present cut, as foreseen
        return self._cut(problem, nodes, former, goal)

    def goal(self, now: Iterate) -> float:
        if self.expected <= self.tolerance:
            return self.tolerance
        return max(self.tolerance, float(np.clip(self.expected, self._FINEST_EARLY, _ROUGHEST)))

    def error(self, now: Iterate) -> float:
        """The worst player's. It is scaled up if the last cut moved the markets by more than was expected of it."""
        error = self._players_error(now)
        if not self.stages:
            return error
        last = self.stages[-1]
        moved = np.abs(now.announced(last.times) - last.paths) / (1 + np.abs(last.paths))
        return error * max(1, moved[:, now.announced.unknown].max(initial=0) / last.error / 3)

    def is_last(self, now: Iterate) -> bool:
        if not self._is_accurate(now):
            return False
        cells = now.plans.counts
        is_dear = cells.max() > self._MANY_CELLS or (now.plans.has_corners and cells.sum() > self._MANY_IN_ALL)
        if self.is_final or is_dear or self._next_span(now) is None:
            return True
        if self._long_run(now).is_settled:
            worthwhile = min(self._SHORTEST_LAST / self.rate, self._long_run(now).cut.longest_span(self._AMPLE) / 2)
            return now.problem.ending.span >= worthwhile
        return not self._may_settle(now)

    def after(self, now: Iterate) -> Problem | Verdict:
        ending, long_run = now.problem.ending, self._long_run(now)
        span = self._next_span(now)
        if verdict := self._lack_of_maximum(now, is_last=span is None):
            return verdict
        error = self.error(now)
        if span is None and error > _CUT_SHARE * self.tolerance:
            return Verdict(Status.STALLED, self._unfinished(now))
        if span is None:  # this cut is better than foreseen, and deserves full accuracy
            self.expected = 0.0
            return now.problem
        times = np.linspace(ending.start, ending.end, 12)
        expected = max(self._players_error(now), self.goal(now))
        stage = Stage(times, now.announced(times), expected, long_run.cut.decay.min(), self._misfit(now))
        self.stages = *self.stages, stage
        # Early on, a transition may hide how fast the cut's effect fades. Discounting is the better guide then.
        fading = np.minimum(long_run.cut.fading, np.exp(-long_run.cut.discount_rates * ending.span / 4))
        self.expected = min(self.expected, float(np.max(long_run.cut.mismatch * fading ** (span / ending.span))))
        nodes = np.delete(now.announced.nodes, np.flatnonzero(now.announced.slivers) + 1) - ending.start
        return self._cut(now.problem, self._stretched(nodes, span, long_run.cut.paces.max()), now.problem, np.inf)

    def as_last(self, now: Iterate) -> Horizon | None:
        if not self._is_accurate(now):
            return None
        final = copy(self)
        final.is_final = True
        return final

    def _is_accurate(self, now: Iterate) -> bool:
        return self.goal(now) <= self.tolerance and self.error(now) <= _CUT_SHARE * self.tolerance

    def concluded(self, now: Iterate) -> Plans:
        return now.plans.with_ending(settled=self._is_trusted(now) and self._long_run(now).is_settled)

    def cautions(self, now: Iterate) -> list[str]:
        if not self._is_trusted(now):
            return [f"Values after t = {now.problem.ending.end:g} are NaN, as the cut of time still shows there."]
        long_run = self._long_run(now)
        cautions = [long_run.caution()]
        utility = tail_utility(long_run)[0]
        if np.isinf(utility).any():
            player = int(np.isinf(utility).argmax())
            cautions.append(
                f"The utility of {self.scenario.population.locate(player)} is unbounded, {utility[player]:+g}: it "
                "grows faster than it is discounted, whatever the player does."
            )
        if np.isnan(utility).any():
            player = int(np.isnan(utility).argmax())
            cautions.append(
                f"The utility of {self.scenario.population.locate(player)} is NaN: it grows about as fast as it is "
                "discounted, and may be unbounded."
            )
        return list(filter(None, cautions))

    def _long_run(self, now: Iterate) -> LongRun:
        """It reads every player, so it is kept for as long as the plans are."""
        if self._judged is None or self._judged[0] is not now.plans:
            self._judged = now.plans, LongRun(now.plans, self.scenario)
        return self._judged[1]

    def _is_trusted(self, now: Iterate) -> bool:
        return now.plans.solved and self.goal(now) <= self.tolerance and self.error(now) <= self.tolerance

    def _players_error(self, now: Iterate) -> float:
        """The mismatch at the cut is the one that was measured, unless the formulas may have changed by then."""
        cut = self._long_run(now).cut
        mismatch = 1 if now.problem.hamiltonian.has_time else cut.mismatch
        return float(np.max(mismatch * cut.fading))

    def _misfit(self, now: Iterate) -> float:
        if self.goal(now) > self.tolerance:
            return np.inf
        long_run = self._long_run(now)
        return max(long_run.misfits(long_run.trends).max(), long_run.price_misfit(long_run.trends))

    def _may_settle(self, now: Iterate) -> bool:
        """Whether a later cut would help paths that have not settled.

        It does if there is a date within reach, if the equations foretell a change, or if a transition is dying down or
        gathering pace. In a cycle, or a transition with no end in sight, the distance from a trend stays as it was.
        """
        long_run, ending = self._long_run(now), now.problem.ending
        if long_run.cut.fading.max() > _CUT_SHARE * self.tolerance:  # the small mismatch may not last
            return True
        last_date = long_run.dates[1].max()
        if np.isfinite(last_date):
            return self.rate * (last_date - ending.start) < self._LONGEST / 4
        if long_run.cycles:
            return False
        misfit = self._misfit(now)
        former = self.stages[-1].misfit if self.stages else np.inf
        return misfit <= long_run.noise or not former / 2 < misfit < self._GATHERING * former

    def _next_span(self, now: Iterate) -> float | None:
        """None if the cut cannot be put off by enough to matter."""
        span = now.problem.ending.span
        longest = min(self._LONGEST / self.rate, self._long_run(now).cut.longest_span())
        return min(2 * span, longest) if longest > 1.1 * span else None

    def _lack_of_maximum(self, now: Iterate, is_last: bool) -> Verdict | None:
        """If a player has an optimum, its discounted worth fades at a steady rate: twice as much in twice the time."""
        long_run, ending = self._long_run(now), now.problem.ending
        length = self.rate * ending.span
        if self._players_error(now) <= self.tolerance or np.isfinite(long_run.dates[1].max()) or len(self.stages) < 2:
            return None
        decays = np.array([self.stages[-2].decay, self.stages[-1].decay, long_run.cut.decay.min()])
        if (decays > self._BORDERLINE_DECAY).any():
            return None
        if (np.diff(decays) < 0).all() and (length > self._TELLING or is_last):
            finding = "has no finite maximum"
        elif length > 2 * self._TELLING and 0 < decays[-1] < self._BORDERLINE_RISE * decays[-2]:
            finding = "has no finite maximum, or is so near to having none that no cut of time can tell"
        else:
            return None
        whose = self.scenario.population.locate(int(long_run.cut.decay.argmin()))
        return Verdict(
            Status.DIVERGED,
            f"Utility {finding}: the discounted worth of the holdings or debts of {whose} has not faded by t = "
            f"{ending.end:.4g}, and later cuts of time have brought it no nearer to fading. Either that worth grows "
            "faster than it is discounted, and `discount_rate` must be higher, or players can borrow without limit, "
            "which `bounds.a` or interest in `income` would prevent.",
        )

    def _unfinished(self, now: Iterate) -> str:
        cut, ending = self._long_run(now).cut, now.problem.ending
        whose = self.scenario.population.locate(int((cut.mismatch * cut.fading).argmax()))
        is_longest = self.rate * ending.span > self._LONGEST / 2
        obstacle = "it is the latest that is tried" if is_longest else "some paths would leave the range of numbers"
        return (
            f"The solver did not finish: the cut of time at t = {ending.horizon:.4g} may still move the plan of "
            f"{whose} by {self.error(now):.1e}, and {obstacle}. There may well be an equilibrium: raise `tolerance`, "
            "or use a long finite horizon."
        )

    def _stretched(self, nodes: Array, span: float, pace: float = 0.0) -> Array:
        """Times from the start for a longer span, which gains its extra time in the middle. Paths grow at `pace`."""
        half = nodes[-1] / 2
        extra = span - nodes[-1]
        middle = np.linspace(half, half + extra, max(self._NEW_INTERVALS, int(pace * extra / self._STRIDE)) + 1)
        return np.concatenate([nodes[nodes < 0.999 * half], middle, nodes[nodes > 1.001 * half] + extra])

    def _cut(self, problem: Problem, nodes: Array, former: Problem | None, goal: float) -> Problem:
        """The problem that is cut at the last of these times from the start."""
        start = problem.ending.start
        values = np.resize(problem.announced.values[0], (len(nodes), len(problem.announced.floors)))
        announced = replace(problem.announced, nodes=start + nodes, values=values, dates=(), corners=(), gaps=())
        ending = Endless(start, start + nodes[-1], rate=self.rate)
        return first_mesh(self.scenario, replace(problem, ending=ending, announced=announced), former, goal)


def horizon_for(scenario: Scenario, problem: Problem) -> Horizon:
    """Only Newton's method on an adaptive mesh can follow a singular horizon to its limit."""
    if problem.ending.endless:
        return InfiniteHorizon(scenario)
    can_follow = scenario.market.rule == "newton" and scenario.market.intervals is None
    unbounded = controls_unbounded(problem)
    is_singular = can_follow and (unbounded or are_goods_worthless(problem))
    return (SingularHorizon if is_singular else Horizon)(scenario, unbounded)
