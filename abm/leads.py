"""What a search begins from, and what it falls back on.

The order is: an earlier result, or for a crowd the equilibrium of a few of it; then the scenario's `initial_price`;
and last, if that goes astray, the equilibrium under far limits on debt.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.checks import wrong
from abm.clock import Clock
from abm.control.plans import Plans
from abm.market.representatives import representatives
from abm.market.rule import CROWD
from abm.market.status import Status
from abm.results.solution import Solution
from abm.scenario import Scenario

_NEAR = 0.03  # the gap that is assumed between the equilibria of two similar economies
_ROOM = 10  # how many times the largest holding a confined player may owe
_PILOT = 160  # players
_PILOT_TOLERANCE = 1e-4  # so few stand for a crowd no better than this


@dataclass(frozen=True, eq=False)
class Lead:
    """Plans to begin from, about `gap` from the equilibrium, whose paths are worth following to within `goal`."""

    plans: Plans | None
    gap: float
    goal: float
    is_last_resort: bool = False


COLD = Lead(None, 1.0, np.inf)


@dataclass(frozen=True)
class Pilot:
    """Solves easier scenarios with plain agents, in the time that the clock has left."""

    model_class: Callable[[Scenario], Any]
    clock: Clock

    def lead(self, easier: Scenario | None, is_last_resort: bool = False) -> Lead | None:
        if easier is None:
            return None
        with warnings.catch_warnings(action="ignore"), self.clock as left:
            (model := self.model_class(easier.replace(**{"solver.time_limit": left}))).run_model()
        if model.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if model.status != Status.CONVERGED:
            return None
        return Lead(model.market.search.iterate.plans, _NEAR, easier.market.tolerance, is_last_resort)


def first_lead(scenario: Scenario, warm_start: Any, pilot: Pilot | None) -> Lead:
    """An earlier result is of no use if it has no plans, or other paths than this economy."""
    if warm_start is None:
        return (pilot and pilot.lead(_pilot_scenario(scenario))) or COLD
    if not isinstance(warm_start, Solution):
        raise wrong("warm_start", "a Result, from abm.solve or abm.load_result", warm_start)
    old, new = warm_start.scenario.formulas, scenario.formulas
    if not warm_start.plans.solved or (old.mean_names, old.series_names) != (new.mean_names, new.series_names):
        return COLD
    return Lead(warm_start.plans, _NEAR, 0.3 * scenario.market.tolerance)


def next_lead(scenario: Scenario, lead: Lead, status: Status, is_astray: bool, pilot: Pilot | None) -> Lead | None:
    """What to begin again from, if anything, now that the search from `lead` has this status."""
    if status not in (Status.FAILED, Status.STALLED, Status.DIVERGED) or lead.is_last_resort:
        return None
    if lead.plans:
        return COLD
    return pilot.lead(_confined_scenario(scenario), is_last_resort=True) if pilot and is_astray else None


def _pilot_scenario(scenario: Scenario) -> Scenario | None:
    """For a crowd under Newton's method, the same economy with a few players who stand for it."""
    market, players = scenario.market, scenario.population
    if len(players) <= CROWD or market.rule != "newton" or market.iterations is not None:
        return None
    endowment = np.column_stack([players.a, players.k])
    few = players.take(*representatives(endowment, players.weight, np.zeros(len(players), dtype=bool), _PILOT))
    return _rough(scenario.with_population(few), "shooting" if scenario.solver.engine == "shooting" else "compiled")


def _confined_scenario(scenario: Scenario) -> Scenario | None:
    """The same economy with far limits on debt, under which a player has a best response even to a poor price.

    If they do not bind in its equilibrium, that is the equilibrium without them too.
    """
    bounds, players = scenario.economy.bounds, scenario.population
    if np.isfinite(bounds.a[0]) or scenario.market.rule != "newton" or scenario.market.iterations is not None:
        return None
    low = -_ROOM * max(1.0, np.abs(players.a).max(), np.abs(players.k).max())
    limits = {"economy.bounds.a": [low, bounds.a[1]], "economy.bounds.k": [max(low, bounds.k[0]), bounds.k[1]]}
    return _rough(_pilot_scenario(scenario) or scenario, scenario.solver.engine).replace(**limits)


def _rough(scenario: Scenario, engine: str) -> Scenario:
    tolerance = max(scenario.market.tolerance, _PILOT_TOLERANCE)
    return scenario.replace(**{"market.tolerance": tolerance, "solver.record": "none", "solver.engine": engine})
