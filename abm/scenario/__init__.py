"""Files, tables and keywords to a validated, immutable Scenario."""

from abm.scenario.loading import load_scenario
from abm.scenario.scenario import Scenario
from abm.scenario.text import parse_assignment

__all__ = ["Scenario", "load_scenario", "parse_assignment"]
