"""Hands batches of players to the kernels, on threads."""

import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from abm import machine
from abm.control.adaptive import Answer, respond
from abm.control.compiled import cache, kernels, layout, tasks
from abm.control.compiled.lanes import OPTIONS, inlined
from abm.control.compiled.layout import LANES
from abm.control.compiled.points import Batch
from abm.control.engine import Engine
from abm.control.newton import Attempt
from abm.control.paths import Array, Paths
from abm.control.problem import Problem
from abm.control.sampling import FIELDS

_ARITHMETIC = {key: OPTIONS[key] for key in ("error_model", "fastmath")}


class CompiledEngine(Engine):
    """Collocation for whole batches. A player that it cannot solve is handed to the shooting engine."""

    name = "compiled"

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or machine.cores()

    def respond(self, problem: Problem, guess: Paths | None, tolerance: float) -> Answer:
        answer = respond(problem, guess, tolerance, _collocate, _collocate)
        for player in np.flatnonzero(answer.error > tolerance)[:, None]:
            second = super().respond(problem.take(player), guess and guess.take(player), tolerance)
            if second.error[0] < answer.error[player[0]]:
                answer = answer.put(player, second._replace(rescued=np.ones(1, dtype=bool)))
            if second.error[0] > tolerance:
                break  # the others would fare no better, and each takes time
        return answer

    def sample(self, problem: Problem, paths: Paths, times: Array) -> Array:
        batch = _batch(problem, paths)
        blocks = _sampled(batch, problem, times, np.ones(batch.blocks.shape), len(batch.blocks))
        values = np.empty((len(FIELDS), len(paths), len(times)))
        values[:, batch.blocks] = blocks.transpose(2, 0, 3, 1)
        return values

    def sums(self, problem: Problem, paths: Paths, times: Array, weight: Array) -> Array:
        batch = _batch(problem, paths)
        weight = weight[batch.blocks]
        weight.reshape(-1)[len(paths) :] = 0
        return _sampled(batch, problem, times, weight, 1)[0].sum(2).T

    def gains(self, problem: Problem, paths: Paths) -> Array:
        gains = np.zeros(len(paths.t))
        _run(kernels.gains, _batch(problem, paths), gains)
        return gains

    def map(self, function: Callable[[Any], Any], batches: Iterable[Any]) -> Iterator[Any]:
        """Helper threads work from the last batch down. This one works up, and takes whatever they have not begun."""
        batches = list(batches)
        if self.threads == 1 or len(batches) == 1:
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


def _collocate(problem: Problem, guess: Paths, tolerance: float) -> Attempt:
    y, local, drift = np.empty(guess.y.shape), np.empty(len(guess.t)), np.empty(len(guess))
    positive = tuple(map(float, problem.positive))
    _run(kernels.collocate, _batch(problem, guess), float(tolerance), positive, y, local, drift)
    return Attempt(guess.with_states(y), local, drift)


def _sampled(batch: Batch, problem: Problem, times: Array, weight: Array, blocks: int) -> Array:
    out, times = np.zeros((blocks, len(times), len(FIELDS), LANES)), np.array(times, dtype=float)
    between = not set(problem.price.nodes.tolist()).issuperset(times.tolist())
    _run(kernels.sample, batch, times, problem.price(times), between, weight, out)
    return out


def _batch(problem: Problem, paths: Paths) -> Batch:
    """Players with meshes of similar length share a block. The last block is filled with copies."""
    counts, price = paths.counts, problem.price
    order = np.argsort(counts, kind="stable")
    progress, graces = (problem.progress, problem.graces) if problem.progress.min() < 1 else (1.0, problem.grace)
    settings = np.column_stack(np.broadcast_arrays(progress, graces, price.floor, *problem.constants))
    return Batch(
        economy=economy_function(problem.hamiltonian.source).address,
        blocks=np.append(order, order[[-1] * (-len(order) % LANES)]).reshape(-1, LANES),
        starts=_plain(paths.starts, np.intp),
        t=_plain(paths.t),
        y=_plain(paths.y),
        settings=_plain(settings),
        knots=_plain(price.nodes),
        cubics=_plain(price.spline.c.T),
        fade=float(problem.horizon - problem.end),
        grace=float(problem.grace),
        work=_aligned(layout.CONSTANTS + len(problem.constants) * LANES, np.nan),
        nodes=_aligned((counts.max() + 1) * layout.NODE, 0.0),
    )


def _plain(array: Array, kind: type = float) -> Array:
    """Contiguous and writable: Numba would compile again for any other kind of array."""
    return np.require(array, kind, ["C", "W", "A"])


def _aligned(size: int, value: float) -> Array:
    """Memory whose rows begin on cache lines."""
    memory = np.full(size + 8, value)
    return memory[-memory.ctypes.data % 64 // 8 :][:size]


def _run(kernel: Callable[..., None], *arguments: Any) -> None:
    def build(cached: bool) -> Any:
        signature = tuple(map(numba.typeof, arguments))
        return numba.njit(signature, cache=cached, nogil=True, no_cfunc_wrapper=True, **_ARITHMETIC)(kernel)

    cache.compiled(kernel.__name__, build)(*arguments)


@lru_cache(maxsize=32)
def economy_function(source: str) -> Any:
    """`tasks.run` for the economy with this derived source."""
    name = f"economy_{cache.digest(source)}"
    return cache.compiled(name, lambda cached: build_economy(source, name, cached))


def build_economy(source: str, name: str, cached: bool) -> Any:
    # Machine code from different processes is linked by name, so every function carries its economy's.
    economy = ModuleType(name)
    exec(re.sub(r"\bx\[(\d+)\]", rf"x[\1 * {LANES}]", source), vars(economy))
    for function in vars(economy).values():
        if isinstance(function, FunctionType) and function.__module__ == name:
            function.__module__, function.__qualname__ = tasks.__name__, f"{name}_{function.__name__}"
            inlined(function)
    run = FunctionType(tasks.run.__code__, vars(tasks) | {"economy": economy})
    run.__qualname__ = name
    signature = numba.void(numba.intp, numba.types.CPointer(numba.float64))
    return numba.cfunc(signature, cache=cached, **_ARITHMETIC)(run)
