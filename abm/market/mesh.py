"""The nodes of the price path: where to start, and where to add more."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abm.control.price import PricePath
from abm.control.problem import Array, Problem
from abm.market.reading import Reading

MOST_INTERVALS = 2000
_NARROWEST = 2.0**-44  # of the horizon
_SLIVER = 2.0**-40


def checkpoints(nodes: Array) -> Array:
    """The quarter, middle and three-quarter point of each interval."""
    middle = (nodes[:-1] + nodes[1:]) / 2
    return np.column_stack([(nodes[:-1] + middle) / 2, middle, (middle + nodes[1:]) / 2])


def misfit(price: PricePath, nodes: Reading, between: Reading) -> Array:
    """By interval and checkpoint, the market-clearing price less the spline through its values at the nodes."""
    bumps = (between.target - price.with_values(nodes.target)(between.t)).reshape(-1, 3)
    return np.where(price.slivers[:, None], 0, bumps)


def refine(price: PricePath, read: Callable[[Array], Reading], goal: float) -> PricePath:
    """The same price on nodes that can carry the market-clearing price to within `goal`."""
    finer = price
    for _ in range(8):
        between = read(checkpoints(finer.nodes).ravel())
        error = np.abs(misfit(finer, read(finer.nodes), between) * between.weight.reshape(-1, 3)).max(1)
        beside = np.maximum(np.append(error[1:], 0), np.append(0, error[:-1]))
        nodes = _bisect(
            finer, (error > goal) & (error > 0.4 * beside)
        )  # less is the echo of a neighbour's kink
        if not len(finer.nodes) < len(nodes) <= MOST_INTERVALS + 1:
            break
        finer = price.on(nodes)
    return finer


def _bisect(price: PricePath, chosen: Array) -> Array:
    """Halve the chosen intervals, and any that would be left over twice as wide as a neighbour."""
    nodes, width = price.nodes, np.where(price.slivers, np.inf, np.diff(price.nodes))
    allowed = ~price.slivers & (width > _NARROWEST * nodes[-1])
    chosen = chosen & allowed
    while True:
        after = np.where(chosen, width / 2, width)
        beside = np.minimum(np.append(after[1:], np.inf), np.append(np.inf, after[:-1]))
        wide = allowed & ~chosen & (width > 2.5 * beside)
        if not wide.any() or not chosen.any():
            return np.union1d(nodes, ((nodes[:-1] + nodes[1:]) / 2)[chosen])
        chosen = chosen | wide


def first_mesh(problem: Problem) -> PricePath:
    """The problem's price on nodes that see the formulas' dates and brief events, which sampling could miss."""
    price, one = problem.price, problem.take([0])
    start, end = price.nodes[[0, -1]]
    sliver = _SLIVER * end
    dates = np.unique(problem.hamiltonian.dates(problem.constants))
    dates = dates[(dates > start + 4 * sliver) & (dates < end - 4 * sliver)]
    if dates.size:
        clear = np.abs(price.nodes[:, None] - dates).min(1) > np.diff(price.nodes[:2]) / 4
        nodes = np.unique([start, *price.nodes[clear], *dates, *(dates - sliver), *(dates + sliver), end])
        price = replace(price.on(nodes), dates=tuple(dates))
    if not problem.hamiltonian.has_time:
        return price

    def drivers(t: Array) -> Array:
        y = np.tile([*one.endowment[0], 1.0, 1.0], (len(t), 1))
        points = one.at(y, t, np.zeros(len(t), dtype=int))
        return np.nan_to_num(np.column_stack([points.field(), points.controls.c]), posinf=0, neginf=0)

    dense = np.linspace(start, end, 2**15 + 1)
    dense = (dense[:-1] + dense[1:]) / 2
    truth = drivers(dense)
    allowed = 1e-2 * np.ptp(truth, axis=0) + 1e-9 * (1 + np.abs(truth).max(0))
    for _ in range(10):
        missed = (np.abs(price.through(drivers(price.nodes))(dense) - truth) > allowed).any(1)
        nodes = _bisect(price, np.histogram(dense[missed], price.nodes)[0] > 0)
        if not len(price.nodes) < len(nodes) <= MOST_INTERVALS / 2:
            break
        price = price.on(nodes)
    return price
