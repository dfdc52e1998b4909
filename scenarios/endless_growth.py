"""What raises growth in the long run? Making more capital does. Patience only raises its price.

In a cleared market K' = mean(g + Ξ), and here neither term responds to the price.
"""

from pathlib import Path

import abm
from abm.figures import overlay

results = {
    "baseline": abm.solve("endless-growth"),
    "more patience": abm.solve("endless-growth", discount_rate=0.06),
    "more capital output": abm.solve("endless-growth", capital_output="0.08*k"),
}
for name, result in results.items():
    print(f"{name}: growth tends to {result.long_run_growth:.2%}.")

folder = Path("results/endless_growth")
folder.mkdir(parents=True, exist_ok=True)
overlay(results, "price", "growth").savefig(folder / "growth.png", dpi=200)
