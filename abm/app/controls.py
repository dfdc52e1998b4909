"""The sliders that a scenario gets, and the scenario that their positions describe."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.scenario import Scenario

_SPREAD = "spread"
_NOTCHES = 20  # of the spread, from 0 to 1


def controls(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """SolaraViz's `model_params`, by dotted key, so that a parameter may have any name."""
    economy, market, own = scenario.economy, scenario.market, scenario.population.parameters
    span, rate, step = economy.horizon - economy.start, economy.discount_rate, market.step_size
    offered: dict[str, dict[str, Any]] = {}
    if market.price is None or economy.means:
        rules = ["newton", "tatonnement"]
        offered["market.rule"] = {"type": "Select", "label": "rule", "value": market.rule, "values": rules}
        offered["market.step_size"] = _slider("step size", step, step / 8, 4 * step, 31)
    if isinstance(price := market.price, int | float) and price > 0:
        offered["market.price"] = _slider("price", price, price / 4, 2 * price, 35)
    widest = _widest_notch(scenario)
    offered[_SPREAD] = _slider("spread", 1.0, 0, widest / _NOTCHES, widest)
    if math.isfinite(span):
        ends = economy.start + span / 10, economy.start + 3 * span
        offered["economy.horizon"] = _slider("horizon", economy.horizon, *ends, 29)
    if "discount_rate" not in own:
        reach = (*_around(rate, 0, 0.4), 40) if math.isfinite(span) else (rate / 4, 2 * rate, 35)
        offered["economy.discount_rate"] = _slider("discount rate", rate, *reach)
    return offered | {
        f"economy.parameters.{name}": _slider(name, value, *_around(value, -1, 1))
        for name, value in economy.parameters.items()
        if name not in own and not isinstance(value, str)
    }


def adjusted(scenario: Scenario, positions: Mapping[str, Any]) -> Scenario:
    """The scenario with the controls at `positions`. The spread scales distances from the mean holding."""
    changes = dict(positions)
    if (spread := changes.pop(_SPREAD, 1)) != 1:
        a, k = (np.clip(mean + spread * (held - mean), low, high) for held, mean, low, high in _holdings(scenario))
        scenario = scenario.with_population(scenario.population.with_holdings(a, k))  # The clip is for rounding.
    return scenario.replace(**changes)


def _holdings(scenario: Scenario) -> list[tuple[np.ndarray, float, float, float]]:
    """For a and for k: the endowments, their mean and their bounds."""
    players, bounds = scenario.population, scenario.economy.bounds
    return [(held, players.weight @ held, *ends) for held, ends in ((players.a, bounds.a), (players.k, bounds.k))]


def _widest_notch(scenario: Scenario) -> int:
    """The last that takes nobody to nothing, deeper into debt or to a bound. It is a spread from 1 to 2."""
    reach = np.inf
    for held, mean, low, high in _holdings(scenario):
        moves = ~np.isclose(held, mean, rtol=1e-12, atol=0)
        limit = np.where(held < mean, np.maximum(low, np.minimum(held, 0)), high)
        reach = np.min((limit - mean)[moves] / (held - mean)[moves], initial=reach)
    return int(np.clip(np.ceil(reach * _NOTCHES - 1e-6) - 1, _NOTCHES, 2 * _NOTCHES))


def _around(value: float, low: float, high: float) -> tuple[float, float]:
    """From 0 to twice the value; or from `low` to `high`, if it is 0."""
    return (min(0, 2 * value), max(0, 2 * value)) if value else (low, high)


def _slider(label: str, value: float, low: float, high: float, steps: int = 40) -> dict[str, Any]:
    low, high, step = (float(f"{x:.12g}") for x in (low, high, (high - low) / steps))
    return {"type": "SliderFloat", "label": label, "value": value, "min": low, "max": high, "step": step}
