"""The compiled engine's speed and memory on `bequest`."""

import os
import resource
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import mesa
import numpy as np

import abm
from abm.control.compiled import engine
from analysis.benchmark.measure import Report, grid, in_new_process, lognormal, timed
from tests.truth import error

_REPEATS = 15
_PARTS = "kernels", "Mesa", "elsewhere"


def peer() -> Report:
    from analysis.benchmark import casadi_peer

    rows, ratios, as_accurate, times = [], [], True, np.linspace(0, 1, 201)
    for name, players in {"100 × 100 grid": grid(100), "lognormal": lognormal(10_000)}.items():
        truth = abm.solve("bequest", population=players, tolerance=1e-9).price(times)
        price, theirs = casadi_peer.solve(players.a.to_numpy(), players.k.to_numpy())
        result, ours = timed(abm.solve, "bequest", population=players, repeats=_REPEATS)
        our_error, their_error = error(result.price(times), truth), error(price(times), truth)
        ratios.append(theirs / ours)
        as_accurate &= our_error <= their_error
        rows.append(
            {
                "10,000 players": name,
                "CasADi: s": f"{theirs:.1f}",
                "CasADi: price error": f"{their_error:.0e}",
                "abm.solve: s": f"{ours:.3f}",
                "abm.solve: price error": f"{our_error:.0e}",
                "ratio": f"{ratios[-1]:.0f}",
            }
        )
    return rows, {"at least 50 times as fast": min(ratios) >= 50, "at least as accurate": as_accurate}


def settings() -> Report:
    """The engines and thread counts. Shares are of one thread's time."""
    rows = []
    abm.solve("bequest", engine="compiled")
    for name, size, threads in [("shooting", 100, 1), *(("compiled", n, t) for n in (10**4, 10**5) for t in (1, 2))]:
        options = {"population": lognormal(size), "engine": name, "threads": threads}
        _, seconds = timed(abm.solve, "bequest", **options, repeats=_REPEATS if size == 10**4 else 3)
        spent = _spent(options) if (name, threads) == ("compiled", 1) else {}
        row = {"engine": name, "players": f"{size:,}", "threads": threads, "s": f"{seconds:.2f}"}
        row["µs a player"] = f"{seconds / size * 1e6:,.0f}"
        rows.append(row | {part: f"{spent[part] / sum(spent.values()):.0%}" if spent else "" for part in _PARTS})
    return rows, {}


def _spent(options: dict[str, Any]) -> dict[str, float]:
    """Seconds of one solve, by part. Mesa's is creating the agents and collecting data, less any kernels in that."""
    spent: Counter[str] = Counter()
    running = ["nobody"]

    def clocked(part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            running.append(part)
            began = time.perf_counter()
            value = function(*arguments, **keywords)
            seconds = time.perf_counter() - began
            spent.update({running.pop(): seconds})
            spent.subtract({running[-1]: seconds})
            return value

        return call

    with (
        patch.object(engine, "_run", clocked("kernels", engine._run)),
        patch.object(abm.GrowthModel, "_populate", clocked("Mesa", abm.GrowthModel._populate)),
        patch.object(mesa.DataCollector, "collect", clocked("Mesa", mesa.DataCollector.collect)),
    ):
        for _ in range(3):
            clocked("elsewhere", abm.solve)("bequest", **options)
    return {part: spent[part] / 3 for part in _PARTS}


def start() -> Report:
    """The first solve of a new process, after its imports."""
    rows = []
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, MFG_GROWTH_CACHE=folder):
        for state, supply in {"empty": "0.1*k", "has other formulas": "0.11*k", "has these formulas": "0.1*k"}.items():
            rows.append({"10,000 players; the cache": state, "s": f"{in_new_process(_first_solve, supply):.1f}"})
    return rows, {}


def _first_solve(supply: str) -> float:
    return timed(abm.solve, "bequest", population=lognormal(10_000), capital_output=supply)[1]


def vectors() -> Report:
    """The kernels' time with LLVM's loop vectoriser on and off. They gain only if the code that runs is vector code."""
    seconds = {}
    for state, flag in {"on": "1", "off": "0"}.items():
        with (
            tempfile.TemporaryDirectory() as folder,
            patch.dict(os.environ, MFG_GROWTH_CACHE=folder, NUMBA_LOOP_VECTORIZE=flag),
        ):
            seconds[state] = in_new_process(_kernel_seconds)
    rows = [{"vectoriser": state, "s in the kernels": f"{value:.2f}"} for state, value in seconds.items()]
    gain = seconds["off"] / seconds["on"]
    return rows, {f"vector instructions make the kernels {gain:.1f} times as fast": gain > 1.5}


def _kernel_seconds() -> float:
    options = {"population": lognormal(10_000), "threads": 1}
    abm.solve("bequest", **options)
    return _spent(options)["kernels"]


def scale() -> Report:
    in_new_process(_first_solve, "0.1*k")  # fills the cache
    runs = {size: in_new_process(_large_solve, size) for size in (10**5, 10**6)}
    rows = [
        {"lognormal players": f"{size:,}", "updates": updates, "s": f"{seconds:.1f}", "peak GB": f"{peak:.2f}"}
        for size, (updates, seconds, peak) in runs.items()
    ]
    growth = runs[10**6][1] / runs[10**5][1]
    return rows, {f"time grows {growth:.1f}-fold, at most 13": growth <= 13, "within 4 GB": runs[10**6][2] <= 4}


def _large_solve(size: int) -> tuple[int, float, float]:
    abm.solve("bequest", engine="compiled")
    result, seconds = timed(abm.solve, "bequest", population=lognormal(size))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return result.iterations, seconds, peak / 1e9
