"""The published run beside the equilibrium of the problem that the paper states.

They differ in the rule for consumption, and the published run stops before the market clears. The paper's
existence theorem is for a third economy, with a bounded price and a budget for total consumption.
"""

from pathlib import Path

import abm
from abm.figures import overlay

published = abm.load_scenario("paper")
endowments = {"a": published.population.a, "k": published.population.k, "spent": 0}
results = {
    "published run": abm.solve(published),
    "true equilibrium": abm.solve("paper-exact", tolerance=1e-4),
    "with a budget": abm.solve("paper-budget", population=endowments, tolerance=1e-4),
}
for name, result in results.items():
    print(f"{name}: {result.message}")

folder = Path("results/published_and_true")
folder.mkdir(parents=True, exist_ok=True)
overlay(results, "price", "mean_a", "imbalance").savefig(folder / "market.png", dpi=200)
