"""Entrants: players without weight who start from any state at any time, and answer a result's price."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from abm import errors
from abm.control.answer import Answer
from abm.control.ending import SLIGHT
from abm.control.long_run import LongRun
from abm.control.plans import BATCH, Plans
from abm.control.pontryagin.adaptive import respond
from abm.control.pontryagin.newton import collocate
from abm.control.problem import Given, Problem
from abm.control.radau import Radau
from abm.control.responses import choose_engine
from abm.control.tail import look_ahead
from abm.control.trajectories import Array, Hermite
from abm.economy.formulas import controls_in
from abm.economy.hamiltonian import select
from abm.results.solution import Solution

_WORTH_COMPILING = 100_000  # entrants times the nodes of their mesh
_MOST_TRANSCRIBED = 10_000  # of the same at a time, which bounds the memory
_ENOUGH = 4  # times the tolerance that is aimed at
_WINDOW_NODES = 129
_NODES_PER_GROWTH = 10  # more for each factor e by which an announced path grows or shrinks


def enter(result: Solution, points: Array, player: int = 0) -> Problem:
    """The problems that start at rows (*holdings, t), with one player's parameters."""
    problem = result.plans.problem
    # A run that ended early may have a long extension.
    ending = replace(problem.ending, extension=min(problem.ending.extension, SLIGHT * problem.ending.span))
    own = replace(problem, constants=select(problem.constants, player), ending=ending)
    return replace(own, endowment=points[:, :-1], start=points[:, -1], progress=np.ones(len(points)))


def in_windows(entrants: Problem, long_run: LongRun | None, player: int) -> Iterator[tuple[Array, Problem]]:
    """With an infinite horizon, those who start too near the cut get a later one, on the trends of the paths.

    Gives which entrants share each stretch, and their problems. At t = inf they face the limits of the paths.
    """
    ending = entrants.ending
    start = entrants.start
    if long_run is None or not long_run.is_settled:
        yield np.arange(len(start)), replace(entrants, ending=ending.unsettled())
        return
    ahead = look_ahead(long_run, player)
    is_late = start > ending.end
    early = entrants.take(~is_late)
    if early.start.max(initial=-np.inf) + ahead > ending.horizon:
        solved = entrants.nodes[entrants.nodes < ending.end - 1e-6 * ending.span]
        later = _window(long_run, ending.end, ahead)
        values = np.vstack([entrants.announced(solved), long_run.announced(later).T])
        early = _facing(early, np.append(solved, later), values)
    yield np.flatnonzero(~is_late), early

    width = ending.span / 4
    window = np.floor((start - ending.start) / width)
    for number in np.unique(window[is_late]):
        own = np.flatnonzero(is_late & (window == number))
        first = start[own].min()
        nodes = _window(long_run, first if np.isfinite(first) else ending.end, max(ending.span, width + ahead))
        values = long_run.announced(np.maximum(nodes, first)).T
        if np.isfinite(values).all() and (np.isfinite(first) or not entrants.hamiltonian.has_time):
            late = _facing(entrants.take(own), nodes, values)
            yield own, late if np.isfinite(first) else replace(late, start=np.full(len(own), nodes[0]))
        else:
            yield own, replace(entrants.take(own), ending=ending.unsettled())


def _window(long_run: LongRun, first: float, length: float) -> Array:
    pace = long_run.trends.paths.pace.max()
    return first + np.linspace(0, length, _WINDOW_NODES + int(_NODES_PER_GROWTH * pace * length))


def _facing(entrants: Problem, nodes: Array, values: Array) -> Problem:
    """Their problems with these announced paths, from the first node to the last."""
    announced = replace(entrants.announced, nodes=nodes).with_values(values)
    ending = replace(entrants.ending, start=nodes[0], horizon=nodes[-1])
    return replace(entrants, announced=announced, ending=ending, landmarks=None)


def at_horizon(entrants: Problem) -> Array:
    return (entrants.start == entrants.horizon) & (not entrants.ending.endless)


def in_bounds(entrants: Problem) -> Array:
    """Whether each entrant's holdings are within their bounds, and obey the constraints that have no control."""
    low, high = entrants.limits.T
    is_inside = ((low <= entrants.endowment) & (entrants.endowment <= high)).all(1)
    h = entrants.hamiltonian
    on_holdings = [not controls_in(constraint) for constraint in h.formulas.constraints]
    if any(on_holdings):
        any_controls = np.ones((len(entrants.variables.controls), len(entrants)))
        slack = h.evaluate("constraints", *entrants.endowment.T, *any_controls, *_given_at_start(entrants))
        is_inside &= ~(slack[on_holdings] < 0).any(0)
    return is_inside


def in_domain(entrants: Problem) -> Array:
    """Whether the formulas that apply to each entrant are defined where it starts."""
    h = entrants.hamiltonian
    given = _given_at_start(entrants)
    controls = h.interior(*entrants.endowment.T, *given)
    running = controls[0] + h.evaluate("motion", *entrants.endowment.T, *controls, *given).sum(0)
    bequest = entrants.terminal("terminal_value", entrants.endowment)[0]
    return np.isfinite(np.where(at_horizon(entrants), bequest, running))


