"""How the terms that the Market sums respond, along smooth paths, to the announced paths and to the paths' errors.

A "sum" is one of the markets whose path is unknown.
"""

from collections.abc import Callable

import numpy as np

from abm.control.pontryagin.condensation import summed
from abm.control.pontryagin.linear import Linearisation, product
from abm.control.pontryagin.sampling import points_at
from abm.control.problem import Points, Problem
from abm.control.trajectories import Array, Hermite

Basis = Callable[[Array], Array]  # from times to changes of a path, by time and column

_SHARES = np.array([0, 0.25, 0.75, 1])  # of an interval: the points at which a cubic is read
_LAGRANGE = np.linalg.inv(np.vander(_SHARES))


@np.errstate(all="ignore")
def response(problem: Problem, paths: Hermite, nodes: Array, basis: Basis, weight: Array) -> tuple[Array, Array]:
    """The change of the weighted sums at the `nodes`, as each unknown path changes by `basis`, a cubic between them.

    First the effect by way of the holdings and costates, by node, sum, path and column. Then the direct effect of a
    unit change of a path at the same time, by node, sum and path.
    """
    system = Linearisation(problem, paths.including(nodes))
    size = paths.y.shape[1]
    places = _places(system.paths, nodes)
    at_nodes = _sensitivity(problem, system.nodes)
    at_middles = _sensitivity(problem, system.middles)
    by_state, direct = _terms(problem, system.nodes, at_nodes)
    forcing = system.by_announced(at_nodes[:, :size, size:], at_middles[:, :size, size:])
    forcing = forcing[:, :, problem.announced.unknown]

    # A path's change at a cell's start, middle and end, from its changes at the `_SHARES` of the interval around it.
    t = system.paths.t
    width = np.diff(nodes, append=nodes[-1])
    node = np.searchsorted(nodes, t, side="right") - 1
    shares = (t - nodes[node] + np.outer([0, 0.5, 1], system.width)) / np.where(width > 0, width, 1)[node]
    blend = np.tensordot(_LAGRANGE.T, [shares * shares * shares, shares * shares, shares, np.ones_like(shares)], 1)
    forcing = np.einsum("nipj,kjn->nikp", forcing, blend)
    columns = basis(nodes[:, None] + width[:, None] * _SHARES)

    later = summed(system, places, weight[:, None, None, None] * by_state[places], forcing, columns)
    return later, np.tensordot(weight, np.nan_to_num(direct[places]), 1)


@np.errstate(all="ignore")
def errors(problem: Problem, paths: Hermite) -> Array:
    """By player, announced node and sum: the error of its term that the paths' own errors cause."""
    system = Linearisation(problem, paths)
    places = _places(paths, problem.nodes)
    by_state = _terms(problem, system.nodes, _sensitivity(problem, system.nodes))[0]
    in_states = system.solve(system.errors()[1][..., None])
    return (by_state[places] @ in_states[places])[..., 0]


def own_slopes(problem: Problem, paths: Hermite, times: Array) -> Array:
    """By market, player and rising time: the direct effect of the market's own path on its term."""
    return points_at(problem, paths, times).derived("own_slopes").reshape(-1, len(paths), len(times))


def _places(paths: Hermite, nodes: Array) -> Array:
    """By player and node, the place of that time in the player's mesh."""
    places = paths.cells_at(nodes)
    places[:, -1] += 1
    return places


def _sensitivity(problem: Problem, points: Points) -> Array:
    """By point: the field, then the controls, by the states, then the markets' paths.

    Where a bound cuts a path's spline off, that spline has no effect on the field.
    """
    variables = problem.variables
    size = len(variables.states)
    slopes = points.derived("sensitivity").T.reshape(len(points.y), size + len(variables.controls), -1)
    p, t, x = points.given
    seen = p, *x[len(problem.constants) :]
    for path, spline in enumerate(problem.announced.spline(t).T[: len(variables.markets)]):
        slopes[:, :size, size + path] *= (spline == seen[path])[:, None]
    return slopes


def _terms(problem: Problem, points: Points, sensitivity: Array) -> tuple[Array, Array]:
    """By point, the derivatives of the sums' terms by the states, and by the unknown paths, as the controls adjust."""
    n = len(problem.variables.holdings)
    held = len(problem.variables.held)
    unknown = problem.announced.unknown
    partial = problem.hamiltonian.evaluate("observe_slopes", *points.held, *points.given).T
    partial = partial.reshape(len(partial), unknown.stop, -1)[:, unknown]
    total = product(partial[..., n:held], sensitivity[:, 2 * n :])
    total[..., :n] += partial[..., :n]
    total[..., 2 * n :] += partial[..., held:]
    return total[..., : 2 * n], total[..., 2 * n :][..., unknown]
