"""The holdings of a player who follows a rule of thumb, integrated forwards.

Where a rule switches the price may jump, but not before. So in a gap of the announced paths, a rule that switches at
the values before the gap sees those until it does, and then those after. Otherwise the jump could forestall its cause.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import RK45, OdeSolution

from abm.control.choice import JUMP, BrokenRule, Choice
from abm.control.problem import Problem
from abm.control.trajectories import Array

Seen = Callable[[float], Array]  # the announced paths, as the player sees them

_MOST_CALLS = 60_000  # in one integration, besides those for each node and each leg
_CALLS_PER_NODE = 20
_CALLS_PER_LEG = 1000
_LAG = 1e-10  # from a switch to the jump that it causes, as a share of the time elapsed
_FIRST_STEP = 1e-4  # as a share of the horizon
_LONGEST_STEP = 0.02
_ROUNDING = 1e-14  # of the largest holding: the noise in a rate whose terms cancel
_LARGEST = 1e120  # a holding beyond this has grown without limit


class NoPath(Exception):
    """At this price, the rule leads where the player cannot go."""


@dataclass(frozen=True, eq=False)
class Course:
    """Each row of `switches` has a gap's start, the switch in it, the jump that follows, and the gap's end."""

    problem: Problem
    holdings: Callable[[Array], Array]
    switches: Array

    def points(self, t: Array) -> Array:
        """By time, what the rule is given: the holdings, the paths as the player sees them, and t."""
        seen = t
        for low, _, jump, high in self.switches:
            seen = np.where((t > low) & (t < high), np.where(t <= jump, low, high), seen)
        return np.column_stack([*self.holdings(t), self.problem.announced(seen), t])

    @property
    def marks(self) -> Array:
        """Times that part each such switch from its jump, and both from the smooth paths around them."""
        _, switch, jump, _ = self.switches.T
        marks = np.concatenate([2 * switch - jump, switch, jump, 2 * jump - switch])
        return np.clip(marks, self.problem.start[0], self.problem.horizon)


@np.errstate(all="ignore")
def integrate(problem: Problem, choice: Choice, precision: float, stops: Array) -> Course:
    """In legs that end at the `stops`. Each gap is one leg, or two if the rule switches in it."""
    announced = problem.announced
    start = problem.start[0]
    gaps = np.searchsorted(announced.nodes, announced.gaps)
    ends = dict(zip(announced.nodes[gaps], announced.nodes[gaps + 1]))
    stops = stops[~announced.in_gaps(stops)]
    times = np.unique(np.clip([start, problem.horizon, *stops, *ends, *ends.values()], start, problem.horizon))
    flow = _Flow(problem, choice, precision, len(times))
    held = problem.endowment[0]
    legs = {}
    switches = []
    for low, high in pairwise(times):
        leg = None
        if low in ends:
            before = announced(low)
            early = flow(low, high, held, _constant(before))
            switch = _switch(choice, early, before, low, high)
            if low < switch < (jump := switch + _LAG * (switch - start)) < high:
                legs[jump] = early
                leg = flow(jump, high, early(jump), _constant(announced(high)))
                switches.append((low, switch, jump, high))
        legs[high] = leg or flow(low, high, held, announced)
        held = legs[high](high)
    return Course(problem, OdeSolution([start, *legs], list(legs.values())), np.reshape(switches, (-1, 4)))


def _constant(paths: Array) -> Seen:
    return lambda _: paths


class _Flow:
    """Integrates legs by the Dormand-Prince pair, within one budget of calls."""

    def __init__(self, problem: Problem, choice: Choice, precision: float, legs: int) -> None:
        self.problem = problem
        self.choice = choice
        self.precision = precision
        self.motion = problem.hamiltonian.function("motion")
        self.constants = [np.ravel(x)[0] for x in problem.constants]
        self.calls_left = _MOST_CALLS + _CALLS_PER_NODE * len(problem.nodes) + _CALLS_PER_LEG * legs

    def __call__(self, low: float, high: float, held: Array, seen: Seen) -> OdeSolution:
        if low == self.problem.start[0] and not np.isfinite(self._rates(low, held, seen)).all():
            raise NoPath("its first choice is outside the formulas' domain")
        span = self.problem.ending.span
        steps = {"max_step": _LONGEST_STEP * span, "first_step": min(_FIRST_STEP * span, high - low)}
        solver = RK45(lambda t, x: self._rates(t, x, seen), low, held, high, rtol=self.precision, **steps)
        pieces = {}
        while solver.status == "running":
            largest = np.abs(solver.y).max() or 1.0
            solver.atol = max(self.precision / 10 * min(largest, 1.0), _ROUNDING * largest)
            if solver.step():
                place = self._place(solver.t, solver.y)
                raise NoPath(f"leaves the formulas' domain, or grows without limit, at {place}")
            pieces[solver.t] = solver.dense_output()
        return OdeSolution([low, *pieces], list(pieces.values()))

    def _rates(self, t: float, held: Array, seen: Seen) -> Array | tuple:
        self.calls_left -= 1
        if self.calls_left < 0:
            raise BrokenRule(
                f"switches back and forth without end near {self._place(t, held)}. "
                "Let it pass from one choice to the other gradually, or try another `initial_price`"
            )
        if not np.abs(held).max() < _LARGEST:
            return held * np.nan  # the integrator shortens its step
        paths = seen(t)
        controls = self.choice.once([*held.tolist(), *paths.tolist(), float(t)])
        return self.motion(*held, *controls, paths[0], t, [*self.constants, *paths[1:]])

    def _place(self, t: float, held: Array) -> str:
        return ", ".join(f"{name} = {x:.6g}" for name, x in zip((*self.problem.variables.holdings, "t"), (*held, t)))


def _switch(choice: Choice, holdings: OdeSolution, paths: Array, low: float, high: float) -> float:
    """The last time before the rule's choice jumps at these paths, by bisection. NaN if it does not."""

    def chosen_at(t: float) -> Array:
        return np.array(choice([*holdings(t).tolist(), *paths.tolist(), float(t)]))

    first = chosen_at(low)
    last = chosen_at(high)
    while (np.abs(last - first) > JUMP * (1 + np.abs(last))).any():
        if not low < (middle := (low + high) / 2) < high:
            return low
        chosen = chosen_at(middle)
        if np.abs(chosen - first).sum() > np.abs(last - chosen).sum():
            high, last = middle, chosen
        else:
            low, first = middle, chosen
    return np.nan
