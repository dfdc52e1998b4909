"""The interior-point iteration for a few players at once, with the unknown paths among its variables."""

from math import isfinite

import numpy as np

from abm.control.batched.linking import entry_point
from abm.control.interior_point import coupled, kernels, local, method
from abm.control.interior_point.kernels import WIDEST, Work
from abm.control.interior_point.local import State
from abm.control.problem import Problem
from abm.control.radau import ANCHOR, SHARES, SLOPE, Radau
from abm.util.clock import Clock

Array = np.ndarray

_MOST_STEPS = 150


class Joint:
    """Players whose `pieces` share a mesh, and the unknown `paths` at its points."""

    def __init__(self, problem: Problem, weight: Array, pieces: Radau, paths: Array) -> None:
        self.problem, self.weight, self.pieces, self.shape = problem, weight, pieces, method.shape_of(problem)
        batch, _ = method.batch_of(problem, self.shape, pieces)
        players, points = len(problem), len(paths)
        self.t, self.constants, self.start = batch.t[: pieces.counts[0]], batch.constants, batch.endowment
        self.y, self.given = batch.y.reshape(players, points + len(SHARES), -1), batch.given[:points].copy()
        self.paths = self.given[:, 2:][:, problem.announced.unknown]
        self.paths[:] = paths
        one = local.state(self.shape, points, self.given.shape[1] - 3)
        work = kernels.work(one, problem.announced.unknown.stop)
        self.s = State(*(np.repeat(x[None], players, 0) for x in one))
        self.w = Work(*(np.repeat(x[None], players, 0) for x in work))
        self.s.origin[:, 0] = batch.origin
        self._parts = [
            (State(*s), Work(*w), constants, self.t, y[:points])
            for s, w, constants, y in zip(zip(*self.s), zip(*self.w), self.constants, self.y)
        ]
        self._run = entry_point(kernels.take_part, 0, self.shape, *self._parts[0], self.given, np.zeros(2))

    @np.errstate(all="ignore")
    def solve(self, tolerance: float, distance: float, clock: Clock) -> bool:
        """Newton's method while μ falls, from about `distance` away. Says whether it converged.

        A tether that fades with the steps damps them where the cost of investment is flat.
        """
        s, w, least = self.s, self.w, max((0.1 * tolerance) ** 2, 1e-19)
        if not isfinite(mu := self._each(kernels.LOAD)[0]):
            return False
        self._each(kernels.CENTRE, mu := max(mu, min(WIDEST, (0.03 * distance) ** 2)))
        size, length, most, fall, last = distance, 1.0, 1.0, 0.01, np.zeros(1)
        for _ in range(_MOST_STEPS):
            clock.check()
            s.anchor[:] = s.v[..., 3]
            self.shape = self.shape._replace(tether=min(0.5, max(1e-6, 0.1 * size**2)))
            self._each(kernels.LINEARISE, mu, length)
            w.step[:], change = self._direction(mu)
            step = self._relative(change)
            if not isfinite(size := np.abs(step).max()):
                break
            length, fit = self._each(kernels.ROOM, mu, size, change)
            if length < 0.01 and mu < WIDEST:
                mu, fall = min(WIDEST, 10 * mu), min(0.5, fall**0.5)
                self._each(kernels.CENTRE, mu)
                continue
            is_undone = -np.sum(step * last) > 0.8 * np.sum(last * last) and size > tolerance
            most = most / 2 if is_undone else min(1.0, 2 * most)
            if (length := self._advance(mu, min(length, most, kernels.LONGEST / size), change)) < 1e-9:
                break
            last = length * step
            if mu <= least and fit > 0.9 and size <= 0.2 * tolerance:
                self._store(mu)
                return True
            if min(10 * fit, length) > 0.3:
                mu = max(least, min(mu, max(max(fall, 0.0 if fit > 0.8 else 0.2) * mu, (0.003 * size) ** 2)))
        return False

    def _each(self, task: int, mu: float = 0.0, length: float = 1.0, change: Array | float = 0.0) -> Array:
        """The least of the players' results, with the paths changed so."""
        results, given = np.tile([mu, length], (len(self._parts), 1)), self.given.copy()
        given[:, 2:][:, self.problem.announced.unknown] += change
        for part, own in zip(self._parts, results):
            self._run(task, self.shape, *part, given, own)
        return results.min(0)

    def _direction(self, mu: float) -> tuple[Array, Array]:
        """Newton's step in the players' variables, and in the paths."""
        s, problem, unknown = self.s, self.problem, self.problem.announced.unknown
        t, _, p, *others = self.given.T
        at = (s.v[..., 0] + s.origin, *np.moveaxis(s.v[..., 1:4], -1, 0), p, t, [*self.constants.T[..., None], *others])
        terms, slopes = (problem.hamiltonian.evaluate(name, *at) for name in ("observe", "observe_slopes"))
        slopes = np.moveaxis(slopes, 0, -1).reshape(*s.anchor.shape, unknown.stop, -1)[:, :, unknown]
        slopes = np.where(np.isfinite(slopes), slopes, 0) * self.weight[:, None, None, None]
        is_mean = np.arange(unknown.stop)[unknown] > 0
        misses = (self.weight @ terms[unknown]).T - is_mean * self.paths
        direct = slopes[..., 4:][..., unknown].sum(0) - np.diag(is_mean)
        if problem.announced.has_market and np.isfinite(problem.announced.floor):
            misses[:, 0], share = _floored(misses[:, 0], p - problem.announced.floor, mu)
            slopes[:, :, 0] *= share[:, None]
            direct[:, 0] *= share[:, None]
            direct[:, 0, 0] += share - 1
        v, rates, blocks, pushes, scale, shares = (
            x.reshape(len(x), -1, len(SHARES), *x.shape[2:])
            for x in (s.v, s.rates, s.blocks, self.w.pushes[..., unknown], self.w.scale, slopes[..., :4])
        )
        try:
            moves = coupled.responses(self.t, self.shape.extension, self.start, v, rates, blocks, pushes, scale)
        except np.linalg.LinAlgError:
            return s.v * np.nan, self.paths * np.nan
        step, change = coupled.solve(moves, scale.max(2), shares, misses, direct)
        return step.reshape(s.v.shape), change.reshape(self.paths.shape)

    def _relative(self, change: Array) -> Array:
        """The whole step as one vector of relative changes."""
        v, importance = self.s.v, self.given[:, 1:2]
        scale = np.concatenate([1 + np.abs(v[..., :4]), self.w.scale[..., 2:]], axis=-1)
        scale[..., 3] *= 1 + 1e-4 * np.abs(self.s.blocks[..., 5, 3]) * scale[..., 4]  # as for a player alone
        return np.append(importance * self.w.step / scale, importance * change / (1 + np.abs(self.paths)))

    def _advance(self, mu: float, length: float, change: Array) -> float:
        """Take that share of the step, or as much of it as stays well inside the domain. Returns the share taken."""
        s, w = self.s, self.w
        while length >= 1e-9 and (taken := self._each(kernels.ADVANCE, mu, length, length * change)[0]) < length:
            s.v[:], s.slack[:], s.dual[:], length = w.v, w.slack, w.dual, taken
        self.paths += length * change
        return length

    def _store(self, mu: float) -> None:
        """Keep the plans. The error that is taken out of their controls is taken out of the price too."""
        self._each(kernels.LINEARISE, mu)
        self._each(kernels.STORE, mu)
        y = self.y[:, : len(self.paths)]
        if self.problem.announced.has_market:
            rise = np.nan_to_num(self.weight @ (self.s.v[..., 3] - y[..., 3]) / (self.weight @ y[..., SLOPE]))
            self.paths[:, 0] += rise
            y[..., 3] += y[..., SLOPE] * rise
        y[..., ANCHOR] = y[..., 3]
        self.y[:, len(self.paths) :] = y[:, -1:]
        self.pieces = self.pieces.with_states(self.y.reshape(len(self.pieces.t), len(SHARES), -1))


def _floored(imbalance: Array, room: Array, mu: float) -> tuple[Array, Array]:
    """max(imbalance, -room), rounded, and its slope by the imbalance. With no room, supply is discarded."""
    root = np.hypot(imbalance + room, 2 * mu**0.5)
    return (imbalance - room + root) / 2, (1 + (imbalance + room) / root) / 2
