"""Continue from a result's state under changes that nobody foresaw, and join the two."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abm.control.paths import Array, Paths
from abm.control.plans import Plans
from abm.control.problem import Problem
from abm.errors import ScenarioError
from abm.market.status import Status
from abm.results.result import Result
from abm.scenario import Scenario

_ADDED_ERRORS = ("price_error", "utility_error")  # What one stage gets wrong, the next inherits.


@dataclass(frozen=True, eq=False)
class Carried:
    """A result's density at one time, as the initial density of what follows."""

    result: Result
    t: float

    def __call__(self, a: Array, k: Array) -> Array:
        return self.result.density(a, k, self.t)


def surprise(result: Result, t: Any, overrides: Mapping[str, Any]) -> Result:
    from abm.model import GrowthModel

    times = result._checked(t, "t")
    if times.ndim:
        raise ScenarioError("t: a surprise comes at one time. For several, call `surprise` on each result.")
    before, t = result._stages[int(result._timeline.stage_at(times))], float(times)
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
        _before=before,
    )


def _continuation(before: Result, t: float, overrides: Mapping[str, Any]) -> Scenario:
    problem, old, players = before._plans.problem, before.scenario, before.scenario.population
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
    a, k = before._plans.sample(np.array([t]), ("a", "k"))[..., 0]
    density = players._density and Carried(before, t)
    state = replace(players, a=a, k=k, _spec=None, _density=density, notes=())
    scenario = Scenario(old.economy._plain() | {"start": t}, state, old.market, old.solver, old.name)
    scenario = scenario.replace(**overrides)
    if scenario.economy.start != t:
        raise ScenarioError(f"start: what follows a surprise starts at its time, {t:g}. Remove this key.")
    new = scenario.population
    if not (np.array_equal(new.weight, players.weight) and np.array_equal(new.labels, players.labels)):  # type: ignore[arg-type]
        raise ScenarioError(f"population: {same_players}")
    return scenario


def joined_utility(result: Result) -> Array:
    """What each player lived through, discounted to time 0 at the rates that held on the way."""
    stages, factor = result._stages, 1.0
    total = np.zeros(len(result.scenario.population))
    for stage, following in zip(stages, stages[1:]):
        old, new = stage.scenario.economy, following.scenario.economy
        total += factor * _utility_until(stage._plans, new.start)
        factor *= np.exp((new.discount_rate - old.discount_rate) * new.start)
    return total + factor * result._utility[0]


def _utility_until(plans: Plans, t: float) -> Array:
    times = np.array([t])

    def gained(_: slice, problem: Problem, paths: Paths) -> Array:
        a, k, _c, _i, _e, q_a, q_k, _slope = plans.engine.sample(problem, paths, times)[..., 0]
        cut = paths.including(times)
        cut.y[cut.t == t] = np.column_stack([a, k, q_a, q_k])
        return cut.total(np.where(cut.t < t, plans.engine.gains(problem, cut), 0))

    return np.concatenate(list(plans.each(gained)))


def by_stage(result: Result, function: Callable[..., Any], a: Any, k: Any, t: Any) -> Any:
    """`function(stage, a, k, t)`, each point under the stage that holds at its time."""
    t = result._checked(t, "t")
    try:
        a, k, t = np.broadcast_arrays(np.asarray(a, float), np.asarray(k, float), t)
    except (TypeError, ValueError):
        raise ScenarioError("a, k and t: must be numbers, or arrays whose shapes broadcast") from None
    stage, values = result._timeline.stage_at(t), np.empty(0)
    for turn, n in enumerate(np.unique(stage) if t.size else [0]):
        own = stage == n
        part = np.asarray(function(result._stages[n], a[own], k[own], t[own]))
        values = values if turn else np.empty(part.shape[:-1] + t.shape)
        values[..., own] = part
    return values[()]
