"""How far an equilibrium is from a calibration's targets."""

import numpy as np
from tqdm import tqdm

from abm.experiments.sweeps.outcome import Measure
from abm.experiments.trials import Array, Ranges, Trial, Trials
from abm.scenario import Scenario


class Targeted(Trials):
    """Trials whose cost is the sum of their squared errors."""

    def __init__(
        self, base: Scenario, ranges: Ranges, targets: dict[str, float], measure: Measure | None, bar: tqdm
    ) -> None:
        super().__init__(base, ranges, {name: f"targets.{name}" for name in targets}, measure, bar)
        self.targets = targets
        self.wanted = np.array(list(targets.values()))
        self.scale = np.where(self.wanted == 0, 1, abs(self.wanted))

    def errors(self, got: Array) -> Array:
        """Relative to the wanted values, or absolute where those are 0."""
        return (got - self.wanted) / self.scale

    def cost(self, got: Array) -> float:
        return float(np.sum(self.errors(got) ** 2))

    def standing(self, trial: Trial) -> str:
        return f"off by {abs(self.errors(trial.got)).max():.1e}"
