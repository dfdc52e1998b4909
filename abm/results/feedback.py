"""The value function and the feedback controls at a result's price.

Each point (a, k, t) is the start of an optimal control problem of its own, so nothing is read off a grid:

    V(a, k, t) = max ∫ₜᵀ exp(-ρ (s - t)) u ds + exp(-ρ (T - t)) φ,    ∇V = (q_a, q_k)
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from abm.control.following import Simulated
from abm.control.pontryagin.linear import hermite, hermite_rise
from abm.control.pontryagin.sampling import GAUSS
from abm.control.problem import Problem
from abm.control.radau import AT_START, Radau
from abm.control.trajectories import Array, Hermite
from abm.control.welfare import lifetime_utility
from abm.errors import ScenarioError
from abm.results.entrants import as_points, at_horizon, enter, explain_gaps, in_bounds, in_windows, read_paths, warn
from abm.results.solution import Solution
from abm.util.checks import whole

_MOST_HALVINGS = 40
_SHORTEST = 1e-8  # about the least width of a graded cell, as a share of the horizon
_LONGEST = 4.0  # a piece that counts is never discounted by more than e to this power from end to end


def value(result: Solution, a: Any, k: Any, t: Any, player: int | None) -> Any:
    return _at_points(_values, 1, result, (a, k, t), player)[0]


def policy(result: Solution, a: Any, k: Any, t: Any, player: int | None) -> tuple[Any, Any]:
    c, i = _at_points(_controls, 2, result, (a, k, t), player)
    return c, i


def _at_points(function: Callable[..., Array], count: int, result: Solution, where: tuple, player: Any) -> Array:
    """The `count` rows that a function gives for entrants, each in the shape of the points."""
    points, shape = as_points(result, *where)
    values = np.empty((count, len(points)))
    for own, entrants in in_windows(enter(result, points, _whose(result, player))):
        values[:, own] = function(result, entrants, result.scenario.market.tolerance)
    return values.reshape(count, *shape)


def _values(result: Solution, entrants: Problem, tolerance: float) -> Array:
    def utility(problem: Problem, paths: Any) -> Array:
        """Rows (utility, error of its tail), discounted to each entrant's own start."""
        if isinstance(paths, Hermite):
            return lifetime_utility(problem, paths, _gains(problem, paths, tolerance), problem.start).T
        paths = _for_discounting(problem, paths)
        return lifetime_utility(problem, paths, paths.gains(problem, problem.start), problem.start).T

    values, error = read_paths(result, entrants, tolerance / 4, 2, utility, utility).T
    bequest = entrants.terminal("terminal_value", entrants.endowment)[0]
    values = np.where(at_horizon(entrants) & in_bounds(entrants), bequest, values)
    values[np.isinf(values)] = np.nan
    explain_gaps("value", entrants, np.isnan(values))

    endless = np.isinf(error)
    warn("value is NaN", entrants, endless, "utility does not settle to a limit at the horizon")
    error = np.where(endless, 0, error) / (1 + np.abs(values))
    if (rough := error > 10 * tolerance).any():
        cause = f"the utility gained just before the horizon is known to about {error[rough].max():.0e} only"
        warn("value may be inaccurate", entrants, rough & (entrants.start <= entrants.ending.end), cause)
    return np.where(endless, np.nan, values)


def _controls(result: Solution, entrants: Problem, tolerance: float) -> Array:
    def of_paths(problem: Problem, paths: Hermite) -> Array:
        return np.column_stack(problem.at(paths.y[paths.first], problem.start, np.arange(len(paths))).controls[:2])

    def of_pieces(problem: Problem, pieces: Radau) -> Array:
        """Solved again with the first cell graded, as it would miss a short run to a bound or a kink."""
        from abm.control.interior_point.method import best_responses

        excess = np.ones(len(pieces.t))
        excess[pieces.first] = np.minimum(pieces.width[pieces.first] / (_SHORTEST * problem.ending.span), 2.0**16)
        pieces, error, _ = best_responses(problem, pieces.refined(problem, excess), tolerance / 4)
        first = np.clip(AT_START @ pieces.y[pieces.first, :, 2:4], *np.reshape(problem.constants[1:5], (2, 2)).T)
        return np.where(error[:, None] <= tolerance, first, np.nan)

    controls = read_paths(result, entrants, tolerance / 4, 2, of_paths, of_pieces)
    last = at_horizon(entrants) & entrants.ending.defined(entrants.start) & in_bounds(entrants)
    controls[last] = _last_controls(entrants.take(last))
    explain_gaps("policy", entrants, np.isnan(controls).any(1))
    return controls.T


def _last_controls(entrants: Problem) -> Array:
    """At T the costates are ∇φ, unless the controls would then cross a bound."""
    held, (low, high) = entrants.endowment, entrants.limits.T
    y = np.column_stack([held, *entrants.terminal("terminal", held)[:2]])
    points = entrants.at(y, entrants.start, np.arange(len(y)))
    rates = points.field()[:, :2]
    crosses = (((held == low) & (rates < 0)) | ((held == high) & (rates > 0))).any(1)
    return np.where(crosses[:, None], np.nan, np.column_stack(points.controls[:2]))


def _whose(result: Solution, player: Any) -> int:
    population = result.scenario.population
    if player is not None:
        player = whole(player, "player", 0, len(population) - 1)
        if result.plans.are(Simulated)[player]:
            raise ScenarioError(
                f"player: player {player} follows a rule, so it has no value function, and its policy is its `choose`. "
                "Its utility is in `welfare()`, and what it would gain by optimising in `regret()`."
            )
        return player
    own = {**population.parameters, "discount_rate": result.scenario.discount_rates()}
    if names := [name for name, values in own.items() if np.ptp(values)]:
        raise ScenarioError(
            f"player: the players differ in {', '.join(names)}, so each has its own value function and "
            "policy. Say whose, as in player=0."
        )
    return 0


def _for_discounting(problem: Problem, pieces: Radau) -> Radau:
    """The same plans, on cells that resolve the discount factor wherever it counts."""
    rate = problem.constants[0]
    for _ in range(_MOST_HALVINGS):
        elapsed = pieces.t - problem.start[pieces.owner]
        if not (is_long := (rate * pieces.width > _LONGEST) & (rate * elapsed < 70)).any():
            break
        pieces = pieces.refined(problem, 1.0 + is_long)
    return pieces


@np.errstate(all="ignore")
def _gains(problem: Problem, paths: Hermite, tolerance: float) -> Array:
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
