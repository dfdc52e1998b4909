"""What each player could gain by maximising its utility directly, at the result's price."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.control import direct
from abm.control.engine import Engine
from abm.control.paths import Array
from abm.control.plans import Plans
from abm.errors import ScenarioError
from abm.results import tables

if TYPE_CHECKING:
    from abm.results.solution import Solution

_SAMPLE = 30
_CELLS = 400


def regret(result: "Solution", players: Any = None) -> pd.DataFrame:
    """Columns `player weight regret`, in the units of `welfare()`; NaN if a player has no plan to test.

    By default it tests every player of up to 30. Of more, it tests those with the least and the most of a,
    k and each own parameter, the one solved least accurately, and others evenly spaced in wealth.
    """
    plans, population = result.plans, result.scenario.population
    chosen = _sample(result) if players is None else _checked(players, len(population))
    values = [player_regret(plans.take([n])) if plans.solved else np.nan for n in chosen]
    frame = tables.by_player(population, regret=np.zeros(len(population))).iloc[chosen]
    return frame.assign(regret=np.array(values, dtype=float)).reset_index(drop=True)


def player_regret(plans: Plans) -> float:
    """The regret of one player's plan, on its own mesh with each cell cut in four or more."""
    problem, path = plans.problem, plans.groups[0].answer.paths
    cuts = max(4, _CELLS // len(path.t))
    halves = np.interp(np.arange(2 * cuts * (len(path.t) - 1) + 1) / (2 * cuts), np.arange(len(path.t)), path.t)
    values = replace(plans, engine=Engine()).sample(halves)[:4, 0].T
    return direct.regret(problem, halves[::2], direct.Plan(values[::2, :2], values[1::2, 2:]))


def _sample(result: "Solution") -> Array:
    population, plans = result.scenario.population, result.plans
    if len(population) <= _SAMPLE:
        return np.arange(len(population))
    columns = population.a, population.k, *population.parameters.values()
    extremes = {plans.error.argmax(), *(pick(x) for x in columns for pick in (np.argmin, np.argmax))}
    by_wealth = np.argsort(population.a + plans.problem.announced.values[0, 0] * population.k, kind="stable")
    ranks = np.linspace(0, len(population) - 1, max(_SAMPLE - len(extremes), 2)).astype(int)
    return np.union1d(list(extremes), by_wealth[ranks])


def _checked(players: Any, count: int) -> Array:
    try:
        numbers = np.ravel(players)
    except ValueError:
        numbers = np.array([None])
    if numbers.size and numbers.dtype.kind not in "iu":
        raise ScenarioError("players: must be a player's number or a list of them, as in [0, 3]")
    if (unknown := numbers[(numbers < 0) | (numbers >= count)]).size:
        raise ScenarioError(f"players: there is no player {unknown[0]}; they count from 0 to {count - 1}")
    return numbers.astype(int)
