"""The holdings of a player who follows a rule of thumb, integrated forwards.

Where a rule switches the price may jump, but not before. So in a gap of the announced paths, a rule that switches at
the values before the gap sees those until it does, and then those after. Otherwise the jump could forestall its cause.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import OdeSolution, solve_ivp

from abm.control.problem import Problem
from abm.control.trajectories import Array

Choose = Callable[[float, float, float, float], tuple[float, float]]
Seen = Callable[[float], Array]  # the announced paths, as the player sees them

JUMP = 1e-5  # a relative change in next to no time, or within a nudge, beyond which the rule counts as jumping
_MOST_CALLS = 60_000  # in one integration
_LAG = 1e-10  # from a switch to the jump that it causes, as a share of the time elapsed


class BrokenRule(Exception):
    """The rule itself is at fault, whatever the price."""


class NoPath(Exception):
    """At this price, the rule leads where the player cannot go."""


@dataclass(frozen=True, eq=False)
class Course:
    """Each row of `steps` has a gap's start, the switch in it, the jump that follows, and the gap's end."""

    problem: Problem
    holdings: Callable[[Array], Array]
    steps: Array

    def price(self, t: Array) -> Array:
        for low, _, jump, high in self.steps:
            t = np.where((t > low) & (t < high), np.where(t <= jump, low, high), t)
        return self.problem.price(t)

    @property
    def marks(self) -> Array:
        """Times that part each such switch from its jump, and both from the smooth paths around them."""
        _, switch, jump, _ = self.steps.T
        marks = np.concatenate([2 * switch - jump, switch, jump, 2 * jump - switch])
        return np.clip(marks, self.problem.start[0], self.problem.horizon)


@np.errstate(all="ignore")
def integrate(problem: Problem, rule: Choose, precision: float) -> Course:
    """In legs: each gap is one, or two if the rule switches in it."""
    announced, start, held = problem.announced, problem.start[0], problem.endowment[0]
    gaps = np.searchsorted(announced.nodes, announced.gaps)
    ends = dict(zip(announced.nodes[gaps], announced.nodes[gaps + 1]))
    times = np.unique(np.clip([start, problem.horizon, *ends, *ends.values()], start, problem.horizon))
    flow, legs, steps = _flow(problem, rule, precision, len(times)), {}, []
    for low, high in pairwise(times):
        leg = None
        if low in ends:
            before, after = announced(low), announced(high)
            early = flow(low, high, held, lambda _, paths=before: paths)  # type: ignore[misc]
            switch = _switch(rule, early, float(before[0]), low, high)
            if low < switch < (jump := switch + _LAG * (switch - start)) < high:
                legs[jump], leg = early, flow(jump, high, early(jump), lambda _, paths=after: paths)  # type: ignore[misc]
                steps.append((low, switch, jump, high))
        legs[high] = leg or flow(low, high, held, announced)
        held = legs[high](high)
    return Course(problem, OdeSolution([start, *legs], list(legs.values())), np.reshape(steps, (-1, 4)))


def _flow(
    problem: Problem, rule: Choose, precision: float, legs: int
) -> Callable[[float, float, Array, Seen], OdeSolution]:
    motion, span = problem.hamiltonian.function("motion"), problem.ending.span
    calls = iter(range(_MOST_CALLS + 20 * len(problem.nodes) + 1000 * legs))
    constants = [np.ravel(x)[0] for x in problem.constants]

    def rates(t: float, held: Array, seen: Seen) -> tuple[float, float]:
        if next(calls, None) is None:
            raise BrokenRule(
                f"switches back and forth without end near a = {held[0]:.6g}, k = {held[1]:.6g}, t = {t:.6g}. "
                "Let it pass from one choice to the other gradually, or try another `initial_price`"
            )
        if not np.abs(held).max() < 1e100:
            return np.nan, np.nan  # the integrator shortens its step
        (a, k), (p, *others) = held, seen(t)
        return motion(a, k, *rule(float(a), float(k), float(p), float(t)), p, t, [*constants, *others])

    def flow(low: float, high: float, held: Array, seen: Seen) -> OdeSolution:
        if low == problem.start[0] and not np.isfinite(rates(low, held, seen)).all():
            raise NoPath("its first choice is outside the formulas' domain")
        steps = {"max_step": span / 50, "first_step": min(span / 1e4, high - low)}
        errors = {"rtol": precision, "atol": precision / 10}
        found = solve_ivp(rates, (low, high), held, args=(seen,), dense_output=True, **errors, **steps)
        if not found.success:
            (a, k), t = found.y[:, -1], found.t[-1]
            raise NoPath(
                f"leaves the formulas' domain, or grows without limit, at a = {a:.6g}, k = {k:.6g}, t = {t:.6g}"
            )
        return found.sol

    return flow


def _switch(rule: Choose, holdings: OdeSolution, p: float, low: float, high: float) -> float:
    """The last time before the rule's choice jumps at this price, by bisection. NaN if it does not."""

    def choice(t: float) -> Array:
        a, k = holdings(t).tolist()
        return np.array(rule(a, k, p, float(t)))

    first, last = choice(low), choice(high)
    while (np.abs(last - first) > JUMP * (1 + np.abs(last))).any():
        if not low < (middle := (low + high) / 2) < high:
            return low
        chosen = choice(middle)
        if np.abs(chosen - first).sum() > np.abs(last - chosen).sum():
            high, last = middle, chosen
        else:
            low, first = middle, chosen
    return np.nan
