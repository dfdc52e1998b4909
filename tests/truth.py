"""Independent answers to test against."""

import json
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import abm

CASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("cases/*.json"))}


def error(value, truth):
    truth = np.asarray(truth)
    return np.max(np.abs(np.asarray(value) - truth) / (1 + np.abs(truth)))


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
