"""What joins the stages of a solution that surprises have cut up."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.control.trajectories import Array
from abm.errors import ScenarioError
from abm.results.solution import Solution


@dataclass(frozen=True, eq=False)
class Carried:
    """A result's density at one time, as the initial density of what follows."""

    result: Solution
    t: float

    def __call__(self, a: Array, k: Array) -> Array:
        return self.result.density(a, k, self.t)


def spells(result: Solution) -> Iterator[tuple[Solution, float, Array]]:
    """Each stage, the time up to which its plans count, and each player's factor on their utility.

    That discounts it to time 0 at the rates that held on the way. Past the cut of an infinite horizon nothing counts.
    """
    stages, factor = result.stages, np.ones(len(result.scenario.population))
    for stage, following in zip(stages, stages[1:]):
        start = following.scenario.economy.start
        yield stage, min(start, stage.plans.problem.horizon), factor
        factor = factor * np.exp((following.scenario.discount_rates() - stage.scenario.discount_rates()) * start)
    yield result, result.plans.problem.horizon, factor


def joined_utility(result: Solution) -> Array:
    """What each player lived through."""
    *earlier, (_, _, last) = spells(result)
    return sum(
        (factor * stage.plans.utility_until(end) for stage, end, factor in earlier), last * result.last_utility[0]
    )


def by_stage(result: Solution, function: Callable[..., Any], a: Any, k: Any, t: Any) -> Any:
    """`function(stage, a, k, t)`, each point under the stage that holds at its time."""
    t = result.checked_times(t, "t")
    try:
        a, k, t = np.broadcast_arrays(np.asarray(a, float), np.asarray(k, float), t)
    except (TypeError, ValueError):
        raise ScenarioError("a, k and t: must be numbers, or arrays whose shapes broadcast") from None
    stage, values = result.timeline.stage_at(t), np.empty(0)
    for turn, n in enumerate(np.unique(stage) if t.size else [0]):
        own = stage == n
        part = np.asarray(function(result.stages[n], a[own], k[own], t[own]))
        values = values if turn else np.empty(part.shape[:-1] + t.shape)
        values[..., own] = part
    return values[()]
