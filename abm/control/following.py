"""The path of a player who follows a rule of thumb, and how it responds to the announced paths."""

import numpy as np

from abm.control.answer import Answer
from abm.control.choice import JUMP, Choice, Choose
from abm.control.course import Course, NoPath, integrate
from abm.control.problem import Given, Problem
from abm.control.radau import Columns, Radau, mesh_of
from abm.control.radau_rule import INTEGRAL, POINTS, WEIGHTS
from abm.control.trajectories import Array

PROBES = 1000  # equally spaced times at which a plan is compared with its rule: no longer spell goes unseen
_MOST_ROUNDS = 40
_MOST_CELLS = 20_000  # a mesh that is still too coarse at this size is not refined again
_AIM = 0.7  # the share of the tolerance that a cut cell aims at
_PRECISION = 1e-3  # of the integration, as a share of the tolerance
_DRIFT = 0.02  # likewise, the error that this leaves in the end
_FINEST = 1e-13  # relative error of the integration
_PLAIN = 100  # a discrepancy of so many times the tolerance is no error of discretisation
_LEAST_SIZE = 1e-5  # of the largest value at a point, whose rounding errors reach the others
_INSTANT = 1e-8  # as a share of the time elapsed


class Simulated(Radau):
    """The costates are NaN. Its own columns are the rule's derivatives, by control and holding."""

    def switches(self, problem: Problem) -> Array:
        """The times at which what the market sums jumps, by a choice that is no smooth answer to a steep price."""
        columns = Columns.of(problem)
        y = self.y.reshape(-1, self.y.shape[2])
        given = self.seen(problem)

        def jumps(values: Array, explained: Array | float = 0.0) -> Array:
            return (np.abs(np.diff(values)) > JUMP * (1 + np.abs(values[:, 1:])) + explained).any(0)

        summed = problem.hamiltonian.evaluate("observe", *y[:, columns.held].T, *given)[:-2]
        by_paths = np.abs(y[:, columns.slopes]).reshape(len(y), len(problem.variables.controls), -1)
        explained = np.einsum("ncp,np->cn", by_paths[1:] + by_paths[:-1], np.abs(np.diff(y[:, columns.paths], axis=0)))
        is_sharp = np.abs(np.diff(given.t)) < _INSTANT * (given.t[1:] - problem.ending.start)
        return given.t[1:][jumps(summed) & jumps(y[:, columns.controls].T, explained) & is_sharp]

    def response(self, problem: Problem, changes: Array) -> Array:
        """For one player: how its holdings change, by cell, point, holding, path and column.

        Each path in turn takes the `changes`, which are by cell, point, path and column. The rule's own equations
        dx' = (f_x + f_v v_x) dx + (f_P + f_v v_P) δ are integrated by the same Radau rule.
        """
        columns = Columns.of(problem)
        n = len(problem.variables.holdings)
        cells = len(self.y)
        held = self.y[..., columns.held].reshape(cells * POINTS, -1).T
        partial = problem.hamiltonian.evaluate("motion_slopes", *held, *self.given(problem)).T
        total = _with_rule(problem, partial.reshape(cells, POINTS, n, -1), self.y)
        forcing = total[..., n:][..., problem.announced.unknown, None] * changes[:, :, None]
        forcing[self._saw_other_paths(problem)] = 0

        integral = self.width[:, None, None] * INTEGRAL
        matrix = np.eye(POINTS * n) - np.einsum("cjl,clrs->cjrls", integral, total[..., :n]).reshape(
            cells, POINTS * n, -1
        )
        inverse = np.linalg.inv(matrix)
        moves = inverse @ (integral @ forcing.reshape(cells, POINTS, -1)).reshape(cells, POINTS * n, -1)
        by_start = inverse @ np.tile(np.eye(n), (POINTS, 1))
        for cell in range(1, cells):
            moves[cell] += by_start[cell] @ moves[cell - 1, -n:]
        return moves.reshape(forcing.shape)

    def term_slopes(self, problem: Problem, times: Array) -> Array:
        """For one player, by time and market: its term's derivatives by the holdings, then by the paths."""
        (cells,), (weights,) = self.weights(problem, times)
        held = self.interpolate(problem, times)[0][Columns.of(problem).held, 0]
        partial = problem.hamiltonian.evaluate("observe_slopes", *held, *problem.given(times, 0)).T
        nearest = self.y[cells, weights.argmax(1)]
        return _with_rule(problem, partial.reshape(len(times), len(problem.variables.markets), -1), nearest)

    def seen(self, problem: Problem) -> Given:
        """At all points, with the markets' paths as the player saw them."""
        p, *others = self.y[..., Columns.of(problem).paths].reshape(POINTS * len(self.y), -1).T
        _, t, x = self.given(problem)
        first = len(problem.constants)
        return Given(p, t, [*x[:first], *others, *x[first + len(others) :]])

    def _saw_other_paths(self, problem: Problem) -> Array:
        """By cell and point."""
        times = self.times(problem)
        seen = self.y[..., Columns.of(problem).paths]
        is_same = np.isclose(seen, problem.announced(times)[..., : seen.shape[2]], _INSTANT, 0).all(2)
        return problem.announced.in_gaps(times) & ~is_same


