"""The plans that hold at each time: one set, and one more after each surprise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from abm.control.ending import Ending
from abm.control.long_run import LongRun
from abm.control.plans import Plans
from abm.control.problem import Array, Problem
from abm.errors import ScenarioError

_WATCHED = 25  # players whose paths tell how long a transition takes
_LEFT = 0.02  # the share of a transition that may lie beyond the time shown
_NO_TRANSITION = 1e-4  # a sum of relative changes that is not worth showing
_LEAST_SHOWN = 0.7  # times 1 / ρ for the most patient player, if there is no transition


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each stage holds from its own start, inclusive, to the start of the next.

    A stage with an infinite horizon has its long run, which gives the values after its solved stretch.
    """

    stages: tuple[Plans, ...]
    long_runs: tuple[LongRun | None, ...]

    @property
    def starts(self) -> Array:
        return np.array([plans.problem.ending.start for plans in self.stages])

    @property
    def last(self) -> Problem:
        return self.stages[-1].problem

    @property
    def ending(self) -> Ending:
        return self.last.ending

    @property
    def horizon(self) -> float:
        """The last time that can be asked for."""
        return np.inf if self.ending.endless else self.ending.horizon

    @cached_property
    @np.errstate(all="ignore")
    def shown(self) -> float:
        """Where tables and figures end by default: with an infinite horizon, a round time after the transition."""
        ending = self.ending
        if not ending.endless:
            return ending.horizon
        t = np.linspace(ending.start, ending.end, 201)
        watched = self.stages[-1].take(np.unique(np.linspace(0, len(self.last) - 1, _WATCHED).astype(int)))
        paths = np.vstack([self.last.announced(t).T, *watched.sample(t, (*self.last.variables.holdings, "c"))])
        rates = np.diff(np.arcsinh(10 * paths))  # relative changes, but for values near 0
        left = np.nansum(np.abs(rates - rates[:, -1:]), axis=0)[::-1].cumsum()[::-1]
        transition = t[np.argmax(left <= _LEFT * left[0] + _NO_TRANSITION)] - ending.start
        span = max(transition, _LEAST_SHOWN / np.min(self.last.constants[0]))
        unit = 10 ** np.floor(np.log10(span)) / 2
        return float(min(np.ceil((ending.start + span) / unit) * unit, ending.end))

    def even(self, steps: int) -> Array:
        """Even steps from the start to the time `shown`, but none past the last time of stated accuracy."""
        start = self.starts[0]
        end = min(self.shown, self.ending.end)
        times = start + (self.shown - start) * (np.arange(steps + 1) / steps)
        return np.append(times[times < end - 1e-9 * (self.shown - start)], end)

    def checked(self, times: Any, name: str = "times") -> Array:
        start, end = self.starts[0], self.horizon
        slack = 1e-12 * self.ending.horizon
        try:
            times = np.asarray(times, dtype=float)
        except (TypeError, ValueError):
            raise ScenarioError(f"{name}: must be a number or an array of numbers") from None
        outside = ~((times >= start - slack) & (times <= end + slack))
        if outside.any():
            raise ScenarioError(f"{name}: {times[outside][0]:g} is outside the horizon, [{start:g}, {end:g}]")
        return np.clip(times, start, end)

    def stage_at(self, times: Array) -> Array:
        return np.searchsorted(self.starts[1:], times, side="right")

    def price(self, times: Array) -> Array:
        return self._read(lambda plans, t: plans.problem.price(t), lambda run, t: run.announced(t)[0], times)

    def announced(self, times: Array) -> Array:
        """Values by (path, time)."""
        return self._read(lambda plans, t: plans.problem.announced(t).T, LongRun.announced, times)

    def sample(self, times: Array, fields: tuple[str, ...], players: Array | None = None) -> Array:
        """Values by (field, player, time), of everybody or of some `players` in rising order."""

        def solved(plans: Plans, t: Array) -> Array:
            return (plans if players is None else plans.take(players)).sample(t, fields)

        return self._read(solved, lambda run, t: run.sample(t, fields, players), times)

    def _read(
        self, solved: Callable[[Plans, Array], Array], beyond: Callable[[LongRun, Array], Array], times: Array
    ) -> Array:
        """Each reader needs one stage and rising times. The `times` may be any, and make the last axis."""
        rising, place = np.unique(times, return_inverse=True)
        stage = self.stage_at(rising)
        parts = []
        for n in np.unique(stage) if len(stage) else [0]:
            ending, own = self.stages[n].problem.ending, rising[stage == n]
            is_later = (own > ending.end) & ending.endless
            parts.append(solved(self.stages[n], own[~is_later]))
            parts[-1][..., ~ending.defined(own[~is_later])] = np.nan
            if is_later.any() and (long_run := self.long_runs[n]):
                parts.append(beyond(long_run, own[is_later]))
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        return values if np.array_equal(rising, times) else values[..., place]
