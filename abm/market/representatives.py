"""A few players who stand for all, in Newton's matrix and in a first solution."""

import numpy as np

from abm.control.plans import batches
from abm.control.trajectories import Array


def representatives(endowment: Array, weight: Array, follows: Array, count: int = 48) -> tuple[Array, Array]:
    """A few players, in rising order, with weights that let them stand for all.

    Those who follow rules have their own, however few they are.
    """
    if len(weight) <= count:
        return np.arange(len(weight)), weight
    chosen, shares = [], []
    for players in (np.flatnonzero(follows), np.flatnonzero(~follows)):
        if total := weight[players].sum():
            rows, own = _drawn(endowment[players], weight[players] / total, count)
            chosen.append(players[rows])
            shares.append(total * own)
    order = np.argsort(np.concatenate(chosen))
    return np.concatenate(chosen)[order], np.concatenate(shares)[order]


def _drawn(endowment: Array, weight: Array, count: int) -> tuple[Array, Array]:
    """The rich are oversampled."""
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
    unit = np.abs(endowment[players]).mean(0) / 5 + 1e-300

    def moments(rows: Array) -> Array:
        a, k = np.arcsinh(endowment[rows] / unit).T
        return np.stack([np.ones_like(a), a, k, a * a, a * k, k * k])

    own, wanted = moments(players), sum(moments(rows) @ weight[rows] for rows in batches(np.arange(len(weight))))
    tilt = np.linalg.lstsq((own * shares) @ own.T, wanted - own @ shares, rcond=1e-10)[0] @ own
    shares = shares * np.clip(1 + tilt, 0.1, 10)
    return shares / shares.sum()
