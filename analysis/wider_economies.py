"""Solve random economies with corners, growth or further variables, and test each answer by direct maximisation.

    python -m analysis.wider_economies corners --count 300
    python -m analysis.wider_economies growth --count 50 --players 48

A run is wrongly called converged if a player can gain by direct maximisation at its price, or if the market, summed
again from the players' table at random times, does not clear.
"""

import argparse
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import abm
from analysis.general_economies import general_economy

MOST_SECONDS = 30
MOST_REGRET = 1e-5  # relative to 1 + |utility|
MOST_IMBALANCE = 1e-4
TESTED = 4  # players, as direct maximisation can take longer than the solve


class Dice:
    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)

    def spread(self, low: float, high: float, size: int | None = None) -> Any:
        return np.exp(self.random.uniform(np.log(low), np.log(high), size))

    def chance(self, share: float, size: int | None = None) -> Any:
        return self.random.random(size) < share

    def pick(self, *options: str) -> str:
        return options[self.random.integers(len(options))]


def corner_economy(seed: int, players: int = 4) -> abm.Scenario:
    """CES and kinked output, dated and periodic shocks, quartic and tiny costs, subsistence, and bounds."""
    dice = Dice(seed)
    horizon, a, k = dice.spread(1, 40), dice.spread(0.1, 5, players), dice.spread(0.2, 5, players)
    parameters = {
        "gamma": dice.spread(0.6, 3),
        "theta": dice.spread(0.25, 0.6),
        "chi": dice.spread(0.3, 4),
        "delta": (delta := dice.spread(0.04, 0.15)),
        "xi": delta * dice.spread(0.7, 1.05),
    }
    output = dice.pick(
        "k**theta",
        f"(theta*k**{(r := dice.pick('-1', '-0.5', '0.4'))} + 1 - theta)**(1/{r})",
        f"min(k**theta, {dice.spread(0.9, 1.3):.3f} + 0.05*k)",
        f"k**theta - 0.3*max(k**theta - {dice.spread(0.9, 1.3):.3f}, 0)",
    )
    shock = dice.pick(
        "1",
        f"1 if t < {horizon * dice.spread(0.2, 0.8):.3f} else {dice.spread(0.7, 1.4):.3f}",
        f"1 + 0.15*sin({2 * np.pi * dice.spread(1, 5) / horizon:.4f}*t)",
    )
    cost = dice.pick("chi*i**2/2", "chi*i**2/2", "chi*i**4", "chi*i**2/300")
    subsistence = dice.spread(0.05, 0.2) * dice.chance(0.3)
    bounds, holding, estate = {}, f"{dice.spread(0.05, 0.5):.3f}*log(a)", "log(a)"
    if dice.chance(0.6):
        low = -dice.spread(0.1, 1) * dice.chance(0.5) + 0.0
        bounds["a"], a = [low, np.inf], np.where(dice.chance(0.35, players), low, a)
        holding, estate = dice.pick("0", "0.1*log(a + 2)"), dice.pick("0", "2*log(a + 2)")
    if dice.chance(0.3):
        bounds["k"] = [low := k.min() * dice.spread(0.7, 1), np.inf]
        k[k.argmin()] = low
    elif output == "k**theta" and dice.chance(0.3):
        is_bare = "a" in bounds and a[0] == bounds["a"][0] and not subsistence  # then c grows like a power of t
        is_hopeless = is_bare and parameters["gamma"] * parameters["theta"] >= 1  # and every plan's utility is -inf
        k[0] *= is_hopeless
    if dice.chance(0.2):
        bounds["i"] = [-dice.spread(0.01, 0.2) * dice.chance(0.5), np.inf]
    if dice.chance(0.15):
        bounds["c"] = [-np.inf, dice.spread(2, 4)]
    economy = {
        "horizon": horizon,
        "discount_rate": dice.spread(0.02, 0.12),
        "utility": f"crra(c - {subsistence:.3f}, gamma) + {holding} - {cost}",
        "consumer_output": f"{1.5 * subsistence:.3f} + ({shock})*({output})",
        "capital_output": "xi*k",
        "depreciation": "-delta*k",
        "terminal_value": f"{estate} + {dice.spread(0.5, 3):.3f}*log(k)",
        "parameters": parameters,
        "bounds": bounds,
    }
    weight = dice.spread(1, 4, players)
    if "k" in bounds:  # a cleared market fixes mean capital, and there is no equilibrium if that falls to the bound
        last = np.average(k, weights=weight) * np.exp((parameters["xi"] - delta) * horizon)
        bounds["k"][0] = min(bounds["k"][0], 0.9 * last)
    return abm.Scenario(economy, {"a": a, "k": k, "weight": weight}, name=f"corners-{seed}")


