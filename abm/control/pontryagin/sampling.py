"""Read states, controls and utility off solved paths, with NumPy."""

import numpy as np

from abm.control.pontryagin.linear import hermite
from abm.control.problem import Points, Problem
from abm.control.trajectories import Array, Hermite

# `Problem.fields` for the paper's variables, in the order in which the accelerator writes them.
FIELDS = ("a", "k", "c", "i", "e", "q_a", "q_k", "slope", "output")

# The three-point Gauss rule on a cell.
GAUSS = (0.5 - np.sqrt(0.15), 5 / 18), (0.5, 4 / 9), (0.5 + np.sqrt(0.15), 5 / 18)


def sample(problem: Problem, paths: Hermite, times: Array) -> Array:
    """`problem.fields` by (field, player, time), at rising times."""
    points = points_at(problem, paths, times)
    costates = points.y.T[len(problem.variables.holdings) :]
    e, slope, output = points.derived("excess")
    return np.stack([*points.held, e, *costates, slope, output]).reshape(len(problem.fields), len(paths), len(times))


def points_at(problem: Problem, paths: Hermite, times: Array) -> Points:
    """Each player at each of the rising times, player after player."""
    return _Cubics(problem, paths).at(paths.cells_at(times).ravel(), np.tile(times, len(paths)))


@np.errstate(all="ignore")
def gains(problem: Problem, paths: Hermite, origin: float = 0.0) -> Array:
    """The utility gained along each cell, discounted to the time `origin`."""
    cubics = _Cubics(problem, paths)
    cells = np.arange(len(paths.t))
    total = np.zeros(len(cells))
    for share, weight in GAUSS:
        t = paths.t + share * cubics.width
        points = cubics.at(cells, t)
        total += weight * cubics.width * np.exp(-points.given.x[0] * (t - origin)) * points.utility()
    return total


class _Cubics:
    def __init__(self, problem: Problem, paths: Hermite) -> None:
        self.problem = problem
        self.paths = paths
        self.owner = paths.owner
        self.following = paths.following
        self.width = paths.width
        nodes = problem.at(paths.y, paths.t, self.owner)
        self.controls = nodes.controls
        self.f = nodes.field()

    def at(self, cells: Array, t: Array) -> Points:
        ends = self.following[cells]
        width = self.width[cells, None]
        share = (t - self.paths.t[cells])[:, None] / np.where(width > 0, width, 1)
        y = hermite(self.paths.y[cells], self.paths.y[ends], width * self.f[cells], width * self.f[ends], share)
        return self.problem.at(y, t, self.owner[cells], self.controls.take(cells))
