"""Linear systems that are sums of one square block for each cell, where neighbours overlap at the node between them.

Each block begins `stride` unknowns after the one before. The unknowns of the first node are known to be 0.
"""

from bisect import bisect_left
from contextlib import suppress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import LinAlgError, solve_banded, solveh_banded

Array = np.ndarray

_STIFFENINGS = 0, *10.0 ** np.arange(-14, 4)  # shares of the diagonal that are added to it
_ROUNDING = 1e-12  # a stiffening below this only makes up for rounding errors
_TINY = 1e-280


def solve(blocks: Array, right: Array, stride: int) -> Array:
    """By cell, its own unknowns; NaN if the system is singular. `right` is a sum of overlapping parts too."""
    blocks, right = _equilibrated(blocks, right[..., None], stride)
    return _by_cell(_eliminated(_band(blocks, stride), _total(right, stride))[:, 0], blocks.shape[1], stride)


def ascend(stiffness: Array, gradient: Array, equations: Array, stride: int) -> tuple[Array, bool]:
    """By cell, the d that maximises gradient·d - d·stiffness d / 2 with `equations` (d, 1) = 0.

    The diagonal is stiffened until that has a maximum. The second result is whether it needed none.
    """
    if equations.size:
        return _ascend_within(stiffness, gradient, equations, stride)
    width = gradient.shape[1]
    band = _band(stiffness, stride)[width - 1 :]
    right = _total(gradient, stride)
    steps: dict[float, Array] = {}

    def suffices(stiffening: float) -> bool:
        with suppress(LinAlgError):
            steps[stiffening] = solveh_banded(_stiffened(band, 0, stiffening), right, lower=True, check_finite=False)
        return stiffening in steps

    place = 0 if suffices(0) else bisect_left(_STIFFENINGS, True, lo=1, key=suffices)  # most steps need none
    if place == len(_STIFFENINGS):
        return np.full_like(gradient, np.nan), False
    least = _STIFFENINGS[place]
    return _by_cell(steps[least], width, stride), least < _ROUNDING


def _ascend_within(stiffness: Array, gradient: Array, equations: Array, stride: int) -> tuple[Array, bool]:
    """With a multiplier for each equation. LU factors tell no inertia, so the step's own curvature is tested."""
    cells, count, _ = equations.shape
    width = gradient.shape[1] + count
    multipliers = np.arange(stride, stride + count)
    own = np.delete(np.arange(width), multipliers)
    blocks = np.zeros((cells, width, width))
    blocks[:, own[:, None], own] = stiffness
    blocks[:, multipliers[:, None], own] = equations[..., :-1]
    blocks[:, own[:, None], multipliers] = equations[..., :-1].mT
    right = np.zeros((cells, width, 2))  # for the step along the equations, and for the step onto them
    right[:, own, 0] = gradient
    right[:, multipliers, 1] = -equations[..., -1]
    stride += count
    blocks, right = _equilibrated(blocks, right, stride)
    band = _band(blocks, stride)
    right = _total(right, stride)
    for stiffening in _STIFFENINGS:
        solution = _eliminated(_stiffened(band, width - 1, stiffening), right)
        along, onto = (_by_cell(column, width, stride)[:, own] for column in solution.T)
        if (gradient * along).sum() >= 0:
            return along + onto, stiffening < _ROUNDING
    return np.full_like(gradient, np.nan), False


def _total(parts: Array, stride: int) -> Array:
    """The sum of the cells' parts of a vector, without the first node."""
    cells, width, *columns = parts.shape
    total = np.zeros(((cells - 1) * stride + width, *columns))
    for row in range(width):
        total[row : row + cells * stride : stride] += parts[:, row]
    return total[width - stride :]


def _band(blocks: Array, stride: int) -> Array:
    """The sum of the blocks by diagonal and column, as LAPACK keeps it, without the first node."""
    cells, width, _ = blocks.shape
    band = np.zeros((2 * width - 1, (cells - 1) * stride + width))
    for column in range(width):
        top = width - 1 - column
        band[top : top + width, column : column + cells * stride : stride] += blocks[:, :, column].T
    return band[:, width - stride :]


def _by_cell(unknowns: Array, width: int, stride: int) -> Array:
    return sliding_window_view(np.append(np.zeros(width - stride), unknowns), width)[::stride]


def _equilibrated(blocks: Array, right: Array, stride: int) -> tuple[Array, Array]:
    """With rows of equal size, which discounting would set hundreds of orders of magnitude apart."""
    sizes = _by_cell(_total(np.abs(blocks).sum(2), stride), blocks.shape[1], stride)[..., None]
    sizes = np.where(sizes > 0, sizes, np.inf)
    return blocks / sizes, right / sizes


def _stiffened(band: Array, diagonal: int, stiffening: float) -> Array:
    stiffer = band.copy()
    stiffer[diagonal] += stiffening * (np.abs(band[diagonal]) + _TINY)
    return stiffer


def _eliminated(band: Array, right: Array) -> Array:
    reach = len(band) // 2
    try:
        return solve_banded((reach, reach), band, right, check_finite=False)
    except LinAlgError:
        return np.full_like(right, np.nan)
