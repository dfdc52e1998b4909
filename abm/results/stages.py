"""What joins the stages of a solution that surprises have cut up."""

from collections.abc import Iterator

import numpy as np

from abm.control.trajectories import Array
from abm.results.solution import Solution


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
