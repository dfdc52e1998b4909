"""Whether the players' problems are concave, so that plans which meet the first-order conditions are the best.

That holds if φ is concave and, at a plan's own costates, h is concave in the holdings and controls (Mangasarian's
condition), or its maximum over the controls is concave in the holdings (Arrow's). The first is quick to test, and the
second is tried only where the first fails. The tests are at a sample of points, near the paths and far from them.
"""

from dataclasses import dataclass, replace

import numpy as np

from abm.control.plans import Plans
from abm.control.problem import Given, Problem
from abm.control.trajectories import Array
from abm.economy.hamiltonian import curves_upwards, select
from abm.economy.maximiser import symmetric

_NEAR = 3  # points for each player and node: its own, and mixtures of all players' holdings and controls
_MOST_NEAR = 20_000  # unless the players' own points are more
_FAR = 600
_REACH = 1000.0  # far holdings are up to this many times larger or smaller than the player's own
_ODDS = 0.25  # that a far point moves a second holding too, and that it changes a holding's sign
_MOST_SUSPECTS = 200  # at which h is maximised
_ROUNDING = 1e-9  # of the size of the terms
_MAXIMISED_ROUNDING = 1e-7


@dataclass(frozen=True)
class _Points:
    """Arrays by variable and point, with the time and the player of each."""

    problem: Problem
    holdings: Array
    controls: Array
    costates: Array
    owner: Array
    given: Given

    def take(self, points: Array) -> "_Points":
        p, t, *x = select([self.given.p, self.given.t, *self.given.x], points)
        holdings, controls, costates = (values[:, points] for values in (self.holdings, self.controls, self.costates))
        return _Points(self.problem, holdings, controls, costates, self.owner[points], Given(p, t, x))

    def evaluate(self, name: str) -> Array:
        return self.problem.hamiltonian.evaluate(name, *self.holdings, *self.costates, *self.controls, *self.given)

    def terminal(self, name: str) -> Array:
        return self.problem.terminal(name, self.holdings.T, self.owner)

    def maximised(self) -> "_Points":
        y = np.vstack([self.holdings, self.costates]).T
        return replace(self, controls=np.array(self.problem.hamiltonian.maximise(y, *self.given).values))


@np.errstate(all="ignore")
def is_concave(plans: Plans) -> bool:
    """Whether the sample shows no failure of concavity for any optimiser, at holdings that it could have."""
    own = _on_paths(plans)
    if not own.owner.size:
        return True
    random = np.random.default_rng(0)
    near = _mixed(own, random)
    start = own.take(random.integers(len(own.owner), size=_FAR))
    far = _far(start, random)
    allowed = np.flatnonzero(_can_reach(start, far))
    start = start.take(allowed)
    far = far.take(allowed)
    return not (_bends_upwards(near) or _bends_upwards(far) or _sags(start, far, random.random(len(allowed))))


def _on_paths(plans: Plans) -> _Points:
    """At the nodes. Those who follow a rule have no costates, and are left out."""
    problem = plans.problem
    variables = problem.variables
    n = len(variables.holdings)
    times = problem.nodes[problem.nodes <= problem.ending.end]
    rows = plans.sample(times, (*variables.held, *variables.costates)).reshape(len(variables.held) + n, -1)
    owner = np.arange(len(problem)).repeat(len(times))
    given = problem.given(np.tile(times, len(problem)), owner)
    return _Points(problem, rows[:n], rows[n:-n], rows[-n:], owner, given).take(np.flatnonzero(~np.isnan(rows[-1])))


def _mixed(own: _Points, random: np.random.Generator) -> _Points:
    count = len(own.owner)
    near = own.take(np.arange(max(count, min(_NEAR * count, _MOST_NEAR))) % count)
    for row in (*near.controls, *(near.holdings[j] for j in own.problem.hamiltonian.derivation.steered)):
        random.shuffle(row[count:])
    return near


def _far(own: _Points, random: np.random.Generator) -> _Points:
    """One holding that the player can move, and at times others, at a size that is uniform in its logarithm."""
    steered = np.array(own.problem.hamiltonian.derivation.steered)
    shape = len(steered), len(own.owner)
    size = np.abs(own.holdings[steered])
    size = np.where(size > _ROUNDING * size.max(0), size, np.where(size.max(0) > 0, size.max(0), 1.0))
    is_chosen = np.arange(shape[0])[:, None] == np.arange(shape[1]) % shape[0]
    moves = is_chosen | (random.random(shape) < _ODDS)
    turns = is_chosen & (random.random(shape) < _ODDS)  # two at once could leap over the edge of √(a k)
    moved = size * _REACH ** random.uniform(-1, 1, shape) * np.where(turns ^ (own.holdings[steered] < 0), -1, 1)
    holdings = own.holdings.copy()
    holdings[steered] = np.where(moves, moved, holdings[steered])
    return replace(own, holdings=holdings)


