"""A scenario as the numbers that its derived functions take, before anything is solved."""

import numpy as np

from abm.economy.hamiltonian import Array, Constants, Hamiltonian, hamiltonian
from abm.scenario.scenario import Scenario


def hamiltonian_of(scenario: Scenario) -> Hamiltonian:
    return hamiltonian(scenario.formulas, scenario.economy.horizon == np.inf)


def constants(scenario: Scenario) -> Constants:
    """ρ, the low and the high bound of each control, and the parameters."""
    ends = [end for name in scenario.formulas.variables.controls for end in scenario.common_bounds(name)]
    values = scenario.discount_rates(), *ends, *scenario.parameter_values()
    return [np.asarray(value, dtype=float)[()] for value in values]


def endowments(scenario: Scenario) -> Array:
    """By player and holding."""
    return np.column_stack(list(scenario.population.holdings.values()))


def holding_limits(scenario: Scenario) -> Array:
    """Rows (low, high) for each holding."""
    return np.array([scenario.common_bounds(name) for name in scenario.formulas.variables.holdings])


def price_bounds(scenario: Scenario) -> tuple[tuple[float, float], ...]:
    """(low, high) for each further price."""
    return tuple(map(scenario.common_bounds, scenario.formulas.variables.prices))


def opening_paths(scenario: Scenario, times: Array) -> Array:
    """By time and path: p, the means, the further prices and the series. What is not given is a first guess."""
    meaning = scenario.meaning
    times = np.asarray(times, float)
    guesses = scenario.guess.paths | dict(scenario.market.initial)
    paths = {name: meaning.given_at(x, f"initial.{name}", times) for name, x in guesses.items()}
    paths |= {name: np.clip(paths[name], *scenario.common_bounds(name)) for name in meaning.variables.prices}
    paths |= {"p": scenario.initial_price(times), **meaning.series_at(times)}
    return np.column_stack([paths[name] for name in meaning.variables.announced])


def opening_controls(scenario: Scenario) -> Array:
    """By player and control: a first guess within the bounds, at which each player consumes its income."""
    point = scenario.guess.point(scenario.meaning, slice(None))
    return np.column_stack([np.broadcast_to(point[x], len(scenario.population)) for x in scenario.formulas.controls])
