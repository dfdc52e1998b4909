"""Whether the utilities of two results can be set against each other."""

from typing import Any

import numpy as np
import sympy

from abm.control.trajectories import Array
from abm.economy.formulas import parameter
from abm.market.status import Status
from abm.results import tables
from abm.results.solution import Solution
from abm.scenario import Scenario

# The relative miss of means and further prices up to which a run of a fixed number of updates counts as an outcome.
_ROUGHLY_CLEARED = 0.1


def mismatch(before: Solution, after: Solution) -> str:
    """Why the players cannot be matched, if they cannot."""
    old, new = before.scenario.population, after.scenario.population
    if len(old) != len(new):
        return f"the results have {len(old):,} and {len(new):,} players"
    if old.labels is not None and new.labels is not None and (old.labels != new.labels).any():
        n = (old.labels != new.labels).argmax()
        return f"player {n} is {old.labels[n]!r} in one result and {new.labels[n]!r} in the other"
    return ""


def is_far_from_clearing(result: Solution) -> bool:
    """Whether a run's prices say nothing about an equilibrium.

    A run that made its fixed number of updates, as the paper's does, is an outcome if they brought its market nearer
    to clearing. That is judged over the whole time, since a wild price can clear the market at its nodes alone.
    """
    if result.status != Status.STOPPED:
        return not result.converged
    return any(map(_cleared_nothing, result.stages))


def _cleared_nothing(stage: Solution) -> bool:
    announced = stage.plans.problem.announced
    remaining = stage.accuracy["imbalance"]
    if stage.converged or remaining <= stage.scenario.market.tolerance:
        return False
    if not stage.iterations:
        return True
    if not announced.has_market:
        return remaining > _ROUGHLY_CLEARED
    times = stage.own_timeline.even(100)
    nodes, price, imbalance, *_ = stage.iterates[0]
    first = _uncleared(np.interp(times, nodes, price), np.interp(times, nodes, imbalance), announced.floor)
    market = tables.market(stage, times)
    return not _uncleared(market["price"].to_numpy(), market["imbalance"].to_numpy(), announced.floor) < first


def _uncleared(price: Array, imbalance: Array, floor: float) -> float:
    """The mean size of the imbalance, without the supply that is discarded at the floor."""
    return np.abs(np.where((price <= floor) & (imbalance < 0), 0, imbalance)).mean()


def changed_preferences(before: Solution, after: Solution) -> list[str]:
    """The names of what utility is measured with, and differs between the results or their stages."""
    first, *others = (_preferences(stage.scenario) for result in (before, after) for stage in result.stages)
    changed = [key for other in others for key, x in first.items() if np.any(x != other.get(key, x))]
    return list(dict.fromkeys(name for _, name in changed))


def _preferences(scenario: Scenario) -> dict[tuple[str, str], Any]:
    """What utility is measured with: the discount rate, two formulas, and the parameters, means and series in them.

    Formulas are written in the user's names, since the same name may have another symbol in another economy.
    """
    formulas = scenario.formulas
    variables = formulas.variables
    symbols = *map(parameter, range(len(formulas.parameters))), *formulas.paths, *formulas.holdings, *formulas.controls
    names = *formulas.parameters, *variables.announced[1:], *variables.held
    named = {name: sympy.Symbol(f"[{name}]", real=True) for name in names}
    renaming = dict(zip(symbols, named.values()))

    meanings: dict[tuple[str, str], Any] = {}
    meanings |= {("parameter", name): x for name, x in zip(formulas.parameters, scenario.parameter_values())}
    meanings |= {("mean", name): x.xreplace(renaming) for name, x in zip(variables.means, formulas.means)}
    meanings |= {("series", name): str(np.array(x).tolist()) for name, x in zip(variables.series, scenario.series())}

    found: dict[tuple[str, str], Any] = {("key", "discount_rate"): scenario.discount_rates()}
    for key in ("utility", "terminal_value"):
        formula = found["key", key] = getattr(formulas, key).xreplace(renaming)
        found |= {(kind, name): x for (kind, name), x in meanings.items() if formula.has(named[name])}
    return found
