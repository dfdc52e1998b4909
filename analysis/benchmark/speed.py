"""Speed and memory for crowds of lognormal players."""

import resource
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import abm
from abm.control.problem import pose
from analysis.benchmark.measure import Report, in_new_process, lognormal, timed
from tests.truth import error

_QUICK = 10  # a ratio from which a solve is repeated, and its median is taken
_LONGEST = 10  # times the baseline: the time limit of any solve
_SURVEY = "survey in `borrowing-limit`"


class _Case(NamedTuple):
    """`least` is what the baseline's time on `bequest`, divided by ours, should be."""

    label: str
    preset: str
    least: float
    overrides: dict[str, Any]


def _cases(size: int, survey: Path | None) -> list[_Case]:
    players = lognormal(size)
    alike = {"population": players}
    rough = {"tolerance": 1e-4}
    skilled = players.assign(skill=np.random.default_rng(1).lognormal(0, 0.4, size))
    lenders = players.assign(a=0.2 * (players.a - players.a.mean()))
    smooth = {"bequest": 150, "turnpike": 15, "free-disposal": 15, "spillover": 1, "forever": 1}
    cases = [_Case(f"`{name}`", name, least, alike) for name, least in smooth.items()]
    cases += [
        _Case("`bequest`, with a bound that never binds", "bequest", 20, alike | {"bounds.a": [-50, np.inf]}),
        _Case("`borrowing-limit`", "borrowing-limit", 2, alike),
        _Case("`borrowing-limit` at 1e-4", "borrowing-limit", 6, alike | rough),
        _Case("`labour` at 1e-4", "labour", 1 / 3, {"population": skilled} | rough),
        _Case("`bonds` at 1e-4", "bonds", 1 / 3, {"population": lenders} | rough),
    ]
    if survey:
        households = abm.load_scenario(survey).population.frame()
        households = households.assign(a=households.a.clip(lower=-0.4), k=households.k.clip(lower=0))
        cases.append(_Case(_SURVEY, "borrowing-limit", 0.7, {"population": households}))
    return cases


def crowds(size: int, repeats: int, survey: Path | None) -> Report:
    """For any economy but `bequest`, the baseline's time is only a unit of time."""
    from analysis.benchmark import casadi_peer

    players = lognormal(size)
    times = np.linspace(0, 1, 201)
    truth = abm.solve("bequest", population=players, tolerance=1e-9).price(times)
    price, theirs = casadi_peer.solve(players.a.to_numpy(), players.k.to_numpy())
    their_error = error(price(times), truth)
    heading = f"{size:,} players"
    rows = [{heading: "CasADi on `bequest`", "s": f"{theirs:.1f}", "true price error": f"{their_error:.0e}"}]
    targets = {}
    for case in _cases(size, survey):
        scenario = abm.load_scenario(case.preset, **case.overrides, time_limit=_LONGEST * theirs)
        if not pose(scenario).smooth and case.least < _QUICK:
            abm.solve(case.preset, tolerance=1e-2)  # compiles the economy
            result, ours = timed(abm.solve, scenario)
        else:
            abm.solve(scenario)
            result, ours = timed(abm.solve, scenario, repeats=repeats)
        row = {heading: case.label, "s": f"{ours:.2f}", "ratio": f"{theirs / ours:.2f}", "wanted": f"{case.least:.2g}"}
        row |= {"stated": f"{result.accuracy['price_error']:.0e}", "status": result.status}
        targets[f"{case.label}: a ratio of at least {case.least:.2g}"] = (
            result.status.ok and theirs / ours >= case.least
        )
        if case.label == "`bequest`":
            our_error = error(result.price(times), truth)
            row["true price error"] = f"{our_error:.0e}"
            targets["bequest: at least as accurate as CasADi"] = our_error <= their_error
        rows.append(row)
    return rows, targets


def bounded(largest: int) -> Report:
    """Each is the first solve of a new process."""
    runs = {size: in_new_process(_solve_bounded, size) for size in (largest // 100, largest // 10, largest)}
    heading = "players of `borrowing-limit` at 1e-4"
    rows = [{heading: f"{size:,}", "s": f"{s:.1f}", "peak GB": f"{peak:.2f}"} for size, (s, peak) in runs.items()]
    time_growth, memory_growth = np.divide(runs[largest], runs[largest // 100])
    return rows, {"time and memory grow no faster than the players": max(time_growth, memory_growth) <= 100}


def _solve_bounded(size: int) -> tuple[float, float]:
    abm.solve("borrowing-limit", tolerance=1e-2)
    result, seconds = timed(abm.solve, "borrowing-limit", population=lognormal(size), tolerance=1e-4)
    if not result.status.ok:
        raise RuntimeError(f"{size:,} players were not solved: {result.status}")
    return seconds, _peak()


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
