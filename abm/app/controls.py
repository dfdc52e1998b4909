"""The sliders that a scenario gets, and the scenario that their positions describe."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from abm.errors import ScenarioError
from abm.scenario import Scenario
from abm.scenario.schema import HOMES
from abm.util.checks import suggest
from abm.util.text import parse_assignment

RULE = "market.rule"
_SPREAD = "spread"
_SPREAD_NOTCHES = 20  # from 0 to 1
_TYPED_KEYS = {*HOMES, "unit"} - {"series"}  # none of which can name a file


@dataclass(frozen=True)
class Slider:
    """The browser knows only the number of a notch, so it cannot round the value."""

    label: str
    value: float  # the scenario's own
    low: float
    high: float
    notches: int = 40

    @property
    def step(self) -> float:
        return (self.high - self.low) / self.notches

    def notch(self, value: float) -> int:
        return round((value - self.low) / self.step)

    def at(self, notch: int) -> float:
        """The scenario's own value to the last bit, or else one that is as short as its label."""
        return self.value if notch == self.notch(self.value) else self._rounded(self.low + notch * self.step)

    def text(self, value: float) -> str:
        return f"{self._rounded(value):.12g}"

    def _rounded(self, value: float) -> float:
        """To the third digit of a step."""
        return round(value, 2 - math.floor(math.log10(self.step))) + 0.0


@dataclass(frozen=True, eq=False)
class Settings:
    """A scenario, the controls that have been moved, by dotted key, and what has been typed."""

    base: Scenario
    moved: Mapping[str, Any] = field(default_factory=dict)
    typed: str = ""

    @cached_property
    def sliders(self) -> dict[str, Slider]:
        return sliders(self.base)

    def position(self, key: str) -> Any:
        return self.moved.get(key, self._own(key))

    def moving(self, key: str, value: Any) -> "Settings":
        moved = {**self.moved, key: value}
        return replace(self, moved={key: x for key, x in moved.items() if x != self._own(key)})

    def scenario(self) -> Scenario:
        changes = {**self.moved, **self._released()}
        spread: Any = changes.pop(_SPREAD, 1)
        scenario = self.base if spread == 1 else _spread(self.base, spread)
        return scenario.replace(**changes).replace(**dict(self._assignments()))

    def changes(self) -> list[str]:
        """How the scenario differs from its file, as in "spread 0.5"."""
        moved = [f"rule {self.moved[RULE]}"] if RULE in self.moved else []
        moved += [f"{x.label} {x.text(self.moved[key])}" for key, x in self.sliders.items() if key in self.moved]
        released = [f"no fixed {key.removeprefix('market.')}" for key in self._released()]
        return [*moved, *released, *self._typed_parts()]

    def _own(self, key: str) -> Any:
        return self.base.market.rule if key == RULE else self.sliders[key].value

    def _released(self) -> dict[str, None]:
        """A fixed count of updates and a fixed mesh belong to a tâtonnement, and would spoil Newton's method."""
        fixed = [key for key in ("iterations", "intervals") if getattr(self.base.market, key) is not None]
        return {f"market.{key}": None for key in fixed if self.moved.get(RULE) == "newton"}

    def _typed_parts(self) -> list[str]:
        return [part.strip() for part in self.typed.split(";") if part.strip()]

    def _assignments(self) -> Iterator[tuple[str, Any]]:
        known = {*_TYPED_KEYS, *self.base.formulas.parameters}
        for name, value in map(parse_assignment, self._typed_parts()):
            if name.partition(".")[0] not in known:
                raise ScenarioError(f"{name}: not a parameter or a key that the page can set{suggest(name, known)}.")
            yield name, value


def has_rule(scenario: Scenario) -> bool:
    """Whether the Market has anything to find."""
    formulas = scenario.formulas
    return formulas.price is None or len(formulas.variables.markets) > 1


def sliders(scenario: Scenario) -> dict[str, Slider]:
    """By dotted key, so that a parameter may have any name. The scenario's own value is on a notch of each."""
    economy = scenario.economy
    personal = scenario.population.parameters
    offered = {}
    if has_rule(scenario):
        step = scenario.market.step_size
        offered["market.step_size"] = Slider("step size", step, step / 8, 4 * step, 31)
    price = scenario.market.price
    if isinstance(price, int | float) and price > 0:
        offered["market.price"] = Slider("price", price, price / 4, 2 * price, 35)
    widest = _widest_notch(scenario)
    offered[_SPREAD] = Slider("spread", 1.0, 0, widest / _SPREAD_NOTCHES, widest)
    span = economy.horizon - economy.start
    if math.isfinite(span):
        ends = economy.start + span / 10, economy.start + 3 * span
        offered["economy.horizon"] = Slider("horizon", economy.horizon, *ends, 29)
    if "discount_rate" not in personal:
        rate = economy.discount_rate
        reach = (*_around(rate, 0, 0.4), 40) if math.isfinite(span) else (rate / 4, 2 * rate, 35)
        offered["economy.discount_rate"] = Slider("discount rate", rate, *reach)
    for name, value in economy.parameters.items():
        if name not in personal and not isinstance(value, str):
            offered[f"economy.parameters.{name}"] = Slider(name, value, *_around(value, -1, 1))
    return offered


def _spread(scenario: Scenario, factor: float) -> Scenario:
    """With each endowment's distance from the mean scaled, as far as the player's bounds allow."""
    players = scenario.population
    holdings = {}
    for name, held in players.holdings.items():
        mean = players.weight @ held
        holdings[name] = np.clip(mean + factor * (held - mean), *scenario.bounds[name])
    return scenario.with_population(players.with_holdings(**holdings))


def _widest_notch(scenario: Scenario) -> int:
    """The last that takes nobody to nothing, deeper into debt or to a bound. It is a spread from 1 to 2."""
    reach = np.inf
    for name, held in scenario.population.holdings.items():
        mean = scenario.population.weight @ held
        low, high = scenario.bounds[name]
        moves = ~np.isclose(held, mean, rtol=1e-12, atol=0)
        limit = np.where(held < mean, np.maximum(low, np.minimum(held, 0)), high)
        reach = np.min((limit - mean)[moves] / (held - mean)[moves], initial=reach)
    return int(np.clip(np.ceil(reach * _SPREAD_NOTCHES - 1e-6) - 1, _SPREAD_NOTCHES, 2 * _SPREAD_NOTCHES))


def _around(value: float, low: float, high: float) -> tuple[float, float]:
    """From 0 to twice the value; or from `low` to `high`, if it is 0."""
    return (min(0, 2 * value), max(0, 2 * value)) if value else (low, high)
