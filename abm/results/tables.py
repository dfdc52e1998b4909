"""Plans as tidy DataFrames."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm.control.plans import Plans
from abm.control.problem import Array, Problem
from abm.control.sampling import FIELDS
from abm.control.sensitivity import indirect_response, representatives
from abm.errors import ScenarioError
from abm.scenario.population import Population

PLAYER_FIELDS = FIELDS[:-1]
_MOST_ROWS = 2_000_000  # in a players' table at the default times


def default_times(problem: Problem, players: int = 1) -> Array:
    """Even steps of 1% of the horizon, or fewer of them for a table of very many players."""
    start = problem.price.nodes[0]
    steps = next((n for n in (100, 50, 20, 10, 5, 2) if (n + 1) * players <= _MOST_ROWS), 1)
    return np.minimum(start + (problem.horizon - start) * (np.arange(steps + 1) / steps), problem.end)[
        : steps + 1 - (problem.unbounded and steps == 100)
    ]


def checked_times(problem: Problem, times: Any, name: str) -> Array:
    start, end = problem.price.nodes[[0, -1]]
    try:
        times = np.asarray(times, dtype=float)
    except (TypeError, ValueError):
        raise ScenarioError(f"{name}: must be a number or an array of numbers") from None
    outside = ~((times >= start - 1e-12 * end) & (times <= end * (1 + 1e-12)))
    if outside.any():
        raise ScenarioError(f"{name}: {times[outside][0]:g} is outside the horizon, [{start:g}, {end:g}]")
    return np.clip(times, start, end)


def defined(problem: Problem, times: Array) -> Array:
    """False at an unbounded horizon, and so near it that the grace would show."""
    return (problem.horizon - times > min(1000 * problem.grace, (problem.horizon - problem.end) / 2)) | (
        not problem.unbounded
    )


def at_times(problem: Problem, read: Callable[[Array], Array], times: Array) -> Array:
    """Call `read`, which needs rising times, for any `times`. They make the last axis."""
    rising, place = np.unique(times, return_inverse=True)
    values = read(rising)
    values[..., ~defined(problem, rising)] = np.nan
    return values if np.array_equal(rising, times) else values[..., place]


def market(plans: Plans, population: Population, times: Array) -> pd.DataFrame:
    problem = plans.problem
    a, k, c, i, e, *_ = at_times(problem, lambda t: plans.means(t, population.weight), times)
    price = at_times(problem, problem.price, times)
    return pd.DataFrame(
        {"t": times, "price": price, "imbalance": e, "mean_a": a, "mean_k": k, "mean_c": c, "mean_i": i}
    )


def players(plans: Plans, population: Population, times: Array) -> pd.DataFrame:
    values = at_times(plans.problem, lambda t: plans.sample(t, PLAYER_FIELDS), times)
    player = np.repeat(np.arange(len(population)), len(times))
    columns = {"player": player, "t": np.tile(times, len(population)), "weight": population.weight[player]}
    columns |= {name: rows.ravel() for name, rows in zip(PLAYER_FIELDS, values)}
    if population.labels is not None:
        columns["label"] = population.labels[player]
    return pd.DataFrame(columns, copy=False)


def by_player(population: Population, **columns: Array) -> pd.DataFrame:
    labels = {} if population.labels is None else {"label": population.labels}
    return pd.DataFrame(
        {"player": np.arange(len(population)), "weight": population.weight, **columns, **labels}
    )


def history(iterates: Sequence[Array]) -> pd.DataFrame:
    t, price, imbalance = np.hstack(iterates)
    iteration = np.repeat(np.arange(len(iterates)), [rows.shape[1] for rows in iterates])
    return pd.DataFrame({"iteration": iteration, "t": t, "price": price, "imbalance": imbalance})


def jacobian(plans: Plans, population: Population) -> pd.DataFrame:
    problem, price = plans.problem, plans.problem.price
    chosen, weight = representatives(problem.endowment, population.weight, 1000)
    matrix = indirect_response(problem.take(chosen), plans.paths(chosen), weight, price)
    matrix += np.diag(plans.means(price.nodes, population.weight)[-1])
    return pd.DataFrame(matrix, pd.Index(price.nodes, name="t"), pd.Index(price.nodes, name="s"))
