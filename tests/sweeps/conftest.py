import pytest

from tests.sweeps import stored


@pytest.fixture(scope="session")
def economy():
    """One player with quadratic costs. Clearing needs i = 0, so that p(t) = q_k(t) = b (T - t) + 1."""
    return stored.SCENARIO.replace(population={"a": [1], "k": [2]}, engine="shooting")
