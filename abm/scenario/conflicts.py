"""Refuse keys that are valid one by one but cannot work together."""

import numpy as np

from abm.errors import ScenarioError
from abm.scenario.meaning import Meaning
from abm.scenario.schema import RATE_LIMIT, MarketSettings
from abm.util.checks import listing, suggest

_FORESEEN = 100  # With an infinite horizon, a price is tried this far ahead.
_GRID = 1001  # times at which it is tried
_ZOOMS = 6  # Each looks 500 times closer, which reaches the precision of a double.
_POLE = 1e6  # A peak that grows so much on a closer look is a pole.


def check_conflicts(meaning: Meaning) -> None:
    _check_market(meaning)
    _check_rates(meaning)
    _check_uses(meaning)
    _check_given_paths(meaning)


def _check_market(meaning: Meaning) -> None:
    market = meaning.market
    for key in () if meaning.variables.has_capital else ("price", "price_floor", "initial_price"):
        if getattr(market, key) != MarketSettings.model_fields[key].default:
            raise ScenarioError(
                f"market.{key}: the economy has one asset, so there is no price of capital. Remove this key; "
                "a further price has `economy.bounds` and `market.initial`."
            )
    if market.price is not None and market.price_floor is not None:
        raise ScenarioError(
            "market.price_floor: the price is given, so no market clears and a floor has nothing to do. "
            "Remove `price_floor` or `price`; a given price can be written max(floor, ...)."
        )
    if market.intervals is not None and meaning.economy.horizon == np.inf:
        raise ScenarioError(
            "market.intervals: an infinite horizon cannot be cut into equal intervals. "
            "Remove `intervals`, so that the mesh adapts, or give a finite horizon."
        )
    guessed = meaning.variables.markets[1:]
    for name in market.initial:
        if name not in guessed:
            raise ScenarioError(
                f"market.initial.{name}: is neither a mean nor a further price{suggest(name, guessed)}. "
                f"The economy has {listing(guessed) or 'none'}."
            )


def _check_rates(meaning: Meaning) -> None:
    rates = meaning.discount_rates
    endless = (
        "With an infinite horizon it must be positive, for utility to have a finite sum. Raise it, or set a horizon."
    )
    for wrong, rule in (
        (np.abs(rates) > RATE_LIMIT, f"It must be from {-RATE_LIMIT} to {RATE_LIMIT}."),
        (np.less_equal(rates, 0) & (meaning.economy.horizon == np.inf), endless),
    ):
        if wrong.any() and isinstance(rates, np.ndarray):
            row = int(wrong.argmax())
            raise ScenarioError(f"population.discount_rate: {meaning.players.locate(row)} has {rates[row]:g}. {rule}")
        if wrong.any():
            raise ScenarioError(f"economy.discount_rate: it is {rates:g}. {rule}")


def _check_uses(meaning: Meaning) -> None:
    """Every further control must matter to its player, and every further price to its own market."""
    f = meaning.formulas
    names = meaning.variables
    payoffs = [f.utility, f.consumer_output, f.capital_output, f.depreciation, f.income, *f.holding_rates]
    for name in f.control_names:
        if not meaning.names_in(payoffs, [name]):
            raise ScenarioError(
                f"economy.controls: neither utility nor the change of any holding depends on {name!r}, "
                "so a player has no best value of it. Use it in one of those formulas, or remove it."
            )
    for name, formula in zip(f.price_names, f.excess_demands):
        if not meaning.names_in([*payoffs, *f.constraints, *f.means, *f.excess_demands], [name]):
            raise ScenarioError(
                f"economy.prices.{name}: no formula uses this price, so no value of it can clear its market. "
                "Let it enter `income`, or remove it."
            )
        if not meaning.names_in([formula], (*names.held, *names.markets)):
            raise ScenarioError(
                f"economy.prices.{name}: {meaning.economy.prices[name]!r} uses no holding, control, mean or price, "
                "so nothing can make its mean zero. Write the excess demand; a given price is a parameter or a series."
            )
    for name, text in meaning.economy.constraints.items():
        if not meaning.names_in([meaning.written[f"constraints.{name}"]], names.held):
            raise ScenarioError(
                f"economy.constraints.{name}: {text!r} uses no holding or control, so no player can act to meet it. "
                "A price is limited by `economy.bounds`."
            )


def _check_given_paths(meaning: Meaning) -> None:
    """Try them on a grid. A given price is then tried ever closer to its peak, which may be a pole between points."""
    economy = meaning.economy
    end = economy.horizon if economy.horizon < np.inf else economy.start + _FORESEEN
    rows = np.clip([time for series in economy.series.values() for time in series.t], economy.start, economy.horizon)
    times = np.union1d(np.linspace(economy.start, end, _GRID), rows)
    for name, guess in meaning.market.initial.items():
        meaning.given_at(guess, f"initial.{name}", times)
    given = meaning.market.price
    peaks = []
    for _ in range(_ZOOMS if isinstance(given, str) else 1):
        size = np.abs(meaning.initial_price(times))
        top = int(size.argmax())
        peaks.append(size[top])
        times = np.linspace(times[max(top - 1, 0)], times[min(top + 1, len(times) - 1)], _GRID)
    if peaks[-1] > _POLE * (1 + peaks[0]):
        raise ScenarioError(
            f"market.price: {given!r} is not finite at t = {times[0]:g}; it must have a value over the whole horizon"
        )
