"""Check, before any solving, that the formulas are defined at every player's endowment."""

from typing import TYPE_CHECKING

import numpy as np

from abm.control.problem import Problem, pose
from abm.errors import ScenarioError

if TYPE_CHECKING:
    from abm.scenario.scenario import Scenario

_BATCH = 50_000
_TECHNOLOGY = "consumer_output", "capital_output", "depreciation"


def check_endowments(scenario: "Scenario") -> None:
    everyone = pose(scenario)
    for first in range(0, len(everyone), _BATCH):
        for key, fault, broken in _faults(everyone.take(slice(first, first + _BATCH))):
            if broken.any():
                raise ScenarioError(_describe(scenario, key, fault, first + int(broken.argmax())))


def depreciation_at_endowments(scenario: "Scenario") -> np.ndarray:
    """g for each player, at the start and the initial price."""
    return _technology(pose(scenario))[_TECHNOLOGY.index("depreciation")]


def _technology(problem: Problem) -> np.ndarray:
    k, t = problem.endowment[:, 1], problem.start
    return problem.hamiltonian.evaluate("technology", k, problem.price(t), t, problem.constants)


def _faults(problem: Problem) -> list[tuple[str, str, np.ndarray]]:
    """For each formula and kind of fault, which players meet it."""
    hamiltonian, (a, k), t, x = problem.hamiltonian, problem.endowment.T, problem.start, problem.constants
    utility = ~np.isfinite(hamiltonian.evaluate("utility", a, k, *hamiltonian.interior(a, k, t, x), t, x))
    technology = ~np.isfinite(_technology(problem))
    return [
        ("utility", "is outside its domain", utility[0]),
        ("utility", "has an infinite slope", utility[1] | utility[2]),
        *((key, "is outside its domain", technology[n]) for n, key in enumerate(_TECHNOLOGY)),
        *((key, "has an infinite slope", technology[3 + n]) for n, key in enumerate(_TECHNOLOGY)),
    ]


def _describe(scenario: "Scenario", key: str, fault: str, row: int) -> str:
    players, formula = scenario.population, getattr(scenario.economy, key)
    values = zip(scenario.formulas.parameters, scenario.parameter_values())
    given = {"a": players.a[row], "k": players.k[row]}
    given |= {name: np.broadcast_to(value, len(players))[row] for name, value in values}
    if key != "utility":
        given = {"p": scenario.initial_price(np.array(scenario.economy.start)), **given}
    shown = ", ".join(f"{name} = {value:g}" for name, value in list(given.items())[:12])
    other = "`bounds`" if key == "utility" else "`initial_price`"
    return (
        f"population: economy.{key} = {formula!r} {fault} at the endowment of {players.locate(row)}, where {shown}. "
        f"Change the endowment, the formula, its parameters or {other}."
    )
