"""Newton's equations for a few players and the announced paths together, on one mesh.

Each player's cell is reduced to how it responds to the holdings at its start, the costates λ at its end and the paths
within it. Those three, for all players, are then the unknowns of one banded system.
"""

import numpy as np
from scipy.linalg.lapack import dgbsv

from abm.control.interior_point.riccati import ADJOINT
from abm.control.radau import AT_START, INTEGRAL

Array = np.ndarray

_RULES = np.stack([INTEGRAL, INTEGRAL, ADJOINT, ADJOINT], axis=1)  # by point, equation, and point of the rate


def responses(
    t: Array, extension: float, start: Array, v: Array, rates: Array, blocks: Array, pushes: Array, scale: Array
) -> Array:
    """By player, cell, point and variable, the step in v. It is affine in (1, holdings, λ, the paths at each point).

    The arguments are by player, cell and point, and are those of `riccati`.
    """
    rule = np.diff(t)[:, None, None, None] * _RULES
    rule[-1, :, 2:, -1] += extension
    y, shape = v[..., [0, 1, 4, 5]], v.shape[:2]
    ends = np.zeros((*shape, 1, 4))
    ends[:, 0, 0, :2], ends[:, 1:, 0, :2], ends[:, :-1, 0, 2:] = start, y[:, :-1, -1, :2], AT_START @ y[:, 1:, :, 2:]
    missed = ends - y + np.einsum("cjrm,ncmr->ncjr", rule, rates[..., :4])

    def integrated(slopes: Array) -> Array:
        return (rule[..., None] * slopes[:, :, None, :, :4].swapaxes(3, 4)).reshape(*shape, 12, -1)

    by_ends = np.broadcast_to(np.tile(np.eye(4), (3, 1)), (*shape, 12, 4))
    right = np.concatenate([missed.reshape(*shape, 12, 1), by_ends, integrated(pushes)], axis=-1)
    size = scale.reshape(*shape, 12, 1)
    moves = np.linalg.solve((np.eye(12) - integrated(blocks)) / size, right / size).reshape(*shape, 3, 4, -1)
    controls, paths = blocks[..., 4:, :] @ moves, pushes.shape[-1]
    controls[..., 0] += rates[..., 4:]
    for point in range(3):
        controls[:, :, point, :, 5 + point * paths :][..., :paths] += pushes[:, :, point, 4:]
    return np.concatenate([moves[..., :2, :], controls, moves[..., 2:, :]], axis=-2)


def solve(moves: Array, size: Array, shares: Array, misses: Array, direct: Array) -> tuple[Array, Array]:
    """The steps in v and in the paths at which the market's equations hold too. Not finite if there are none.

    At each point those miss by `misses`, and change by `direct` with the paths and by `shares` with each player's
    (a, k, c, i).
    """
    players, cells, count = *moves.shape[:2], misses.shape[1]
    misses, own = misses.reshape(cells, -1), 3 * count
    direct = np.einsum("cjab,jm->cjamb", direct.reshape(cells, 3, count, count), np.eye(3)).reshape(cells, own, own)
    period, cell = 4 * players + own, np.arange(cells)[None, :, None]
    pair = 2 * np.arange(players)[:, None, None] + np.arange(2)
    # A cell's columns are: λ and holdings at its start, then its paths. Rows are near the columns that they use.
    begin, half = period * cell, 2 * players
    ends = np.concatenate([begin + half + pair, begin + period + pair], axis=-1)
    results = np.concatenate([begin + period + half + pair, begin + pair], axis=-1)
    paths = (begin + 2 * half + np.arange(own))[0]
    rows = np.concatenate([begin + period + pair, begin + half + pair], axis=-1)
    inputs = np.concatenate([ends, np.broadcast_to(paths, (players, cells, own))], axis=-1)
    outputs = np.concatenate([moves[:, :, -1, :2], np.einsum("j,ncjrx->ncrx", AT_START, moves[..., 4:, :])], axis=2)
    sums = (shares @ moves[..., :4, :]).reshape(players, cells, own, -1)
    local = direct + sums[..., 5:].sum(0)
    volume = np.maximum(np.abs(local).max(-1), np.abs(sums[..., 1:5] * size[:, :, None]).max((0, 3))) + 1e-300

    count, reach = period * cells + 2 * half, half + own + 1
    band, right = np.zeros((count, 3 * reach + 1)).T, np.zeros(count)

    def put(row: Array, column: Array, values: Array | float) -> None:
        band[2 * reach + row - column, column] = values

    put(rows, results, 1 / size)
    put(rows[..., None], inputs[:, :, None], -outputs[..., 1:] / size[..., None])
    put(paths[None, ..., None], ends[:, :, None], sums[..., 1:5] / volume[..., None])
    put(paths[..., None], paths[:, None], local / volume[..., None])
    put(pair, half + pair, 1.0)  # the endowments stay, and so do the costates after the last cell
    put(count - half + pair, count - 2 * half + pair, 1.0)
    right[rows], right[paths] = outputs[..., 0] / size, -(misses + sums[..., 0].sum(0)) / volume
    *_, found, failed = dgbsv(reach, reach, band, right, overwrite_ab=True, overwrite_b=True)
    found *= np.nan if failed else 1.0
    return moves[..., 0] + np.einsum("ncjrx,ncx->ncjr", moves[..., 1:], found[inputs]), found[paths]
