"""A scenario as the numbers that its derived functions take, before anything is solved."""

from typing import TYPE_CHECKING

import numpy as np

from abm.economy.hamiltonian import Array, Constants, Hamiltonian, hamiltonian, select

if TYPE_CHECKING:
    from abm.scenario.scenario import Scenario

_MOST_PLAYERS = 2000  # on whom the first guess at the means rests


def hamiltonian_of(scenario: "Scenario") -> Hamiltonian:
    return hamiltonian(scenario.formulas, scenario.economy.horizon == np.inf)


def constants(scenario: "Scenario") -> Constants:
    """ρ, the bounds on the controls, and the parameters."""
    bounds = scenario.economy.bounds
    values = scenario.discount_rates(), *bounds.c, *bounds.i, *scenario.parameter_values()
    return [np.asarray(value, dtype=float)[()] for value in values]


def opening_paths(scenario: "Scenario", times: Array) -> Array:
    """By time and path: the price, the means and the series. What is not given is a first guess."""
    price, series = scenario.initial_price(times), [np.interp(times, *rows) for rows in scenario.series()]
    return np.column_stack([price, *(np.full(len(times), mean) for mean in _first_means(scenario)), *series])


def _first_means(scenario: "Scenario") -> Array:
    """The means if everybody consumed its output at the start and invested nothing."""
    means, h, players = np.ones(len(scenario.formulas.means)), hamiltonian_of(scenario), scenario.population
    if not means.size:
        return means
    some, t = slice(None, None, 1 + len(players) // _MOST_PLAYERS), np.array(scenario.economy.start)
    a, k, weight, p = players.a[some], players.k[some], players.weight[some] + 1e-300, scenario.initial_price(t)
    for _ in range(2):  # output depends on the means in turn
        x = [*select(constants(scenario), some), *means, *(np.interp(t, *rows) for rows in scenario.series())]
        output = h.evaluate("motion", a, k, 0.0, 0.0, p, t, x)[0]
        c = np.clip(np.where(output > 0, output, 0.1), x[1], x[2])
        found = h.evaluate("observe", a, k, c, np.clip(0.0, x[3], x[4]), p, t, x)[1:-2]
        means = np.where(np.isfinite(found), found, 0) @ weight / weight.sum()
    return means
