"""The plans that hold at each time: one set, and one more after each surprise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from abm.control.ending import Ending
from abm.control.long_run import continued
from abm.control.plans import Plans
from abm.control.problem import Array, Problem
from abm.errors import ScenarioError

_WATCHED = 25  # players whose paths tell how long a transition takes
_LEFT = 0.02  # the share of a transition that may lie beyond the time shown


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each stage holds from its own start, inclusive, to the start of the next."""

    stages: tuple[Plans, ...]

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
        """Where tables and figures end by default. With no horizon, that is a round time after the transition."""
        ending, plans = self.ending, self.stages[-1]
        if not ending.endless:
            return ending.horizon
        t = np.linspace(ending.start, ending.end, 201)
        watched = plans.take(np.unique(np.linspace(0, len(self.last) - 1, _WATCHED).astype(int)))
        paths = np.vstack([self.last.announced(t).T, *watched.sample(t, (*self.last.variables.holdings, "c"))])
        rates = np.diff(np.arcsinh(10 * paths))  # relative changes, but for values near 0
        left = np.nansum(np.abs(rates - rates[:, -1:]), axis=0)[::-1].cumsum()[::-1]
        span = t[np.argmax(left <= _LEFT * left[0] + 1e-4)] - ending.start
        span = max(span, (ending.end - ending.start) / 16)
        unit = 10 ** np.floor(np.log10(span)) / 2
        return float(min(np.ceil((ending.start + span) / unit) * unit, ending.end))

    def even(self, steps: int) -> Array:
        """Even steps from the start to the time `shown`, but none past the last time of stated accuracy."""
        start, end = self.starts[0], min(self.shown, self.ending.end)
        times = start + (self.shown - start) * (np.arange(steps + 1) / steps)
        return np.append(times[times < end - 1e-9 * (self.shown - start)], end)

    def checked(self, times: Any, name: str = "times") -> Array:
        start, end, slack = self.starts[0], self.horizon, 1e-12 * self.ending.horizon
        try:
            times = np.asarray(times, dtype=float)
        except (TypeError, ValueError):
            raise ScenarioError(f"{name}: must be a number or an array of numbers") from None
        if (outside := ~((times >= start - slack) & (times <= end + slack))).any():
            raise ScenarioError(f"{name}: {times[outside][0]:g} is outside the horizon, [{start:g}, {end:g}]")
        return np.clip(times, start, end)

    def stage_at(self, times: Array) -> Array:
        return np.searchsorted(self.starts[1:], times, side="right")

    def read(self, read: Callable[[Plans, Array], Array], times: Array) -> Array:
        """Call `read`, which needs one stage and rising times, for any `times`. They make the last axis."""
        rising, place = np.unique(times, return_inverse=True)
        stage = self.stage_at(rising)
        parts = [
            continued(partial(read, self.stages[n]), self.stages[n].problem.ending, rising[stage == n])
            for n in (np.unique(stage) if len(stage) else [0])
        ]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        return values if np.array_equal(rising, times) else values[..., place]

    def price(self, times: Array) -> Array:
        return self.read(lambda plans, t: plans.problem.price(t), times)

    def announced(self, times: Array) -> Array:
        """Values by (path, time)."""
        return self.read(lambda plans, t: plans.problem.announced(t).T, times)

    def sample(self, times: Array, fields: tuple[str, ...], players: Array | None = None) -> Array:
        """Values by (field, player, time)."""
        return self.read(lambda plans, t: (plans if players is None else plans.take(players)).sample(t, fields), times)
