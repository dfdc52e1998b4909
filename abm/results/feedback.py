"""The value function and the feedback controls at a result's price.

Each point (x, t) is the start of an optimal control problem of its own, so nothing is read off a grid:

    V(x, t) = max ∫ₜᵀ exp(-ρ (s - t)) u ds + exp(-ρ (T - t)) φ,    ∇V = the costates
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from abm.control.following import Simulated
from abm.control.pontryagin.linear import hermite, hermite_rise
from abm.control.pontryagin.sampling import GAUSS
from abm.control.problem import Problem
from abm.control.radau import Radau
from abm.control.radau_rule import AT_START
from abm.control.trajectories import Array, Hermite
from abm.control.welfare import lifetime_utility
from abm.errors import ScenarioError
from abm.results.entrants import at_horizon, enter, explain_gaps, in_bounds, in_windows, read_paths, warn
from abm.results.points import at_points
from abm.results.solution import Solution
from abm.util.checks import whole

_MOST_HALVINGS = 40
_SHORTEST = 1e-8  # about the least width of a graded cell, as a share of the horizon
_FORGOTTEN = 70.0  # what is discounted by more than e to this power does not count
_LONGEST = 4.0  # a cell that counts is never discounted by more than e to this power from end to end


def value(result: Solution, given: Sequence[Any], named: Mapping[str, Any], player: Any) -> Any:
    return at_points(result, lambda stage, rows: _solved(_values, ["V"], stage, rows, player), given, named)["V"]


def policy(result: Solution, given: Sequence[Any], named: Mapping[str, Any], player: Any) -> tuple[Any, ...]:
    """After a surprise that brings a new control, that is NaN at earlier times."""

    def of_stage(stage: Solution, rows: Array) -> dict[str, Array]:
        unknown = dict.fromkeys(names, np.full(len(rows), np.nan))
        return unknown | _solved(_controls, stage.scenario.formulas.variables.controls, stage, rows, player)

    names = [name for stage in result.stages for name in stage.scenario.formulas.variables.controls]
    return tuple(at_points(result, of_stage, given, named).values())


def _solved(
    function: Callable[..., Array], names: Sequence[str], stage: Solution, rows: Array, player: Any
) -> dict[str, Array]:
    """What a function gives for entrants at these points: a row for each of the names."""
    values = np.empty((len(names), len(rows)))
    whose = _whose(stage, player)
    for own, entrants in in_windows(enter(stage, rows, whose), stage.long_run, whose):
        values[:, own] = function(stage, entrants, stage.scenario.market.tolerance)
    return dict(zip(names, values))


def _values(result: Solution, entrants: Problem, tolerance: float) -> Array:
    def utility(problem: Problem, paths: Any) -> Array:
        """Rows (utility, error of its tail), discounted to each entrant's own start."""
        if isinstance(paths, Hermite):
            return lifetime_utility(problem, paths, _gains(problem, paths, tolerance), problem.start).T
        paths = _for_discounting(problem, paths)
        return lifetime_utility(problem, paths, paths.gains(problem, problem.start), problem.start).T

    values, error = read_paths(result, entrants, tolerance / 4, (2,), utility, utility).T
    bequest = entrants.terminal("terminal_value", entrants.endowment)[0]
    values = np.where(at_horizon(entrants) & in_bounds(entrants), bequest, values)
    values[np.isinf(values)] = np.nan
    explain_gaps("value", entrants, np.isnan(values))

    endless = np.isinf(error)
    warn("value is NaN", entrants, endless, "utility does not settle to a limit at the horizon")
    error = np.where(endless, 0, error) / (1 + np.abs(values))
    rough = error > 10 * tolerance
    if rough.any():
        cause = f"the utility gained just before the horizon is known to about {error[rough].max():.0e} only"
        warn("value may be inaccurate", entrants, rough & (entrants.start <= entrants.ending.end), cause)
    return np.where(endless, np.nan, values)


