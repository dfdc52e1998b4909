"""What a search begins from, and what it falls back on.

The order is: an earlier result, or for a crowd the equilibrium of a few of it; then the scenario's `initial_price`;
and last, if that goes astray, the equilibrium under far limits on debt.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abm.control.interpolation import Interpolated
from abm.control.plans import Plans
from abm.control.problem import Problem, pose
from abm.control.start import Start
from abm.market.panel import blur, panel
from abm.market.representatives import representatives
from abm.market.rule import CROWD, Rule
from abm.market.status import Status
from abm.results.solution import Solution
from abm.scenario import Scenario
from abm.scenario.schema import LEAST_TOLERANCE
from abm.util.checks import wrong
from abm.util.clock import Clock

_NEAR = 0.03  # the gap that is assumed between the equilibria of two similar economies
_ROOM = 10  # how many times the largest holding a confined player may owe
_PILOT = 160  # players
_PILOT_TOLERANCE = 1e-4  # so few stand for a crowd no better than this
_TELLING = 0.05  # a gap at which the plans show whether a panel stands for its crowd
_MOST_BLUR = 20  # times the tolerance, for a panel to be worth solving to it
_PANEL_SHARE = 0.9  # of the tolerance, as the crowd's errors come out a few per cent larger than its panel's


@dataclass(frozen=True, eq=False)
class Lead:
    """Plans to begin from, about `gap` from the equilibrium, whose paths are worth following to within `goal`."""

    plans: Plans | None
    gap: float
    goal: float
    is_last_resort: bool = False
    is_panel: bool = False  # whether the plans are of players who cover the crowd
    rule: Rule | None = None  # the one that found them, if the search is to go on where it ended

    def resumed(self, problem: Problem) -> tuple[Rule, Problem] | None:
        """That rule, held to `goal` and with no updates made, and the problem at its last level and mesh."""
        if self.rule is None or self.plans is None:
            return None
        rule, former = copy(self.rule), self.plans.problem
        rule.limit, rule.updates = copy(rule.limit), -1
        rule.tolerance = rule.limit.tolerance = self.goal
        return rule, replace(problem, announced=former.announced, ending=former.ending)

    def start(self, problem: Problem) -> Start | None:
        """Plans that are unbounded at the horizon are of use only at their own level."""
        if not self.plans or (self.plans.problem.ending.unbounded and not self.rule):
            return None
        return (Interpolated if self.is_panel else Start).nearest(self.plans, problem)


COLD = Lead(None, 1.0, np.inf)


@dataclass(frozen=True)
class Pilot:
    """Solves easier scenarios with plain agents, in the time that the clock has left."""

    model_class: Callable[..., Any]
    clock: Clock

    def lead(self, easier: Scenario | None, is_last_resort: bool = False) -> Lead | None:
        if easier is None:
            return None
        with self._running(easier) as model:
            model.run_model()
        if model.status != Status.CONVERGED:
            return None
        return Lead(model.market.search.iterate.plans, _NEAR, easier.market.tolerance, is_last_resort)

    def for_crowd(self, scenario: Scenario) -> Lead | None:
        """With smooth plans a panel does all of the search that it can, and the crowd may have only to confirm it."""
        if not _wants_pilot(scenario):
            return None
        if not (problem := pose(scenario)).smooth:
            return self.lead(_pilot_scenario(scenario))
        few = scenario.with_population(scenario.population.take(*panel(problem, scenario.population.weight)))
        strict = {"market.tolerance": max(_PANEL_SHARE * few.market.tolerance, LEAST_TOLERANCE)}
        with self._running(few, **strict, **_quiet(_engine(scenario))) as model:
            search = model.market.search
            while model.running and search.iterate.at_nodes.gap > _TELLING:
                model.step()
            is_near = model.running or model.status == Status.CONVERGED
            if is_sharp := is_near and blur(search.iterate) < _MOST_BLUR * few.market.tolerance:
                chosen = search.iterate.representatives  # more would cost a panel more than the updates that they save
                model.run_model(lambda _: search.represent_by(chosen))
        if is_sharp and model.status == Status.CONVERGED:
            return Lead(search.iterate.plans, 0.0, few.market.tolerance, is_panel=True, rule=search.state.rule)
        lead = self.lead(_rough(few, _engine(scenario))) if is_near else None
        return lead and replace(lead, is_panel=True)

    @contextmanager
    def _running(self, easier: Scenario, **changes: Any) -> Iterator[Any]:
        with warnings.catch_warnings(action="ignore"), self.clock as left:
            yield (model := self.model_class(easier.replace(**changes, **{"solver.time_limit": left})))
        if model.status == Status.INTERRUPTED:
            raise KeyboardInterrupt


def first_lead(scenario: Scenario, warm_start: Any, pilot: Pilot | None) -> Lead:
    """An earlier result is of no use if it has no plans, or other paths than this economy."""
    if warm_start is None:
        return (pilot and pilot.for_crowd(scenario)) or COLD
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


def _wants_pilot(scenario: Scenario) -> bool:
    return len(scenario.population) > CROWD and scenario.market.rule == "newton" and scenario.market.iterations is None


def _engine(scenario: Scenario) -> str:
    return "shooting" if scenario.solver.engine == "shooting" else "compiled"


def _pilot_scenario(scenario: Scenario) -> Scenario | None:
    """For a crowd under Newton's method, the same economy with a few players who stand for it."""
    if not _wants_pilot(scenario):
        return None
    players = scenario.population
    endowment = np.column_stack([players.a, players.k])
    few = players.take(*representatives(endowment, players.weight, np.zeros(len(players), dtype=bool), _PILOT))
    return _rough(scenario.with_population(few), _engine(scenario))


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
    return scenario.replace(**{"market.tolerance": tolerance}, **_quiet(engine))


def _quiet(engine: str) -> dict[str, str]:
    return {"solver.record": "none", "solver.engine": engine}
