"""Who gains from taxes that are paid back in equal shares? The poor do, and the rich pay for it."""

from pathlib import Path

import abm

scenario = abm.load_scenario("welfare-state", tolerance=1e-4)
comparison = abm.compare(abm.solve(scenario, tau=0, levy=0), abm.solve(scenario))
print(comparison)

folder = Path("results/welfare_state")
folder.mkdir(parents=True, exist_ok=True)
comparison.plot("gini", "gains", names=("no taxes", "welfare state")).savefig(folder / "who_gains.png", dpi=200)
