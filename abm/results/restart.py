"""The scenario that starts from what the players hold at some time."""

from dataclasses import replace

import numpy as np

from abm.control.trajectories import Array
from abm.errors import ScenarioError
from abm.population.entries import Density
from abm.results import columns
from abm.results.solution import Solution
from abm.scenario import Scenario

_NOT_STATIONARY = (
    "These holdings are the long run of an economy that changes with time. Its dates and series start over here, "
    "so it will not stay put unless you remove them."
)


def continuation(stage: Solution, t: float, purpose: str, density: Density | None = None) -> Scenario:
    """A stage's economy from a finite time t on. `purpose` is the user's call, for messages."""
    ending = stage.plans.problem.ending
    _require_equilibrium(stage, purpose)
    if t >= stage.timeline.horizon:
        raise ScenarioError(f"t: must come before the horizon, {stage.timeline.horizon:g}")
    if t > ending.end and not ending.endless:
        raise ScenarioError(f"t: the solution is unbounded at the horizon, so t must be at most {ending.end:g}")
    held = _holdings(stage, t)
    if not all(np.isfinite(values).all() for values in held.values()):
        raise ScenarioError(f"t: the players' holdings are not known so late, so t must be at most {ending.end:g}")
    return _started(stage.scenario, t, held, density)


def steady_state(result: Solution) -> Scenario:
    """The last stage's economy at the first one's start, with the limits of the players' holdings."""
    scenario = result.scenario
    _require_equilibrium(result, "scenario_at")
    held = _holdings(result, np.inf)
    for name, values in held.items():
        if not np.isfinite(values).all():
            player = int(np.isfinite(values).argmin())
            fate = "grows without bound" if np.isinf(values[player]) else "has no known limit"
            raise ScenarioError(
                f"t: there is no steady state, as {name} of {scenario.population.locate(player)} {fate}. "
                "Give a finite time."
            )
    times = np.array([scenario.economy.start, np.inf])
    first, last = np.abs(columns.sample(result, {"c": "c"}, times)["c"]).max(axis=0)
    if last < scenario.market.tolerance * first:
        raise ScenarioError("t: there is no steady state, as consumption shrinks to nothing. Give a finite time.")
    notes = (_NOT_STATIONARY,) if result.plans.problem.hamiltonian.has_time else ()
    return _started(scenario, result.stages[0].scenario.economy.start, held, notes=notes)


def _require_equilibrium(stage: Solution, purpose: str) -> None:
    if not stage.status.ok:
        raise ScenarioError(f"{purpose}: there is no equilibrium to continue from; the status is {stage.status}")


def _holdings(stage: Solution, t: float) -> dict[str, Array]:
    """Within their bounds, which the computed ones may pass by their error."""
    scenario = stage.scenario
    held = columns.sample(stage, {name: name for name in scenario.formulas.variables.holdings}, np.array([t]))
    return {name: np.clip(values[:, 0], *scenario.bounds[name]) for name, values in held.items()}


def _started(
    old: Scenario, start: float, held: dict[str, Array], density: Density | None = None, notes: tuple[str, ...] = ()
) -> Scenario:
    players = replace(old.population.with_holdings(**held), density=density, notes=notes)
    return Scenario(old.economy.plain() | {"start": start}, players, old.market, old.solver, old.name)
