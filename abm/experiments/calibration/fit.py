"""What a calibration found, and what a user must know about it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.experiments.calibration.search import Search
from abm.experiments.trials import Trial
from abm.result import Result
from abm.util.checks import listing


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `calibrate` returns. If no trial converged, the parameters are NaN and there is no `result`."""

    converged: bool  # whether a best fit was found, which may still miss a target
    met: bool  # whether every target was reached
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
    trials = search.trials
    best = trials.best
    count = trials.count()
    met = best is not None and not search.missed(best).any()
    if best is None:
        opening = f"No fit in {count}."
        cautions = [search.ending]
    elif search.ending:
        opening = f"The search ended after {count}, and this is its best fit so far."
        cautions = [search.ending]
    else:
        opening = f"Met the targets in {count}." if met else f"Found the best fit in {count}."
        cautions = [_unreached(search, best), *_undetermined(search)]
    converged = best is not None and not search.ending
    fit = Fit(
        converged,
        met,
        " ".join(filter(None, [opening, *cautions, trials.what_failed()])),
        trials.values(best.point) if best else dict.fromkeys(trials.names, np.nan),
        best.result if best else None,
        pd.DataFrame({"target": list(trials.targets), "wanted": trials.wanted, "got": best.got if best else np.nan}),
    )
    return fit, converged and not any(cautions)


def _unreached(search: Search, best: Trial) -> str:
    trials = search.trials
    rows = zip(trials.targets, best.got, trials.wanted, search.missed(best))
    missed = [f"{name} is {got:.6g}, not {wanted:.6g}" for name, got, wanted, is_off in rows if is_off]
    if not missed:
        return ""
    subject = "The target cannot be reached" if len(trials.targets) == 1 else "The targets cannot all be reached"
    verdict = f"{subject} within the ranges, as far as the search can tell: {'; '.join(missed)}."
    return " ".join([verdict, *trials.ends(best, search.tolerance**0.5)])


def _undetermined(search: Search) -> list[str]:
    names = np.array(search.trials.names)
    sizes = np.linalg.norm(search.slopes, axis=0)
    cautions = [f"{name} moves no target, so its value is arbitrary." for name in names[sizes == 0]]
    directions = search.slopes[:, sizes > 0] / sizes[sizes > 0]
    if directions.size and np.linalg.matrix_rank(directions, search.tolerance**0.5) < directions.shape[1]:
        cautions.append(f"The targets do not pin down {listing(names[sizes > 0])}: other values fit as well.")
    return cautions
