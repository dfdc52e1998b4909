"""The path of a player who follows a rule of thumb, and how it responds to the announced paths."""

from math import isfinite

import numpy as np

from abm.control.answer import Answer
from abm.control.course import JUMP, BrokenRule, Choose, NoPath, integrate
from abm.control.problem import Problem
from abm.control.radau import OWN, PRICE, SHARES, SLOPE, Radau, mesh_of
from abm.control.trajectories import Array

_MOST_ROUNDS = 40
_MOST_CELLS = 20_000  # a mesh that is still too coarse at this size is not refined again
_FINEST = 1e-13  # relative error of the integration
_NUDGE = 1e-6


class Simulated(Radau):
    """No costates. Its own columns are the derivatives of c, then of i, by a, k and p."""

    def linearisation(self, problem: Problem) -> tuple[Array, Array, Array]:
        """As `transcription.linearisation`."""
        y, given = self.y.reshape(-1, self.y.shape[2]), self.given(problem)
        slopes = problem.hamiltonian.evaluate("motion_slopes", *y[:, :4].T, *given).T.reshape(len(y), 2, -1)
        rule = y[:, OWN:].reshape(-1, 2, 3)
        blocks, pushes = np.zeros((len(y), 6, 4)), np.zeros((len(y), 6, slopes.shape[2] - 4))
        blocks[:, 4:, :2], pushes[:, 4:, 0] = rule[..., :2], rule[..., 2]
        blocks[:, :2, :2] = slopes[..., :2] + slopes[..., 2:4] @ rule[..., :2]
        pushes[:, :2] = slopes[..., 4:] + slopes[..., 2:4] @ pushes[:, 4:]
        pushes[~np.isclose(y[:, PRICE], given.p, 1e-9, 0) & _in_gaps(problem, given.t), :2] = 0  # it saw other values
        return blocks, np.ones((len(y), 4)), pushes

    def sample(self, problem: Problem, times: Array) -> Array:
        """In a gap, the choices are those for the announced price, whichever price the player saw."""
        values = super().sample(problem, times)
        if (inside := _in_gaps(problem, times)).any():
            cells, weights = self.weights(problem, times[inside])
            y, given = np.einsum("ntp,ntpc->cnt", weights, self.y[cells]), problem.given(times[inside], np.s_[:, None])
            values[2:4, :, inside] += y[[OWN + 2, OWN + 5]] * (given.p - y[PRICE])
            values[4, :, inside] = problem.hamiltonian.evaluate("observe", *values[:4, :, inside], *given)[0].T
        return values

    def switches(self, problem: Problem) -> Array:
        """The times at which what the market sums jumps, by a choice that is no smooth answer to a steep price."""
        y, given = self.y.reshape(-1, self.y.shape[2]), self.given(problem)
        given = given._replace(p=y[:, PRICE])

        def jumps(values: Array, explained: Array | float = 0.0) -> Array:
            return (np.abs(np.diff(values)) > JUMP * (1 + np.abs(values[:, 1:])) + explained).any(0)

        summed = problem.hamiltonian.evaluate("observe", *y[:, :4].T, *given)[:-2]
        by_price = np.abs(y[:, OWN + 2 :: 3].T)
        explained = (by_price[:, 1:] + by_price[:, :-1]) * np.abs(np.diff(given.p))
        is_sharp = np.abs(np.diff(given.t)) < 1e-8 * (given.t[1:] - problem.ending.start)
        return given.t[1:][jumps(summed) & jumps(y[:, 2:4].T, explained) & is_sharp]


def follow(problem: Problem, choose: Choose, tolerance: float) -> Answer:
    """Integrate one player's holdings under its rule, and tabulate them on a mesh that is fine enough.

    Where the rule switches, the price may jump. Only the finest integration keeps that time still between rounds.
    """
    rule = checked(problem, choose)
    pieces, error = _tabulated(problem, rule, tolerance, max(tolerance / 1000, _FINEST))
    if problem.announced.free.size and pieces.switches(problem).size:
        pieces, error = _tabulated(problem, rule, tolerance, _FINEST)
    return Answer(pieces, np.array([error]), np.array([tolerance / 50]))


