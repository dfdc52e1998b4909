"""Continue from a result's state under changes that nobody foresaw."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abm.agents import Player
from abm.errors import ScenarioError
from abm.market.status import Status
from abm.model import GrowthModel
from abm.result import Result
from abm.results.cast import Cast, Role
from abm.results.restart import continuation
from abm.results.solution import Solution
from abm.results.transport import Carried
from abm.scenario import Scenario
from abm.util.checks import listing

_ADDED_ERRORS = ("price_error", "utility_error")  # What one stage gets wrong, the next inherits.


def surprise(result: Result, t: Any, overrides: Mapping[str, Any]) -> Result:
    times = result.checked_times(t, "t")
    if times.ndim:
        raise ScenarioError("t: a surprise comes at one time. For several, call `surprise` on each result.")
    before = result.stages[int(result.timeline.stage_at(times))]
    t = float(times)
    keywords = {name: overrides[name] for name in ("player_class", "market_class") if name in overrides}
    scenario = _continuation(before, t, {name: x for name, x in overrides.items() if name not in keywords})
    model = GrowthModel(scenario, **_classes(before.cast, len(scenario.population), keywords))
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


def _classes(cast: Cast, count: int, given: dict[str, Any]) -> dict[str, Any]:
    """The model's keywords for the same agents as before, unless others are `given`."""
    cast = Cast({} if "player_class" in given else cast.players, None if "market_class" in given else cast.market)
    cast.require("surprise")
    if cast.players:
        given["player_class"] = [_revived(cast.players[n]) if n in cast.players else Player for n in range(count)]
    if cast.market:
        given["market_class"] = _revived(cast.market)
    return given


def _revived(role: Role) -> Any:
    """The role's class, whose instances begin with the attributes that the earlier agent had."""
    kind: Any = role.kind
    if not role.attributes:
        return kind

    def begin(agent: Any, *arguments: Any) -> None:
        kind.__init__(agent, *arguments)
        vars(agent).update(role.attributes)

    return type(role.name, (kind,), {"__init__": begin})


def _continuation(before: Solution, t: float, overrides: Mapping[str, Any]) -> Scenario:
    players = before.scenario.population
    same_players = (
        "population: a surprise keeps the players, their weights and their labels. "
        "To change what they hold, give a holding such as `a` a list with a value for each."
    )
    if "population" in overrides:
        raise ScenarioError(same_players)
    scenario = continuation(before, t, "surprise", players.density and Carried(before, t)).replace(**overrides)
    if scenario.economy.start != t:
        raise ScenarioError(f"start: what follows a surprise starts at its time, {t:g}. Remove this key.")
    new = scenario.population
    if not (np.array_equal(new.weight, players.weight) and np.array_equal(new.labels, players.labels)):  # type: ignore[arg-type]
        raise ScenarioError(same_players)
    if new.holdings.keys() != players.holdings.keys():
        raise ScenarioError(
            f"surprise: the players hold {listing(players.holdings)}, and a surprise cannot change what there is to "
            "hold. Start a new economy from `scenario_at(t)`."
        )
    return scenario
