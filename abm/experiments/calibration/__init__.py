"""Choose parameters so that an equilibrium meets targets."""

import os
from collections.abc import Mapping
from typing import Any

from tqdm import tqdm

from abm.errors import warn
from abm.experiments.calibration.fit import Fit, conclude
from abm.experiments.calibration.search import Search
from abm.experiments.calibration.targets import Targeted
from abm.experiments.sweeps.outcome import Measure, check_measure
from abm.experiments.sweeps.sweep import shows_progress
from abm.experiments.trials import by_name, checked_ranges
from abm.scenario import Scenario, load_scenario
from abm.util.checks import number


def calibrate(
    scenario: str | os.PathLike[str] | Scenario,
    parameters: Mapping[str, tuple[float, float]],
    targets: Mapping[str, float],
    measure: Measure | None = None,
    *,
    progress: bool | None = None,
    **overrides: Any,
) -> Fit:
    """The parameters, each within its range, that minimise the sum of the targets' squared relative errors.

        abm.calibrate("two-sector", {"b": (0.1, 0.9)}, targets={"price_first": 1.6})

    Only a converged equilibrium can be a fit. After Ctrl-C, the best one so far is returned.

    Args:
        scenario: A preset's name, a path, or a `Scenario`. The search starts from its values.
        parameters: For each parameter, or key such as `discount_rate`, its range (low, high).
        targets: The wanted values of columns of a sweep's table, or of names that `measure` returns.
        measure: A function from a `Result` to a dictionary of numbers.
        progress: Whether to show progress; by default in a terminal or a notebook.
        overrides: Other changes to the scenario.
    """
    check_measure(measure)
    ranges = checked_ranges(parameters)
    given = by_name(targets, "targets", '{"price_first": 1.6}')
    wanted = {name: number(value, f"targets.{name}") for name, value in given.items()}
    base = load_scenario(scenario, **overrides)
    with tqdm(unit=" trials", disable=not shows_progress(progress)) as bar:
        search = Search(Targeted(base, ranges, wanted, measure, bar))
        search.run()
    fit, is_as_asked = conclude(search)
    if not is_as_asked:
        warn(fit.message)
    return fit