def _given_at_start(entrants: Problem) -> Given:
    return entrants.given(np.minimum(entrants.start, entrants.horizon))


def read_paths(
    result: Solution,
    entrants: Problem,
    tolerance: float,
    shape: tuple[int, ...],
    read: Callable[[Problem, Hermite], Array],
    read_radau: Callable[[Problem, Radau], Array] | None = None,
) -> Array:
    """Solve the entrants who start before T, and read an array of this shape off each one's plan. The rest are NaN.

    As with players, whoever has no smooth path goes to the interior-point method, if such a plan can be read.
    """
    rows = np.full((len(entrants), *shape), np.nan)
    start = entrants.start
    is_left = in_bounds(entrants) & in_domain(entrants) & entrants.ending.defined(start) & (start < entrants.horizon)
    chosen = np.flatnonzero(is_left & entrants.smooth)
    solver = result.scenario.solver
    many = len(chosen) * len(entrants.mesh()) > _WORTH_COMPILING
    compiled = entrants.suits_accelerator and (result.engine == "compiled" or (many and solver.engine != "shooting"))
    engine = choose_engine("compiled" if compiled else "shooting", len(chosen), solver.threads)

    def keep(batch: Array, answer: Answer, read: Callable[[Problem, Any], Array]) -> None:
        solved = np.flatnonzero(answer.error <= _ENOUGH * tolerance)
        if solved.size:
            rows[batch[solved]] = read(entrants.take(batch[solved]), answer.paths.take(solved))
            is_left[batch[solved]] = False

    def fill(first: int) -> None:
        batch = chosen[first : first + BATCH]
        problem = entrants.take(batch)
        guess = _borrowed_guess(result.plans, problem) if problem.ending.unbounded else None
        if compiled:
            keep(batch, engine.respond(problem, guess, tolerance), read)
        else:
            keep(batch, respond(problem, guess, tolerance, collocate, collocate), read)

    list(engine.map(fill, range(0, len(chosen), BATCH)))
    left = np.flatnonzero(is_left)
    if read_radau and left.size:
        from abm.control.interior_point.method import best_responses

        for batch in np.array_split(left, min(len(left), 1 + len(left) * len(entrants.nodes) // _MOST_TRANSCRIBED)):
            keep(batch, best_responses(entrants.take(batch), None, tolerance), read_radau)
    return rows


def _borrowed_guess(plans: Plans, entrants: Problem) -> Hermite | None:
    """A player's smooth path, moved to each entrant's start. A cold guess misses how paths blow up at T."""
    if not (plans.solved and plans.has(Hermite)):
        return None
    n = len(entrants.variables.holdings)
    known = plans.take([plans.are(Hermite).argmax()]).groups[0].answer.paths
    guess = entrants.cold_guess()
    y = np.column_stack([np.interp(guess.t, known.t, column) for column in known.y.T])
    y[:, :n] += (entrants.endowment - y[guess.first, :n])[guess.owner]
    y[guess.first, :n] = entrants.endowment
    return guess.with_states(y)


def explain_gaps(name: str, entrants: Problem, missing: Array) -> None:
    """Say why some entrants have no answer, and which answers lie past the time of stated accuracy."""
    ending = entrants.ending
    start = entrants.start
    unexplained = missing
    unsettled = f"the paths are solved up to t = {ending.end:g}, and their trends give no values this late"
    limits = "`bounds` or `constraints`" if entrants.hamiltonian.formulas.constraints else "`bounds`"
    causes = {
        f"the holdings are outside {limits}": ~in_bounds(entrants),
        "the formulas are undefined there": ~in_domain(entrants),
        unsettled if ending.endless else "the solution is unbounded at the horizon": ~ending.defined(start),
        "no controls are best at the horizon itself; ask for a time just before it": at_horizon(entrants),
        "no optimal path from there was found": missing,
    }
    for cause, where in causes.items():
        warn(f"{name} is NaN", entrants, unexplained & where, cause)
        unexplained = unexplained & ~where
    late = ~missing & (ending.end < start) & (start < entrants.horizon)
    cause = f"the solution is unbounded at the horizon, and its errors are stated up to t = {ending.end:g}"
    warn(f"{name} may be inaccurate", entrants, late, cause)


def warn(what: str, entrants: Problem, where: Array, cause: str) -> None:
    if where.any():
        held = ", ".join(
            f"{name} = {x:g}" for name, x in zip(entrants.variables.holdings, entrants.endowment[where][0])
        )
        t = entrants.start[where][0]
        share = f"{where.sum():,} of {len(where):,} points, such as " if len(where) > 1 else ""
        errors.warn(f"{what} at {share}{held}, t = {t:.10g}: {cause}.")
