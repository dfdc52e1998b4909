"""Each player's holdings, controls, costates and reports, by name. Every table and figure of the players reads these.

A surprise may change what there is to read, so most of this concerns one stage, and `joined` puts the stages together.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
import sympy

from abm.control.trajectories import Array
from abm.economy import formulas
from abm.results.solution import Solution
from abm.scenario import Scenario
from abm.scenario.evaluation import evaluate

Definition: TypeAlias = str | sympy.Expr  # a field of the plans, or a formula
Columns = dict[str, Array]  # with time along the last axis


def tabled(scenario: Scenario) -> list[str]:
    """The columns of the players' table."""
    variables = scenario.formulas.variables
    trade = ["e"] if variables.has_capital else []
    return [*variables.held, *trade, *variables.costates, *scenario.formulas.report_names]


def definitions(scenario: Scenario) -> dict[str, Definition]:
    """Those columns, and `output` and `wealth`, which have defaults."""
    written = scenario.formulas
    wealth = formulas.a + formulas.p * formulas.k if written.has_capital else formulas.a
    fields: dict[str, Definition] = {name: name for name in (*tabled(scenario), "output")}
    return fields | {"wealth": wealth} | dict(zip(written.report_names, written.reports))


def read(result: Solution, names: Iterable[str], times: Array, players: Array | None = None) -> Columns:
    """These columns by (player, time), at any times. They are NaN during a stage that lacks them."""

    def of_stage(stage: Solution, t: Array) -> Columns:
        known = definitions(stage.scenario)
        return sample(stage, {name: known[name] for name in names if name in known}, t, players)

    return joined(result, times, of_stage)


def joined(result: Solution, times: Array, of_stage: Callable[[Solution, Array], Columns]) -> Columns:
    """Call `of_stage`, which takes one stage and rising times within it, for any `times`."""
    rising, place = np.unique(times, return_inverse=True)
    number = result.timeline.stage_at(rising)
    parts = [of_stage(stage, rising[number == n]) for n, stage in enumerate(result.stages)]
    if len(parts) == 1 and np.array_equal(rising, times):
        return parts[0]
    columns: Columns = {}
    for n, part in enumerate(parts):
        for name, values in part.items():
            if name not in columns:
                columns[name] = np.full((*values.shape[:-1], len(rising)), np.nan)
            columns[name][..., number == n] = values
    return {name: values[..., place] for name, values in columns.items()}


def sample(
    stage: Solution,
    wanted: Mapping[str, Definition],
    times: Array,
    players: Array | None = None,
    known: Columns | None = None,
) -> Columns:
    """Values by (player, time) under one stage, of everybody or of some `players` in rising order.

    Fields that are `known` are taken in place of the plans' own.
    """
    written = {name: x for name, x in wanted.items() if not isinstance(x, str)}
    used = [x for x in wanted.values() if isinstance(x, str)] + _held_in(stage.scenario, written.values())
    fields = dict(known or {})
    if missing := tuple(name for name in dict.fromkeys(used) if name not in fields):
        fields |= dict(zip(missing, stage.own_timeline.sample(times, missing, players)))
    found = dict(zip(written, _evaluated(stage, list(written.values()), fields, times, players)))
    return {name: fields[x] if isinstance(x, str) else found[name] for name, x in wanted.items()}


def announced(stage: Solution, times: Array) -> Array:
    """The paths that the players take as given, by (path, time)."""
    return stage.own_timeline.announced(times)


def prices(result: Solution, times: Array) -> Columns:
    """That of capital as `price`, and the further ones by their names, at any times."""
    return joined(result, times, stage_prices)


def stage_prices(stage: Solution, times: Array) -> Columns:
    variables = stage.scenario.formulas.variables
    paths = dict(zip(variables.announced, announced(stage, times)))
    capital = {"price": paths["p"]} if variables.has_capital else {}
    return capital | {name: paths[name] for name in variables.prices}


def initial_wealth(result: Solution) -> Array:
    """Each player's. It rests on the endowments themselves, so that equal ones give exactly equal wealth."""
    first = result.stages[0]
    scenario = first.scenario
    start = np.array([scenario.economy.start])
    held = {name: values[:, None] for name, values in scenario.population.holdings.items()}
    return sample(first, {"wealth": definitions(scenario)["wealth"]}, start, known=held)["wealth"][:, 0]


def _symbols(scenario: Scenario) -> dict[str, sympy.Symbol]:
    written = scenario.formulas
    return dict(zip(written.variables.held, (*written.holdings, *written.controls)))


def _held_in(scenario: Scenario, expressions: Iterable[sympy.Expr]) -> list[str]:
    """The names of the holdings and controls that these formulas use."""
    used = set().union(*(x.free_symbols for x in expressions))
    return [name for name, symbol in _symbols(scenario).items() if symbol in used]


def _evaluated(
    stage: Solution, expressions: list[sympy.Expr], held: Columns, times: Array, players: Array | None
) -> list[Array]:
    if not expressions:
        return []
    scenario = stage.scenario
    chosen = slice(None) if players is None else players
    values = {symbol: held[name] for name, symbol in _symbols(scenario).items() if name in held}
    values |= dict(zip((formulas.p, *scenario.formulas.paths), announced(stage, times)))
    values[formulas.t] = times
    for n, value in enumerate(scenario.parameter_values()):
        values[formulas.parameter(n)] = np.asarray(value)[chosen, None] if np.ndim(value) else np.asarray(value)
    shape = len(scenario.population.weight[chosen]), len(times)
    return [x if x.shape == shape else np.broadcast_to(x, shape).copy() for x in evaluate(expressions, values)]
