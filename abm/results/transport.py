"""The density ρ_t that solves the transport equation, from its characteristics.

If the optimal path through x = (a, k) at time t set out from x₀, then ρ_t(x) = ρ₀(x₀) |det ∂x₀/∂x|.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.control.following import Simulated
from abm.control.pontryagin.sampling import sample
from abm.control.problem import Problem
from abm.control.radau import Radau
from abm.control.trajectories import Array, Hermite
from abm.errors import ScenarioError
from abm.results.characteristics import tangents, tangents_at_start, trace_back
from abm.results.entrants import as_points, at_horizon, enter, explain_gaps, in_domain, read_paths, warn
from abm.results.solution import Solution

_PROBES = 3, 16  # players, and times, on which the resolution is tested
_BLURRED = 1e-3  # the share of the initial spread by which a path that is traced back may miss its start


@dataclass(frozen=True, eq=False)
class Carried:
    """A stage's density at one time, as the initial density of what follows."""

    stage: Solution
    t: float

    def __call__(self, a: Array, k: Array) -> Array:
        return density(self.stage, a, k, self.t)


def density(result: Solution, a: Any, k: Any, t: Any) -> Any:
    initial = result.scenario.population.density
    if initial is None:
        raise ScenarioError(
            "density: this population is a finite set of players, whose states are in `players()`. "
            "For a density over time, give the initial one as [population.density]."
        )
    points, shape = as_points(result, a, k, t)
    entrants = enter(result, points)
    if obstacle := _obstacle(result, entrants):
        raise ScenarioError(f"density: {obstacle}. `players()`, `market()` and `inequality()` describe the population.")
    origins, stretch = _origins(result, entrants)
    values, reached = stretch.copy(), stretch > 0
    values[reached] *= initial(*origins[reached].T)
    explain_gaps("density", entrants, np.isnan(values))

    blurred = _blurred(result, entrants.start) & ~np.isnan(values)
    cause = "the players have drawn so close together that their paths cannot be told apart at this `tolerance`"
    warn("density is NaN", entrants, blurred, cause)
    return np.where(blurred, np.nan, values).reshape(shape)[()]


def _obstacle(result: Solution, entrants: Problem) -> str:
    """Why the density cannot be found at these times, if it cannot."""
    plans, ending, last = result.plans, entrants.ending, entrants.start.max(initial=-np.inf)
    if last <= ending.start:
        return ""
    if np.isfinite(entrants.limits).any():
        return "with `bounds` on holdings, mass can gather on a bound and spread from it again, which no density shows"
    if plans.has(Simulated):
        return "some players follow a rule, so no one policy carries the population"
    if not (entrants.smooth and _all_have_smooth_paths(result)):
        return "the paths are not smooth, and mass can gather on a kink or an edge, which no density shows"
    if any(np.ptp(x) for x in plans.problem.constants if np.ndim(x)):
        return "the players differ in their parameters or discount rates, so no one policy carries the population"
    if ending.endless and last > ending.end:
        return f"paths can be traced back from t = {ending.end:g} at the latest, where the solved stretch ends"
    return ""


def _all_have_smooth_paths(result: Solution) -> bool:
    """Those who were solved by transcription may have one that shooting missed."""
    others = result.plans.problem.take(result.plans.are(Radau))
    again = enter(result, np.column_stack([others.endowment, others.start]))
    return not np.isnan(read_paths(result, again, _tolerance(result), 4, lambda _, paths: paths.final)).any()


def _origins(result: Solution, entrants: Problem) -> tuple[Array, Array]:
    """Each entrant's x₀, and |det ∂x₀/∂x|, which is 0 where no path leads and NaN where unknown."""
    origins, stretch = entrants.endowment.copy(), np.ones(len(entrants))
    moved = np.flatnonzero(entrants.start > entrants.nodes[0])
    entrants, tolerance = entrants.take(moved), _tolerance(result)
    rows = read_paths(result, entrants, tolerance, 12, tangents_at_start)

    bequest = entrants.terminal("terminal", entrants.endowment)
    y, hessian = np.column_stack([entrants.endowment, *bequest[:2]]), bequest[[2, 3, 3, 4]].T
    last = at_horizon(entrants) & entrants.ending.defined(entrants.start)
    rows[last] = tangents(y, hessian.reshape(-1, 2, 2))[last]

    z, escaped = trace_back(entrants, rows, tolerance)
    origins[moved] = z[:, :2, 0]
    determinant = np.abs(z[:, 0, 1] * z[:, 1, 2] - z[:, 0, 2] * z[:, 1, 1])
    stretch[moved] = np.where(escaped | ~in_domain(entrants), 0, determinant)
    return origins, stretch


def _blurred(result: Solution, t: Array) -> Array:
    """Whether by time t the heaviest players' own paths no longer lead back to their endowments."""
    problem, weight = result.plans.problem, result.scenario.population.weight
    start, endowment = problem.nodes[0], problem.endowment[np.argsort(weight)[-_PROBES[0] :]]
    players = enter(result, np.column_stack([endowment, np.full(len(endowment), start)]))
    times = np.unique(t[players.ending.defined(t) & (t > start)])
    if not times.size:
        return np.zeros(len(t), dtype=bool)
    times = np.unique(np.quantile(times, np.linspace(0, 1, _PROBES[1]), method="nearest"))

    def holdings(solved: Problem, paths: Hermite) -> Array:
        return np.dstack(list(sample(solved, paths, times)[:2])).reshape(len(paths), -1)

    held = read_paths(result, players, _tolerance(result), 2 * len(times), holdings).reshape(-1, 2)
    probes = enter(result, np.column_stack([held, np.tile(times, len(players))]))
    origins = _origins(result, probes)[0].reshape(len(players), len(times), 2)

    spread = np.sqrt(weight @ (problem.endowment - weight @ problem.endowment) ** 2)
    allowed = _BLURRED * np.where(spread > 0, spread, 1)
    found = (np.abs(origins - endowment[:, None]) <= allowed).all((0, 2))
    return t > np.append(start, times)[np.append(found, False).argmin()]


def _tolerance(result: Solution) -> float:
    """Finer than the run's, because the way back magnifies errors."""
    return max(result.scenario.market.tolerance / 40, 1e-10)
