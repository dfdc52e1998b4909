"""What each player could gain by maximising its utility directly, at the result's price."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.control.concavity import is_concave
from abm.control.engine import Engine
from abm.control.following import Simulated
from abm.control.plans import Plans
from abm.control.trajectories import Array, Hermite, offsets
from abm.errors import ScenarioError
from abm.results import tables
from abm.verification import direct

if TYPE_CHECKING:
    from abm.results.solution import Solution

_SAMPLE = 30
_CELLS = 300
_SLIVER = 1e-7  # of the time left


def regret(result: "Solution", players: Any = None) -> pd.DataFrame:
    """Columns `player weight regret`, in the units of `welfare()`; NaN if a player has no plan to test.

    By default it tests every player of up to 30. Of more, it tests those with the least and the most of each
    holding and own parameter, the one solved least accurately, and others evenly spaced in wealth.
    """
    plans = result.plans
    population = result.scenario.population
    chosen = _sample(result) if players is None else _checked(players, len(population))
    values = [player_regret(plans.take([n])) if plans.solved else np.nan for n in chosen]
    frame = tables.by_player(population, regret=np.zeros(len(population))).iloc[chosen]
    return frame.assign(regret=np.array(values, dtype=float)).reset_index(drop=True)


def player_regret(plans: Plans, origin: float = 0.0) -> float:
    """One player's, discounted to the time `origin`. The search is wide unless its problem is seen to be concave."""
    variables = plans.problem.variables
    n = len(variables.holdings)
    t = _mesh(plans)
    halves = np.interp(np.arange(2 * len(t) - 1) / 2, np.arange(len(t)), t)
    plans = replace(plans, engine=Engine())
    held = plans.sample(halves, variables.held)[:, 0].T
    own = direct.Plan(held[::2, :n], held[1::2, n:])
    widely = plans.has(Simulated) or not is_concave(plans)  # concavity is judged with costates, which a rule lacks
    discount = np.exp(-np.ravel(plans.problem.constants[0])[0] * (t[0] - origin))
    return float(discount * direct.regret(plans.problem, t, own, held[1::2, :n], widely))


def _mesh(plans: Plans) -> Array:
    """The plan's own, without slivers. Each cell is cut in two or more, and more finely while discounting is slight."""
    problem = plans.problem
    t = plans.groups[0].answer.paths.t
    if plans.has(Hermite) and not problem.hamiltonian.has_time:  # no node marks an event
        t = np.append(t[: -1 : 1 + 2 * len(t) // _CELLS], t[-1])
    t = np.concatenate([t[:1], t[1:-1][np.diff(t[1:]) > _SLIVER * (t[-1] - t[1:-1])], t[-1:]])
    t = np.delete(t, 1) if t[1] - t[0] < _SLIVER * (t[-1] - t[0]) else t
    need = np.diff(t) * np.exp(-max(np.ravel(problem.constants[0])[0], 0) * (t[:-1] - t[0]) / 3)
    cuts = np.ceil(np.maximum(_CELLS * np.maximum(need / need.sum(), 1 / len(need)), 2)).astype(int)
    return np.interp(np.arange(cuts.sum() + 1), offsets(cuts), t)


def _sample(result: "Solution") -> Array:
    plans = result.plans
    problem = plans.problem
    if len(problem) <= _SAMPLE:
        return np.arange(len(problem))
    columns = *problem.endowment.T, *(x for x in problem.constants if np.ndim(x))
    extremes = {plans.error.argmax(), *(pick(x) for x in columns for pick in (np.argmin, np.argmax))}
    wealth = problem.endowment[:, 0]
    if problem.variables.has_capital:
        wealth = wealth + problem.announced.values[0, 0] * problem.endowment[:, 1]
    by_wealth = np.argsort(wealth, kind="stable")
    ranks = np.linspace(0, len(problem) - 1, max(_SAMPLE - len(extremes), 2)).astype(int)
    return np.union1d(list(extremes), by_wealth[ranks])


def _checked(players: Any, count: int) -> Array:
    try:
        numbers = np.ravel(players)
    except ValueError:
        numbers = np.array([None])
    if numbers.size and numbers.dtype.kind not in "iu":
        raise ScenarioError("players: must be a player's number or a list of them, as in [0, 3]")
    unknown = numbers[(numbers < 0) | (numbers >= count)]
    if unknown.size:
        raise ScenarioError(f"players: there is no player {unknown[0]}; they count from 0 to {count - 1}")
    return numbers.astype(int)
