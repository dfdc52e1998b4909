"""Where the price path needs more nodes."""

from collections.abc import Callable

import numpy as np

from abm.control.price import PricePath
from abm.control.problem import Array
from abm.market.reading import Reading

MOST_INTERVALS = 2000
_NARROWEST = 2.0**-44  # of the horizon


def checkpoints(price: PricePath) -> Array:
    """The quarter, middle and three-quarter point of each interval. A sliver has only its first node."""
    begin = price.nodes[:-1]
    end = np.where(price.slivers, begin, price.nodes[1:])
    middle = (begin + end) / 2
    return np.column_stack([(begin + middle) / 2, middle, (middle + end) / 2])


def misfit(price: PricePath, nodes: Reading, between: Reading) -> Array:
    """By interval and checkpoint, the market-clearing price less the spline through its values at the nodes."""
    return (between.target - price.with_values(nodes.target)(between.t)).reshape(-1, 3)


def refine(price: PricePath, read: Callable[[Array], Reading], goal: float) -> PricePath:
    """The same price on nodes that can carry the market-clearing price to within `goal`."""
    finer = price
    for _ in range(8):
        between = read(checkpoints(finer).ravel())
        error = np.abs(misfit(finer, read(finer.nodes), between) * between.weight.reshape(-1, 3)).max(1)
        beside = np.maximum(np.append(error[1:], 0), np.append(0, error[:-1]))
        nodes = bisect(finer, (error > goal) & (error > 0.4 * beside))  # less is the echo of a neighbour's kink
        if not len(finer.nodes) < len(nodes) <= MOST_INTERVALS + 1:
            break
        finer = price.on(nodes)
    return finer


def bisect(price: PricePath, chosen: Array) -> Array:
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
