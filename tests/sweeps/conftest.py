import math

import pytest

import abm
from tests.sweeps import stored


@pytest.fixture(scope="session")
def economy():
    """One player with quadratic costs. Clearing needs i = 0, so that p(t) = q_k(t) = b (T - t) + 1."""
    return stored.SCENARIO.replace(population={"a": [1], "k": [2]}, engine="shooting")


@pytest.fixture(scope="session")
def endless():
    """One player and no horizon. At the steady state, 0.08 p = i = 0.1 k."""
    return abm.Scenario(
        economy={
            "horizon": math.inf,
            "discount_rate": 0.05,
            "utility": "log(c) + 0.1*log(a) - i**2",
            "consumer_output": "skill*k**0.35",
            "capital_output": "0.08*p",
            "depreciation": "-0.1*k",
            "parameters": {"skill": 1},
        },
        population={"a": [1], "k": [2]},
    )
