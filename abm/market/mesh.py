"""Where the announced paths need more nodes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from abm.control.announced import Announced
from abm.control.problem import Array
from abm.market.residuals import Residuals

MOST_INTERVALS = 3000
_MOST_FITTED = 6000  # for a single unknown path, whose Newton matrix is then no larger than that of two
_NARROWEST = 2.0**-44  # of the time at an interval's end, so that only the start can be approached without limit
_MOST_REFINEMENTS = 12  # halvings in one update
_MOST_FITS = 60  # and for known paths, which is enough to locate a jump
_RIPPLE = 0.4  # an error below this share of a neighbour's is a ripple from that one's kink
_BRIEF = 0.1  # of the mean interval
_OPENING = 0.02  # of the horizon, that each e-fold of the time elapsed counts for
_GRADING = 2.5  # the most by which neighbouring intervals differ, as a spline rings where they differ more


def checkpoints(announced: Announced) -> Array:
    """The quarter, middle and three-quarter point of each interval. A sliver has only its first node."""
    begin = announced.nodes[:-1]
    end = np.where(announced.slivers, begin, announced.nodes[1:])
    middle = (begin + end) / 2
    return np.column_stack([(begin + middle) / 2, middle, (middle + end) / 2])


def breadth(nodes: Array) -> Array:
    """By interval, 1 unless it is so brief that what happens within it leaves no trace in the holdings."""
    width = np.diff(nodes)
    reach = np.minimum(width.mean(), np.minimum(nodes[1:] - nodes[0], nodes[-1] - nodes[:-1]))
    return np.minimum(1, width / (_BRIEF * reach))


def stretched_time(nodes: Array) -> Array:
    """The time by which a change counts as brief: even, but logarithmic at first, as a start can be singular."""
    elapsed = nodes - nodes[0] + (nodes[1] - nodes[0])
    return elapsed / elapsed[-1] + _OPENING * np.log(elapsed)


def spread(nodes: Array, count: int) -> Array:
    """The numbers of about so many nodes. Their density is like the root of the nodes' own, and no more than that."""
    roots = np.sqrt(np.diff(nodes))

    def shares(stride: float) -> Array:
        return np.minimum(roots / stride, 1)

    stride = brentq(lambda x: shares(x).sum() - count, roots.min(), roots.sum())
    places = np.append(0, shares(stride).cumsum()).round()
    return np.append(np.unique(places, return_index=True)[1][:-1], len(nodes) - 1)


def misfit(announced: Announced, nodes: Residuals, between: Residuals) -> Array:
    """By interval, checkpoint and path: how far from its target the spline through the nodes' targets is.

    Where a player meets a bound, the slope jumps. That would show in the targets, so the residuals are used instead.
    """
    if nodes.has_kinks and not announced.is_bounded:
        bumps = (announced.through(nodes.residual)(between.t) - between.residual) / between.safe_slope
    else:
        bumps = between.target - announced.with_free(nodes.target)(between.t)[:, announced.unknown]
    return bumps.reshape(len(nodes.t) - 1, 3, -1)


def refine(
    announced: Announced, read: Callable[[Array], Residuals], goal: float, brief_goal: float, noise: float
) -> Announced:
    """The same paths on nodes that carry their targets to within `goal`, or within the residuals' relative `noise`.

    A miss that is too brief to spread need only be within `brief_goal`.
    """

    def errors(finer: Announced) -> Array:
        between = read(checkpoints(finer).ravel())
        bumps = np.abs(misfit(finer, read(finer.nodes), between)).reshape(between.values.shape) * between.importance
        is_real = bumps * np.abs(between.safe_slope) > noise * between.volume
        weight = between.weight / between.importance
        if between.has_kinks and announced.has_market:  # an imbalance that barely tells on p still adds up in mean k
            lasting = np.diff(finer.nodes).repeat(3) / (1 + np.abs(between.mean("k")))
            weight = np.maximum(weight, np.abs(between.safe_slope) * np.minimum(lasting[:, None], 1 / between.volume))
        worst = (bumps * is_real * weight).max(1, initial=0).reshape(-1, 3).max(1)
        return worst * np.maximum(breadth(finer.nodes), min(1, goal / brief_goal))

    return _bisected(announced, announced.on, errors, goal, _MOST_REFINEMENTS, MOST_INTERVALS)


def fit(
    announced: Announced,
    truth: Callable[[Array], Array],
    importance: Callable[[Array], Array],
    goal: float,
    share: Callable[[Array], Array] | None = None,
) -> Announced:
    """The paths `truth`, on these nodes and as many more as they need.

    Of an error in the unknown paths, only a `share` may count, which depends on the interval's width.
    """

    def on(nodes: Array) -> Announced:
        return replace(announced, nodes=nodes).with_values(truth(nodes))

    def errors(finer: Announced) -> Array:
        wanted = announced.within_bounds(truth(t := checkpoints(finer).ravel()))
        misses = np.abs(wanted - finer(t)) / (1 + np.abs(wanted))
        if share:
            misses[:, announced.unknown] *= share(np.diff(finer.nodes)).repeat(3, axis=0)
        return (misses.max(1) * importance(t)).reshape(-1, 3).max(1)

    most = _MOST_FITTED if announced.free.shape[1] == 1 else MOST_INTERVALS
    return _bisected(on(announced.nodes), on, errors, goal, _MOST_FITS, most)


def _bisected(
    finer: Announced,
    on: Callable[[Array], Announced],
    errors: Callable[[Announced], Array],
    goal: float,
    rounds: int,
    most: int,
) -> Announced:
    for _ in range(rounds):
        error = errors(finer)
        beside = np.maximum(np.append(error[1:], 0), np.append(0, error[:-1]))
        nodes = bisect(finer, (error > goal) & (error > _RIPPLE * beside))
        if not len(finer.nodes) < len(nodes) <= most + 1:
            break
        finer = on(nodes)
    return finer


def bisect(announced: Announced, chosen: Array) -> Array:
    """Halve the chosen intervals, and any that would be left over twice as wide as a neighbour in its spline."""
    nodes = announced.nodes
    width = np.diff(nodes)
    allowed = ~announced.slivers & (width > _NARROWEST * nodes[1:] + 1e-40)
    chosen = chosen & allowed
    apart = np.where(np.isin(np.arange(len(nodes)), announced.breaks), np.inf, 0)
    while True:
        after = np.where(chosen, width / 2, width)
        beside = np.minimum(np.roll(after, -1) + apart[1:], np.roll(after, 1) + apart[:-1])
        wide = allowed & ~chosen & (width > _GRADING * beside)
        if not wide.any() or not chosen.any():
            return np.union1d(nodes, ((nodes[:-1] + nodes[1:]) / 2)[chosen])
        chosen = chosen | wide
