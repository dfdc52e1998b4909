"""Check, before any solving, that the formulas are defined at every player's endowment."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import sympy

from abm.economy.formulas import parameter
from abm.economy.hamiltonian import Array, Constants, Hamiltonian, select
from abm.errors import ScenarioError
from abm.scenario.opening import constants, hamiltonian_of, opening_paths

if TYPE_CHECKING:
    from abm.scenario.scenario import Scenario

_BATCH = 50_000
_TECHNOLOGY = "consumer_output", "capital_output", "depreciation"


def check_endowments(scenario: "Scenario") -> None:
    players, (p, t, x) = scenario.population, _start(scenario)
    for first in range(0, len(players), _BATCH):
        some = slice(first, first + _BATCH)
        for key, values in _values(hamiltonian_of(scenario), players.a[some], players.k[some], p, t, select(x, some)):
            if not (defined := np.isfinite(values)).all():
                raise ScenarioError(_describe(scenario, key, first + int(defined.argmin())))


def depreciation_at_endowments(scenario: "Scenario") -> Array:
    """g for each player, at the start and the initial price."""
    technology = hamiltonian_of(scenario).evaluate("technology", scenario.population.k, *_start(scenario))
    return technology[_TECHNOLOGY.index("depreciation")]


def _start(scenario: "Scenario") -> tuple[float, float, Constants]:
    t = np.array([scenario.economy.start])
    p, *others = opening_paths(scenario, t)[0]
    return p, t[0], [*constants(scenario), *others]


def _values(h: Hamiltonian, a: Array, k: Array, p: float, t: float, x: Constants) -> Iterator[tuple[str, Array]]:
    """Each formula's key, and its value for each player at some controls."""
    c, i = h.interior(a, k, p, t, x, "utility")
    yield "utility", c
    yield from zip(_TECHNOLOGY, h.evaluate("technology", k, p, t, x))
    if h.formulas.income != 0:
        c, i = h.interior(a, k, p, t, x)
        yield "income", h.evaluate("motion", a, k, c, i, p, t, x)[0]
    if names := h.formulas.mean_names:
        yield from zip((f"means.{name}" for name in names), h.evaluate("observe", a, k, c, i, p, t, x)[1:])


def _describe(scenario: "Scenario", key: str, row: int) -> str:
    players, economy, names = scenario.population, scenario.economy, scenario.formulas.parameters
    text = economy.means[key.removeprefix("means.")] if "." in key else getattr(economy, key)
    values = {name: np.broadcast_to(x, len(players))[row] for name, x in zip(names, scenario.parameter_values())}
    if "." not in key and (culprits := _zero_divisor(getattr(scenario.formulas, key), values)):
        shown = ", ".join(f"{name} = {values[name]:g}" for name in culprits)
        whose = f" for {players.locate(row)}" * any(name in players.parameters for name in culprits)
        advice = f"For CRRA utility write crra(c, {culprits[0]}), which is log(c) at 1. " * (key == "utility")
        return f"economy.{key} = {text!r} has a division by zero{whose}, as {shown}. {advice}Or choose another value."
    given = {"a": players.a[row], "k": players.k[row]} | values
    if key != "utility":
        given = {"p": _start(scenario)[0], **given}
    shown = ", ".join(f"{name} = {value:g}" for name, value in list(given.items())[:12])
    other = "`bounds`" if key == "utility" else "`initial_price`"
    return (
        f"population: economy.{key} = {text!r} is outside its domain at the endowment of {players.locate(row)}, "
        f"where {shown}. Change the endowment, the formula, its parameters or {other}."
    )


def _zero_divisor(formula: sympy.Expr, values: dict[str, float]) -> list[str]:
    """The parameters of a divisor that they alone make zero."""
    names = {parameter(j): name for j, name in enumerate(values)}
    numbers = {symbol: sympy.Float(values[name]) for symbol, name in names.items()}
    taken = formula.replace(lambda x: x.is_Relational and x.free_symbols <= names.keys(), lambda x: x.xreplace(numbers))
    for power in taken.atoms(sympy.Pow):
        symbols = power.base.free_symbols
        if power.exp.is_negative and symbols <= names.keys() and power.base.xreplace(numbers).is_zero:
            return sorted(names[symbol] for symbol in symbols)
    return []
