"""A first guess at the controls, the means and the further prices, from what is known at the start."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from abm.scenario.evaluation import evaluate
from abm.scenario.meaning import Meaning, Point, Value, of

_MOST_PLAYERS = 2000  # on whom the guess rests
_LEAST_SPENDING = 0.1  # of a player who has no income
_INSET = 0.1  # a guess keeps this share of a finite range, or of 1, from a bound
_NUDGE = 1e-9  # a formula that is undefined so near a guess has an infinite slope there
# Levels to try, in order. A further control is most often a share of time or of output.
_INVESTMENTS = (0.0, 1.0, 0.1)
_FURTHER_CONTROLS = (0.5, 0.1, 2.0)
_PRICES = (0.1, 1.0)  # as a tax of 1 would leave nobody a reason to work


@dataclass(frozen=True)
class FirstGuess:
    """Everybody consumes its income, and the other controls are at `levels`, as far as each player's bounds allow."""

    levels: dict[str, float]
    paths: dict[str, float]  # the means and the further prices, at the start

    def point(self, meaning: Meaning, rows: Any) -> Point:
        """All the variables of the players `rows`, at the start."""
        levels = {name: _inside(x, *(of(end, rows) for end in meaning.bounds[name])) for name, x in self.levels.items()}
        point = meaning.at_start(rows) | meaning.by_symbol(levels | self.paths | {"c": 0.0})
        (income,) = evaluate([goods_rate(meaning)], point)
        low, high = (of(end, rows) for end in meaning.bounds["c"])
        return point | meaning.by_symbol({"c": np.clip(np.where(income > 0, income, _LEAST_SPENDING), low, high)})


def goods_rate(meaning: Meaning) -> sympy.Expr:
    """a' = Θ + p (Ξ - i) - c + y."""
    f = meaning.formulas
    c, i, p = (meaning.symbols[name] for name in "cip")
    return f.consumer_output + p * (f.capital_output - i * int(f.has_capital)) - c + f.income


def first_guess(meaning: Meaning) -> FirstGuess:
    """The first of a few plain guesses around which every formula has a value, or else the nearest to that."""
    names = meaning.variables
    if not (names.means or names.prices or meaning.economy.controls):
        return next(_candidates(meaning))
    tried = []
    for candidate in _candidates(meaning):
        guess = _with_means(meaning, candidate)
        count = faults(meaning, guess)
        if not any(count):
            return guess
        tried.append((count, guess))
    return min(tried, key=lambda pair: pair[0])[1]


def sampled_rows(meaning: Meaning) -> slice:
    return slice(None, None, 1 + len(meaning.players) // _MOST_PLAYERS)


def _candidates(meaning: Meaning) -> Iterator[FirstGuess]:
    names = meaning.variables
    start = np.array(meaning.economy.start)
    given = {name: float(meaning.given_at(x, f"initial.{name}", start)) for name, x in meaning.market.initial.items()}
    for further, investment, price in itertools.product(
        _FURTHER_CONTROLS if meaning.economy.controls else [0.0],
        _INVESTMENTS if names.has_capital else [0.0],
        _PRICES if names.prices else [0.0],
    ):
        levels = {name: investment if name == "i" else further for name in names.controls[1:]}
        prices = {name: float(_inside(price, *meaning.bounds[name])) for name in names.prices}
        yield FirstGuess(levels, dict.fromkeys(names.means, 1.0) | prices | given)


def _inside(level: float, low: Value, high: Value) -> Any:
    """The level if it is strictly between the bounds, and otherwise a point a little inside the nearer one."""
    inner_low, inner_high = inner_bounds(low, high)
    return np.where(level <= low, inner_low, np.where(level >= high, inner_high, level))


def inner_bounds(low: Value, high: Value) -> tuple[Any, Any]:
    width = np.subtract(high, low)
    inset = _INSET * np.where(np.isfinite(width), width, 1.0)
    return low + inset, high - inset


def _with_means(meaning: Meaning, guess: FirstGuess) -> FirstGuess:
    """Each mean at the average of its formula. Income and means depend on means in turn, so this is repeated."""
    names = meaning.variables.means
    rows = sampled_rows(meaning)
    nested = sum(bool(meaning.names_in([formula], names)) for formula in meaning.formulas.means)
    for _ in range(2 + nested if names else 0):
        found = evaluate(meaning.formulas.means, guess.point(meaning, rows))
        means = average(np.where(np.isfinite(found), found, 0), meaning, rows)
        free = {name: float(x) for name, x in zip(names, means) if name not in meaning.market.initial}
        guess = FirstGuess(guess.levels, guess.paths | free)
    return guess


def average(values: np.ndarray, meaning: Meaning, rows: slice) -> np.ndarray:
    weight = meaning.players.weight[rows] + np.finfo(float).tiny  # These players may all have weight 0.
    return values @ weight / weight.sum()


def faults(meaning: Meaning, guess: FirstGuess) -> tuple[int, int]:
    """How many formulas have no value for somebody at the guess; and how many just below its controls and paths."""
    formulas = list(running_formulas(meaning).values())
    point = guess.point(meaning, sampled_rows(meaning))
    moved = [meaning.symbols[name] for name in (*guess.levels, *guess.paths)]
    below = point | {symbol: point[symbol] - _NUDGE for symbol in moved}
    here, near = (int((~np.isfinite(evaluate(formulas, x)).all(axis=1)).sum()) for x in (point, below))
    return here, near


def running_formulas(meaning: Meaning) -> dict[str, sympy.Expr]:
    """The formulas that must have a value at the start, by their keys."""
    return {key: x for key, x in meaning.written.items() if key.partition(".")[0] not in ("terminal_value", "reports")}
