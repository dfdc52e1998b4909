"""Choose parameters so that a figure of the equilibrium is as large as it can be."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, minimize
from tqdm import tqdm

from abm.errors import warn
from abm.experiments.sweeps.outcome import Measure, check_measure, tabulate
from abm.experiments.sweeps.sweep import shows_progress
from abm.experiments.trials import Array, Ranges, Trial, Trials, checked_ranges
from abm.result import Result, compare
from abm.scenario import Scenario, load_scenario
from abm.util.checks import listing, wrong

_MOST_TRIALS = 60  # of the local search, for each parameter
_FIRST_RADIUS = 0.1  # of the trust region, as a share of each range: about half the spacing of the first points


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """What `optimise` returns. If no trial converged, the parameters and the value are NaN and there is no `result`."""

    converged: bool  # whether the search settled, which may be on an end of a range
    message: str
    parameters: dict[str, float]
    value: float  # of the objective
    result: Result | None
    _table: pd.DataFrame

    def table(self) -> pd.DataFrame:
        """A sweep's table, with a row for each trial in the order of the search."""
        return self._table.copy()

    def __repr__(self) -> str:
        return self.message


def optimise(
    scenario: str | os.PathLike[str] | Scenario,
    parameters: Mapping[str, tuple[float, float]],
    objective: str = "welfare",
    measure: Measure | None = None,
    *,
    minimise: bool = False,
    progress: bool | None = None,
    **overrides: Any,
) -> Optimum:
    """The parameters, each within its range, whose equilibrium has the largest objective.

        abm.optimise("carbon", {"tax": (0, 0.4)})

    Only a converged equilibrium can be the best. After Ctrl-C, the best one so far is returned.

    Args:
        scenario: A preset's name, a path, or a `Scenario`.
        parameters: For each parameter, or key such as `discount_rate`, its range (low, high).
        objective: A column of a sweep's table, or a name that `measure` returns.
        measure: A function from a `Result` to a dictionary of numbers.
        minimise: Whether to look for the smallest objective instead.
        progress: Whether to show progress; by default in a terminal or a notebook.
        overrides: Other changes to the scenario.
    """
    check_measure(measure)
    ranges = checked_ranges(parameters)
    if not isinstance(objective, str):
        raise wrong("objective", "the name of a figure, such as 'welfare'. A function goes in `measure`", objective)
    base = load_scenario(scenario, **overrides)
    with tqdm(unit=" trials", disable=not shows_progress(progress)) as bar:
        search = _Search(base, ranges, objective, minimise, measure, bar)
        search.run()
    optimum = search.conclusion()
    if not optimum.converged:
        warn(optimum.message)
    return optimum


class _Search(Trials):
    """A look over the ranges, then SciPy's COBYQA from the best point: a trust region with no derivatives.

    An objective f that is known within ε fixes a smooth maximum only within about √ε, where the search ends.
    """

    def __init__(
        self, base: Scenario, ranges: Ranges, objective: str, minimise: bool, measure: Measure | None, bar: tqdm
    ) -> None:
        super().__init__(base, ranges, {objective: "objective"}, measure, bar)
        self.objective = objective
        self.minimise = minimise
        self.resolution = min(base.market.tolerance**0.5 / 2, _FIRST_RADIUS / 10)
        self.ending = ""  # why the search did not settle, if it did not
        self.costs: dict[tuple[float, ...], float] = {}  # by point; NaN if the trial failed
        self.changed_preferences: list[str] = []

    def cost(self, got: Array) -> float:
        return float(got[0] if self.minimise else -got[0])

    def standing(self, trial: Trial) -> str:
        return f"{self.objective} {trial.got[0]:.7g}"

    def run(self) -> None:
        try:
            for point in self.first_points():
                self._cost_at(point)
            if self.best is not None and not self._is_flat():
                self._refine(self.best)
        except KeyboardInterrupt:
            self.ending = "It was interrupted."

    def conclusion(self) -> Optimum:
        best = self.best
        settings = [self.values(point) for point, _ in self.log]
        table = tabulate(self.base, pd.DataFrame(settings, columns=self.names), [outcome for _, outcome in self.log])
        if best is None:
            message = _joined(f"No best point in {self.count()}.", self.ending, self.what_failed())
            return Optimum(False, message, dict.fromkeys(self.names, np.nan), np.nan, None, table)
        extreme = "smallest" if self.minimise else "largest"
        found = f"{self.objective}{' so far' * bool(self.ending)} is {best.got[0]:.7g}, at {self.describe(best.point)}"
        opening = f"After {self.count()}, the {extreme} {found}."
        message = _joined(opening, self.ending, *self._cautions(best), self.what_failed())
        return Optimum(not self.ending, message, self.values(best.point), float(best.got[0]), best.result, table)

    def _refine(self, start: Trial) -> None:
        """A failed trial counts as the worst of the first ones, which turns the search back and keeps it finite."""
        worst = np.nanmax([*self.costs.values()])

        def cost(point: Array) -> float:
            found = self._cost_at(np.clip(point, 0, 1))
            return max(worst, start.cost + self._noise()) if np.isnan(found) else found

        most = _MOST_TRIALS * len(self.names)
        options = {"initial_tr_radius": _FIRST_RADIUS, "final_tr_radius": self.resolution, "maxfev": most}
        found = minimize(cost, start.point, method="COBYQA", bounds=Bounds(0, 1), options=options)
        if self.failed_beside(self.best or start):
            self.ending = "A better point may lie among the trials that failed beside it."
        elif not found.success:
            self.ending = "The search did not settle."

    def _cost_at(self, point: Array) -> float:
        """No point is solved twice."""
        key = tuple(point.round(12))
        if key not in self.costs:
            earlier = self.best
            trial = self.solve(point)
            self.costs[key] = trial.cost if trial else np.nan
            if trial and earlier and self.objective == "welfare" and not self.changed_preferences:
                self.changed_preferences = compare(earlier.result, trial.result).changed_preferences()
        return self.costs[key]

    def _noise(self) -> float:
        """How far the solver's own error could move the objective."""
        return self.base.market.tolerance * float(np.nanmax(np.abs([*self.costs.values()])))

    def _is_flat(self) -> bool:
        costs = [x for x in self.costs.values() if not np.isnan(x)]
        return len(costs) > 1 and max(costs) - min(costs) <= self._noise()

    def _cautions(self, best: Trial) -> list[str]:
        if self.costs and self._is_flat():
            return [f"{self.objective} is the same in every trial, within the solver's error, so any point is as good."]
        cautions = self.ends(best, self.resolution)
        if cautions:
            cautions.append("A wider range may hold a better point.")
        if self.changed_preferences:
            changed = listing(self.changed_preferences)
            cautions.append(f"Preferences differ between the trials ({changed}), so their welfare is not comparable.")
        return cautions


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
