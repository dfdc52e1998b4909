"""What a scenario has beyond the paper's class of economies, and what that does to the paper's results."""

import math
from typing import NamedTuple

from abm.scenario import Scenario
from abm.util.checks import listing


class Departure(NamedTuple):
    """`proviso` is what the group `sufficiency` needs besides. The existence theorem may still cover the feature."""

    feature: str
    note: str
    is_covered: bool = False
    proviso: str = ""


def departures(scenario: Scenario) -> tuple[Departure, ...]:
    economy, formulas, found = scenario.economy, scenario.formulas, []
    if formulas.income != 0:
        note = "Income y joins F in the conditions for optimality, and u in those on the controls."
        found.append(Departure("income", note))
    bounds = {"a": economy.bounds.a, "k": economy.bounds.k}
    if bounded := [x for x, ends in bounds.items() if any(map(math.isfinite, ends))]:
        note = f"The hypotheses are examined only within the bounds on {' and '.join(bounded)}."
        capped = any(math.isfinite(high) for _, high in bounds.values())
        proviso = "q_a and q_k are nowhere negative, which an upper bound can make them" if capped else ""
        found.append(Departure("bounds on holdings", note, proviso=proviso))
    if economy.horizon == math.inf:
        note = "With no horizon there is no terminal value, and utility must have a finite sum, which is not examined."
        proviso = "the discounted value of holdings, exp(-ρt) (q_a a + q_k k), tends to 0 and no plan takes it below"
        found.append(Departure("an infinite horizon", note, proviso=proviso))
    if formulas.means:
        note = (
            f"A player takes the means ({listing(formulas.mean_names)}) as given, like the price, so the hypotheses "
            "are examined at all their possible values. The paper says nothing of an equilibrium with means."
        )
        found.append(Departure("means", note, is_covered=True))
    if formulas.series_names:
        note = f"The series ({listing(formulas.series_names)}) are bounded functions of time, which cost no hypothesis."
        found.append(Departure("series", note, is_covered=True))
    if formulas.price is not None:
        note = "The hypotheses are examined at the given price. No market clears, as one does in the paper."
        found.append(Departure("a given price", note, is_covered=True))
    return tuple(found)
