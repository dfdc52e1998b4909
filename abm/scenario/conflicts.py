"""Refuse keys that are valid one by one but cannot work together."""

from typing import TYPE_CHECKING

import numpy as np

from abm.errors import ScenarioError
from abm.scenario.schema import RATE_LIMIT

if TYPE_CHECKING:
    from abm.scenario.scenario import Scenario

_FORESEEN = 100  # With no horizon, a price is tried this far ahead.


def check_conflicts(scenario: "Scenario") -> None:
    economy, market = scenario.economy, scenario.market
    if market.price is not None and market.price_floor is not None:
        raise ScenarioError(
            "market.price_floor: the price is given, so no market clears and a floor has nothing to do. "
            "Remove `price_floor` or `price`; a given price can be written max(floor, ...)."
        )
    if market.intervals is not None and economy.horizon == np.inf:
        raise ScenarioError(
            "market.intervals: an infinite horizon cannot be cut into equal intervals. "
            "Remove `intervals`, so that the mesh adapts, or give a finite horizon."
        )
    _check_rates(scenario)
    _check_holdings(scenario)
    _check_price(scenario)


def _check_price(scenario: "Scenario") -> None:
    """Try it on a grid. A given price is then tried ever closer to its peak, which may be a pole between two points."""
    economy, given = scenario.economy, scenario.market.price
    end = economy.horizon if economy.horizon < np.inf else economy.start + _FORESEEN
    rows = np.clip([time for series in economy.series.values() for time in series.t], economy.start, economy.horizon)
    times, peaks = np.union1d(np.linspace(economy.start, end, 1001), rows), []
    for _ in range(6 if isinstance(given, str) else 1):
        size = np.abs(scenario.initial_price(times))
        peaks.append(size[top := int(size.argmax())])
        times = np.linspace(times[max(top - 1, 0)], times[min(top + 1, len(times) - 1)], 1001)
    if peaks[-1] > 1e6 * (1 + peaks[0]):
        raise ScenarioError(
            f"market.price: {given!r} is not finite at t = {times[0]:g}; it must have a value over the whole horizon"
        )


def _check_rates(scenario: "Scenario") -> None:
    rates = scenario.discount_rates()
    endless = "With no horizon it must be positive, for utility to have a finite sum. Raise it, or set a horizon."
    for wrong, rule in (
        (np.abs(rates) > RATE_LIMIT, f"It must be from {-RATE_LIMIT} to {RATE_LIMIT}."),
        (np.less_equal(rates, 0) & (scenario.economy.horizon == np.inf), endless),
    ):
        if wrong.any() and isinstance(rates, np.ndarray):
            row = int(wrong.argmax())
            raise ScenarioError(
                f"population.discount_rate: {scenario.population.locate(row)} has {rates[row]:g}. {rule}"
            )
        if wrong.any():
            raise ScenarioError(f"economy.discount_rate: it is {rates:g}. {rule}")


def _check_holdings(scenario: "Scenario") -> None:
    players = scenario.population
    for name in "ak":
        held, (low, high) = getattr(players, name), getattr(scenario.economy.bounds, name)
        if (outside := np.flatnonzero((held < low) | (held > high))).size:
            others = f", as do {outside.size - 1:,} more" if outside.size > 1 else ""
            raise ScenarioError(
                f"population: {players.locate(outside[0])} starts with {name} = {held[outside[0]]:.15g}, outside "
                f"economy.bounds.{name} = [{low:.15g}, {high:.15g}]{others}. Change the endowments or widen the bounds."
            )
