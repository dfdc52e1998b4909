"""What a scenario has beyond the paper's class of economies, and what that does to the paper's results."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy

from abm.economy.formulas import c, held_in, k
from abm.scenario import Scenario
from abm.util.checks import listing


class Departure(NamedTuple):
    """`proviso` is what the group `sufficiency` needs besides. The existence theorem may still cover the feature."""

    feature: str
    note: str
    is_covered: bool = False
    proviso: str = ""


def departures(scenario: Scenario, signs: Mapping[str, int]) -> tuple[Departure, ...]:
    """`signs` has the sign that sufficiency needs of a holding's costate."""
    return *_of_players(scenario), *_of_limits(scenario, signs), *_of_paths(scenario)


def has_further_limits(scenario: Scenario) -> bool:
    """Whether constraints, or bounds on further holdings, may keep the controls finite at the horizon."""
    formulas = scenario.formulas
    return bool(formulas.constraints) or any(_is_bounded(scenario, name) for name in formulas.holding_names)


def _is_bounded(scenario: Scenario, name: str) -> bool:
    return any(np.isfinite(end).any() for end in scenario.bounds[name])


def _caps(scenario: Scenario) -> list[str]:
    """The further holdings that only add up max(c, 0), under an upper bound: the cap of the existence theorem."""
    meaning = scenario.meaning
    return [
        name
        for name, rate in zip(scenario.formulas.holding_names, scenario.formulas.holding_rates)
        if isinstance(rate, sympy.Max)
        and {*rate.args} == {c, 0}
        and np.isfinite(scenario.common_bounds(name)).tolist() == [False, True]
        and not meaning.names_in(meaning.written.values(), [name])
    ]


def _of_players(scenario: Scenario) -> Iterator[Departure]:
    f = scenario.formulas
    if not f.has_capital:
        yield Departure("one asset", "With one asset, income y takes the place of the paper's F.")
    elif f.income != 0:
        yield Departure("income", "Income y joins F in the conditions for optimality, and u in those on the controls.")
    if any({*held_in(formula)} - {k} for formula in (f.consumer_output, f.capital_output, f.depreciation)):
        note = "F or g uses more of a player's variables than k, so it must be concave in all of them together."
        yield Departure("such a technology", note)
    if f.control_names:
        yield Departure("further controls", f"The further controls ({listing(f.control_names)}) count beside c.")
    caps = _caps(scenario)
    if caps:
        note = f"The bound on {listing(caps)} is the existence theorem's cap on total consumption."
        yield Departure("a cap", note, is_covered=True)
    further = [name for name in f.holding_names if name not in caps]
    if further:
        note = (
            f"Of the further holdings ({listing(further)}), one that no choice of a player can move is given "
            "to it, like time. The rate of any other must be linear, concave, or for a burden convex."
        )
        yield Departure("further holdings", note)


def _of_limits(scenario: Scenario, signs: Mapping[str, int]) -> Iterator[Departure]:
    economy = scenario.economy
    holdings = scenario.formulas.variables.holdings
    bounded = [name for name in holdings if _is_bounded(scenario, name) and name not in _caps(scenario)]
    if bounded:
        note = f"The hypotheses are examined only within the bounds on {' and '.join(bounded)}."
        assets = [name for name, sign in signs.items() if sign > 0]
        burdens = [name for name, sign in signs.items() if sign < 0]
        provisos = [
            f"{' and '.join(f'q_{x}' for x in names)} {'are' if len(names) > 1 else 'is'} nowhere {wrong}, "
            f"which {bound} bound can make {'them' if len(names) > 1 else 'it'}"
            for names, side, wrong, bound in ((assets, 1, "negative", "an upper"), (burdens, 0, "positive", "a lower"))
            if any(np.isfinite(scenario.bounds[name][side]).any() for name in names)
        ]
        yield Departure("bounds on holdings", note, proviso=" and if ".join(provisos))
    if economy.constraints:
        note = (
            f"The constraints ({listing(economy.constraints)}) must be concave. Counterexamples are sought within them."
        )
        yield Departure("constraints", note)
    if economy.horizon == math.inf:
        note = (
            "With an infinite horizon there is no terminal value, and utility must have a finite sum, "
            "which is not examined."
        )
        worth = " + ".join(f"q_{name} {name}" for name in holdings)
        proviso = f"the discounted value of holdings, exp(-ρt) ({worth}), tends to 0 and no plan takes it below"
        yield Departure("an infinite horizon", note, proviso=proviso)
    elif has_further_limits(scenario):
        note = "Whether the horizon is singular is not judged, as a constraint or a bound may prevent that."
        yield Departure("limits at the horizon", note, is_covered=True)


def _of_paths(scenario: Scenario) -> Iterator[Departure]:
    f = scenario.formulas
    if f.means:
        note = (
            f"A player takes the means ({listing(f.mean_names)}) as given, like the price, so the hypotheses "
            "are examined at all their possible values. The paper says nothing of an equilibrium with means."
        )
        yield Departure("means", note, is_covered=True)
    if f.price_names:
        note = (
            f"The further prices ({listing(f.price_names)}) are examined at all values within their bounds, so a "
            "violation may lie far from equilibrium. Whether their markets can clear is not judged."
        )
        yield Departure("further prices", note, is_covered=True)
    if f.series_names:
        note = f"The series ({listing(f.series_names)}) are bounded functions of time, which cost no hypothesis."
        yield Departure("series", note, is_covered=True)
    if f.price is not None and f.has_capital:
        note = "The hypotheses are examined at the given price. No market for capital clears, as one does in the paper."
        yield Departure("a given price", note, is_covered=True)