def _controls(result: Solution, entrants: Problem, tolerance: float) -> Array:
    n = len(entrants.variables.holdings)
    m = len(entrants.variables.controls)

    def of_hermite(problem: Problem, paths: Hermite) -> Array:
        return np.column_stack(problem.at(paths.y[paths.first], problem.start, np.arange(len(paths))).controls.values)

    def of_radau(problem: Problem, paths: Radau) -> Array:
        """Solved again with the first cell graded, as it would miss a short run to a bound or a kink."""
        from abm.control.interior_point.method import best_responses

        excess = np.ones(len(paths.t))
        excess[paths.first] = np.minimum(paths.width[paths.first] / (_SHORTEST * problem.ending.span), 2.0**16)
        paths, error, _ = best_responses(problem, paths.refined(problem, excess), tolerance / 4)
        first = np.clip(AT_START @ paths.y[paths.first, :, n : n + m], *problem.control_bounds.T)
        return np.where(error[:, None] <= tolerance, first, np.nan)

    controls = read_paths(result, entrants, tolerance / 4, (m,), of_hermite, of_radau)
    last = at_horizon(entrants) & entrants.ending.defined(entrants.start) & in_bounds(entrants)
    controls[last] = _last_controls(entrants.take(last))
    explain_gaps("policy", entrants, np.isnan(controls).any(1))
    return controls.T


def _last_controls(entrants: Problem) -> Array:
    """At T the costates are ∇φ, unless the controls would then cross a bound."""
    held = entrants.endowment
    n = held.shape[1]
    low, high = entrants.limits.T
    y = np.column_stack([held, *entrants.terminal("terminal", held)[:n]])
    points = entrants.at(y, entrants.start, np.arange(len(y)))
    rates = points.field()[:, :n]
    crosses = (((held == low) & (rates < 0)) | ((held == high) & (rates > 0))).any(1)
    return np.where(crosses[:, None], np.nan, np.column_stack(points.controls.values))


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
    names = [name for name, values in own.items() if np.ptp(values)]
    if names:
        raise ScenarioError(
            f"player: the players differ in {', '.join(names)}, so each has its own value function and "
            "policy. Say whose, as in player=0."
        )
    return 0


def _for_discounting(problem: Problem, paths: Radau) -> Radau:
    """The same plans, on cells that resolve the discount factor wherever it counts."""
    rate = problem.constants[0]
    for _ in range(_MOST_HALVINGS):
        elapsed = paths.t - problem.start[paths.owner]
        is_long = (rate * paths.width > _LONGEST) & (rate * elapsed < _FORGOTTEN)
        if not is_long.any():
            break
        paths = paths.refined(problem, 1.0 + is_long)
    return paths


@np.errstate(all="ignore")
def _gains(problem: Problem, paths: Hermite, tolerance: float) -> Array:
    """The discounted utility along each cell, by Gauss's rule on parts that are halved until it settles.

    The mesh resolves the path, but not the discount factor, nor a term of u that moves no decision. What
    the path misses of the laws of motion is added at the costates, which cancels its error to first order.
    """
    n = len(problem.variables.holdings)
    rate = problem.constants[0]
    y = paths.y
    owner = paths.owner
    ends = paths.following
    width = paths.t[ends] - paths.t
    nodes = problem.at(y, paths.t, owner)
    f = nodes.field()

    def discount(cells: Array, share: Array) -> Array:
        return np.exp(-rate * (paths.t[cells] - problem.start[owner[cells]] + share * width[cells]))

    def gauss(cells: Array, begin: Array, size: float) -> Array:
        own = y[cells], y[ends[cells]], width[cells, None] * f[cells], width[cells, None] * f[ends[cells]]
        near = nodes.controls.take(cells)
        total = np.zeros(len(cells))
        for offset, weight in GAUSS:
            share = begin + offset * size
            at = problem.at(hermite(*own, share[:, None]), paths.t[cells] + share * width[cells], owner[cells], near)
            missed = width[cells, None] * at.field()[:, :n] - hermite_rise(*own, share[:, None])[:, :n]
            gain = width[cells] * at.utility() + (at.y[:, n:] * missed).sum(1)
            total += weight * size * discount(cells, share) * gain
        return total

    cells = np.arange(len(y))
    begin = np.zeros(len(y))
    gains = np.zeros(len(y))
    coarse = gauss(cells, begin, 1)
    for size in 0.5 ** np.arange(1, _MOST_HALVINGS):
        left, right = gauss(cells, begin, size), gauss(cells, begin + size, size)
        rough = np.abs(left + right - coarse) > tolerance / 100 * (size + np.abs(coarse))
        rough |= (rate * size * width[cells] > _LONGEST) & (discount(cells, begin) > np.exp(-_FORGOTTEN))
        np.add.at(gains, cells[~rough], (left + right)[~rough])
        cells = np.tile(cells[rough], 2)
        begin = np.concatenate([begin[rough], begin[rough] + size])
        coarse = np.concatenate([left[rough], right[rough]])
        if not 0 < len(cells) <= max(100 * len(y), 1_000_000):
            break
    gains[cells] = np.nan
    return gains
