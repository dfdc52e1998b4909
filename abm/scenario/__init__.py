"""Files, tables and keywords to a validated, immutable Scenario."""

from abm.scenario.loading import load_scenario
from abm.scenario.scenario import Scenario

__all__ = ["Scenario", "load_scenario"]
