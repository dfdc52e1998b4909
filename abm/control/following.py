"""The path of a player who follows a rule of thumb, and how it responds to the announced paths."""

from collections.abc import Callable
from math import isfinite

import numpy as np
from scipy.integrate import solve_ivp

from abm.control.answer import Answer
from abm.control.paths import Array
from abm.control.pieces import OWN, PRICE, SHARES, SLOPE, Pieces, mesh_of
from abm.control.problem import Problem

Choose = Callable[[float, float, float, float], tuple[float, float]]

_MOST_CALLS = 60_000  # in one integration
_MOST_ROUNDS = 40
_FINEST = 1e-13  # relative error of the integration
_NUDGE = 1e-6
_JUMP = 1e-5  # a relative change within a nudge, or within a sharp cell, beyond which the rule counts as jumping


class BrokenRule(Exception):
    """The rule itself is at fault, whatever the price."""


class NoPath(Exception):
    """At this price, the rule leads where the player cannot go."""


class Followed(Pieces):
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
        return blocks, np.ones((len(y), 4)), pushes

    def switches(self, problem: Problem) -> Array:
        """The times at which what the market sums jumps, by a choice that is no smooth answer to a steep price."""
        y, given = self.y.reshape(-1, self.y.shape[2]), self.given(problem)

        def jumps(values: Array, explained: Array | float = 0.0) -> Array:
            return (np.abs(np.diff(values)) > _JUMP * (1 + np.abs(values[:, 1:])) + explained).any(0)

        summed = problem.hamiltonian.evaluate("observe", *y[:, :4].T, *given)[:-2]
        by_price = np.abs(y[:, OWN + 2 :: 3].T)
        explained = (by_price[:, 1:] + by_price[:, :-1]) * np.abs(np.diff(given.p))
        is_sharp = np.abs(np.diff(given.t)) < 1e-8 * (given.t[1:] - problem.ending.start)
        return given.t[1:][jumps(summed) & jumps(y[:, 2:4].T, explained) & is_sharp]


def follow(problem: Problem, choose: Choose, tolerance: float) -> Answer:
    """Integrate one player's holdings under its rule, and tabulate them on a mesh that is fine enough.

    Where the rule switches, the price may jump. Only the finest integration keeps that time still between rounds.
    """
    rule = _checked(choose, [float(x) for x in problem.constants[1:5]])
    pieces, error = _tabulated(problem, rule, tolerance, max(tolerance / 1000, _FINEST))
    if problem.announced.free.size and pieces.switches(problem).size:
        pieces, error = _tabulated(problem, rule, tolerance, _FINEST)
    return Answer(pieces, np.array([error]), np.array([tolerance / 50]))


def _tabulated(problem: Problem, rule: Choose, tolerance: float, precision: float) -> tuple[Followed, float]:
    """The holdings, the choices and their slopes, and the error of the polynomials through them."""
    holdings = _integrate(problem, rule, precision)
    starts, t = problem.meshes(mesh_of(problem))
    pieces = Followed(starts, t, np.empty((len(t), len(SHARES), OWN)))
    known: dict[float, tuple[float, ...]] = {}
    for _ in range(_MOST_ROUNDS):
        times = pieces.times(problem).ravel()
        if new := sorted(set(times.tolist()) - known.keys()):
            for now, (a, k), p in zip(new, holdings(new).T.tolist(), problem.price(new).tolist()):
                known[now] = a, k, *rule(a, k, p, now), np.nan, np.nan, np.nan, np.nan, p
        pieces = pieces.with_states(np.array([known[now] for now in times.tolist()]).reshape(-1, len(SHARES), OWN))
        if (error := (errors := pieces.errors(problem)).max()) <= tolerance:
            break
        pieces = pieces.refined(problem, errors / (0.7 * tolerance))
    y = pieces.y.reshape(-1, OWN)
    _check_holdings(problem, y, times := pieces.times(problem).ravel(), tolerance)
    slopes = np.array(
        [_slopes(rule, *row) for row in np.column_stack([y[:, [0, 1, PRICE]], times, y[:, 2:4]]).tolist()]
    )
    y[:, SLOPE] = slopes[:, -1]
    return pieces.with_states(np.hstack([y, slopes]).reshape(len(pieces.t), len(SHARES), -1)), error


def _checked(choose: Choose, bounds: list[float]) -> Choose:
    def rule(a: float, k: float, p: float, t: float) -> tuple[float, float]:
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

    return rule


@np.errstate(all="ignore")
def _integrate(problem: Problem, rule: Choose, precision: float) -> Callable[[list[float]], Array]:
    motion, calls = problem.hamiltonian.function("motion"), iter(range(_MOST_CALLS + 20 * len(problem.nodes)))
    constants = [np.ravel(x)[0] for x in problem.constants]

    def rates(t: float, held: Array) -> tuple[float, float]:
        if next(calls, None) is None:
            raise BrokenRule(
                f"switches back and forth without end near a = {held[0]:.6g}, k = {held[1]:.6g}, t = {t:.6g}. "
                "Let it pass from one choice to the other gradually"
            )
        if not np.abs(held).max() < 1e100:
            return np.nan, np.nan  # the integrator shortens its step
        (a, k), (p, *others) = held, problem.announced(t)
        return motion(a, k, *rule(float(a), float(k), float(p), float(t)), p, t, [*constants, *others])

    if not np.isfinite(rates(problem.start[0], problem.endowment[0])).all():
        raise NoPath("its first choice is outside the formulas' domain")
    span = problem.start[0], problem.horizon
    steps = {"max_step": problem.ending.span / 50, "first_step": problem.ending.span / 1e4}
    flow = solve_ivp(rates, span, problem.endowment[0], rtol=precision, atol=precision / 10, dense_output=True, **steps)
    if not flow.success:
        a, k = flow.y[:, -1]
        raise NoPath(
            f"leaves the formulas' domain, or grows without limit, at a = {a:.6g}, k = {k:.6g}, t = {flow.t[-1]:.6g}"
        )
    return flow.sol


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
            if abs(new_c - c) + abs(new_i - i) < _JUMP * (1 + abs(c) + abs(i)):
                break
        by.append(min(sides, key=lambda side: abs(side[0]) + abs(side[1]), default=(0.0, 0.0)))
    return [side[control] for control in (0, 1) for side in by]
