"""Follow optimal paths back to the start, together with their derivatives.

Backwards in time the Hamiltonian flow is drawn to the optimal paths, so plain integration is stable.
With n holdings x, a point is a 2n × (1 + n) matrix: y = (x, ∇V), then its derivative by each holding.
"""

import numpy as np
from scipy.integrate import RK45

from abm.control.pontryagin.linear import Linearisation, state_scales
from abm.control.problem import Problem
from abm.control.trajectories import Array, Hermite

_MOST_STEPS = 3000  # beyond those for the intervals of the price
_STEPS_AN_INTERVAL = 10
_SHORTEST = 1e-14  # step, as a share of the horizon
# The usual control of a step of fifth order: aim below the tolerance, and change the length by a bounded factor.
_SAFETY = 0.8
_MOST_CHANGE = 5


def tangents(y: Array, hessian: Array) -> Array:
    """The points at these states, where V has this Hessian."""
    identity = np.broadcast_to(np.eye(hessian.shape[-1]), hessian.shape)
    return np.dstack([y, np.hstack([identity, hessian])])


def tangents_at_start(problem: Problem, paths: Hermite) -> Array:
    """The Hessian of V is the response of the first costates to the endowment."""
    n = len(problem.variables.holdings)
    system = Linearisation(problem, paths)
    forcing = np.zeros((len(paths.t), 2 * n, n))
    forcing[paths.first] = system.left[paths.first, :, :n]
    return tangents(paths.y[paths.first], system.solve(forcing)[paths.first, n:])


@np.errstate(all="ignore")
def trace_back(problem: Problem, points: Array, tolerance: float) -> tuple[Array, Array]:
    """Carry points from `problem.start` to the price's first node, each with steps of its own.

    Returns the points there, NaN for a path that did not arrive, and which paths escaped: they left
    the formulas' domain or went to infinity on the way, so that no initial state leads to them.
    """
    nodes = problem.nodes
    z = points.copy()
    t = problem.start.copy()
    step = np.full(len(z), problem.horizon)
    escaped = np.zeros(len(z), dtype=bool)
    known = np.isfinite(points).all((1, 2))
    for _ in range(_MOST_STEPS + _STEPS_AN_INTERVAL * len(nodes)):
        active = np.flatnonzero(known & ~escaped & (t > nodes[0]))
        if not active.size:
            break
        node = nodes[np.searchsorted(nodes, t[active]) - 1]
        target = np.maximum(t[active] - step[active], node)
        length = t[active] - target
        trial, error = _runge_kutta(problem, z[active], t[active], -length, active)
        good = error <= tolerance
        z[active[good]] = trial[good]
        t[active[good]] = target[good]
        proposal = length * np.clip(_SAFETY * (tolerance / error) ** (1 / 5), 1 / _MOST_CHANGE, _MOST_CHANGE)
        step[active] = np.where(good & (target == node), np.maximum(step[active], proposal), proposal)
        escaped[active] = (step[active] < _SHORTEST * problem.horizon) & (t[active] > nodes[0])
    z[t > nodes[0]] = np.nan
    return z, escaped


def _runge_kutta(problem: Problem, z: Array, t: Array, step: Array, owner: Array) -> tuple[Array, Array]:
    """One Dormand-Prince step, and its relative error, which is infinite outside the domain."""
    n = len(problem.variables.holdings)
    rises = np.empty((len(RK45.E), *z.shape))
    near = None
    for stage, (weights, share) in enumerate(zip([*RK45.A, RK45.B], [*RK45.C, 1])):
        trial = z + np.tensordot(weights[:stage], rises[:stage], 1)
        points = problem.at(trial[..., 0], t + share * step, owner, near)
        rises[stage] = step[:, None, None] * np.dstack([points.field(), points.jacobian() @ trial[..., 1:]])
        if near is None:
            near = points.controls
    error = np.abs(np.tensordot(RK45.E, rises, 1))
    size = np.maximum(np.abs(z), np.abs(trial))
    in_states = error[..., 0] / state_scales(problem.variables, size[..., 0])
    in_tangents = error[:, :n, 1:].max(1) / size[:, :n, 1:].max(1)
    worst = np.maximum(in_states.max(1), in_tangents.max(1))
    return trial, np.where(np.isnan(worst), np.inf, worst)