def growth_economy(seed: int, players: int = 4) -> abm.Scenario:
    """Interest, taxes, spillovers, envy, a given price, unequal patience and bounds, with a horizon or without."""
    dice = Dice(seed)
    is_endless, is_open, is_bounded = dice.chance(0.5), dice.chance(0.3), dice.chance(0.6)
    rates = dice.spread(0.03, 0.1, players) if dice.chance(0.4) else np.full(players, dice.spread(0.03, 0.1))
    a, k = dice.spread(0.2, 4, players), dice.spread(0.3, 4, players)
    parameters = {
        "gamma": dice.spread(0.7, 3),
        "theta": dice.spread(0.25, 0.45),
        "chi": dice.spread(0.5, 4),
        "delta": dice.spread(0.05, 0.12),
        "r": rates.min() * dice.spread(0.2, 0.8) * dice.chance(0.6),
    }
    means, output, consumed, income, cost = {}, "k**theta", "c", "r*a", "chi*i**2/2"
    if dice.chance(0.4):
        means["K"] = "k"
        output = dice.pick("k**theta*K**0.2", "theta*K**(theta - 1)*k + (1 - theta)*K**theta")
    if dice.chance(0.25):
        means["C"], consumed = "c", f"c - {dice.spread(0.1, 0.3):.3f}*C"
    if dice.chance(0.35):
        tax = f"{dice.spread(0.1, 0.3):.3f}*k**theta"
        means["transfer"], income = tax, f"{income} + transfer - {tax}"
    if dice.chance(0.4):
        income, cost = f"{income} - chi*i**2/(2*k)", "0"
    if is_bounded:
        a = np.where(dice.chance(0.3, players), 0.0, a)
    economy = {
        "horizon": np.inf if is_endless else dice.spread(3, 50),
        "utility": f"crra({consumed}, gamma) + {'0' if is_bounded else '0.2*crra(a, gamma)'} - {cost}",
        "consumer_output": output,
        "capital_output": "0" if is_open else dice.pick("0.08*p", "0.1*p*k**0.3", "0.12*k**0.5"),
        "depreciation": "-delta*k",
        "income": income,
        "terminal_value": "0" if is_endless else "2*log(1 + a) + 2*log(k)",
        "parameters": parameters,
        "means": means,
        "bounds": {"a": [0, np.inf]} if is_bounded else {},
    }
    population = {"a": a, "k": k, "weight": dice.spread(1, 4, players), "discount_rate": rates}
    return abm.Scenario(economy, population, {"price": 1.0} if is_open else {}, name=f"growth-{seed}")


FAMILIES = {"corners": corner_economy, "growth": growth_economy, "general": general_economy}


def faults(result: abm.Result) -> dict[str, float]:
    """The largest relative regret of some players, and the largest imbalance at random times."""
    tested = result.regret(range(min(TESTED, len(result.scenario.population))))
    regret = (tested.regret / (1 + result.welfare().utility.abs().to_numpy()[tested.player])).max(skipna=False)
    if not result.plans.problem.announced.has_market:
        return {"regret": regret, "imbalance": 0.0}
    players = result.players(np.random.default_rng(0).uniform(0, result.market().t.max(), 300))
    return {"regret": regret, "imbalance": (players.weight * players.e).groupby(players.t).sum().abs().max()}


def trial(family: str, seed: int, engine: str, players: int = 4, check: bool = True) -> dict[str, Any]:
    scenario = FAMILIES[family](seed, players)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=abm.ConvergenceWarning):
        result = abm.solve(scenario, engine=engine, time_limit=MOST_SECONDS, threads=1)
    row = {"seed": seed, "status": result.status, "updates": result.iterations, "seconds": time.process_time() - began}
    return row | (faults(result) if result.converged and check else {"regret": np.nan, "imbalance": np.nan})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=100_000, help="the first seed")
    parser.add_argument("--players", type=int, default=4)
    parser.add_argument("--engine", default="auto")
    options = parser.parse_args()
    rows = []
    for seed in range(options.first, options.first + options.count):
        rows.append(trial(options.family, seed, options.engine, options.players))
        print(*(f"{x:.3g}" if isinstance(x, float) else x for x in rows[-1].values()), sep="\t", flush=True)
    table = pd.DataFrame(rows)
    solved = table[table.status == "converged"]
    quick = int((solved.seconds <= MOST_SECONDS).sum())
    wrong = int(((solved.regret > MOST_REGRET) | (solved.imbalance > MOST_IMBALANCE)).sum())
    print(f"{len(solved)} of {len(table)} converged, {quick} of them within {MOST_SECONDS} s.")
    print(f"Wrongly called converged: {wrong}. Regret could not be found for {solved.regret.isna().sum()}.")
    print(f"Largest regret {solved.regret.max():.1e}, and imbalance {solved.imbalance.max():.1e}.")
    print(f"Seconds: median {table.seconds.median():.1f}, largest {table.seconds.max():.1f}.")
    return int(wrong > 0 or quick < 0.97 * len(table))


if __name__ == "__main__":
    sys.exit(main())
