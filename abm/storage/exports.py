"""The tables and figures of a saved result. They are for people; loading does not read them."""

import multiprocessing
import os
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path

import pandas as pd

from abm.results.tabulated import Tabulated
from abm.storage.files import as_csv
from abm.util import machine

_MOST_CSV_ROWS = 250_000  # A longer table is written as Parquet, which is far quicker.
_MOST_FORKS = 4  # More would take memory, and wait for the slowest figure anyway.

_inherited: Tabulated  # what a fork draws


def prepare(result: Tabulated) -> None:
    """Work out the tables that the figures read too, which the result keeps, while Matplotlib is imported."""
    with ThreadPoolExecutor(1) as importer:
        importer.submit(import_module, "abm.figures")
        result.market(), result.inequality()


def write_tables(result: Tabulated, folder: Path) -> list[Path]:
    """Returns the files."""
    reads = result.market, result.history, result.players, result.welfare, result.inequality
    return [_write_table(read(), folder / read.__name__) for read in reads]


def _write_table(table: pd.DataFrame, stem: Path) -> Path:
    if len(table) > _MOST_CSV_ROWS and "player" in table:
        repeated = [column for column in ("t", "weight", "label") if column in table]
        table.to_parquet(path := stem.with_suffix(".parquet"), index=False, use_dictionary=repeated)
    else:
        (path := stem.with_suffix(".csv")).write_bytes(as_csv(table))
    return path


@contextmanager
def drawing(result: Tabulated, folder: Path, processes: int) -> Iterator[None]:
    """Write the figures by the end of the block. One that cannot be drawn must not cost the user the result."""
    from abm.figures import defaults

    names = defaults(result)
    with ExitStack() as stack:
        begun: dict[str, Future[bytes]] = {}
        if processes > 1 and sys.platform == "linux":  # Elsewhere the system's libraries do not survive a fork.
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


def _draw(result: Tabulated, name: str) -> bytes:
    from abm.figures import plot

    return plot(result, name, {}).png(dpi=200)  # type: ignore[union-attr]


def _inherit(result: Tabulated, parent: int) -> None:
    global _inherited
    _inherited = result
    machine.serve(parent)


def _draw_inherited(name: str) -> bytes:
    return _draw(_inherited, name)
