"""The plans that hold at each time: one set, and one more after each surprise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abm.control.plans import Plans
from abm.control.problem import Array, Problem
from abm.results.tables import defined


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each stage holds from its own start, inclusive, to the start of the next."""

    stages: tuple[Plans, ...]

    @property
    def starts(self) -> Array:
        return np.array([plans.problem.price.nodes[0] for plans in self.stages])

    @property
    def last(self) -> Problem:
        return self.stages[-1].problem

    def even(self, steps: int) -> Array:
        """Even steps from the start to the horizon, but none past the last time of stated accuracy."""
        start, last = self.starts[0], self.last
        times = start + (last.horizon - start) * (np.arange(steps + 1) / steps)
        return np.append(times[times < last.end - 1e-9 * (last.horizon - start)], last.end)

    def stage_at(self, times: Array) -> Array:
        return np.searchsorted(self.starts[1:], times, side="right")

    def read(self, read: Callable[[Plans, Array], Array], times: Array) -> Array:
        """Call `read`, which needs one stage and rising times, for any `times`. They make the last axis."""
        rising, place = np.unique(times, return_inverse=True)
        stage, parts = self.stage_at(rising), []
        for n in np.unique(stage) if len(stage) else [0]:
            plans, own = self.stages[n], rising[stage == n]
            parts.append(read(plans, own))
            parts[-1][..., ~defined(plans.problem, own)] = np.nan
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        return values if np.array_equal(rising, times) else values[..., place]

    def price(self, times: Array) -> Array:
        return self.read(lambda plans, t: plans.problem.price(t), times)

    def means(self, times: Array, weight: Array) -> Array:
        """Weighted means by (field, time)."""
        return self.read(lambda plans, t: plans.means(t, weight), times)

    def sample(self, times: Array, fields: tuple[str, ...]) -> Array:
        """Values by (field, player, time)."""
        return self.read(lambda plans, t: plans.sample(t, fields), times)
