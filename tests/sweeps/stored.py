"""The sweeps whose folders are kept in format-N/. To make them, run this file there with that release on the path."""

import math

import abm

SCENARIO = abm.Scenario(
    economy={
        "horizon": 1,
        "utility": "b*k - c**2/2 - i**2/2",
        "consumer_output": "0",
        "capital_output": "0",
        "depreciation": "0",
        "terminal_value": "a + k",
        "parameters": {"b": 1},
    },
    population={"a": [1, 0], "k": [2, 3], "label": ["Zoë", "007"]},
)
SETTINGS = {"b": [1, 2]}


def measure(result, t=0.5):
    return {"midway": result.price(t), "odd": [math.nan, -math.inf]}


SWEEPS = {"plain": {"threads": 3, "record": "last"}, "measured": {"measure": measure}}

if __name__ == "__main__":
    for name, options in SWEEPS.items():
        abm.sweep(SCENARIO, SETTINGS, folder=name, workers=1, **options)
