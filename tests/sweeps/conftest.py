import pytest

import abm


@pytest.fixture(scope="session")
def economy():
    """One player with quadratic costs. Clearing needs i = 0, so that p(t) = q_k(t) = b (T - t) + 1."""
    return abm.Scenario(
        economy={
            "horizon": 1,
            "utility": "b*k - c**2/2 - i**2/2",
            "consumer_output": "0",
            "capital_output": "0",
            "depreciation": "0",
            "terminal_value": "a + k",
            "parameters": {"b": 1},
        },
        population={"a": [1], "k": [2]},
        solver={"engine": "shooting"},
    )
