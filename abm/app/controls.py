"""The sliders that a scenario gets, and the scenario that their positions describe."""

import math
from collections.abc import Mapping
from typing import Any

from abm.scenario import Scenario

_SPREAD = "spread"


def controls(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """SolaraViz's `model_params`, by dotted key, so that a parameter may have any name."""
    economy, market, own = scenario.economy, scenario.market, scenario.population.parameters
    span, rate = economy.horizon - economy.start, economy.discount_rate
    offered = {
        "market.rule": {
            "type": "Select",
            "label": "rule",
            "value": market.rule,
            "values": ["newton", "tatonnement"],
        },
        "market.step_size": _slider("step size", market.step_size, market.step_size / 8, 4 * market.step_size, 31),
        _SPREAD: _slider("spread", 1.0, 0, 2),
    }
    if math.isfinite(span):
        ends = economy.start + span / 10, economy.start + 3 * span
        offered["economy.horizon"] = _slider("horizon", economy.horizon, *ends, 29)
    if "discount_rate" not in own:
        offered["economy.discount_rate"] = _slider("discount rate", rate, *_around(rate, 0, 0.4))
    return offered | {
        f"economy.parameters.{name}": _slider(name, value, *_around(value, -1, 1))
        for name, value in economy.parameters.items()
        if name not in own and not isinstance(value, str)
    }


def adjusted(scenario: Scenario, positions: Mapping[str, Any]) -> Scenario:
    """The scenario with the controls at `positions`. The spread scales distances from the mean holding."""
    changes = dict(positions)
    if (spread := changes.pop(_SPREAD, 1)) != 1:
        players = scenario.population.frame()
        means = players["weight"] @ players[["a", "k"]]
        players[["a", "k"]] = means + spread * (players[["a", "k"]] - means)
        changes["population"] = players
    return scenario.replace(**changes)


def _around(value: float, low: float, high: float) -> tuple[float, float]:
    """From 0 to twice the value; or from `low` to `high`, if it is 0."""
    return (min(0, 2 * value), max(0, 2 * value)) if value else (low, high)


def _slider(label: str, value: float, low: float, high: float, steps: int = 40) -> dict[str, Any]:
    low, high, step = (float(f"{x:.12g}") for x in (low, high, (high - low) / steps))
    return {"type": "SliderFloat", "label": label, "value": value, "min": low, "max": high, "step": step}