def _can_reach(own: _Points, far: _Points) -> Array:
    """Within the bounds, the constraints on holdings and the domain of h, and on the same side of its poles."""
    problem = own.problem
    model = problem.hamiltonian.derivation
    low, high = problem.limits.T[..., None]
    there = far.evaluate("height")
    allowed = ((far.holdings >= low) & (far.holdings <= high)).all(0) & np.isfinite(there[0])
    if len(there) > 1:
        allowed &= ~(own.evaluate("height")[1:] * there[1:] <= 0).any(0)
    if model.constraints:
        margins = problem.hamiltonian.evaluate("constraints", *far.holdings, *far.controls, *far.given)
        allowed &= (margins[[not f.has(*model.controls) for f in model.constraints]] >= 0).all(0)
    return allowed


def _bends_upwards(points: _Points) -> bool:
    """Whether the Hessian of φ, or that of h under both conditions, fails somewhere to be negative semidefinite."""
    problem = points.problem
    n = len(points.holdings)
    steered = problem.hamiltonian.derivation.steered
    if not problem.ending.endless:
        bequest = points.terminal("terminal")
        if _is_convex_somewhere(_part(symmetric(bequest[n:]), steered) + 0 * bequest[0]).any():
            return True
    chosen = [*steered, *range(n, n + len(points.controls))]
    hessians = _part(_hessians(points), chosen)
    failures = np.flatnonzero(_is_convex_somewhere(hessians))
    if not failures.size:
        return False
    if _is_convex_somewhere(hessians[len(steered) :, len(steered) :, failures]).any() or _limits_controls(problem):
        return True
    suspects = points.take(_some(failures))
    best = problem.at(np.vstack([suspects.holdings, suspects.costates]).T, suspects.given.t, suspects.owner)
    maximised = _part(-best.jacobian()[:, n:, :n].transpose(1, 2, 0), steered)  # as q' = ρ q - ∂h/∂x
    size = np.abs(_hessians(replace(suspects, controls=np.array(best.controls.values)))).sum((0, 1))
    return bool(curves_upwards(maximised, _MAXIMISED_ROUNDING * size).any())


def _sags(own: _Points, far: _Points, share: Array) -> bool:
    """Whether φ, or h under both conditions, is somewhere below a chord. That shows kinks and jumps too."""
    between = replace(own, holdings=own.holdings + share * (far.holdings - own.holdings))
    three = own, between, far
    worth = (np.abs(own.costates) * (np.abs(own.holdings) + np.abs(far.holdings))).sum(0)  # of terms that may cancel
    if not own.problem.ending.endless:
        bequests = [x.terminal("terminal_value")[0] for x in three]
        if _is_below_chord(bequests, share, worth, _ROUNDING).any():
            return True
    failures = np.flatnonzero(_is_below_chord([x.evaluate("height")[0] for x in three], share, worth, _ROUNDING))
    if not failures.size or _limits_controls(own.problem):
        return bool(failures.size)
    suspects = _some(failures)
    heights = [x.take(suspects).maximised().evaluate("height")[0] for x in three]
    is_below = _is_below_chord(heights, share[suspects], worth[suspects], _MAXIMISED_ROUNDING)
    return bool(is_below.any() or np.isnan(heights).any())


def _is_below_chord(values: list[Array], share: Array, size: Array, rounding: float) -> Array:
    first, between, last = values
    return between < first + share * (last - first) - rounding * (np.abs(values).sum(0) + size)


def _limits_controls(problem: Problem) -> bool:
    """Whether a constraint has a control, so that the maximum of h within the bounds is not the player's."""
    model = problem.hamiltonian.derivation
    return any(f.has(*model.controls) for f in model.constraints)


def _hessians(points: _Points) -> Array:
    size = len(points.holdings) + len(points.controls)
    return points.evaluate("curvature").reshape(size, size, -1)


def _part(matrices: Array, places: list[int]) -> Array:
    """Some rows and the same columns."""
    return matrices if len(places) == len(matrices) else matrices[places][:, places]


def _is_convex_somewhere(hessians: Array) -> Array:
    """Which are finite, and curve upwards in some direction by more than rounding."""
    slack = _ROUNDING * np.abs(hessians).sum((0, 1)) + 1e-14
    return np.isfinite(slack) & curves_upwards(hessians, slack)


def _some(points: Array) -> Array:
    return points[:: 1 + len(points) // _MOST_SUSPECTS]
