"""Follow optimal paths back to the start, together with their derivatives.

Backwards in time the Hamiltonian flow is drawn to the optimal paths, so plain integration is stable.
"""

import numpy as np
from scipy.integrate import RK45

from abm.control.pontryagin.linear import Linearisation, scales
from abm.control.problem import Problem
from abm.control.trajectories import Array, Hermite

_MOST_STEPS = 3000  # beyond one for each interval of the price
_SHORTEST = 1e-14  # step, as a share of the horizon


def tangents(y: Array, hessian: Array) -> Array:
    """Rows of 12: each 4×3 matrix holds y = (a, k, ∇V), and its derivatives by a and by k."""
    identity = np.broadcast_to(np.eye(2), hessian.shape)
    return np.dstack([y, np.hstack([identity, hessian])]).reshape(-1, 12)


def tangents_at_start(problem: Problem, paths: Hermite) -> Array:
    """The Hessian of V is the response of the first costates to the endowment."""
    system, push = Linearisation(problem, paths), np.zeros((len(paths.t), 4, 2))
    push[paths.first] = system.left[paths.first, :, :2]
    return tangents(paths.y[paths.first], system.solve(push)[paths.first, 2:])


@np.errstate(all="ignore")
def trace_back(problem: Problem, rows: Array, tolerance: float) -> tuple[Array, Array]:
    """Carry `tangents` from `problem.start` to the price's first node, each row with steps of its own.

    Returns the 4×3 matrices there, NaN for a path that did not arrive, and which paths escaped: they left
    the formulas' domain or went to infinity on the way, so that no initial state leads to them.
    """
    nodes, z, t = problem.nodes, rows.reshape(-1, 4, 3).copy(), problem.start.copy()
    step, escaped = np.full(len(z), problem.horizon), np.zeros(len(z), dtype=bool)
    known = np.isfinite(rows).all(1)
    for _ in range(_MOST_STEPS + 10 * len(nodes)):
        if not (active := np.flatnonzero(known & ~escaped & (t > nodes[0]))).size:
            break
        node = nodes[np.searchsorted(nodes, t[active]) - 1]
        target = np.maximum(t[active] - step[active], node)
        length = t[active] - target
        trial, error = _runge_kutta(problem, z[active], t[active], -length, active)
        good = error <= tolerance
        z[active[good]], t[active[good]] = trial[good], target[good]
        proposal = length * np.clip(0.8 * (tolerance / error) ** 0.2, 0.2, 5)
        step[active] = np.where(good & (target == node), np.maximum(step[active], proposal), proposal)
        escaped[active] = (step[active] < _SHORTEST * problem.horizon) & (t[active] > nodes[0])
    z[t > nodes[0]] = np.nan
    return z, escaped


def _runge_kutta(problem: Problem, z: Array, t: Array, step: Array, owner: Array) -> tuple[Array, Array]:
    """One Dormand-Prince step, and its relative error, which is infinite outside the domain."""
    rises, near = np.empty((len(RK45.E), *z.shape)), None
    for stage, (weights, share) in enumerate(zip([*RK45.A, RK45.B], [*RK45.C, 1])):
        trial = z + np.tensordot(weights[:stage], rises[:stage], 1)
        points = problem.at(trial[..., 0], t + share * step, owner, near)
        slope = np.dstack([points.field(), points.jacobian() @ trial[..., 1:]])
        rises[stage], near = step[:, None, None] * slope, near or points.controls
    miss, size = np.abs(np.tensordot(RK45.E, rises, 1)), np.maximum(np.abs(z), np.abs(trial))
    in_states = miss[..., 0] / np.column_stack(scales(*size[..., 0].T))
    in_tangents = miss[:, :2, 1:].max(1) / size[:, :2, 1:].max(1)
    error = np.maximum(in_states.max(1), in_tangents.max(1))
    return trial, np.where(np.isnan(error), np.inf, error)
