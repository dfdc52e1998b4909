"""The published run beside the equilibrium of the problem that the paper states.

They differ in the rule for consumption, and the published run stops before the market clears.
"""

from pathlib import Path

import abm
from abm.figures import overlay

results = {"published run": abm.solve("paper"), "true equilibrium": abm.solve("paper-exact", tolerance=1e-4)}
for name, result in results.items():
    print(f"{name}: {result.message}")

folder = Path("results/published_and_true")
folder.mkdir(parents=True, exist_ok=True)
overlay(results, "price", "mean_a", "imbalance").savefig(folder / "market.png", dpi=200)
