"""The value function and the feedback controls at a result's price.

Each point (a, k, t) is the start of an optimal control problem of its own, so nothing is read off a grid:

    V(a, k, t) = max ∫ₜᵀ exp(-ρ (s - t)) u ds + exp(-ρ (T - t)) φ,    ∇V = (q_a, q_k)
"""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.checks import whole
from abm.control.linear import hermite, hermite_rise
from abm.control.paths import Array, Paths
from abm.control.problem import Problem
from abm.control.sampling import GAUSS
from abm.control.welfare import lifetime_utility
from abm.errors import ScenarioError
from abm.results.entrants import as_points, enter, explain_gaps, read_paths, warn

if TYPE_CHECKING:
    from abm.results.solution import Solution

_MOST_HALVINGS = 40
_LONGEST = 4.0  # a piece that counts is never discounted by more than e to this power from end to end


def value(result: "Solution", a: Any, k: Any, t: Any, player: int | None) -> Any:
    points, shape = as_points(result, a, k, t)
    entrants, tolerance = enter(result, points, _whose(result, player)), result.scenario.market.tolerance
    values, error = read_paths(result, entrants, tolerance / 4, partial(_utility, tolerance=tolerance), 2).T
    bequest = entrants.terminal("terminal_value", entrants.endowment)[0]
    values = np.where(entrants.start == entrants.horizon, bequest, values)
    values[np.isinf(values)] = np.nan
    explain_gaps("value", entrants, np.isnan(values))

    endless = np.isinf(error)
    warn("value is NaN", entrants, endless, "utility does not settle to a limit at the horizon")
    error = np.where(endless, 0, error) / (1 + np.abs(values))
    if (rough := error > 10 * tolerance).any():
        cause = f"the utility gained just before the horizon is known to about {error[rough].max():.0e} only"
        warn("value may be inaccurate", entrants, rough & (entrants.start <= entrants.ending.end), cause)
    return np.where(endless, np.nan, values).reshape(shape)[()]


def policy(result: "Solution", a: Any, k: Any, t: Any, player: int | None) -> tuple[Any, Any]:
    points, shape = as_points(result, a, k, t)
    entrants, tolerance = enter(result, points, _whose(result, player)), result.scenario.market.tolerance
    y = read_paths(result, entrants, tolerance / 4, lambda _, paths: paths.y[paths.first], 4)
    bequest = entrants.terminal("terminal", entrants.endowment)
    last = (entrants.start == entrants.horizon) & entrants.ending.defined(entrants.start)
    y[last] = np.column_stack([entrants.endowment, *bequest[:2]])[last]
    c, i, *_ = entrants.at(y, entrants.start, np.arange(len(y))).controls
    explain_gaps("policy", entrants, np.isnan(c))
    return c.reshape(shape)[()], i.reshape(shape)[()]


def _whose(result: "Solution", player: Any) -> int:
    population = result.scenario.population
    if player is not None:
        return whole(player, "player", 0, len(population) - 1)
    if names := [name for name, values in population.parameters.items() if np.ptp(values)]:
        raise ScenarioError(
            f"player: the players differ in {', '.join(names)}, so each has its own value function and "
            "policy. Say whose, as in player=0."
        )
    return 0


def _utility(problem: Problem, paths: Paths, tolerance: float) -> Array:
    """Rows (utility, error of its tail), discounted to each entrant's own start."""
    return lifetime_utility(problem, paths, _gains(problem, paths, tolerance), problem.start).T


@np.errstate(all="ignore")
def _gains(problem: Problem, paths: Paths, tolerance: float) -> Array:
    """The discounted utility along each cell, by Gauss's rule on pieces that are halved until it settles.

    The mesh resolves the path, but not the discount factor, nor a term of u that moves no decision. What
    the path misses of the laws of motion is added at the costates, which cancels its error to first order.
    """
    y, owner, ends, rate = paths.y, paths.owner, paths.following, problem.constants[0]
    nodes, width = problem.at(y, paths.t, owner), paths.t[ends] - paths.t
    f = nodes.field()

    def discount(cells: Array, share: Array) -> Array:
        return np.exp(-rate * (paths.t[cells] - problem.start[owner[cells]] + share * width[cells]))

    def gauss(cells: Array, begin: Array, size: float) -> Array:
        own = y[cells], y[ends[cells]], width[cells, None] * f[cells], width[cells, None] * f[ends[cells]]
        near = type(nodes.controls)(*(x[cells] for x in nodes.controls))
        total = np.zeros(len(cells))
        for offset, weight in GAUSS:
            share = begin + offset * size
            at = problem.at(hermite(*own, share[:, None]), paths.t[cells] + share * width[cells], owner[cells], near)
            state, u = at.y, at.utility()
            missed = width[cells, None] * at.field()[:, :2] - hermite_rise(*own, share[:, None])[:, :2]
            gain = width[cells] * u + (state[:, 2:] * missed).sum(1)
            total += weight * size * discount(cells, share) * gain
        return total

    cells, begin, gains = np.arange(len(y)), np.zeros(len(y)), np.zeros(len(y))
    coarse = gauss(cells, begin, 1)
    for size in 0.5 ** np.arange(1, _MOST_HALVINGS):
        left, right = gauss(cells, begin, size), gauss(cells, begin + size, size)
        rough = np.abs(left + right - coarse) > tolerance / 100 * (size + np.abs(coarse))
        rough |= (rate * size * width[cells] > _LONGEST) & (discount(cells, begin) > 1e-30)
        np.add.at(gains, cells[~rough], (left + right)[~rough])
        cells, begin = np.tile(cells[rough], 2), np.concatenate([begin[rough], begin[rough] + size])
        coarse = np.concatenate([left[rough], right[rough]])
        if not 0 < len(cells) <= max(100 * len(y), 1_000_000):
            break
    gains[cells] = np.nan
    return gains