def _tabulated(problem: Problem, rule: Choose, tolerance: float, precision: float) -> tuple[Simulated, float]:
    """The holdings, the choices and their slopes, and the error of the polynomials through them."""
    course = integrate(problem, rule, precision)
    starts, t = problem.meshes(np.union1d(mesh_of(problem), course.marks))
    pieces = Simulated(starts, t, np.empty((len(t), len(SHARES), OWN)))
    known: dict[float, tuple[float, ...]] = {}
    for _ in range(_MOST_ROUNDS):
        times = pieces.times(problem).ravel()
        if new := sorted(set(times.tolist()) - known.keys()):
            at = np.array(new)
            for now, (a, k), p in zip(new, course.holdings(at).T.tolist(), course.price(at).tolist()):
                known[now] = a, k, *rule(a, k, p, now), np.nan, np.nan, np.nan, np.nan, p
        pieces = pieces.with_states(np.array([known[now] for now in times.tolist()]).reshape(-1, len(SHARES), OWN))
        if (error := (errors := pieces.errors(problem)).max()) <= tolerance or len(pieces.t) > _MOST_CELLS:
            break
        pieces = pieces.refined(problem, errors / (0.7 * tolerance))
    y = pieces.y.reshape(-1, OWN)
    _check_holdings(problem, y, times := pieces.times(problem).ravel(), tolerance)
    slopes = np.array(
        [_slopes(rule, *row) for row in np.column_stack([y[:, [0, 1, PRICE]], times, y[:, 2:4]]).tolist()]
    )
    y[:, SLOPE] = slopes[:, -1]
    return pieces.with_states(np.hstack([y, slopes]).reshape(len(pieces.t), len(SHARES), -1)), error


def checked(problem: Problem, choose: Choose) -> Choose:
    """The same rule, which raises `BrokenRule` for whatever is wrong with its answer."""
    bounds = [float(x) for x in problem.constants[1:5]]

    def choice(a: float, k: float, p: float, t: float) -> tuple[float, float]:
        def fault(what: str) -> BrokenRule:
            return BrokenRule(f"{what}, at a = {a:.6g}, k = {k:.6g}, p = {p:.6g}, t = {t:.6g}")

        try:
            chosen = choose(a, k, p, t)
        except Exception as error:
            raise fault(f"raised {type(error).__name__}: {error}") from error
        try:
            c, i = (float(x + 0) for x in chosen)
        except (TypeError, ValueError):
            raise fault(f"must return two numbers (c, i), but returned {repr(chosen)[:80]}") from None
        if not (isfinite(c) and isfinite(i)):
            raise fault(f"returned c = {c:g} and i = {i:g}; neither may be NaN or infinite".replace("nan", "NaN"))
        for name, value, low, high in zip("ci", (c, i), bounds[::2], bounds[1::2]):
            if not low <= value <= high:
                raise fault(f"chose {name} = {value:.6g}, outside bounds.{name} = [{low:g}, {high:g}]")
        return c, i

    def rule(a: float, k: float, p: float, t: float) -> tuple[float, float]:
        if (chosen := choice(a, k, p, t)) != choice(a, k, p, t):
            raise BrokenRule(
                f"gave two answers to the same arguments, at t = {t:.6g}. It must not draw random numbers or remember "
                "its calls: draw them in `__init__`"
            )
        return chosen

    return rule


def _in_gaps(problem: Problem, times: Array) -> Array:
    nodes = problem.nodes
    return np.isin(nodes[np.searchsorted(nodes, times) - 1], problem.announced.gaps) & ~np.isin(times, nodes)


def _check_holdings(problem: Problem, y: Array, times: Array, tolerance: float) -> None:
    for name, held, (low, high) in zip("ak", y.T, problem.limits):
        if (outside := np.abs(held - np.clip(held, low, high)) > tolerance * (1 + np.abs(held))).any():
            raise NoPath(f"takes {name} outside bounds.{name} = [{low:g}, {high:g}] at t = {times[outside][0]:.6g}")


def _slopes(rule: Choose, a: float, k: float, p: float, t: float, c: float, i: float) -> list[float]:
    """One-sided differences, from the other side if the rule jumps or fails on the first."""
    by = []
    for n, value in enumerate(point := (a, k, p)):
        sides = []
        for nudge in (_NUDGE * (abs(value) + 1e-3), -_NUDGE * (abs(value) + 1e-3)):
            try:
                new_c, new_i = rule(*(x + nudge * (m == n) for m, x in enumerate(point)), t)  # type: ignore[call-arg]
            except BrokenRule:
                continue
            sides.append(((new_c - c) / nudge, (new_i - i) / nudge))
            if abs(new_c - c) + abs(new_i - i) < JUMP * (1 + abs(c) + abs(i)):
                break
        by.append(min(sides, key=lambda side: abs(side[0]) + abs(side[1]), default=(0.0, 0.0)))
    return [side[control] for control in (0, 1) for side in by]
