"""The report on an economy: its hypotheses, what lies beyond the paper, and whether its horizon is singular."""

from os import PathLike
from typing import Any

import numpy as np

from abm.control.problem import pose
from abm.control.singular import controls_unbounded, is_singular
from abm.scenario import Scenario, load_scenario
from abm.verification.hypotheses.departures import departures, has_further_limits
from abm.verification.hypotheses.groups import Hypotheses
from abm.verification.hypotheses.report import Finding, Report

_SINGULAR = (
    "The horizon is singular: at T goods are worth nothing, or the best controls are infinite. Expect an "
    "unbounded price or unbounded controls there, and an equilibrium on [0, T) only, which the existence "
    "theorem does not cover. The remedy is a terminal_value that rises with a, or a lower end to bounds.a; "
    "if only the price is unbounded, and falls, a price_floor will do."
)


def check(scenario: Scenario | str | PathLike[str], /, **overrides: Any) -> Report:
    """Examine the paper's hypotheses, without solving. Takes the same arguments as `solve`.

    Each is proved, violated at a stated point or in a stated limit, or else not refuted on a stated region.
    One that the paper does not state for such an economy is not judged.
    """
    scenario = load_scenario(scenario, **overrides)
    hypotheses = Hypotheses(scenario)
    groups = {
        "existence": hypotheses.existence(),
        "sufficiency": hypotheses.sufficiency(),
        "controls": hypotheses.controls(),
    }
    findings = tuple(Finding(group, *row) for group, rows in groups.items() for row in rows)
    singular = _singular(scenario)
    beyond = departures(scenario, {hypotheses.names[x]: sign for x, sign in hypotheses.signs.items()})
    return Report(scenario.name, findings, singular, (_SINGULAR,) * singular, beyond)


def _singular(scenario: Scenario) -> bool:
    """If the controls are finite at T, a given price is a remedy, and so is a floor under excess supply."""
    if has_further_limits(scenario):
        return False
    problem = pose(scenario)
    if scenario.formulas.price is not None:
        return controls_unbounded(problem)
    if not is_singular(problem):
        return False
    if scenario.market.price_floor is None or controls_unbounded(problem):
        return True
    end = np.full(len(problem), problem.horizon)
    gradient = problem.terminal("terminal", problem.endowment)[: problem.endowment.shape[1]]
    points = problem.at(np.column_stack([problem.endowment, *gradient]), end, np.arange(len(problem)))
    return not scenario.population.weight @ points.derived("excess")[0] <= 0
