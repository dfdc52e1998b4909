"""What is valid in an economy but is probably not what its author meant."""

from typing import TYPE_CHECKING

import numpy as np

from abm.checks import suggest
from abm.economy.formulas import parameter
from abm.economy.parser import parse_formula
from abm.errors import ScenarioError
from abm.scenario.endowments import depreciation_at_endowments
from abm.scenario.overrides import KEY_PATHS
from abm.scenario.schema import FORMULA_VARIABLES

if TYPE_CHECKING:
    from abm.scenario.scenario import Scenario


def check_parameters(scenario: "Scenario") -> None:
    """Refuse a scenario key that has strayed among the parameters."""
    for name in _unused(scenario):
        if name in KEY_PATHS:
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
    return notes


def _unused(scenario: "Scenario") -> list[str]:
    """The parameters on which nothing depends, once helpers are expanded."""
    formulas, guess = scenario.formulas, scenario.market.initial_price
    expressions = [getattr(formulas, key) for key in FORMULA_VARIABLES]
    if isinstance(guess, str):
        functions = scenario.economy.functions
        expressions.append(parse_formula(guess, ("t",), "market.initial_price", formulas.parameters, functions))
    used = set().union(*(expression.free_symbols for expression in expressions))
    return [name for j, name in enumerate(formulas.parameters) if parameter(j) not in used]
