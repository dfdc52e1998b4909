"""An agent-based simulator of the mean-field game growth model of Gomes, Lafleche and Nurbekyan."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abm.errors import ConvergenceWarning, ScenarioError

if TYPE_CHECKING:
    from abm.agents import Market, Player
    from abm.experiments.calibration import calibrate
    from abm.experiments.optimisation import optimise
    from abm.experiments.sweeps.sweep import sweep
    from abm.market.status import Status
    from abm.model import GrowthModel, solve
    from abm.result import Result, compare, load_result
    from abm.scenario import Scenario, load_scenario
    from abm.verification.hypotheses import check

# Names load on first use, so that the command line starts without the numerical libraries.
_HOMES = {
    "GrowthModel": "abm.model",
    "solve": "abm.model",
    "Player": "abm.agents",
    "Market": "abm.agents",
    "Result": "abm.result",
    "Status": "abm.market.status",
    "Scenario": "abm.scenario",
    "calibrate": "abm.experiments.calibration",
    "check": "abm.verification.hypotheses",
    "compare": "abm.result",
    "load_result": "abm.result",
    "load_scenario": "abm.scenario",
    "optimise": "abm.experiments.optimisation",
    "sweep": "abm.experiments.sweeps.sweep",
}

__all__ = [
    "GrowthModel",
    "solve",
    "Player",
    "Market",
    "Result",
    "Status",
    "ConvergenceWarning",
    "Scenario",
    "ScenarioError",
    "calibrate",
    "check",
    "compare",
    "load_result",
    "load_scenario",
    "optimise",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'abm' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
