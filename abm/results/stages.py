"""Utility over a whole life: through the stages that surprises have cut it into, and past the cut of time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abm.control.conditions import Trial
from abm.control.plans import batches
from abm.control.tail import tail_utility
from abm.control.trajectories import Array
from abm.results.solution import Solution

_QUADRATURE = 0.01  # of the tolerance: the relative error with which a given flow of utility is summed


class Spell(NamedTuple):
    """A stage, the time up to which it is lived, and each player's discount factor from the first start to its own."""

    stage: Solution
    until: float
    factor: Array

    @property
    def start(self) -> float:
        return self.stage.plans.problem.ending.start

    @property
    def solved_until(self) -> float:
        """The part of it that is read off the plans. The rest is the long run's."""
        ending = self.stage.plans.problem.ending
        return min(self.until, ending.end if ending.endless else ending.horizon)


def spells(result: Solution) -> Iterator[Spell]:
    """Those that last for some time. Each is discounted at the rates that held on the way."""
    factor = np.ones(len(result.scenario.population))
    ends = [*result.timeline.starts[1:], result.timeline.horizon]
    for stage, until in zip(result.stages, ends):
        spell = Spell(stage, until, factor)
        if until > spell.start:
            yield spell
        if np.isfinite(until):
            factor = factor * np.exp(-stage.scenario.discount_rates() * (until - spell.start))


@np.errstate(all="ignore")
def lifetime(result: Solution) -> tuple[Array, Array]:
    """Each player's utility, discounted to the first start, and its error.

    The error is in proportion to the unit of utility. Unbounded utility is ±inf, with no error.
    """
    total = np.zeros((2, len(result.scenario.population)))
    for spell in spells(result):
        stage = spell.stage
        is_whole = stage is result and stage.long_run is None
        utility, error = stage.plans.utility(spell.start) if is_whole else flow_utility(spell)
        names = ("price_error",) * stage.converged + ("ode_defect",)
        relative = max(stage.scenario.market.tolerance, *(stage.accuracy.get(name, 0.0) for name in names))
        error = error + relative * (_stakes(spell) + _QUADRATURE * np.abs(utility))
        total += spell.factor * np.array([utility, np.where(np.isinf(utility), 0, error)])
    return total[0], np.where(np.isnan(total[1]), np.inf, total[1])


def flow_utility(spell: Spell) -> Array:
    """Rows (utility, error of its tail) by player, discounted to the spell's start, with no terminal value."""
    stage = spell.stage
    utility = stage.plans.utility_until(spell.solved_until, spell.start)
    found = np.stack([utility, np.zeros_like(utility)])
    if stage.long_run is not None and spell.until > spell.solved_until:
        found += tail_utility(stage.long_run, spell.until)
    return found


def _stakes(spell: Spell) -> Array:
    """The discounted average of `Trial.stake`, by the midpoint rule on intervals that double in length."""
    plans = spell.stage.plans
    rates = np.broadcast_to(plans.problem.constants[0], len(plans.problem))[:, None]
    length = spell.solved_until - spell.start
    halvings = 1 + int(np.log2(2 + np.abs(rates).max() * length))
    edges = np.append(0, length * 0.5 ** np.arange(halvings, -1, -1))
    elapsed = (edges[1:] + edges[:-1]) / 2
    times = spell.start + elapsed
    variables = plans.problem.variables
    values = plans.sample(times, (*variables.held, *variables.costates))
    found = []
    for players in batches(np.arange(len(rates))):
        trial = Trial(plans.problem, values[:, players], plans.problem.given(times, players[:, None]))
        weight = np.exp(-rates[players] * elapsed) * np.diff(edges)
        duration = weight.sum(1, keepdims=True)
        found.append((weight * trial.stake(duration) / duration + weight * trial.exposure()).sum(1))
    return np.concatenate(found)
