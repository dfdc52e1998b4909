"""Speed and memory for crowds of lognormal players."""

import resource
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import abm
from analysis.benchmark.measure import Report, in_new_process, lognormal, timed
from tests.truth import error

# The least that the baseline's time on `bequest` may be, divided by ours on each economy.
_RATIOS = {"bequest": 150, "turnpike": 15, "free-disposal": 15, "borrowing-limit": 1, "spillover": 1, "forever": 1}


def crowds(size: int, repeats: int) -> Report:
    from analysis.benchmark import casadi_peer

    players, times = lognormal(size), np.linspace(0, 1, 201)
    truth = abm.solve("bequest", population=players, tolerance=1e-9).price(times)
    price, theirs = casadi_peer.solve(players.a.to_numpy(), players.k.to_numpy())
    their_error = error(price(times), truth)
    heading = f"{size:,} players"
    rows = [{heading: "CasADi on `bequest`", "repeated: s": f"{theirs:.1f}", "true price error": f"{their_error:.0e}"}]
    targets = {}
    for name, least in _RATIOS.items():
        result, first = timed(abm.solve, name, population=players)
        result, ours = timed(abm.solve, name, population=players, repeats=repeats if first < theirs / 2 else 1)
        row = {heading: f"`{name}`", "repeated: s": f"{ours:.3f}", "ratio": f"{theirs / ours:.1f}"}
        row |= {"stated": f"{result.accuracy['price_error']:.0e}", "status": result.status}
        targets[f"{name}: solved, with a ratio of at least {least}"] = result.status.ok and theirs / ours >= least
        if name == "bequest":
            our_error = error(result.price(times), truth)
            row["true price error"] = f"{our_error:.0e}"
            targets["bequest: at least as accurate as CasADi"] = our_error <= their_error
        rows.append(row)
    return rows, targets


class _Run(NamedTuple):
    solving: float
    peak: float
    saving: float
    peak_with_saving: float
    megabytes: float


def scale(largest: int) -> Report:
    in_new_process(_warm_up)  # so that no peak is the compiler's
    runs = {size: in_new_process(_solve_and_save, size) for size in (largest // 10, largest)}
    rows = [
        {
            "players of `bequest`": f"{size:,}",
            "solving: s": f"{run.solving:.2f}",
            "peak GB": f"{run.peak:.2f}",
            "saving: s": f"{run.saving:.2f}",
            "peak GB with saving": f"{run.peak_with_saving:.2f}",
            "saved MB": f"{run.megabytes:.0f}",
        }
        for size, run in runs.items()
    ]
    small, large = runs.values()
    growth = large.solving / small.solving
    return rows, {
        f"time grows {growth:.1f}-fold, at most 13": growth <= 13,
        "solved within 1.5 GB": large.peak <= 1.5,
        "saving takes no longer than solving": large.saving <= large.solving,
    }


def _warm_up() -> None:
    with tempfile.TemporaryDirectory() as folder:
        abm.solve("bequest", population=lognormal(10_000)).save(folder)


def _solve_and_save(size: int) -> _Run:
    _warm_up()
    result, solving = timed(abm.solve, "bequest", population=lognormal(size))
    if not result.status.ok:
        raise RuntimeError(f"{size:,} players were not solved: {result.status}")
    peak = _peak()
    with tempfile.TemporaryDirectory() as folder:
        _, saving = timed(result.save, folder)
        stored = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
    return _Run(solving, peak, saving, _peak(), stored / 1e6)


def _peak() -> float:
    """The most memory that this process has held, in GB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
