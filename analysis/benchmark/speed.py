"""The compiled engine's speed and memory on `bequest`."""

import os
import re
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
from abm.control.compiled import cache, engine
from analysis.benchmark.measure import Report, grid, in_new_process, lognormal, timed
from tests.truth import error

_REPEATS = 9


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
        shares = _shares(options) if (name, threads) == ("compiled", 1) else {}
        row = {"engine": name, "players": f"{size:,}", "threads": threads, "s": f"{seconds:.2f}"}
        row["µs a player"] = f"{seconds / size * 1e6:,.0f}"
        rows.append(row | {part: f"{shares[part]:.0%}" if shares else "" for part in ("kernels", "Mesa", "elsewhere")})
    return rows, {}


def _shares(options: dict[str, Any]) -> dict[str, float]:
    """Mesa's share is creating the agents and collecting data. A timer stops while one inside it runs."""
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
    return {part: seconds / -spent["nobody"] for part, seconds in spent.items()}


def start() -> Report:
    """The first solve of a new process, after its imports, and the machine code that a cold one compiles."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for state, supply in {"empty": "0.1*k", "has other formulas": "0.11*k", "has these formulas": "0.1*k"}.items():
            seconds, packed = in_new_process(_first_solve, folder, supply, state == "empty")
            rows.append({"10,000 players; the cache": state, "s": f"{seconds:.1f}"})
            if state == "empty":
                targets = {f"{name} vectorises: {share:.0%} of its arithmetic": share > 0.9 for name, share in packed}
    return rows, targets


def _first_solve(folder: str, supply: str, inspect: bool) -> tuple[float, list[tuple[str, float]]]:
    os.environ["MFG_GROWTH_CACHE"] = folder
    _, seconds = timed(abm.solve, "bequest", population=lognormal(10_000), capital_output=supply)
    if not inspect:
        return seconds, []
    (economy,) = (code for name, code in cache._READY.items() if name.startswith("economy"))
    (kernel,) = cache._READY["collocate"].inspect_asm().values()
    return seconds, [
        ("the economy's code", _packed_share(economy._library.get_asm_str())),
        ("the Riccati step", _packed_share(re.search(r"^\w*_eliminate\w*:.*?\bretq?\b", kernel, re.M | re.S)[0])),
    ]


def _packed_share(assembly: str) -> float:
    """Of the floating-point arithmetic instructions, those that work on vectors, on x86 or ARM."""
    lines = re.findall(
        r"^\s+v?f?n?(?:add|sub|mul|div|sqrt|madd|msub|mla|mls)\d*(?:[ps]d\s.*|\s+[vd]\d.*)", assembly, re.M
    )
    return sum(bool(re.search(r"pd\s|\.2d", line)) for line in lines) / len(lines)


def scale() -> Report:
    abm.solve("bequest", engine="compiled")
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
