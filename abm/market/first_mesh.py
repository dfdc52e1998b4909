"""The price's first nodes. They see the formulas' dates and brief events, which later sampling could miss."""

from dataclasses import replace

import numpy as np

from abm.control.price import PricePath
from abm.control.problem import Array, Problem
from abm.market.mesh import MOST_INTERVALS, bisect

_SAMPLES = 2**15  # times at which the formulas are read
_SLIVER = 2.0**-40  # of the horizon
_MOST_DATES = 200
_MOST_KINDS = 50  # of players with dates of their own


def first_mesh(problem: Problem) -> PricePath:
    price = problem.price
    if not problem.hamiltonian.has_time:
        return price
    (start, end), sliver = price.nodes[[0, -1]], _SLIVER * problem.horizon
    times = np.linspace(start, end, _SAMPLES + 1)
    dates = _dates(problem, times)
    dates = np.where(dates < start + 4 * sliver, start, np.where(dates > end - 4 * sliver, end, dates))
    dates = dates[np.diff(dates, prepend=-np.inf) > 4 * sliver]
    if 0 < len(dates) <= _MOST_DATES:
        clear = np.abs(price.nodes[:, None] - dates).min(1) > np.diff(price.nodes[:2]) / 4
        nodes = [start, *price.nodes[clear], *dates, *(dates - sliver), *(dates + sliver), end]
        price = replace(price.on(np.unique(np.clip(nodes, start, end))), dates=tuple(dates))
    return _resolve(problem.take([0]), price, (times[:-1] + times[1:]) / 2)


def _dates(problem: Problem, times: Array) -> Array:
    """The rising times at which a formula switches branch for some player, whatever its state."""
    constants = np.column_stack(np.broadcast_arrays(*problem.constants))[:10_000]
    found = []
    for x in np.unique(constants, axis=0)[:_MOST_KINDS]:
        sides = problem.hamiltonian.evaluate("calendar", times, x) > 0
        test, step = np.nonzero(sides[:, :-1] != sides[:, 1:])
        low, high = times[step], times[step + 1]
        for _ in range(40):
            middle = (low + high) / 2
            later = problem.hamiltonian.evaluate("calendar", middle, x)[test, np.arange(len(test))] > 0
            same = later == sides[test, step]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found.append(high)
    return np.unique(np.concatenate(found))


def _resolve(player: Problem, price: PricePath, times: Array) -> PricePath:
    """Halve intervals until a spline follows, to 1%, all that time does to a player who stands still."""

    def drivers(t: Array) -> Array:
        y = np.tile([*player.endowment[0], 1.0, 1.0], (len(t), 1))
        points = player.at(y, t, np.zeros(len(t), dtype=int))
        return np.nan_to_num(np.column_stack([points.field(), points.controls.c]), posinf=0, neginf=0)

    truth = drivers(times)
    allowed = 1e-2 * np.ptp(truth, axis=0) + 1e-9 * (1 + np.abs(truth).max(0))
    for _ in range(10):
        missed = (np.abs(price.through(drivers(price.nodes))(times) - truth) > allowed).any(1)
        nodes = bisect(price, np.histogram(times[missed], price.nodes)[0] > 0)
        if not len(price.nodes) < len(nodes) <= MOST_INTERVALS / 2:
            break
        price = price.on(nodes)
    return price
