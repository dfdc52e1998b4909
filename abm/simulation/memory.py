"""How much memory a run needs, and whether there is as much."""

from abm.errors import ScenarioError
from abm.scenario import Scenario
from abm.util import machine

_MOST_RECORDED = 1000  # players whose every iteration `record = "auto"` keeps
_PLAYER_BYTES = 200
_NODE_BYTES = 40  # a time and four states; an update holds the old paths and the new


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
    if needed > (available := machine.available_memory()):
        raise ScenarioError(
            f"population: {players:,} players need about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is available. Use fewer players or `intervals`"
            + (', or set record = "last".' if recording_mode(scenario) == "all" else ".")
        )