def _with_rule(problem: Problem, partial: Array, y: Array) -> Array:
    """From derivatives by the holdings, controls and paths, to those by the holdings and paths as the rule adjusts."""
    columns = Columns.of(problem)
    shape = *y.shape[:-1], len(problem.variables.controls), -1
    rule = np.concatenate([y[..., columns.own].reshape(shape), y[..., columns.slopes].reshape(shape)], axis=-1)
    partial = np.nan_to_num(partial, posinf=0, neginf=0)
    return np.delete(partial, columns.controls, axis=-1) + partial[..., columns.controls] @ rule


def follow(problem: Problem, choose: Choose, tolerance: float) -> Answer:
    """Integrate one player's holdings under its rule, and tabulate them on a mesh that is fine enough.

    Where the rule switches, the price may jump. Only the finest integration keeps that time still between rounds.
    """
    choice = Choice(problem, choose)
    plan, error = _simulated(problem, choice, tolerance, max(_PRECISION * tolerance, _FINEST))
    if problem.announced.free.size and plan.switches(problem).size:
        plan, error = _simulated(problem, choice, tolerance, _FINEST)
    return Answer(plan, np.array([error]), np.array([_DRIFT * tolerance]))


def _simulated(problem: Problem, choice: Choice, tolerance: float, precision: float) -> tuple[Simulated, float]:
    """An integrator can step over a brief spell. If the plan shows one, it is integrated again with a stop there."""
    stops = np.empty(0)
    for _ in range(_MOST_ROUNDS):
        course = integrate(problem, choice, precision, stops)
        plan, error = _tabulated(course, choice, tolerance, stops)
        missed = np.setdiff1d(_spells(course, choice, plan, _PLAIN * max(tolerance, error)), stops)
        if not missed.size:
            break
        stops = np.union1d(stops, missed)
    _check_limits(problem, plan, tolerance)
    return _with_slopes(course, choice, plan), error


def _tabulated(course: Course, choice: Choice, tolerance: float, stops: Array) -> tuple[Simulated, float]:
    """The holdings, the choices and the paths; and the error of the polynomials through them."""
    problem = course.problem
    columns = Columns.of(problem)
    n = len(problem.variables.holdings)
    width = columns.own.start + n * len(problem.variables.controls)
    starts, t = problem.meshes(np.unique([*mesh_of(problem), *course.marks, *stops]))
    plan = Simulated(starts, t, np.empty(0))
    known: dict[float, tuple[float, ...]] = {}
    for _ in range(_MOST_ROUNDS):
        points = course.points(plan.times(problem).ravel())
        known |= {point[-1]: choice(point) for point in points.tolist() if point[-1] not in known}
        y = np.zeros((len(points), width))
        y[:, columns.holdings] = points[:, :n]
        y[:, columns.controls] = [known[t] for t in points[:, -1].tolist()]
        y[:, columns.costates] = np.nan
        y[:, columns.paths] = points[:, n : n + len(problem.variables.markets)]
        plan = plan.with_states(y.reshape(-1, POINTS, width))
        errors = plan.errors(problem, _sizes(plan.y[..., columns.held]).max(1))
        if errors.max() <= tolerance or len(plan.t) > _MOST_CELLS:
            break
        plan = plan.refined(problem, errors / (_AIM * tolerance))
    return plan, errors.max()


