"""Solve random economies with an infinite horizon whose paths, growth and utility have closed forms.

    python -m analysis.long_run_economies --count 200

A number is wrong if it is finite and misses its closed form by more than 1e-5, relative to its size.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import abm
from analysis.wider_economies import Dice

MOST_ERROR = 1e-5
_SIZES = 1, 2, 3, 10, 60, 2000
_ODDS = 0.3, 0.25, 0.25, 0.12, 0.06, 0.02
_DISCOUNTED_TIMES = np.array([0, 0.3, 1, 3])  # times 1 / ρ, of the least patient


class Case(NamedTuple):
    """`holding` is `first` exp(`growth` t), by player."""

    scenario: abm.Scenario
    holding: str
    first: np.ndarray
    growth: np.ndarray
    utility: np.ndarray


def _players(dice: Dice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Endowments, weights of which some are tiny, and discount rates that are equal or differ up to threefold."""
    count = dice.random.choice(_SIZES, p=_ODDS)
    rates = np.minimum(dice.spread(0.005, 0.3) * dice.spread(1, 3, count) ** dice.chance(0.5), 0.3)
    return dice.spread(0.3, 3, count), np.where(dice.chance(0.2, count), 1e-6, 1.0), rates


def _crra_utility(c: np.ndarray, growth: np.ndarray, rates: np.ndarray, aversion: float) -> np.ndarray:
    """The integral of c^(1 - γ) / (1 - γ), or of log c, as c grows steadily."""
    if aversion == 1:
        return np.log(c) / rates + growth / rates**2
    return c ** (1 - aversion) / (1 - aversion) / (rates - (1 - aversion) * growth)


def _crra(aversion: float) -> str:
    return "log(c)" if aversion == 1 else f"c**{1 - aversion}/{1 - aversion}"


def savers(seed: int, has_interest: bool = True) -> Case:
    dice = Dice(seed)
    a, weight, rates = _players(dice)
    aversion = float(dice.pick("1", "2", "3", "1.5"))
    interest = rates.min() * dice.spread(0.3, 2) * has_interest
    growth = (interest - rates) / aversion
    economy = {"horizon": np.inf, "utility": _crra(aversion), "income": f"{interest}*a"}
    economy["bounds"] = {"a": [0, np.inf]} if dice.chance(0.5) or not has_interest else {}
    scenario = abm.Scenario(economy, {"a": a, "weight": weight, "discount_rate": rates}, name=f"savers-{seed}")
    return Case(scenario, "a", a, growth, _crra_utility((interest - growth) * a, growth, rates, aversion))


def cake_eating(seed: int) -> Case:
    return savers(seed, has_interest=False)


def ak_growth(seed: int) -> Case:
    """With x = i / k, c = (A - x - x²) k = ρ (1 + 2 x) k. The limit on borrowing binds throughout."""
    dice = Dice(seed)
    k, weight, rates = _players(dice)
    productivity = rates.max() * dice.spread(1.5, 3) + 0.05
    linear = 1 + 2 * rates
    share = (np.sqrt(linear**2 + 4 * (productivity - rates)) - linear) / 2
    economy = {"horizon": np.inf, "utility": "log(c)", "consumer_output": f"{productivity}*k", "capital_output": 0}
    economy |= {"depreciation": "-0.05*k", "income": "-i**2/k", "bounds": {"a": [0, np.inf]}}
    players = {"a": 0, "k": k, "weight": weight, "discount_rate": rates}
    scenario = abm.Scenario(economy, players, {"price": 1}, name=f"ak-{seed}")
    return Case(scenario, "k", k, share - 0.05, _crra_utility(rates * (1 + 2 * share) * k, share - 0.05, rates, 1))


def linear_quadratic(seed: int) -> Case:
    """The value is -m a² / 2, where m² + ρ m = w, and c = 1 + m a."""
    dice = Dice(seed)
    a, weight, rates = _players(dice)
    cost = (rates.max() * dice.spread(0.3, 10)) ** 2
    speed = (np.sqrt(rates**2 + 4 * cost) - rates) / 2
    economy = {"horizon": np.inf, "utility": f"-(c - 1)**2/2 - {cost}*a**2/2", "income": 1}
    scenario = abm.Scenario(economy, {"a": a, "weight": weight, "discount_rate": rates}, name=f"quadratic-{seed}")
    return Case(scenario, "a", a, -speed, -speed * a**2 / 2)


FAMILIES: dict[str, Callable[[int], Case]] = {x.__name__: x for x in (savers, cake_eating, ak_growth, linear_quadratic)}


def worst_error(result: abm.Result, case: Case) -> float:
    """Among the finite numbers for paths, limits, growth and utility. A path that shrinks counts by its first size."""
    rates = case.scenario.discount_rates()
    times = _DISCOUNTED_TIMES / np.max(rates)
    truth = case.first[:, None] * np.exp(case.growth[:, None] * times)
    found = result.players(times)[case.holding].to_numpy().reshape(truth.shape)
    limits = result.players([np.inf])[case.holding].to_numpy()
    errors = [
        np.abs(found - truth) / np.maximum(truth, case.first[:, None]),
        np.where(case.growth > 0, np.isfinite(limits), np.abs(limits)),
        np.abs(result.welfare().utility - case.utility) / (np.abs(case.utility) + 1e-2 / rates),
        np.abs(result.long_run_growth - case.growth.max()),
    ]
    return max(float(np.nanmax(np.append(x, 0))) for x in errors)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=100_000, help="the first seed")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    errors = []
    for seed in range(options.first, options.first + options.count):
        case = list(FAMILIES.values())[seed % len(FAMILIES)](seed)
        began = time.process_time()
        result = abm.solve(case.scenario, time_limit=60)
        errors.append(worst_error(result, case) if result.converged else np.nan)
        seconds = time.process_time() - began
        print(case.scenario.name, len(case.first), result.status, f"{errors[-1]:.1e}", f"{seconds:.1f}", flush=True)
    converged = int(np.isfinite(errors).sum())
    wrong = int(np.greater(errors, MOST_ERROR).sum())
    print(f"{converged} of {options.count} converged. With a wrong number: {wrong}.")
    return int(wrong > 0 or converged < 0.98 * options.count)


if __name__ == "__main__":
    sys.exit(main())
