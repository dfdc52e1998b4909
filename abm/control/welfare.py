"""A player's total utility, with the tail of a singular horizon extrapolated."""

import numpy as np

from abm.control.problem import Problem
from abm.control.trajectories import Array, Trajectories

_RATIO = 4  # between the distances from T of successive partial sums
_SUMS = 7


@np.errstate(all="ignore")
def lifetime_utility(problem: Problem, paths: Trajectories, gains: Array, origin: Array | float = 0.0) -> Array:
    """Rows (utility, error of its tail) by player, from the utility gained along each cell, discounted to `origin`."""
    ending, last = problem.ending, paths.final
    bequest = np.exp(-problem.constants[0] * (problem.horizon - origin)) * problem.terminal("terminal_value", last)[0]
    total = paths.total(gains)
    if not ending.unbounded:
        return np.stack([total + bequest, np.zeros(len(paths))])

    # Near T the partial sums approach their limit like a sum of powers of T - t, until δ is felt.
    mesh = problem.mesh()
    distances = 64 * ending.extension * float(_RATIO) ** np.arange(_SUMS)[::-1]
    marks = np.abs(np.log((problem.horizon - mesh[:-1, None]) / distances)).argmin(0)
    left = problem.horizon - mesh[marks[-1]]
    cuts = problem.horizon - left * float(_RATIO) ** np.arange(_SUMS)[::-1] - left / 1e3
    sums = np.stack([paths.total(np.where(paths.t < cut, gains, 0)) for cut in cuts])
    limit, rough = _limit(sums), _limit(sums[1:-1])
    error, tail = np.abs(limit - rough), np.abs(total - sums[-1])
    usable = (error < tail) & (problem.start < cuts[0])
    growing = np.abs(sums[-2] - sums[-3]) > 0.99 * np.abs(sums[-3] - sums[-4]) + 1e-9 * np.abs(total)
    value, error = np.where(usable, limit, total) + bequest, np.where(usable, error, tail)
    return np.stack([value, np.where(growing, np.inf, error)])


def _limit(sums: Array) -> Array:
    """Wynn's epsilon algorithm on an odd number of partial sums."""
    older, current = np.zeros((len(sums) + 1, sums.shape[1])), sums
    while len(current) > 1:
        older, current = current, older[1:-1] + 1 / np.diff(current, axis=0)
    return current[0]
