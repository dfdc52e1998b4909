"""What is odd about the players' plans, though they solve the stated problem."""

from typing import Any

import numpy as np

from abm.control.plans import Plans
from abm.control.problem import Problem
from abm.control.radau import Columns, Radau
from abm.control.radau_rule import SHARES
from abm.control.trajectories import Array
from abm.scenario import Scenario

_NEGLIGIBLE = 1e-3  # of the mean endowment: far above the errors of solving, and too little to matter
_SINGULAR = 1e-5  # of the horizon: only a first cell that was halved towards a singularity is so short
_EARLY_CELLS = np.array([2, 4, 8])  # past the first cell's own error. The power counts only as far as all show it
_STEEPEST = 0.999  # at the power 1 there would be no utility, and the estimate cannot tell the two apart
PLAIN_UTILITY_GAP = 10  # times the tolerance, relative to utility: more is not the error of solving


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


def uncertain_utility(plans: Plans, scenario: Scenario) -> str:
    """A caution if utility plunges so steeply towards a player's start that the mesh misses some of it."""
    threshold = PLAIN_UTILITY_GAP * scenario.market.tolerance
    missed = plans.by_player(plans.each(_missed_at_start))
    suspects = np.flatnonzero(missed > threshold)
    if not suspects.size:
        return ""
    shares = missed[suspects] / (1 + np.abs(plans.take(suspects).utility()[0]))
    if not (count := int((shares > threshold).sum())):
        return ""
    worst = int(suspects[np.nanargmax(shares)])
    others = f", and that of {count - 1} more by smaller shares" if count > 1 else ""
    return (
        f"The utility of {scenario.population.locate(worst)} is too high, by about {missed[worst]:.2g} or more"
        f"{others}. With nothing to live on at the start, it loses that in a first instant which no mesh resolves, "
        "so its `regret()` cannot be trusted either. A small endowment or income removes this."
    )


@np.errstate(all="ignore")
def _missed_at_start(players: Array, problem: Problem, paths: Any) -> Array:
    """By player. If u goes like t^(-α), a first cell of width h misses about h |t u'| / (1 - α), at t = h."""
    missed = np.zeros(len(players))
    if type(paths) is not Radau:
        return missed
    first_width = paths.width[paths.first]
    rows = np.flatnonzero((first_width < _SINGULAR * problem.ending.span) & (paths.counts > _EARLY_CELLS[-1] + 1))
    cells = paths.first[rows, None] + _EARLY_CELLS
    times = paths.t[cells, None] + paths.width[cells, None] * SHARES
    held = np.moveaxis(paths.y[cells][..., Columns.of(problem).held], -1, 0)
    utility = problem.hamiltonian.evaluate("payoff", *held, *problem.given(times, rows[:, None, None]))[0]
    logs = np.log(times - problem.ending.start)
    slopes = (utility[..., -1] - utility[..., 0]) / (logs[..., -1] - logs[..., 0])  # t u'
    middles = (logs[..., -1] + logs[..., 0]) / 2
    power = np.minimum((-np.diff(np.log(slopes)) / np.diff(middles)).min(1), _STEEPEST)
    at_first = slopes[:, 0] * (np.exp(middles[:, 0]) / first_width[rows]) ** power
    missed[rows] = np.where(power > 0, first_width[rows] * at_first / (1 - power), 0.0)
    return missed
