"""Agents and populations that several tests use."""

import numpy as np
import pytest

import abm

TRIO = {"a": [0.5, 1.5, 1.0], "k": [1.2, 0.8, 1.0]}
TIMES = np.linspace(0, 1, 21)
both_engines = pytest.mark.parametrize("engine", ["shooting", "compiled"])


class Saver(abm.Player):
    """In `bequest` it trades nothing."""

    def choose(self, a, k, p, t):
        return 0.6 * k, 0.1 * k


class Cautious(abm.Market):
    def next_price(self):
        return self.price + 0.3 * self.imbalance


def follower(rule):
    return type("Follower", (abm.Player,), {"choose": staticmethod(rule)})


def finished(model):
    model.run_model()
    return model


def assert_identical(result, other):
    assert result.status == other.status
    assert result.history().equals(other.history())
    assert result.players(TIMES).equals(other.players(TIMES))
