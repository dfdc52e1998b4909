"""An agent-based simulator of the mean-field game growth model of Gomes, Lafleche and Nurbekyan."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abm.errors import ConvergenceWarning, ScenarioError

if TYPE_CHECKING:
    from abm.scenario import Scenario, load_scenario

# Names load on first use, so that the command line starts without the numerical libraries.
_HOMES = {
    "Scenario": "abm.scenario",
    "load_scenario": "abm.scenario",
}

__all__ = ["ConvergenceWarning", "Scenario", "ScenarioError", "load_scenario"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'abm' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
