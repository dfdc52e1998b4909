"""Plans as tidy DataFrames."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm.control.plans import Plans
from abm.control.pontryagin.sampling import FIELDS
from abm.control.problem import Array
from abm.errors import ScenarioError
from abm.market.iterate import Iterate
from abm.population.players import Population
from abm.results.timeline import Timeline

PLAYER_FIELDS = "a", "k", "c", "i", "e", "q_a", "q_k"
_MEANS = {"imbalance": "e", "mean_a": "a", "mean_k": "k", "mean_c": "c", "mean_i": "i", "mean_output": "output"}
_MOST_ROWS = 2_000_000  # in a players' table at the default times


def default_times(timeline: Timeline, players: int = 1, most_rows: int = _MOST_ROWS) -> Array:
    """Even steps of 1% of the horizon, or fewer of them for very many players."""
    return timeline.even(next((n for n in (100, 50, 20, 10, 5, 2) if (n + 1) * players <= most_rows), 1))


def market(timeline: Timeline, weight: Array, times: Array, tolerance: float) -> pd.DataFrame:
    """After a surprise that changes the means or the bounds, a column is NaN where it does not apply."""
    extras = [_extra_columns(plans) for plans in timeline.stages]
    names = list(dict.fromkeys(name for own in extras for name in own))

    def read(plans: Plans, t: Array) -> Array:
        totals, own = plans.means(t, weight), extras[timeline.stages.index(plans)]
        found = [*totals[len(FIELDS) :], *_shares_on_bounds(plans, weight, t, tolerance)]
        rows = [found[own.index(name)] if name in own else np.full(len(t), np.nan) for name in names]
        return np.vstack([plans.problem.price(t), *(totals[FIELDS.index(x)] for x in _MEANS.values()), *rows])

    table = pd.DataFrame({"t": times, **dict(zip(["price", *_MEANS, *names], timeline.read(read, times)))})
    if timeline.ending.endless and timeline.last.announced.has_market and np.isinf(timeline.last.announced.floor):
        table.loc[(times > timeline.ending.end) & table["price"].notna(), "imbalance"] = 0.0  # rounding has no trend
    return table


def _extra_columns(plans: Plans) -> list[str]:
    held, side = np.nonzero(np.isfinite(plans.problem.limits))
    shares = [f"share_{'ak'[n]}_{('low', 'high')[m]}" for n, m in zip(held, side)]
    return [*plans.problem.hamiltonian.formulas.mean_names, *shares]


def _shares_on_bounds(plans: Plans, weight: Array, t: Array, tolerance: float) -> Array:
    limits = plans.problem.limits
    held, side = np.nonzero(np.isfinite(limits))
    shares, levels = np.empty((len(held), len(t))), limits[held, side][:, None, None]
    for part in np.array_split(np.arange(len(t)), 1 + len(t) * len(weight) // _MOST_ROWS) if held.size else ():
        distance = np.abs(plans.sample(t[part], ("a", "k"))[held] - levels)
        shares[:, part] = weight @ np.where(np.isnan(distance), np.nan, distance <= tolerance * (1 + np.abs(levels)))
    return shares


def players(timeline: Timeline, population: Population, times: Array) -> pd.DataFrame:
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


def history(iterates: Sequence[Array], means: Sequence[str]) -> pd.DataFrame:
    iteration = np.repeat(np.arange(len(iterates)), [rows.shape[1] for rows in iterates])
    return pd.DataFrame({"iteration": iteration, **dict(zip(["t", "price", "imbalance", *means], np.hstack(iterates)))})


def jacobian(plans: Plans, weight: Array) -> pd.DataFrame:
    announced = plans.problem.announced
    if not announced.has_market:
        raise ScenarioError("jacobian: the price is given, so there is no imbalance for it to clear.")
    paths = announced.free.shape[1]
    matrix = Iterate.of(plans, weight, 1000).jacobian(announced, np.inf)[::paths, ::paths]
    return pd.DataFrame(matrix, pd.Index(announced.nodes, name="t"), pd.Index(announced.nodes, name="s"))
