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
        system = Linearisation(problem.take(players), paths.take(players))
        response += _demand(system, system.by_price(basis), weight[players], nodes)
    return response


@np.errstate(all="ignore")
def demand_error(problem: Problem, paths: Paths, weight: Array) -> Array:
    """The error in Σ w e at the price's nodes that the players' own errors cause."""
    system = Linearisation(problem, paths)
    return _demand(system, system.errors()[1][..., None], weight, problem.price.nodes)[:, 0]


def _demand(system: Linearisation, residuals: Array, weight: Array, nodes: Array) -> Array:
    """The change of Σ w e, by node and column, as the players cancel these residuals."""
    at = system.paths.cells_at(nodes)
    at[:, -1] += 1
    by_player = system.at_nodes[at, 4:, :4] @ system.solve(residuals)[at]
    return np.tensordot(weight, np.nan_to_num(by_player[:, :, 0]), 1)


def representatives(endowment: Array, weight: Array, count: int = 48) -> tuple[Array, Array]:
    """A few players, in rising order, with weights that let them stand for all. The rich are oversampled."""
    if len(weight) <= count:
        return np.arange(len(weight)), weight
    size = np.abs(endowment).sum(1) + 1e-300
    chance = weight * (0.75 + 0.25 * size / (weight @ size))
    order = np.argsort(endowment[:, 0] + 0.618 * endowment[:, 1])
    drawn = order[np.searchsorted(np.cumsum(chance[order]), (np.arange(count) + 0.5) / count)]
    players, times = np.unique(drawn, return_counts=True)
    shares = times * weight[players] / chance[players]
    return players, _calibrated(endowment, weight, players, shares / shares.sum())


def _calibrated(endowment: Array, weight: Array, players: Array, shares: Array) -> Array:
    """Tilt the shares until these players have the population's first and second moments, on a log-like scale."""
    a, k = np.arcsinh(endowment / (np.abs(endowment[players]).mean(0) / 5 + 1e-300)).T
    moments = np.stack([np.ones_like(a), a, k, a * a, a * k, k * k])
    own = moments[:, players]
    tilt = np.linalg.lstsq((own * shares) @ own.T, moments @ weight - own @ shares, rcond=1e-10)[0] @ own
    shares = shares * np.clip(1 + tilt, 0.1, 10)
    return shares / shares.sum()
