"""What does the paper's economy do if nobody may borrow? The market clears, at a price that stays bounded."""

from pathlib import Path

import abm
from abm.figures import overlay

published = abm.solve("paper")
no_debt = abm.solve("paper-no-debt", population=published.scenario.population.frame(), tolerance=1e-4)
results = {"published run": published, "equilibrium with no debt": no_debt}
for name, result in results.items():
    print(f"{name}: p(0) = {result.price(0):.3f}, p(T) = {result.price(1):.3f}. {result.message}")

folder = Path("results/paper_no_debt")
folder.mkdir(parents=True, exist_ok=True)
overlay(results, "price", "mean_a", "imbalance").savefig(folder / "market.png", dpi=200)
