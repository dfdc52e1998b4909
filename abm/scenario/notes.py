"""What is valid in an economy but is probably not what its author meant."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from abm.errors import ScenarioError
from abm.population.entries import RATE
from abm.scenario.endowments import depreciation_at_endowments
from abm.scenario.meaning import Meaning
from abm.scenario.overrides import KEY_PATHS, YIELDING
from abm.scenario.schema import FORMULA_VARIABLES
from abm.util.checks import suggest

if TYPE_CHECKING:
    from abm.scenario.scenario import Scenario

_FAR = 1000  # A series that begins so late has calendar years for its times.


def check_parameters(scenario: "Scenario") -> None:
    """Refuse a scenario key that has strayed among the parameters."""
    for name in _unused(scenario):
        if name in KEY_PATHS and name not in YIELDING:
            *tables, _ = KEY_PATHS[name]
            home = f"in [{'.'.join(tables)}]" if tables else "at the top level"
            raise ScenarioError(
                f"economy.parameters.{name}: no formula uses this parameter, and it does not set the key of the "
                f"same name. That key belongs {home}."
            )


def economy_notes(scenario: "Scenario") -> list[str]:
    unused = _unused(scenario)
    known = {*scenario.formulas.parameters, *KEY_PATHS} - {*unused}
    notes = [f"No formula uses the parameter {name!r}, so it has no effect{suggest(name, known)}." for name in unused]
    holders = scenario.population.k > 0
    if holders.any() and np.all(depreciation_at_endowments(scenario)[holders] > 0):
        notes.append(
            "`depreciation` is positive at every endowment with k > 0. It is added to k', so capital appreciates; "
            "for wear, give it a minus sign."
        )
    return [*notes, *_without_effect(scenario)]


def _without_effect(scenario: "Scenario") -> Iterator[str]:
    economy = scenario.economy
    if economy.horizon == np.inf and Meaning(economy, scenario.population).formula("terminal_value") != 0:
        yield "There is no horizon, so `terminal_value` is ignored."
    if RATE in scenario.formulas.parameters and RATE in scenario.population.parameters:
        yield (
            f"The parameter {RATE!r} only enters the formulas: every player discounts at economy.{RATE} = "
            f"{economy.discount_rate:g}. Rename the parameter to tell the two apart."
        )
    for name, series in economy.series.items():
        first, last = series.t[0], series.t[-1]
        if first < last and (first >= min(economy.horizon, economy.start + _FAR) or last <= 0):
            yield (
                f"The series {name!r} runs from t = {first:g} to {last:g} and is level outside that span, "
                f"while the economy starts at t = {economy.start:g}. Count its times from the same origin."
            )


def _unused(scenario: "Scenario") -> list[str]:
    """The parameters on which nothing depends, once helpers are expanded."""
    meaning, market = Meaning(scenario.economy, scenario.population), scenario.market
    prices = {key: x for key in ("initial_price", "price") if isinstance(x := getattr(market, key), str)}
    used = meaning.parameters_in(
        *map(meaning.formula, FORMULA_VARIABLES),
        *scenario.formulas.means,
        *(meaning.price(text, key) for key, text in prices.items()),
    )
    derived = meaning.derived()
    for name in used:  # The list grows as it is read.
        if name in derived:
            used += meaning.parameters_in(derived.pop(name))
    return [name for name in meaning.names if name not in used]
