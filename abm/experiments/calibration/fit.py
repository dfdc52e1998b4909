"""What a calibration found, and what a user must know about it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.experiments.calibration.search import Search
from abm.experiments.calibration.trials import Trial
from abm.result import Result
from abm.util.checks import listing


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `calibrate` returns. If no trial converged, the parameters are NaN and there is no `result`."""

    converged: bool  # whether a best fit was found, which may still miss a target
    message: str
    parameters: dict[str, float]
    result: Result | None
    _table: pd.DataFrame

    def table(self) -> pd.DataFrame:
        """Columns `target wanted got`."""
        return self._table.copy()

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.7g}" for name, value in self.parameters.items())
        return f"{self.message}\n{values}\n{self._table.to_string(index=False, float_format='{:.7g}'.format)}"


def conclude(search: Search) -> tuple[Fit, bool]:
    """The fit, and whether it is all that was asked for."""
    trials, best = search.trials, search.trials.best
    count = f"{trials.count:,} trial{'s' * (trials.count != 1)}"
    if best is None:
        opening, cautions = f"No fit in {count}.", [search.ending]
    elif search.ending:
        opening, cautions = f"The search ended after {count}, and this is its best fit so far.", [search.ending]
    else:
        opening = f"Found the best fit in {count}." if search.missed(best).any() else f"Met the targets in {count}."
        cautions = [_unreached(search, best), *_undetermined(search)]
    converged = best is not None and not search.ending
    failed = ""
    if trials.failures:
        point, cause = trials.failures[-1 if best else 0]
        failed = f"Trials that failed: {len(trials.failures):,}, such as {trials.describe(point)}. {cause}"
    fit = Fit(
        converged,
        " ".join(filter(None, [opening, *cautions, failed])),
        trials.values(best.point) if best else dict.fromkeys(trials.names, np.nan),
        best.result if best else None,
        pd.DataFrame({"target": list(trials.targets), "wanted": trials.wanted, "got": best.got if best else np.nan}),
    )
    return fit, converged and not any(cautions)


def _unreached(search: Search, best: Trial) -> str:
    trials = search.trials
    rows = zip(trials.targets, best.got, trials.wanted, search.missed(best))
    if not (missed := [f"{name} is {got:.6g}, not {wanted:.6g}" for name, got, wanted, is_off in rows if is_off]):
        return ""
    subject = "The target cannot be reached" if len(trials.targets) == 1 else "The targets cannot all be reached"
    ends = [
        f" {name} is at the {'upper' if x > 0.5 else 'lower'} end of its range."
        for name, x in zip(trials.names, best.point)
        if min(x, 1 - x) < search.tolerance**0.5
    ]
    return f"{subject} within the ranges, as far as the search can tell: {'; '.join(missed)}.{''.join(ends)}"


def _undetermined(search: Search) -> list[str]:
    names, sizes = np.array(search.trials.names), np.linalg.norm(search.slopes, axis=0)
    cautions = [f"{name} moves no target, so its value is arbitrary." for name in names[sizes == 0]]
    directions = search.slopes[:, sizes > 0] / sizes[sizes > 0]
    if directions.size and np.linalg.matrix_rank(directions, search.tolerance**0.5) < directions.shape[1]:
        cautions.append(f"The targets do not pin down {listing(names[sizes > 0])}: other values fit as well.")
    return cautions
