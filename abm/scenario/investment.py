"""Refuse investment that has no cost. Only optimisers need one, so the model asks once it knows its players."""

import numpy as np
import sympy

from abm.errors import ScenarioError
from abm.scenario.evaluation import evaluate
from abm.scenario.guess import goods_rate
from abm.scenario.scenario import Scenario

# Values of i on both sides of 0, at which a cost would show as a change of slope. They are unlikely to be kinks.
_INVESTMENTS = np.array([-7.3, -0.11, 0.13, 9.1])
_RESCALINGS = np.array([1.0, 1.1, 0.9, 1.2])  # of the other controls, whose products with i are costs too


def refuse_free_investment(scenario: Scenario) -> None:
    """If the Hamiltonian is linear in i, and i is unbounded, the best plan would change its holdings in no time."""
    formulas = scenario.formulas
    if not formulas.has_capital or _is_limited(scenario) or not _is_linear(scenario):
        return
    raise ScenarioError(
        "economy.utility: investment has no cost here or in `income`, so holdings would jump at the start, and no "
        "path is optimal. For the textbook model, in which goods are capital, write one asset: leave out "
        '`consumer_output`, `capital_output` and `depreciation`, and set income = "a**alpha - delta*a", as the preset '
        "`textbook-ramsey` does. To keep two assets, add a cost of installing capital, such as - i**2/2 in `utility`, "
        'or income = "-chi*i**2/(2*k)" as in the preset `ramsey`.'
    )


def _is_limited(scenario: Scenario) -> bool:
    """Whether i may be held within a finite range, by two bounds or by a constraint."""
    has_ends = all(np.isfinite(end).any() for end in scenario.bounds["i"])
    written = [scenario.meaning.written[f"constraints.{name}"] for name in scenario.economy.constraints]
    return has_ends or bool(scenario.meaning.names_in(written, ["i"]))


def _is_linear(scenario: Scenario) -> bool:
    """Whether utility and every rate of change have a constant slope by i, for the first player at the start."""
    meaning = scenario.meaning
    formulas = scenario.formulas
    i = meaning.symbols["i"]
    payoffs = formulas.utility, goods_rate(meaning), formulas.depreciation, *formulas.holding_rates
    point = scenario.guess.point(meaning, 0)
    point |= {control: point[control] * _RESCALINGS for control in formulas.controls}
    point[i] = np.clip(_INVESTMENTS, *(np.ravel(end)[0] for end in scenario.bounds["i"]))
    slopes = evaluate([sympy.diff(formula, i) for formula in payoffs], point)
    return bool((slopes == slopes[:, :1]).all())