def _sizes(held: Array) -> Array:
    return 1 + np.abs(held) + _LEAST_SIZE * np.abs(held).max(-1, keepdims=True)


def _spells(course: Course, choice: Choice, plan: Simulated, threshold: float) -> Array:
    """Times at which the plan is plainly not the rule's, or plainly breaks the equations of motion."""
    problem = course.problem
    columns = Columns.of(problem)
    times = np.linspace(problem.start[0], problem.horizon, 2 * PROBES + 1)[1::2]
    (cells,), (weights,) = plan.weights(problem, times)
    tabulated = np.einsum("tp,tpc->tc", weights, plan.y[cells, :, columns.held])
    chosen = [choice.once(point) for point in course.points(times).tolist()]
    misses = np.abs(tabulated[:, columns.controls] - chosen) / _sizes(tabulated)[:, columns.controls]

    held = plan.y[..., columns.held]
    rates = problem.hamiltonian.evaluate("motion", *held.reshape(-1, held.shape[2]).T, *plan.seen(problem))
    gained = plan.width[:, None] * (WEIGHTS @ rates.T.reshape(len(held), POINTS, -1))
    changes = np.diff(held[:, -1, columns.holdings], axis=0, prepend=problem.endowment)
    defects = np.abs(gained - changes) / (_sizes(held[:, -1])[:, columns.holdings] + np.abs(gained))
    middles = plan.t + plan.width / 2
    suspects = np.concatenate([times, middles])
    return suspects[np.concatenate([misses.max(1), defects.max(1)]) * problem.ending.importance(suspects) > threshold]


def _with_slopes(course: Course, choice: Choice, plan: Simulated) -> Simulated:
    problem = course.problem
    columns = Columns.of(problem)
    n = len(problem.variables.holdings)
    y = plan.y.reshape(-1, plan.y.shape[2]).copy()
    points = course.points(plan.times(problem).ravel()).tolist()
    count = n + len(problem.variables.markets)
    slopes = np.array([choice.slopes(*at, count) for at in zip(points, y[:, columns.controls].tolist())]).swapaxes(1, 2)
    y[:, columns.own] = slopes[..., :n].reshape(len(y), -1)
    y[:, columns.slopes] = slopes[..., n:].reshape(len(y), -1)
    return plan.with_states(y.reshape(plan.y.shape))


def _check_limits(problem: Problem, plan: Simulated, tolerance: float) -> None:
    """Raise `NoPath` if the plan breaks a bound on a holding, or a constraint."""
    held = plan.y[..., Columns.of(problem).held].reshape(POINTS * len(plan.y), -1)
    given = plan.given(problem)
    sizes = _sizes(held)
    for name, values, size, (low, high) in zip(problem.variables.holdings, held.T, sizes.T, problem.limits):
        if (outside := np.abs(values - np.clip(values, low, high)) > tolerance * size).any():
            raise NoPath(f"takes {name} outside bounds.{name} = [{low:g}, {high:g}] at t = {given.t[outside][0]:.6g}")
    if problem.hamiltonian.derivation.constraints:
        margins = problem.hamiltonian.evaluate("constraints", *held.T, *given)
        if (broken := (margins < -tolerance * sizes.max(1)).any(0)).any():
            raise NoPath(f"breaks a constraint, or a bound of its own, at t = {given.t[broken][0]:.6g}")
