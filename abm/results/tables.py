"""Plans as tidy DataFrames."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.control.plans import Plans
from abm.control.problem import Array, Problem
from abm.control.sampling import FIELDS
from abm.control.sensitivity import indirect_response, representatives
from abm.errors import ScenarioError
from abm.population.population import Population

if TYPE_CHECKING:
    from abm.results.timeline import Timeline

PLAYER_FIELDS = FIELDS[:-1]
_MOST_ROWS = 2_000_000  # in a players' table at the default times


def default_times(timeline: "Timeline", players: int = 1, most_rows: int = _MOST_ROWS) -> Array:
    """Even steps of 1% of the horizon, or fewer of them for very many players."""
    return timeline.even(next((n for n in (100, 50, 20, 10, 5, 2) if (n + 1) * players <= most_rows), 1))


def checked_times(problem: Problem, times: Any, name: str, start: float | None = None) -> Array:
    """Times up to the problem's horizon, from `start` or else from its own start."""
    start, end = problem.price.nodes[0] if start is None else start, problem.horizon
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


def market(timeline: "Timeline", population: Population, times: Array) -> pd.DataFrame:
    a, k, c, i, e, *_ = timeline.means(times, population.weight)
    price = timeline.price(times)
    return pd.DataFrame(
        {"t": times, "price": price, "imbalance": e, "mean_a": a, "mean_k": k, "mean_c": c, "mean_i": i}
    )


def players(timeline: "Timeline", population: Population, times: Array) -> pd.DataFrame:
    values = timeline.sample(times, PLAYER_FIELDS)
    player = np.repeat(np.arange(len(population)), len(times))
    columns = {"player": player, "t": np.tile(times, len(population)), "weight": population.weight[player]}
    columns |= {name: rows.ravel() for name, rows in zip(PLAYER_FIELDS, values)}
    if population.labels is not None:
        columns["label"] = population.labels[player]
    return pd.DataFrame(columns, copy=False)


def by_player(population: Population, **columns: Array) -> pd.DataFrame:
    labels = {} if population.labels is None else {"label": population.labels}
    return pd.DataFrame({"player": np.arange(len(population)), "weight": population.weight, **columns, **labels})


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
