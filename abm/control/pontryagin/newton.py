"""Damped Newton's method on the players' equations, on the meshes that they come with."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from abm.control.pontryagin.linear import Linearisation
from abm.control.problem import Problem
from abm.control.trajectories import Array, Hermite

MOST_STEPS = 60
SHORTEST_STEP = 1e-3
OVERSHOOT = 0.7  # a step is taken back if the next one would undo this share of it
MOST_FALL = 0.7  # the share of its value that a positive variable may lose in one step
_CONTRACTION = 0.3  # steps that shrink by this factor are taken to converge quadratically


class Attempt(NamedTuple):
    """Paths and their estimated relative errors, which are infinite where Newton's method failed."""

    paths: Hermite
    local: Array  # by cell: the error inside it, plus its share of the drift
    drift: Array  # by player: the largest error at its nodes


def collocate(
    problem: Problem, guess: Hermite, tolerance: float, residual: Callable[[Linearisation], Array] | None = None
) -> Attempt:
    """Cancel the Hermite-Simpson residuals, or others with nearly the same derivatives, and judge the paths."""
    paths, solved = _newton(problem, guess, tolerance, residual or (lambda system: system.residual))
    if not solved.any():
        return Attempt(paths, np.full(len(paths.t), np.inf), np.full(len(paths), np.inf))
    with np.errstate(all="ignore"):
        system = Linearisation(problem, paths)
        importance = problem.ending.importance(paths.t)
        inside, passed = system.errors()
        drift = paths.worst(_size(system.solve(passed[..., None])[..., 0] / system.scale) * importance)
        drift[~solved] = np.inf
        passed[paths.last] = 0
        share = _size(passed / system.scale) * importance + 1e-300
        local = inside * importance + share * (drift / paths.worst(share))[paths.owner]
    return Attempt(paths, local, drift)


def is_last_step(size: Any, before: Any, tolerance: float) -> Any:
    """Whether the next step would be negligible. A wrong guess is safe: the estimated error includes that step."""
    is_converging = (before == 0) | (size < _CONTRACTION * before)
    return (size <= tolerance) | (is_converging & (size * size <= _CONTRACTION * tolerance))


def _size(rows: Array) -> Array:
    return np.abs(rows).max(1)


@np.errstate(all="ignore")
def _newton(
    problem: Problem, guess: Hermite, tolerance: float, residual: Callable[[Linearisation], Array]
) -> tuple[Hermite, Array]:
    """Each player has its own step length, and leaves the batch when it is solved or lost."""
    y = guess.y.copy()
    base = guess.y.copy()  # the last accepted iterate
    direction = np.zeros_like(guess.y)
    length = np.ones(len(guess))
    before = np.zeros(len(guess))  # the size of the last step, if it was a whole one
    solved = np.zeros(len(guess), dtype=bool)
    active = np.arange(len(guess))
    near = None
    for count in range(MOST_STEPS):
        nodes = guess.nodes_of(active)
        paths = guess.with_states(y).take(active)
        system = Linearisation(problem.take(active), paths, near)
        step = system.solve(residual(system)[..., None])[..., 0]
        weight = problem.ending.importance(paths.t)[:, None] / system.scale
        new = step * weight
        old = (paths.y - base[nodes]) * weight
        size = paths.worst(_size(new))
        undone = -paths.total((new * old).sum(1)) > OVERSHOOT * paths.total((old * old).sum(1))
        good = np.isfinite(size) & (~undone | (size <= tolerance))
        done = good & is_last_step(size, before[active], tolerance)

        length[active] = np.where(done, 1, np.where(good, np.minimum(1, 2 * length[active]), length[active] / 3))
        before[active] = np.where(good & (length[active] == 1), size, 0)
        moved = good[system.owner]
        base[nodes[moved]] = paths.y[moved]
        direction[nodes[moved]] = step[moved]
        trial = base[nodes] + length[active][system.owner, None] * direction[nodes]
        y[nodes] = np.where(problem.positive, np.maximum(trial, (1 - MOST_FALL) * base[nodes]), trial)

        done &= paths.total((y[nodes] != trial).sum(1)) == 0
        solved[active[done]] = True
        going = ~done & (length[active] > SHORTEST_STEP) & (good | (count > 0))
        if not going.any():
            break
        active = active[going]
        near = system.controls if going.all() else None
    return guess.with_states(y), solved
