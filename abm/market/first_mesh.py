"""The first nodes of the announced paths. They see dates and brief events, which later sampling could miss."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abm.control.announced import Announced
from abm.control.long_run import carried
from abm.control.problem import Array, Problem
from abm.market.mesh import MOST_INTERVALS, bisect, fit
from abm.scenario import Scenario
from abm.scenario.opening import opening_paths

_SAMPLES = 2**15  # times at which the formulas are read
_SLIVER = 2.0**-40  # of the horizon
_MOST_DATES = 200
_MOST_KINDS = 50  # of players with dates of their own
_GIVEN_SHARE = 0.01  # of the tolerance, that the splines of given paths may miss
_RESOLUTION = 0.01  # of the range of whatever time drives
_ROUNDING = 1e-9  # of its size
_SOME = 0.1  # in place of a holding of nothing, at which slopes may be infinite


def first_mesh(scenario: Scenario, problem: Problem, former: Problem | None = None, goal: float = np.inf) -> Problem:
    """The problem on its first mesh, with the unknown paths of a `former` one, if any, fitted to within `goal`."""
    announced = problem.announced
    ending = problem.ending
    is_unknown = np.isin(np.arange(len(announced.floors)), np.arange(len(announced.floors))[announced.unknown])

    def truth(t: Array) -> Array:
        values = opening_paths(scenario, t)
        if former is not None:
            values[:, is_unknown] = carried(lambda s: former.announced(s).T, former.ending, ending, t).T[:, is_unknown]
        return values

    if scenario.market.intervals is not None:
        return replace(problem, announced=announced.with_values(truth(announced.nodes)))
    if problem.hamiltonian.has_time:
        announced = _dated(scenario, problem)
        announced = replace(announced, values=truth(announced.nodes))
        announced = _resolved(replace(problem, announced=announced).take([0]), truth)

    def fitted(announced: Announced, paths: Array, allowed: float) -> Announced:
        if not paths.any() or allowed == np.inf:
            return announced
        return fit(announced, lambda t: truth(t) * paths, ending.importance, allowed)

    announced = fitted(announced, ~is_unknown, _GIVEN_SHARE * scenario.market.tolerance)
    landmarks = announced.nodes
    announced = fitted(announced, is_unknown, goal)
    return replace(problem, announced=announced.with_values(truth(announced.nodes)), landmarks=landmarks)


def dates(problem: Problem, start: float, end: float) -> Array:
    """The rising times at which a formula switches branch for some player, whatever its state."""
    h = problem.hamiltonian
    times = np.linspace(start, end, _SAMPLES + 1)
    found = []
    constants = np.column_stack(np.broadcast_arrays(*problem.take(slice(10_000)).constants))

    def sides(t: Array, x: Array) -> Array:
        return h.evaluate("calendar", t, [*x, *problem.announced(t).T[1:]]) > 0

    for x in np.unique(constants, axis=0)[:_MOST_KINDS]:
        before = sides(times, x)
        test, step = np.nonzero(before[:, :-1] != before[:, 1:])
        low, high = times[step], times[step + 1]
        for _ in range(40 * bool(len(test))):
            middle = (low + high) / 2
            same = sides(middle, x)[test, np.arange(len(test))] == before[test, step]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found.append(high)
    return np.unique(np.concatenate(found))


def _dated(scenario: Scenario, problem: Problem) -> Announced:
    """With a node at each row of a series and at each date. Its values are not yet set."""
    start, end = problem.nodes[[0, -1]]
    sliver = _SLIVER * problem.horizon
    rows = np.unique([t for times, _ in scenario.series() for t in times if start + 4 * sliver < t < end - 4 * sliver])
    nodes = _with(problem.nodes, rows)
    announced = replace(problem.announced, nodes=nodes, values=opening_paths(scenario, nodes), corners=tuple(rows))
    jumps = dates(replace(problem, announced=announced), start, end)
    jumps = np.where(jumps < start + 4 * sliver, start, np.where(jumps > end - 4 * sliver, end, jumps))
    jumps = jumps[np.diff(jumps, prepend=-np.inf) > 4 * sliver]
    if not 0 < len(jumps) <= _MOST_DATES:
        return announced
    rows = rows[np.abs(rows[:, None] - jumps).min(1) > 4 * sliver]
    nodes = np.unique(np.clip([*_with(nodes, jumps), *rows, *(jumps - sliver), *(jumps + sliver)], start, end))
    return replace(announced, nodes=nodes, dates=tuple(jumps), corners=tuple(rows))


def _with(nodes: Array, wanted: Array) -> Array:
    """The `wanted` times, the two ends, and the nodes that are not too near a wanted time."""
    clear = np.abs(nodes[:, None] - wanted).min(1, initial=np.inf) > np.gradient(nodes) / 4
    return np.unique([*nodes[[0, -1]], *nodes[clear], *wanted])


def _resolved(player: Problem, truth: Callable[[Array], Array]) -> Announced:
    """Halve intervals until a spline follows all that time does to a player who stands still."""
    announced = player.announced
    edges = np.linspace(player.ending.start, player.horizon, _SAMPLES + 1)
    times = (edges[:-1] + edges[1:]) / 2

    def drivers(t: Array) -> Array:
        holdings = np.where(player.endowment[0] == 0, _SOME, player.endowment[0])
        y = np.tile([*holdings, *np.ones_like(holdings)], (len(t), 1))
        points = player.at(y, t, np.zeros(len(t), dtype=int))
        summed = player.hamiltonian.evaluate("observe", *points.held, *points.given)[:-2]
        given_price = truth(t)[:, 0] * (not announced.has_market)
        all_of_them = np.column_stack([points.field(), points.controls.values[0], *summed, given_price])
        return np.nan_to_num(all_of_them, posinf=0, neginf=0)

    wanted = drivers(times)
    allowed = _RESOLUTION * np.ptp(wanted, axis=0) + _ROUNDING * (1 + np.abs(wanted).max(0))
    allowed = allowed / player.ending.importance(times)[:, None]
    for _ in range(10):
        missed = (np.abs(announced.through(drivers(announced.nodes))(times) - wanted) > allowed).any(1)
        nodes = bisect(announced, np.histogram(times[missed], announced.nodes)[0] > 0)
        if not len(announced.nodes) < len(nodes) <= MOST_INTERVALS / 3:
            break
        announced = announced.on(nodes)
    return announced
