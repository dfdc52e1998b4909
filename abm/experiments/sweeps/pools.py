"""Where runs are solved: in this process, in local processes, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Protocol

import loky

from abm.errors import ScenarioError
from abm.util import machine

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Pool(Protocol):
    threads: int | None = None  # Each run's share of the cores, where that is known.

    def capacity(self) -> int:
        """How many tasks may be unfinished at once."""

    def submit(self, task: Callable[[], Any]) -> Future[Any]: ...


@contextmanager
def open_pool(workers: int | None, client: Any, runs: int) -> Iterator[Pool]:
    """Leaving the block ends whatever is still running."""
    with ExitStack() as stack:
        if client is not None:
            yield _Cluster(client, stack)
        elif workers == 1:
            yield _Serial()
        else:
            yield _Processes(max(1, min(workers or machine.cores(), runs)), stack)


class _Serial(Pool):
    def capacity(self) -> int:
        return 1

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(task())
        return future


class _Processes(Pool):
    """Each process is an executor of its own, so that its death breaks only the task that it had.

    Unlike multiprocessing, loky does not run the user's script again, and can send a notebook's functions.
    """

    def __init__(self, count: int, stack: ExitStack) -> None:
        self.threads = max(1, machine.cores() // count)
        self._environment = {name: os.environ.get(name, str(self.threads)) for name in _THREAD_LIMITS}
        self._executors = [self._start() for _ in range(count)]
        self._latest: list[Future[Any] | None] = [None] * count
        stack.callback(self._close)

    def capacity(self) -> int:
        return len(self._executors)

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        idle = next(n for n, future in enumerate(self._latest) if future is None or future.done())
        try:
            future = self._executors[idle].submit(task)
        except BrokenExecutor:
            self._executors[idle].shutdown(kill_workers=True)
            self._executors[idle] = self._start()
            future = self._executors[idle].submit(task)
        self._latest[idle] = future
        return future

    def _start(self) -> loky.ProcessPoolExecutor:
        return loky.ProcessPoolExecutor(1, initializer=machine.serve, initargs=(os.getpid(),), env=self._environment)

    def _close(self) -> None:
        for executor, future in zip(self._executors, self._latest):
            executor.shutdown(kill_workers=future is not None and not future.done())


class _Cluster(Pool):
    def __init__(self, client: Any, stack: ExitStack) -> None:
        if isinstance(client, str):
            client = stack.enter_context(_connect(client))
        if not hasattr(client, "get_executor"):
            raise ScenarioError(
                f"client: must be a distributed.Client or a scheduler's address, not {type(client).__name__}"
            )
        if client.status != "running":
            raise ScenarioError(f"client: it is {client.status}. Connect a new one")
        self._client, self._executor = client, client.get_executor(pure=False)
        stack.callback(self._executor.shutdown, wait=False)

    def capacity(self) -> int:
        """Twice the workers there are now, so that none waits, and an adaptive cluster grows."""
        with suppress(OSError):
            if self._client.status == "running":
                return 2 * max(1, len(self._client.nthreads()))
        return 1

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        if self._client.status == "running":
            return self._executor.submit(task)
        future: Future[Any] = Future()
        future.set_exception(ConnectionError("the connection to the Dask scheduler is closed"))
        return future


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError('a sweep on a cluster needs Dask: pip install "mfg-growth[dask]"') from None
    if not address.strip():
        raise ScenarioError("client: the address is empty. Give one such as tcp://HOST:8786")
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ScenarioError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
