"""Between the markets' mesh and the players' own, each of which has only some of its nodes.

A player needs fine cells at its own junctions, but the price bends at everybody's. On a cell that spans several of the
markets', a player sees the quadratic Q P through the paths at its points, shifted to have their true mean. Its term z
in a market is then read as `Radau` reads any plan, with s its slope by a brief change of the paths:

    z(t) = (Q z)(t) + s(t) (P(t) - (Q P)(t))
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from abm.control.batched.interpolation import quadratic_weights
from abm.control.batched.linking import launch, plain
from abm.control.problem import Problem
from abm.control.radau import Columns, Radau, term_slopes
from abm.control.radau_rule import POINTS, SHARES, WEIGHTS
from abm.control.trajectories import Array


class Nested:
    """The plan with the most nodes has the markets' mesh. Values are by cell, then by point and unknown path together.

    The slopes are those of `plans`, and stay as they are. A cell that is one of the markets' own needs none.
    """

    def __init__(self, problem: Problem, plans: Radau, weight: Array) -> None:
        finest = plans.finest
        self._t = plain(plans.t)
        self._nodes = plain(finest.t)
        self._times = (finest.t[:-1, None] + finest.width[:-1, None] * SHARES).ravel()
        self._places = plain(np.searchsorted(self._nodes, self._t), np.intp)
        self._weight = plain(weight[plans.owner])
        self._paths = paths = problem.announced.free.shape[1]
        spans = self._places[plans.following] - self._places
        self.shared = np.flatnonzero(spans == 1)
        self._is_neighbour = spans[self.shared[:, None] + np.arange(-1, 2)] == 1
        entries = self._weight[self.shared], (self._places[self.shared], np.arange(len(self.shared)))
        self._sum = csr_array(entries, (len(self._nodes) - 1, len(self.shared)))
        self._slopes = np.zeros((len(self._t), paths, paths, POINTS))
        if (spans > 1).any():
            self._slopes[spans > 1] = _slopes(problem, plans)[spans > 1]

    def seen(self, paths: Array) -> Array:
        """By the players' cells."""
        seen = np.zeros((len(self._t), POINTS, self._paths))
        paths = plain(paths.reshape(len(paths), POINTS, -1))
        integrals = plain((np.diff(self._nodes)[:, None] * (WEIGHTS @ paths)).T)
        launch(restrict, self._t, self._places, self._nodes, paths, integrals, seen)
        return seen

    def summed(self, terms: Array, seen: Array, paths: Array) -> Array:
        """By the markets' cells, the weighted sums of the `terms` of players who have `seen` these `paths`."""
        by_path = plain(paths.reshape(len(self._times), -1).T)
        sums = np.zeros_like(by_path)
        launch(prolong, self._t, self._places, self._times, self._weight, terms, seen, self._slopes, by_path, sums)
        return sums.T.reshape(paths.shape)

    def band(self, own: Array) -> Array:
        """`Responses.band` for the markets, from that of the `shared` cells. Other cells count by their slopes."""
        own = own * self._is_neighbour[..., None, None]
        band = (self._sum @ own.reshape(len(own), -1)).reshape(-1, *own.shape[1:])
        band[:, 1] += self._by_slopes
        return band

    @cached_property
    def _by_slopes(self) -> Array:
        nothing = np.zeros((len(self._t), POINTS, self._paths))
        units = np.eye(self._paths)[:, None].repeat(len(self._times), axis=1)
        slopes = np.stack([self.summed(nothing, nothing, unit) for unit in units], axis=-1)
        blocks = np.einsum("cjsp,jl->cjslp", slopes.reshape(-1, POINTS, self._paths, self._paths), np.eye(POINTS))
        return blocks.reshape(len(blocks), POINTS * self._paths, -1)


@np.errstate(all="ignore")
def _slopes(problem: Problem, plans: Radau) -> Array:
    """By cell, market, path and point."""
    columns = Columns.of(problem)
    unknown = problem.announced.unknown
    y = plans.y.reshape(POINTS * len(plans.y), -1).T
    by_paths = y[columns.slopes].reshape(len(problem.variables.controls), -1, y.shape[1])
    slopes = term_slopes(problem, y[columns.held], by_paths, plans.given(problem))[unknown, unknown]
    return np.moveaxis(np.nan_to_num(slopes, posinf=0, neginf=0).reshape(*slopes.shape[:2], -1, POINTS), 2, 0)


def restrict(t: Array, places: Array, nodes: Array, paths: Array, integrals: Array, seen: Array) -> None:
    """`places` has the number of each of the players' nodes among the markets'. `integrals` are by path and cell."""
    for cell in range(len(t) - 1):
        first = places[cell]
        stop = places[cell + 1]
        width = t[cell + 1] - t[cell]
        for path in range(paths.shape[2] if stop > first else 0):
            if stop == first + 1:
                for j in range(POINTS):
                    seen[cell, j, path] = paths[first, j, path]
                continue
            missed = 0.0
            for part in range(first, stop):
                missed += integrals[path, part]
            missed /= width
            part = first
            for j in range(POINTS):
                time = t[cell] + SHARES[j] * width
                while part < stop - 1 and nodes[part + 1] < time:
                    part += 1
                w0, w1, w2 = quadratic_weights((time - nodes[part]) / (nodes[part + 1] - nodes[part]))
                seen[cell, j, path] = w0 * paths[part, 0, path] + w1 * paths[part, 1, path] + w2 * paths[part, 2, path]
                missed -= WEIGHTS[j] * seen[cell, j, path]
            for j in range(POINTS):
                seen[cell, j, path] += missed


def prolong(
    t: Array,
    places: Array,
    times: Array,
    weight: Array,
    terms: Array,
    seen: Array,
    slopes: Array,
    paths: Array,
    sums: Array,
) -> None:
    """`paths` and `sums` are by path, then by the markets' points at these `times`, so inner loops are long."""
    for cell in range(len(t) - 1):
        first = POINTS * places[cell]
        stop = POINTS * places[cell + 1]
        share = weight[cell]
        for market in range(len(sums) if stop > first else 0):
            total = sums[market]
            if stop == first + POINTS:
                for j in range(POINTS):
                    total[first + j] += share * terms[cell, j, market]
                continue
            begin = t[cell]
            over_width = 1.0 / (t[cell + 1] - begin)
            for path in range(len(paths)):
                own = 1.0 if path == market else 0.0  # so that the terms count once
                z0, z1, z2 = own * terms[cell, 0, path], own * terms[cell, 1, path], own * terms[cell, 2, path]
                p0, p1, p2 = seen[cell, 0, path], seen[cell, 1, path], seen[cell, 2, path]
                slope = slopes[cell, market, path]
                s0, s1, s2 = slope[0], slope[1], slope[2]
                low, high = min(s0, s1, s2), max(s0, s1, s2)
                values = paths[path]
                for n in range(np.uintp(first), np.uintp(stop)):
                    w0, w1, w2 = quadratic_weights((times[n] - begin) * over_width)
                    detail = values[n] - (w0 * p0 + w1 * p1 + w2 * p2)
                    response = min(max(w0 * s0 + w1 * s1 + w2 * s2, low), high) * detail
                    total[n] += share * (w0 * z0 + w1 * z1 + w2 * z2 + response)
