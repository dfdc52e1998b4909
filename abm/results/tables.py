"""Plans as tidy DataFrames."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from abm.control.plans import Plans
from abm.control.problem import Array
from abm.economy.variables import Variables
from abm.errors import ScenarioError
from abm.market.iterate import Iterate
from abm.population.players import Population
from abm.results import bounds, columns
from abm.results.columns import Columns, Definition
from abm.results.groups import Groups
from abm.results.solution import Solution
from abm.results.timeline import Timeline
from abm.scenario import Scenario

_MOST_ROWS = 2_000_000  # in a players' table at the default times, and in memory while means are taken


def default_times(timeline: Timeline, players: int = 1, most_rows: int = _MOST_ROWS) -> Array:
    """Even steps of 1% of the horizon, or fewer of them for very many players."""
    return timeline.even(next((n for n in (100, 50, 20, 10, 5, 2) if (n + 1) * players <= most_rows), 1))


def market(result: Solution, times: Array, groups: Groups | None = None) -> pd.DataFrame:
    """A row for each time, or for each group and time. A column is NaN during a stage that lacks it."""
    found = columns.joined(result, times, lambda stage, t: _market(stage, t, groups))
    if groups is None:
        return pd.DataFrame({"t": times, **{name: values[0] for name, values in found.items()}})
    group = np.repeat(np.arange(len(groups)), len(times))
    keys = {"group": groups.names[group], "t": np.tile(times, len(groups)), "weight": groups.weight[group]}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in found.items() if name not in keys})


def averaged(scenario: Scenario) -> dict[str, Definition]:
    """What each column of means in the market's table averages."""
    written = scenario.formulas
    known = columns.definitions(scenario)
    trade: dict[str, Definition] = {"imbalance": "e"} if written.has_capital else {}
    own = {f"mean_{name}": known[name] for name in (*written.variables.held, "output", *written.report_names)}
    return trade | own | dict(zip(written.mean_names, written.means))


def _market(stage: Solution, t: Array, groups: Groups | None) -> Columns:
    """The market's columns under one stage, by (group, time)."""
    if groups is None:
        groups = Groups.everybody(stage.scenario.population.weight)
        means = _population_means(stage, t, groups)
    else:
        means = _means(stage, averaged(stage.scenario), t, groups)
    prices = {name: np.tile(path, (len(groups), 1)) for name, path in columns.stage_prices(stage, t).items()}
    capital = {name: path for name, path in prices.items() if name == "price"}  # which comes first
    return capital | means | prices | _shares_on_bounds(stage, t, groups)


def _population_means(stage: Solution, t: Array, everybody: Groups) -> Columns:
    """Where time was solved for, the plans add up their own fields and the economy's means, which is quicker."""
    scenario, problem = stage.scenario, stage.plans.problem
    wanted = averaged(scenario)
    is_late = (t > problem.ending.end) & problem.ending.endless
    totals = stage.plans.means(t[~is_late], scenario.population.weight)
    totals[:, ~problem.ending.defined(t[~is_late])] = np.nan
    summed = dict(zip((*problem.fields, *scenario.formulas.means), totals[:, None]))
    early = {name: summed[x] for name, x in wanted.items() if x in summed}
    early |= _means(stage, {name: x for name, x in wanted.items() if x not in summed}, t[~is_late], everybody)
    late = _means(stage, wanted, t[is_late], everybody)
    if problem.announced.has_market and np.isinf(problem.announced.floor):
        # What is left of a sum of trades that cancel is their error, which would grow with them.
        late["imbalance"] = np.where(np.isnan(columns.announced(stage, t[is_late])[:1]), np.nan, 0.0)
    return {name: np.hstack([early[name], late[name]]) for name in wanted}


def _means(stage: Solution, wanted: dict[str, Definition], t: Array, groups: Groups) -> Columns:
    return _in_parts(lambda times: columns.sample(stage, wanted, times), list(wanted), t, groups)


def _shares_on_bounds(stage: Solution, t: Array, groups: Groups) -> Columns:
    limits = bounds.bounds(stage.scenario)
    margins = [bounds.margin(stage, bound) for bound in limits]

    def read(times: Array) -> Columns:
        held = columns.sample(stage, {bound.holding: bound.holding for bound in limits}, times)
        return {x.column: bounds.is_on(x, held[x.holding], margin) for x, margin in zip(limits, margins)}

    shares = _in_parts(read, [bound.column for bound in limits], t, groups)
    return {name: np.minimum(values, 1) for name, values in shares.items()}  # Weights sum to 1 up to rounding.


def _in_parts(read: Callable[[Array], Columns], names: list[str], t: Array, groups: Groups) -> Columns:
    """Each group's means of what is `read` of the players, a few times at once."""
    means = {name: np.empty((len(groups), len(t))) for name in names}
    size = max(1, _MOST_ROWS // groups.within.shape[1])
    for first in range(0, len(t) if names else 0, size):
        part = slice(first, first + size)
        for name, values in read(t[part]).items():
            means[name][:, part] = groups.means(values)
    return means


def players(result: Solution, times: Array) -> pd.DataFrame:
    population = result.scenario.population
    names = dict.fromkeys(name for stage in result.stages for name in columns.tabled(stage.scenario))
    player = np.repeat(np.arange(len(population)), len(times))
    table = {"player": player, "t": np.tile(times, len(population)), "weight": population.weight[player]}
    table |= {name: rows.ravel() for name, rows in columns.read(result, names, times).items()}
    if population.labels is not None:
        table["label"] = population.labels[player]
    return pd.DataFrame(table, copy=False)


def by_player(population: Population, **columns: Array) -> pd.DataFrame:
    labels = {} if population.labels is None else {"label": population.labels}
    return pd.DataFrame({"player": np.arange(len(population)), "weight": population.weight, **columns, **labels})


def iterate_rows(variables: Variables) -> list[str]:
    """The names of the rows of each of a solution's `iterates`."""
    return ["t", "price", "imbalance", *variables.means, *variables.prices]


def history(iterates: Sequence[Array], variables: Variables) -> pd.DataFrame:
    """Every row of every iterate, even the price and the imbalance of an economy without capital."""
    iteration = np.repeat(np.arange(len(iterates)), [rows.shape[1] for rows in iterates])
    return pd.DataFrame({"iteration": iteration, **dict(zip(iterate_rows(variables), np.hstack(iterates)))})


def jacobian(plans: Plans, weight: Array) -> pd.DataFrame:
    announced = plans.problem.announced
    if not plans.problem.variables.has_capital:
        raise ScenarioError("jacobian: this economy has one asset, and so no price of capital.")
    if not announced.has_market:
        raise ScenarioError("jacobian: the price is given, so there is no imbalance for it to clear.")
    paths = announced.free.shape[1]
    matrix = Iterate.of(plans, weight, 1000).jacobian(announced, np.inf)[::paths, ::paths]
    return pd.DataFrame(matrix, pd.Index(announced.nodes, name="t"), pd.Index(announced.nodes, name="s"))
