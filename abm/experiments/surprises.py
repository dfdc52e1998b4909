"""Continue from a result's state under changes that nobody foresaw."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abm.errors import ScenarioError
from abm.market.status import Status
from abm.model import GrowthModel
from abm.result import Result
from abm.results.solution import Solution
from abm.results.stages import Carried
from abm.scenario import Scenario

_ADDED_ERRORS = ("price_error", "utility_error")  # What one stage gets wrong, the next inherits.


def surprise(result: Result, t: Any, overrides: Mapping[str, Any]) -> Result:
    times = result.checked_times(t, "t")
    if times.ndim:
        raise ScenarioError("t: a surprise comes at one time. For several, call `surprise` on each result.")
    before, t = result.stages[int(result.timeline.stage_at(times))], float(times)
    model = GrowthModel(_continuation(before, t, overrides))
    model.run_model()
    after = model.result()
    accuracy = {
        name: (sum if name in _ADDED_ERRORS else max)([error, before.accuracy.get(name, 0.0)])
        for name, error in after.accuracy.items()
    }
    return replace(
        after,
        status=before.status if after.status == Status.CONVERGED else after.status,
        message=f"{before.message} After the surprise at t = {t:g}: {after.message}",
        accuracy=accuracy,
        before=before,
    )


def _continuation(before: Solution, t: float, overrides: Mapping[str, Any]) -> Scenario:
    problem, old, players = before.plans.problem, before.scenario, before.scenario.population
    if not before.status.ok:
        raise ScenarioError(f"surprise: there is no equilibrium to continue from; the status is {before.status}")
    if t >= problem.horizon:
        raise ScenarioError(f"t: a surprise must come before the horizon, {problem.horizon:g}")
    if t > problem.end:
        raise ScenarioError(
            f"t: the solution is unbounded at the horizon, so a surprise must come by t = {problem.end:g}"
        )
    same_players = (
        "a surprise keeps the players, their weights and their labels. "
        "To change what they hold, give `a` or `k` a list with a value for each."
    )
    if "population" in overrides:
        raise ScenarioError(f"population: {same_players}")
    a, k = before.plans.sample(np.array([t]), ("a", "k"))[..., 0]
    density = players.density and Carried(before, t)
    state = replace(players.with_holdings(a, k), density=density, notes=())
    scenario = Scenario(old.economy.plain() | {"start": t}, state, old.market, old.solver, old.name)
    scenario = scenario.replace(**overrides)
    if scenario.economy.start != t:
        raise ScenarioError(f"start: what follows a surprise starts at its time, {t:g}. Remove this key.")
    new = scenario.population
    if not (np.array_equal(new.weight, players.weight) and np.array_equal(new.labels, players.labels)):  # type: ignore[arg-type]
        raise ScenarioError(f"population: {same_players}")
    return scenario
