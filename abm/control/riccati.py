"""The linear solve of `Linearisation` for many columns, by a Riccati sweep over all its players at once.

With x = (a, k) and q = (q_a, q_k), the backward sweep keeps dq = S dx + s at each node. Only s has columns.
"""

from contextlib import suppress

import numpy as np

from abm.control.linear import Linearisation
from abm.control.paths import Array

_WORTH_A_STEP = 1000  # columns of cells that the banded solve does in the time of one step of a sweep


@np.errstate(all="ignore")
def solve(system: Linearisation, residuals: Array) -> Array:
    """As `system.solve`, which serves where it is sooner, or where a sweep breaks down."""
    if len(residuals) * residuals.shape[2] > _WORTH_A_STEP * system.paths.counts.max():
        with suppress(np.linalg.LinAlgError):
            if np.isfinite((change := _swept(system, residuals)).sum()):
                return change
    return system.solve(residuals)


def _swept(system: Linearisation, residuals: Array) -> Array:
    """Each cell's equations give dq at its start and dx at its end, as `gain` @ dx + `shift` with dx at its start."""
    counts, last, left, right = system.paths.counts, system.paths.last, system.left, system.right
    gain, shift = np.zeros((len(left), 4, 2)), np.zeros_like(residuals)
    inverse = -np.linalg.inv(left[last, :2, 2:])
    gain[last, :2], shift[last, :2] = inverse @ left[last, :2, :2], inverse @ residuals[last, :2]
    steps = [last[counts > back] - back for back in range(1, counts.max())]
    for cells in steps:
        by_own, by_next, weight = left[cells], right[cells], 1 / system.scale[cells]
        onward = by_next[..., :2] + by_next[..., 2:] @ gain[cells + 1, :2]
        inverse = -np.linalg.inv(np.concatenate([by_own[..., 2:], onward], 2) * weight[..., None]) * weight[:, None]
        gain[cells] = inverse @ by_own[..., :2]
        shift[cells] = inverse @ (residuals[cells] + by_next[..., 2:] @ shift[cells + 1, :2])

    change = np.zeros_like(residuals)
    for cells in reversed(steps):
        moved = gain[cells] @ change[cells, :2] + shift[cells]
        change[cells, 2:], change[cells + 1, :2] = moved[:, :2], moved[:, 2:]
    change[last, 2:] = gain[last, :2] @ change[last, :2] + shift[last, :2]
    return change
