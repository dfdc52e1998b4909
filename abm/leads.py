"""What a search can begin from, other than the scenario's `initial_price`."""

import numpy as np

from abm.market.representatives import representatives
from abm.market.rule import CROWD
from abm.results.solution import Solution
from abm.scenario import Scenario
from abm.search import Lead

_ROOM = 10  # how many times the largest holding a confined player may owe
_PILOT = 160  # players
_PILOT_TOLERANCE = 1e-4  # so few stand for a crowd no better than this


def warm_lead(earlier: Solution, scenario: Scenario) -> Lead | None:
    """None if the earlier result has no plans, or other paths than this economy."""
    old, new = earlier.scenario.formulas, scenario.formulas
    if not earlier.plans.solved or (old.mean_names, old.series_names) != (new.mean_names, new.series_names):
        return None
    return Lead(earlier.plans, 0.03, 0.3 * scenario.market.tolerance)


def pilot_scenario(scenario: Scenario) -> Scenario | None:
    """For a crowd under Newton's method, the same economy with a few players who stand for it."""
    market, players = scenario.market, scenario.population
    if len(players) <= CROWD or market.rule != "newton" or market.iterations is not None:
        return None
    endowment = np.column_stack([players.a, players.k])
    few = players.take(*representatives(endowment, players.weight, np.zeros(len(players), dtype=bool), _PILOT))
    return _rough(scenario.with_population(few), "shooting" if scenario.solver.engine == "shooting" else "compiled")


def confined_scenario(scenario: Scenario) -> Scenario | None:
    """The same economy with far limits on debt, under which a player has a best response even to a poor price.

    If they do not bind in its equilibrium, that is the equilibrium without them too.
    """
    bounds, players = scenario.economy.bounds, scenario.population
    if np.isfinite(bounds.a[0]) or scenario.market.rule != "newton" or scenario.market.iterations is not None:
        return None
    low = -_ROOM * max(1.0, np.abs(players.a).max(), np.abs(players.k).max())
    limits = {"economy.bounds.a": [low, bounds.a[1]], "economy.bounds.k": [max(low, bounds.k[0]), bounds.k[1]]}
    return _rough(pilot_scenario(scenario) or scenario, scenario.solver.engine).replace(**limits)


def _rough(scenario: Scenario, engine: str) -> Scenario:
    tolerance = max(scenario.market.tolerance, _PILOT_TOLERANCE)
    return scenario.replace(**{"market.tolerance": tolerance, "solver.record": "none", "solver.engine": engine})
