"""Who is on a bound of a holding."""

from typing import NamedTuple

import numpy as np

from abm.control.trajectories import Array
from abm.results import columns
from abm.results.solution import Solution
from abm.scenario import Scenario

# A player who rests on a bound misses it by rounding errors, below this share of what it consumes in a unit of time.
# One who only tends to the bound stays much further off, as its consumption shrinks with its holding.
_ROUNDING = 1e-8


class Bound(NamedTuple):
    """`level` is one number, or a column with each player's own. `side` is "low" or "high"."""

    holding: str
    side: str
    level: Array

    @property
    def column(self) -> str:
        """That of the market's table."""
        return f"share_{self.holding}_{self.side}"


def bounds(scenario: Scenario) -> list[Bound]:
    """The finite bounds on holdings."""
    return [
        Bound(name, side, np.reshape(level, (-1, 1)))
        for name in scenario.formulas.variables.holdings
        for side, level in zip(("low", "high"), scenario.bounds[name])
        if np.isfinite(level).any()
    ]


def margin(stage: Solution, bound: Bound) -> Array:
    """How near to a bound counts as on it: the tolerance, relative to the bound and to the holding's unit.

    That is the power of 1,000 nearest to its mean size at the start. Goods and capital share one, for which
    consumption counts too, since everybody may start with nothing.
    """
    scenario = stage.scenario
    population = scenario.population
    amounts = [population.holdings[bound.holding]]
    goods = ("a", "k") if scenario.formulas.has_capital else ("a",)
    if bound.holding in goods:
        consumption = columns.sample(stage, {"c": "c"}, np.array([scenario.economy.start]))["c"][:, 0]
        amounts = [*(population.holdings[name] for name in goods), np.nan_to_num(consumption)]
    size = max(population.weight @ np.abs(values) for values in amounts) or 1.0
    unit = 1000 ** np.round(np.log10(size) / 3)
    return scenario.market.tolerance * (unit + np.nan_to_num(np.abs(bound.level), posinf=0))


@np.errstate(invalid="ignore")
def is_on(bound: Bound, held: Array, within: Array) -> Array:
    """1 or 0 for each of these holdings, and NaN for one that is unknown."""
    return np.where(np.isnan(held), np.nan, np.abs(held - bound.level) <= within)


@np.errstate(invalid="ignore")
def rounded(bound: Bound, held: Array, consumption: Array, within: Array) -> Array:
    """Put whoever rests on the bound exactly on it, or rounding errors would have their own Gini coefficient."""
    rests = np.abs(held - bound.level) <= np.minimum(within, _ROUNDING * np.abs(consumption))
    return np.where(rests, bound.level, held)
