"""Independent answers to test against."""

import json
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import abm

CASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("cases/*.json"))}
ROUGH = "paper-exact", "free-disposal", "irreversible"  # cases that are held to 1e-4 and not 1e-5
# The cases in cases/hard and cases/wider, each with its scenario file.
WIDER = {
    path.stem: (path, json.loads(path.with_suffix(".json").read_text()))
    for path in sorted(Path(__file__).parent.glob("cases/*/*.toml"))
}


def error(value, truth):
    truth = np.asarray(truth)
    return np.max(np.abs(np.asarray(value) - truth) / (1 + np.abs(truth)))


def errors(result, case):
    """The error in every value that the case gives."""
    market, ends = result.market(case["t"]), result.players([0, case["t"][-1]])
    first, last = ends[ends.t == 0], ends[ends.t > 0]
    players = {"a0": first.a, "k0": first.k, "q_a0": first.q_a, "q_k0": first.q_k, "a_last": last.a}
    players |= {"k_last": last.k, "utility": result.welfare().utility}
    found = {name: error(market[name], case[name]) for name in market if name in case}
    found |= {f"means.{name}": error(market[name], values) for name, values in case.get("means", {}).items()}
    return found | {name: error(players[name], values) for name, values in case["players"].items()}


def quadratic(supply, **overrides):
    """An economy that `quadratic_price` solves in closed form, for any formula of supply in t."""
    economy = {
        "horizon": 1,
        "utility": "-(c - 1)**2/2 - i**2/2",
        "consumer_output": "0",
        "capital_output": supply,
        "depreciation": "0",
        "terminal_value": "a - 5*k**2",
    }
    population = overrides.pop("population", {"a": [0, 1], "k": [0.2, 0.8]})
    return abm.Scenario(economy, population).replace(**overrides)


def quadratic_price(supply, t, floor=-np.inf):
    """q_a = 1 and mean q_k = -10 K with K = mean k(T), so mean i = -10 K - p, and it adds up to K - 1/2."""
    supplied = supply((np.arange(2_000_000) + 0.5) / 2_000_000)
    last = brentq(lambda K: 0.5 + np.minimum(supplied, -10 * K - floor).mean() - K, -100, 100)
    return np.maximum(-10 * last - supply(t), floor)
