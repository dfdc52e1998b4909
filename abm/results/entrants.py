"""Entrants: players without weight who start from any state at any time, and answer a result's price."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from abm import errors
from abm.control.adaptive import respond
from abm.control.newton import collocate
from abm.control.paths import Array, Paths
from abm.control.plans import BATCH, Plans
from abm.control.problem import Problem
from abm.control.responses import choose_engine
from abm.errors import ScenarioError

if TYPE_CHECKING:
    from abm.results.solution import Solution

_WORTH_COMPILING = 100_000  # entrants times the nodes of their mesh
_LONGEST_EXTENSION = 2.0**-30  # as a share of the horizon; a run that ended early may have a long one


def as_points(result: "Solution", a: Any, k: Any, t: Any) -> tuple[Array, tuple[int, ...]]:
    """Rows (a, k, t), and the shape to which the arguments broadcast."""
    columns = [_holdings(a, "a"), _holdings(k, "k"), result.checked_times(t, "t")]
    try:
        shape = np.broadcast_shapes(*(column.shape for column in columns))
    except ValueError:
        shapes = ", ".join(str(column.shape) for column in columns)
        raise ScenarioError(f"a, k and t: their shapes {shapes} do not broadcast") from None
    return np.column_stack([np.broadcast_to(column, shape).ravel() for column in columns]), shape


def _holdings(values: Any, name: str) -> Array:
    try:
        array = np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ScenarioError(f"{name}: must be a number or an array of numbers") from None
    if not (finite := np.isfinite(array)).all():
        raise ScenarioError(f"{name}: must be finite, not {array[~finite][0]:g}")
    return array


def enter(result: "Solution", points: Array, player: int = 0) -> Problem:
    """The problems that start at `points`, with one player's parameters."""
    problem = result.plans.problem.take(np.full(len(points), player))
    ending = replace(problem.ending, extension=min(problem.ending.extension, _LONGEST_EXTENSION * problem.ending.span))
    return replace(problem, endowment=points[:, :2], start=points[:, 2], ending=ending)


def in_domain(entrants: Problem) -> Array:
    """Whether the formulas that apply to each entrant are defined where it starts."""
    (a, k), given, h = entrants.endowment.T, entrants.given(entrants.start), entrants.hamiltonian
    running = h.interior(a, k, *given)[0] + h.evaluate("technology", k, *given)[:3].sum(0)
    bequest = entrants.terminal("terminal_value", entrants.endowment)[0]
    return np.isfinite(np.where(given.t < entrants.horizon, running, bequest))


def read_paths(
    result: "Solution", entrants: Problem, tolerance: float, read: Callable[[Problem, Paths], Array], width: int
) -> Array:
    """Solve the entrants who start before T, and `read` a row off each one's path. Other rows are NaN."""
    rows = np.full((len(entrants), width), np.nan)
    hopeful = in_domain(entrants) & entrants.ending.defined(entrants.start) & (entrants.start < entrants.horizon)
    chosen, solver = np.flatnonzero(hopeful), result.scenario.solver
    many = len(chosen) * len(entrants.mesh()) > _WORTH_COMPILING
    compiled = result.engine == "compiled" or (many and solver.engine != "shooting")
    engine = choose_engine("compiled" if compiled else "shooting", len(chosen), solver.threads)

    def fill(first: int) -> None:
        batch = chosen[first : first + BATCH]
        problem = entrants.take(batch)
        guess = _borrowed_guess(result.plans, problem) if problem.ending.unbounded else None
        if compiled:
            answer = engine.respond(problem, guess, tolerance)
        else:
            answer = respond(problem, guess, tolerance, collocate, collocate)
        if (solved := np.flatnonzero(answer.error <= tolerance)).size:
            rows[batch[solved]] = read(problem.take(solved), answer.paths.take(solved))

    list(engine.map(fill, range(0, len(chosen), BATCH)))
    return rows


def _borrowed_guess(plans: Plans, entrants: Problem) -> Paths | None:
    """The first player's path, moved to each entrant's start. A cold guess misses how paths blow up at T."""
    if not plans.solved:
        return None
    known, guess = plans.take([0]).groups[0].answer.paths, entrants.cold_guess()
    y = np.column_stack([np.interp(guess.t, known.t, column) for column in known.y.T])
    y[:, :2] += (entrants.endowment - y[guess.first, :2])[guess.owner]
    y[guess.first, :2] = entrants.endowment
    return guess.with_states(y)


def explain_gaps(name: str, entrants: Problem, missing: Array) -> None:
    """Say why some entrants have no answer, and which answers lie past the time of stated accuracy."""
    unbounded, outside = ~entrants.ending.defined(entrants.start), ~in_domain(entrants)
    causes = {
        "the formulas are undefined there": outside,
        "the solution is unbounded at the horizon": unbounded & ~outside,
        "no optimal path from there was found": ~unbounded & ~outside,
    }
    for cause, where in causes.items():
        warn(f"{name} is NaN", entrants, missing & where, cause)
    late = ~missing & (entrants.ending.end < entrants.start) & (entrants.start < entrants.horizon)
    cause = f"the solution is unbounded at the horizon, and its errors are stated up to t = {entrants.ending.end:g}"
    warn(f"{name} may be inaccurate", entrants, late, cause)


def warn(what: str, entrants: Problem, where: Array, cause: str) -> None:
    if where.any():
        (a, k), t = entrants.endowment[where][0], entrants.start[where][0]
        share = f"{where.sum():,} of {len(where):,} points, such as " if len(where) > 1 else ""
        errors.warn(f"{what} at {share}a = {a:g}, k = {k:g}, t = {t:.10g}: {cause}.")
