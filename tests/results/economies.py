"""Small economies beyond the paper's class, each solved once."""

from functools import cache

import numpy as np

import abm

_BASE = {
    "horizon": 10,
    "discount_rate": 0.05,
    "utility": "log(c) - i**2/2",
    "consumer_output": "tfp*k**0.33",
    "capital_output": "0",
    "depreciation": "-0.08*k",
    "parameters": {"tfp": 1.0},
}
_BEQUEST, _NO_DEBT = {"terminal_value": "log(1 + a) + log(1 + k)"}, {"bounds": {"a": [0, np.inf]}}
_SERIES = {"wage": {"t": [0, 4, 7], "values": [0.1, 0.3, 0.0]}}
CHANGES = {
    "no debt": _BEQUEST | _NO_DEBT,
    "kinks": _BEQUEST | _NO_DEBT | {"consumer_output": "tfp*min(k, 1)", "income": "-0.1*abs(i) - 0.05*c**2"},
    "means": _BEQUEST | {"income": "wage + 0.1*K - 0.1*k - i**2", "means": {"K": "k"}, "series": _SERIES},
    "endless": {"horizon": np.inf, "utility": "log(c) + 0.1*log(1 + a) - i**2/2"},
    "endless, no debt": _NO_DEBT | {"horizon": np.inf, "income": "0.1*K - 0.1*k", "means": {"K": "k"}},
}


class Thrifty(abm.Player):
    def choose(self, a, k, p, t):
        return 0.4 * k, 0.05 * k


def scenario(name, **players):
    return abm.Scenario(_BASE | CHANGES[name], {"a": [0.0, 1.0], "k": [0.5, 1.2]} | players, {"price": 1.0})


@cache
def solved(name, follower=False):
    """With a `follower`, player 0 is `Thrifty`."""
    result = abm.solve(scenario(name), player_class=[Thrifty if follower else abm.Player, abm.Player])
    assert result.converged
    return result
