"""Where a rule of thumb switches, the price jumps, and the time of the switch moves with the price.

Each such jump gets a gap in the splines, twice as wide as the jump's last move. The gaps close in as the run settles.
"""

from dataclasses import replace

import numpy as np

from abm.control.announced import Announced
from abm.control.following import Followed
from abm.control.problem import Array
from abm.market.iterate import Iterate

_WIDEST = 5e-3  # half of a gap, as a share of the horizon


def around_jumps(now: Iterate, tolerance: float) -> Announced:
    announced, times = now.announced, _switches(now)
    if (not times.size and not announced.gaps) or are_located(now, tolerance):
        return announced
    span, (low, high) = now.problem.ending.span, _gaps(announced)
    moved = np.abs(times[:, None] - (low + high) / 2).min(1, initial=np.inf)
    half = np.clip(2 * moved, 0.02 * tolerance * span, _WIDEST * span)
    low, high = np.sort(times - half), np.sort(times + half)
    is_apart = low[1:] > high[:-1]
    low, high = low[np.append(True, is_apart)[: len(low)]], high[np.append(is_apart, True)[: len(high)]]
    low, high = np.clip([low, high], *announced.nodes[[0, -1]])
    old = np.setdiff1d(announced.nodes, np.ravel(_gaps(announced)))
    is_clear = ~((old[:, None] > low - (high - low) / 4) & (old[:, None] < high + (high - low) / 4)).any(1)
    nodes = np.unique([*announced.nodes[[0, -1]], *old[is_clear], *low, *high])
    return replace(announced.on(nodes), gaps=tuple(low))


def are_located(now: Iterate, tolerance: float) -> bool:
    """Whether each switch has a gap that is too narrow to matter."""
    times, (low, high) = _switches(now)[:, None], _gaps(now.announced)
    is_narrow = high - low <= 0.2 * tolerance * now.problem.ending.span
    return bool(is_narrow.all() and ((times >= low) & (times <= high)).any(1).all())


def _gaps(announced: Announced) -> tuple[Array, Array]:
    first = np.searchsorted(announced.nodes, announced.gaps)
    return announced.nodes[first], announced.nodes[first + 1]


def _switches(now: Iterate) -> Array:
    """The times, other than dates, at which the unknown paths must jump."""
    problem = now.problem
    groups = [x for x in now.plans.groups if isinstance(x.answer.paths, Followed) and problem.announced.free.size]
    times = np.unique([t for players, answer in groups for t in answer.paths.switches(problem.take(players))])
    nearest = np.abs(times[:, None] - problem.announced.dates).min(1, initial=np.inf)
    return times[nearest > 1e-7 * problem.ending.span]
