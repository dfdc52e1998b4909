"""The density ρ_t that solves the transport equation, from its characteristics.

If the optimal path through the holdings x at time t set out from x₀, then ρ_t(x) = ρ₀(x₀) |det ∂x₀/∂x|.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.control.following import Simulated
from abm.control.pontryagin.sampling import sample
from abm.control.problem import Problem
from abm.control.radau import Radau
from abm.control.trajectories import Array, Hermite
from abm.economy.maximiser import symmetric
from abm.errors import ScenarioError
from abm.results.characteristics import tangents, tangents_at_start, trace_back
from abm.results.entrants import at_horizon, enter, explain_gaps, in_domain, read_paths, warn
from abm.results.points import at_points
from abm.results.solution import Solution

_PROBED_PLAYERS = 3  # on whom the resolution is tested
_PROBED_TIMES = 16
_BLURRED = 1e-3  # the share of the initial spread by which a path that is traced back may miss its start


@dataclass(frozen=True, eq=False)
class Carried:
    """A stage's density at one time, as the initial density of what follows."""

    stage: Solution
    t: float

    def __call__(self, *holdings: Array) -> Array:
        names = self.stage.scenario.formulas.variables.holdings
        return density(self.stage, (), {"t": self.t, **dict(zip(names, holdings))})


def density(result: Solution, given: Sequence[Any], named: Mapping[str, Any]) -> Any:
    return at_points(result, lambda stage, rows: {"density": _density(stage, rows)}, given, named)["density"]


def _density(result: Solution, rows: Array) -> Array:
    initial = result.scenario.population.density
    if initial is None:
        raise ScenarioError(
            "density: this population is a finite set of players, whose states are in `players()`. "
            "For a density over time, give the initial one as [population.density], in every holding."
        )
    entrants = enter(result, rows)
    if obstacle := _obstacle(result, entrants):
        raise ScenarioError(f"density: {obstacle}. `players()`, `market()` and `inequality()` describe the population.")
    origins, stretch = _origins(result, entrants)
    values = stretch.copy()
    reached = stretch > 0
    values[reached] *= initial(*origins[reached].T)
    explain_gaps("density", entrants, np.isnan(values))

    blurred = _blurred(result, entrants.start) & ~np.isnan(values)
    cause = "the players have drawn so close together that their paths cannot be told apart at this `tolerance`"
    warn("density is NaN", entrants, blurred, cause)
    return np.where(blurred, np.nan, values)


def _obstacle(result: Solution, entrants: Problem) -> str:
    """Why the density cannot be found at these times, if it cannot."""
    plans = result.plans
    ending = entrants.ending
    last = entrants.start.max(initial=-np.inf)
    if last <= ending.start:
        return ""
    if np.isfinite(entrants.limits).any():
        return "with `bounds` on holdings, mass can gather on a bound and spread from it again, which no density shows"
    if result.scenario.formulas.constraints:
        return "with `constraints`, mass can gather where one binds, which no density shows"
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
    """Those who were solved by the interior-point method may have one that shooting missed."""
    others = result.plans.problem.take(result.plans.are(Radau))
    again = enter(result, np.column_stack([others.endowment, others.start]))
    return not np.isnan(read_paths(result, again, _tolerance(result), (), lambda _, paths: paths.final.sum(1))).any()


def _origins(result: Solution, entrants: Problem) -> tuple[Array, Array]:
    """Each entrant's x₀, and |det ∂x₀/∂x|, which is 0 where no path leads and NaN where unknown."""
    n = len(entrants.variables.holdings)
    tolerance = _tolerance(result)
    origins = entrants.endowment.copy()
    stretch = np.ones(len(entrants))
    moved = np.flatnonzero(entrants.start > entrants.nodes[0])
    entrants = entrants.take(moved)
    points = read_paths(result, entrants, tolerance, (2 * n, 1 + n), tangents_at_start)

    bequest = entrants.terminal("terminal", entrants.endowment)
    y = np.column_stack([entrants.endowment, *bequest[:n]])
    last = at_horizon(entrants) & entrants.ending.defined(entrants.start)
    points[last] = tangents(y, symmetric(bequest[n:]).T)[last]

    z, escaped = trace_back(entrants, points, tolerance)
    origins[moved] = z[:, :n, 0]
    with np.errstate(invalid="ignore"):
        determinant = np.abs(np.linalg.det(z[:, :n, 1:]))
    stretch[moved] = np.where(escaped | ~in_domain(entrants), 0, determinant)
    return origins, stretch


def _blurred(result: Solution, t: Array) -> Array:
    """Whether by time t the heaviest players' own paths no longer lead back to their endowments."""
    problem = result.plans.problem
    weight = result.scenario.population.weight
    n = len(problem.variables.holdings)
    start = problem.nodes[0]
    endowment = problem.endowment[np.argsort(weight)[-_PROBED_PLAYERS:]]
    players = enter(result, np.column_stack([endowment, np.full(len(endowment), start)]))
    times = np.unique(t[players.ending.defined(t) & (t > start)])
    if not times.size:
        return np.zeros(len(t), dtype=bool)
    times = np.unique(np.quantile(times, np.linspace(0, 1, _PROBED_TIMES), method="nearest"))

    def holdings(solved: Problem, paths: Hermite) -> Array:
        return np.moveaxis(sample(solved, paths, times)[:n], 0, -1)

    held = read_paths(result, players, _tolerance(result), (len(times), n), holdings).reshape(-1, n)
    probes = enter(result, np.column_stack([held, np.tile(times, len(players))]))
    origins = _origins(result, probes)[0].reshape(len(players), len(times), n)

    spread = np.sqrt(weight @ (problem.endowment - weight @ problem.endowment) ** 2)
    allowed = _BLURRED * np.where(spread > 0, spread, 1)
    found = (np.abs(origins - endowment[:, None]) <= allowed).all((0, 2))
    return t > np.append(start, times)[np.append(found, False).argmin()]


def _tolerance(result: Solution) -> float:
    """Finer than the run's, because the way back magnifies errors."""
    return max(result.scenario.market.tolerance / 40, 1e-10)
