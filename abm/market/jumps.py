"""Where a rule of thumb switches, the price jumps, and the time of the switch moves with the price.

Each such jump gets a gap in the splines, as wide as its last move calls for. A gap that holds its switch always
narrows, for a switch that the price itself sets off may lie anywhere in it. The ends of a former gap stay as corners,
so that narrowing it leaves the price as the players last answered it.
"""

from dataclasses import replace

import numpy as np

from abm.control.announced import Announced
from abm.control.following import Simulated
from abm.control.problem import Array
from abm.market.iterate import Iterate

_WIDEST = 5e-3  # half of a gap, as a share of the horizon
_NARROWING = 1 / 8  # half of a new gap, as a share of the old one that held the switch
_WITHIN = 0.45  # and at least this share of a gap that does not matter, so that the whole is just within it
_GAP_SHARE = 0.2  # of the tolerance
_BEST_TIMING = 1e-8  # of a switch, as a share of the horizon


def around_jumps(now: Iterate, tolerance: float) -> Announced:
    announced = now.announced
    times = _switches(now)
    if (not times.size and not announced.gaps) or are_located(now, tolerance):
        return announced
    span = now.problem.ending.span
    low, high = _gaps(announced)
    moved = np.abs(times[:, None] - (low + high) / 2).min(1, initial=np.inf)
    held = np.where((times[:, None] >= low) & (times[:, None] <= high), high - low, np.inf).min(1, initial=np.inf)
    half = np.clip(np.minimum(2 * moved, _NARROWING * held), _WITHIN * _narrow(tolerance) * span, _WIDEST * span)
    low, high = np.sort(times - half), np.sort(times + half)
    is_apart = low[1:] > high[:-1]
    low, high = low[np.append(True, is_apart)[: len(low)]], high[np.append(is_apart, True)[: len(high)]]
    low, high = np.clip([low, high], *announced.nodes[[0, -1]])
    old = announced.nodes[:, None]
    bends = np.union1d(announced.corners, np.ravel(_gaps(announced)))
    margin = np.where(np.isin(old, bends), 0, (high - low) / 4)
    is_clear = ~((old > low - margin) & (old < high + margin)).any(1)
    nodes = np.unique([*announced.nodes[[0, -1]], *old[is_clear, 0], *low, *high])
    return replace(announced.on(nodes), gaps=tuple(low), corners=tuple(np.intersect1d(bends, nodes)))


def are_located(now: Iterate, tolerance: float) -> bool:
    """Whether each switch has a gap that is too narrow to matter."""
    times = _switches(now)[:, None]
    low, high = _gaps(now.announced)
    is_narrow = high - low <= _narrow(tolerance) * now.problem.ending.span
    return bool(is_narrow.all() and ((times >= low) & (times <= high)).any(1).all())


def switch_cause(now: Iterate, tolerance: float) -> str:
    """For a run that does not settle, the switch that is nearest to its largest residual."""
    if not (times := _switches(now)).size:
        return ""
    worst = now.at_nodes.t[np.abs(now.at_nodes.uncleared).max(1).argmax()]
    return (
        f"A rule of thumb switches at t = {times[np.abs(times - worst).argmin()]:.4g}. Where demand jumps as the price "
        "passes a threshold, no price may clear the market: let `choose` pass from one choice to the other gradually."
    )


def _narrow(tolerance: float) -> float:
    """The width of a gap that does not matter, as a share of the horizon."""
    return max(_GAP_SHARE * tolerance, _BEST_TIMING)


def _gaps(announced: Announced) -> tuple[Array, Array]:
    first = np.searchsorted(announced.nodes, announced.gaps)
    return announced.nodes[first], announced.nodes[first + 1]


def _switches(now: Iterate) -> Array:
    """The times, other than dates, at which the unknown paths must jump."""
    problem = now.problem
    groups = [x for x in now.plans.groups if isinstance(x.answer.paths, Simulated) and problem.announced.free.size]
    times = np.unique([t for players, answer in groups for t in answer.paths.switches(problem.take(players))])
    nearest = np.abs(times[:, None] - problem.announced.dates).min(1, initial=np.inf)
    return times[nearest > 10 * _BEST_TIMING * problem.ending.span]
