"""The tables and figures of a saved result. They are for people; loading does not read them."""

import multiprocessing
import os
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from abm import machine
from abm.results.solution import Solution
from abm.storage.files import as_csv

_MOST_CSV_ROWS = 250_000  # A longer table is written as Parquet, which is far quicker.
_MOST_FORKS = 4  # More would take memory, and wait for the slowest figure anyway.

_inherited: Solution  # what a fork draws


def write_tables(result: Solution, folder: Path) -> None:
    for read in (result.market, result.history, result.players, result.welfare, result.inequality):
        name, table = read.__name__, read()
        if len(table) > _MOST_CSV_ROWS and "player" in table:
            repeated = [column for column in ("t", "weight", "label") if column in table]
            table.to_parquet(folder / f"{name}.parquet", index=False, use_dictionary=repeated)
        else:
            (folder / f"{name}.csv").write_bytes(as_csv(table))


@contextmanager
def drawing(result: Solution, folder: Path, processes: int) -> Iterator[None]:
    """Write the figures by the end of the block. One that cannot be drawn must not cost the user the result."""
    from abm.figures import defaults

    names = defaults(result)
    with ExitStack() as stack:
        begun: dict[str, Future[bytes]] = {}
        if processes > 1 and sys.platform == "linux":  # Elsewhere the system's libraries do not survive a fork.
            result.market(), result.inequality()  # The result keeps these, so no fork works them out again.
            with suppress(OSError, RuntimeError):  # Without room for forks, this process draws.
                context = multiprocessing.get_context("fork")
                forks = ProcessPoolExecutor(min(processes, _MOST_FORKS), context, _inherit, (result, os.getpid()))
                stack.callback(forks.shutdown, wait=False, cancel_futures=True)
                begun = {name: forks.submit(_draw_inherited, name) for name in reversed(names)}  # slow ones first
        yield
        for name in names:
            try:
                image = begun[name].result() if name in begun and not begun[name].exception() else _draw(result, name)
            except Exception as error:
                warnings.warn(f"The figure {name!r} was not saved: {type(error).__name__}: {error}", stacklevel=5)
            else:
                folder.mkdir(exist_ok=True)
                (folder / f"{name}.png").write_bytes(image)


def _draw(result: Solution, name: str) -> bytes:
    from abm.figures import plot

    return plot(result, name, {}).png(dpi=200)  # type: ignore[union-attr]


def _inherit(result: Solution, parent: int) -> None:
    global _inherited
    _inherited = result
    machine.serve(parent)


def _draw_inherited(name: str) -> bytes:
    return _draw(_inherited, name)
