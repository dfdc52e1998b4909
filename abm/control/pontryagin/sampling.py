"""Read states, controls and utility off solved paths, with NumPy."""

import numpy as np

from abm.control.pontryagin.linear import hermite
from abm.control.problem import Points, Problem
from abm.control.trajectories import Array, Hermite

# `slope` is the direct effect of the price on e at the same time.
FIELDS = ("a", "k", "c", "i", "e", "q_a", "q_k", "slope", "output")

# The three-point Gauss rule on a cell.
GAUSS = (0.5 - np.sqrt(0.15), 5 / 18), (0.5, 4 / 9), (0.5 + np.sqrt(0.15), 5 / 18)


def sample(problem: Problem, paths: Hermite, times: Array) -> Array:
    """The `FIELDS` by (field, player, time), at rising times."""
    cells = paths.cells_at(times).ravel()
    y, points = _Cubics(problem, paths).at(cells, np.tile(times, len(paths)))
    (a, k, q_a, q_k), (c, i, *_) = y.T, points.controls
    e, slope, output = points.derived("excess")
    return np.stack([a, k, c, i, e, q_a, q_k, slope, output]).reshape(len(FIELDS), len(paths), len(times))


@np.errstate(all="ignore")
def gains(problem: Problem, paths: Hermite) -> Array:
    """The utility gained along each cell, discounted to time 0."""
    cubics, cells = _Cubics(problem, paths), np.arange(len(paths.t))
    total = np.zeros(len(cells))
    for share, weight in GAUSS:
        t = paths.t + share * cubics.width
        points = cubics.at(cells, t)[1]
        total += weight * cubics.width * np.exp(-points.given.x[0] * t) * points.utility()
    return total


class _Cubics:
    def __init__(self, problem: Problem, paths: Hermite) -> None:
        self.problem, self.paths, self.owner, self.following = problem, paths, paths.owner, paths.following
        self.width = paths.t[self.following] - paths.t
        nodes = problem.at(paths.y, paths.t, self.owner)
        self.controls, self.f = nodes.controls, nodes.field()

    def at(self, cells: Array, t: Array) -> tuple[Array, Points]:
        y, ends, width = self.paths.y, self.following[cells], self.width[cells, None]
        share = (t - self.paths.t[cells])[:, None] / np.where(width > 0, width, 1)
        y = hermite(y[cells], y[ends], width * self.f[cells], width * self.f[ends], share)
        near = type(self.controls)(*(column[cells] for column in self.controls))
        return y, self.problem.at(y, t, self.owner[cells], near)
