"""Hands batches of players to the kernels, on threads."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from abm.control.answer import Answer
from abm.control.batched import kernels, layout, tasks
from abm.control.batched.layout import LANES
from abm.control.batched.linking import economy_function, entry_point, plain
from abm.control.batched.points import Batch
from abm.control.engine import Engine
from abm.control.pontryagin.adaptive import respond
from abm.control.pontryagin.newton import Attempt, collocate
from abm.control.pontryagin.sampling import FIELDS
from abm.control.problem import Problem
from abm.control.trajectories import Array, Hermite
from abm.util import machine


class CompiledEngine(Engine):
    """Collocation for whole batches, in vector instructions if the problem suits those, and else in NumPy."""

    name = "compiled"

    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads

    @cached_property
    def threads(self) -> int:
        return self._threads or machine.cores()

    def respond(self, problem: Problem, guess: Hermite | None, tolerance: float) -> Answer:
        method = _collocate if problem.suits_accelerator else collocate
        answer = respond(problem, guess, tolerance, method, method)
        return answer._replace(paths=answer.paths.packed())

    def sample(self, problem: Problem, paths: Hermite, times: Array, rows: Any = slice(None)) -> Array:
        if not problem.suits_accelerator:
            return super().sample(problem, paths, times, rows)
        batch = _batch(problem, paths)
        blocks = _sampled(batch, problem, times, np.ones(batch.blocks.shape), len(batch.blocks))[:, :, rows]
        values = np.empty((blocks.shape[2], len(paths), len(times)))
        values[:, batch.blocks] = blocks.transpose(2, 0, 3, 1)
        return values

    def sums(self, problem: Problem, paths: Hermite, times: Array, weight: Array) -> Array:
        if not problem.suits_accelerator:
            return super().sums(problem, paths, times, weight)
        batch = _batch(problem, paths)
        weight = weight[batch.blocks]
        weight.reshape(-1)[len(paths) :] = 0
        return _sampled(batch, problem, times, weight, 1)[0].sum(2).T

    def gains(self, problem: Problem, paths: Hermite) -> Array:
        if not problem.suits_accelerator:
            return super().gains(problem, paths)
        gains = np.zeros(len(paths.t))
        _launch(kernels.gains, problem, _batch(problem, paths), gains)
        return gains

    def map(self, function: Callable[[Any], Any], batches: Iterable[Any]) -> Iterator[Any]:
        """Helper threads work from the last batch down. This one works up, and takes whatever they have not begun."""
        batches = list(batches)
        if len(batches) <= 1 or self.threads == 1:
            yield from map(function, batches)
            return
        shared = [_helpers(self.threads - 1).submit(function, batch) for batch in reversed(batches)]
        try:
            for batch, task in zip(batches, reversed(shared)):
                yield function(batch) if task.cancel() else task.result()
        finally:
            for task in shared:
                task.cancel()


@lru_cache(maxsize=1)
def _helpers(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, "mfg-growth")


def _collocate(problem: Problem, guess: Hermite, tolerance: float) -> Attempt:
    y, local, drift = np.empty(guess.y.shape), np.empty(len(guess.t)), np.empty(len(guess))
    positive = tuple(map(float, problem.positive))
    _launch(kernels.collocate, problem, _batch(problem, guess), float(tolerance), positive, y, local, drift)
    return Attempt(guess.with_states(y), local, drift)


def _sampled(batch: Batch, problem: Problem, times: Array, weight: Array, blocks: int) -> Array:
    out, times = np.zeros((blocks, len(times), len(FIELDS), LANES)), np.array(times, dtype=float)
    nodes, rated = problem.nodes, np.zeros(len(problem.nodes))
    after = np.searchsorted(nodes[:-1], times)
    after = after[nodes[after] != times]
    rated[after - 1] = rated[after] = 1  # the interval that holds a time, and the one that begins at its end
    _launch(kernels.sample, problem, batch, times, plain(problem.price(times)), rated, weight, out)
    return out


def _launch(kernel: Callable[..., None], problem: Problem, batch: Batch, *arguments: Any) -> None:
    """Give the batch its economy, and run. The kernel is compiled first, as a fork may meanwhile do the economy."""
    run = entry_point(kernel, batch, *arguments)
    economy = economy_function(tasks.run, problem.hamiltonian.source(*tasks.FUNCTIONS), LANES)
    run(batch._replace(economy=economy.address), *arguments)


def _batch(problem: Problem, paths: Hermite) -> Batch:
    """Players with meshes of similar length share a block. The last block is filled with copies."""
    counts, announced, extension = paths.counts, problem.announced, problem.ending.extension
    order = np.argsort(counts, kind="stable")
    stage = (problem.progress, problem.extensions) if problem.progress.min() < 1 else (1.0, extension)
    columns = *stage, announced.floor, *problem.constants
    settings = np.empty((len(problem) if any(getattr(x, "ndim", 0) for x in columns) else 1, len(columns)))
    for n, column in enumerate(columns):
        settings[:, n] = column
    return Batch(
        economy=0,
        blocks=order.take(np.arange(len(order) + -len(order) % LANES), mode="clip").reshape(-1, LANES),
        starts=plain(paths.starts, np.intp),
        t=plain(paths.t),
        y=plain(paths.y),
        settings=settings,
        knots=plain(announced.nodes),
        importance=plain(problem.ending.importance(announced.nodes)),
        cubics=plain(announced.spline.c.transpose(1, 2, 0)),
        work=_aligned(layout.CONSTANTS + (len(problem.constants) + announced.values.shape[1]) * LANES, np.nan),
        nodes=_aligned((counts.max() + 1) * layout.NODE, 0.0),
    )


def _aligned(size: int, value: float) -> Array:
    """Memory whose rows begin on cache lines."""
    memory = np.full(size + 8, value)
    return memory[-memory.ctypes.data % 64 // 8 :][:size]
