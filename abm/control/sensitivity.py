"""How the players' demand responds to the price path."""

import numpy as np

from abm.control.linear import Linearisation
from abm.control.paths import Array, Paths
from abm.control.price import PricePath
from abm.control.problem import Problem

_MOST_ENTRIES = 4_000_000  # cells times price nodes, solved at once


@np.errstate(all="ignore")
def indirect_response(problem: Problem, paths: Paths, weight: Array, price: PricePath) -> Array:
    """The derivative of Σ w e at the nodes of `price` by its values there, through states and costates alone."""
    nodes = price.nodes
    splines, paths = price.through(np.eye(len(nodes))), paths.including(nodes)

    def basis(t: Array) -> Array:
        times, place = np.unique(t, return_inverse=True)
        return (splines(times) * (price.spline(times) >= price.floor)[:, None])[place]

    response = np.zeros((len(nodes), len(nodes)))
    groups = min(len(paths), 1 + len(paths.t) * len(nodes) // _MOST_ENTRIES)
    for players in np.array_split(np.arange(len(paths)), groups):
        part = paths.take(players)
        system = Linearisation(problem.take(players), part)
        change = system.solve(system.by_price(basis))
        at = part.cells_at(nodes)
        at[:, -1] += 1
        for own, share in zip(at, weight[players]):
            response += share * np.nan_to_num(
                np.einsum("nj,njm->nm", system.at_nodes[own, 4, :4], change[own])
            )
    return response


def representatives(endowment: Array, weight: Array, count: int = 32) -> tuple[Array, Array]:
    """A few players, in rising order, with weights that let them stand for all. The rich are oversampled."""
    if len(weight) <= count:
        return np.arange(len(weight)), weight
    size = np.abs(endowment).sum(1) + 1e-300
    chance = weight * (0.75 + 0.25 * size / (weight @ size))
    order = np.argsort(endowment[:, 0] + 0.618 * endowment[:, 1])
    drawn = order[np.searchsorted(np.cumsum(chance[order]), (np.arange(count) + 0.5) / count)]
    players, times = np.unique(drawn, return_counts=True)
    shares = times * weight[players] / chance[players]
    return players, shares / shares.sum()
