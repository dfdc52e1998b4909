"""How much memory a run needs, and whether there is as much."""

from dataclasses import replace

import numpy as np

from abm.control.plans import Plans
from abm.control.problem import pose
from abm.errors import ScenarioError
from abm.scenario import Scenario
from abm.util import machine

_MOST_RECORDED = 1000  # players whose every iteration `record = "auto"` keeps
_PLAYER_BYTES = 200
_NODE_BYTES = 40  # a time and four states; an update holds the old paths and the new
_CELLS_ORDER = 4  # among corners, the cells of a plan multiply at least like this root of its accuracy
_MEASURED = 32  # players


def recording_mode(scenario: Scenario) -> str:
    mode = scenario.solver.record
    return mode if mode != "auto" else "all" if len(scenario.population) <= _MOST_RECORDED else "last"


def require_memory(scenario: Scenario) -> None:
    """Refuse a run that would not fit. The mesh is not known in advance, so a typical one is assumed."""
    market, players = scenario.market, len(scenario.population)
    length = scenario.economy.horizon - scenario.economy.start
    nodes = max((market.intervals or 0) + 1, min(24 * max(length, 1) ** 0.5, 300))
    needed = players * (_PLAYER_BYTES + 2 * _NODE_BYTES * nodes)
    if recording_mode(scenario) == "all":
        iterations = market.iterations or (10 if market.rule == "newton" else 50)
        needed += players * (iterations + 1) * (6 * (8 * nodes + 150) + 9 * 32 * nodes)
    _require(needed, players, "`intervals`" + ', or set record = "last"' * (recording_mode(scenario) == "all"))


def require_memory_for_corners(scenario: Scenario, subsample: Plans, accuracy: float) -> None:
    """Plans with corners are far longer than smooth ones.

    Those of a subsample, solved to `accuracy` on one mesh, are longer than they need be. If the crowd would not fit
    with such plans, a few of its own players are solved to show how long theirs are.
    """
    from abm.control.interior_point.method import best_responses

    players = len(scenario.population)
    tolerance = scenario.market.tolerance
    each = sum(group.answer.paths.y.nbytes for group in subsample.groups) / len(subsample.problem)
    if players * each * (accuracy / tolerance) ** (1 / _CELLS_ORDER) <= machine.available_memory():
        return
    distinct = np.unique(pose(scenario).twins(np.arange(players)))
    few = pose(scenario).take(distinct[:: 1 + len(distinct) // _MEASURED])
    solved = subsample.problem
    few = replace(few, announced=solved.announced, ending=solved.ending, landmarks=solved.landmarks)
    each = best_responses(few, None, tolerance).paths.y.nbytes / len(few)
    _require(len(distinct) * each, players, "a larger `tolerance`")


def _require(needed: float, players: int, remedy: str) -> None:
    if needed > (available := machine.available_memory()):
        raise ScenarioError(
            f"population: {players:,} players need about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is available. Use fewer players or {remedy}."
        )
