"""What is odd about the players' plans as economics, though they solve the stated problem."""

from typing import Any

import numpy as np

from abm.control.plans import Plans
from abm.control.problem import Problem
from abm.control.trajectories import Array
from abm.scenario import Scenario

_NEGLIGIBLE = 1e-3  # of the mean endowment: far above the errors of solving, and too little to matter


def negative_capital(plans: Plans, scenario: Scenario) -> str:
    """A caution if players come to hold negative capital, unless a limit of the user's shows that it is meant."""
    if not scenario.formulas.has_capital or _is_limited(scenario):
        return ""
    population = scenario.population
    size = population.weight @ np.abs(population.k) or population.weight @ np.abs(population.a) or 1.0
    least = plans.by_player(plans.each(_least_capital))
    is_short = least < np.minimum(population.k, 0) - _NEGLIGIBLE * size
    if not is_short.any():
        return ""
    lowest = int(np.where(is_short, least, np.inf).argmin())
    return (
        f"By weight, {100 * population.weight @ is_short:.3g}% of the players come to hold negative capital: k of "
        f"{population.locate(lowest)} falls to {least[lowest]:.3g}. They sell capital that they do not have, which "
        "borrows whatever limits a. `bounds.k = [0, inf]` forbids it, and a negative lower bound allows it."
    )


def _is_limited(scenario: Scenario) -> bool:
    """Whether k has a lower bound, or a constraint that involves no other holding or control."""
    meaning = scenario.meaning
    limited = [meaning.names_in([formula], meaning.variables.held) for formula in scenario.formulas.constraints]
    return bool(np.isfinite(scenario.bounds["k"][0]).any()) or ["k"] in limited


def _least_capital(_: Array, problem: Problem, paths: Any) -> Array:
    """Each player's least k at the nodes of its own mesh, while accuracy is stated."""
    capital = paths.y[..., problem.variables.holdings.index("k")]
    t = paths.t
    if capital.ndim > 1:  # There are several points in each cell, and the last is at its end.
        capital = np.where(paths.width > 0, capital[:, -1], np.inf)
        t = t[paths.following]
    return np.fmin.reduceat(np.where(t <= problem.ending.end, capital, np.inf), paths.first)
