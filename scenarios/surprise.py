"""The same dip in productivity from t = 3 to 5: known from the start, or not until it begins."""

from pathlib import Path

import abm

scenario = abm.load_scenario("shock", consumer_output="(1 - dip * max(0, 1 - (t - 4)**2)**2) * k**0.4", dip=0)
foreseen = abm.solve(scenario, dip=0.4)
unforeseen = abm.solve(scenario).surprise(3, dip=0.4)

comparison = abm.compare(foreseen, unforeseen)
print(comparison)

folder = Path("results/surprise")
folder.mkdir(parents=True, exist_ok=True)
comparison.plot(names=("foreseen", "unforeseen")).savefig(folder / "comparison.png", dpi=200)
unforeseen.plot("price").savefig(folder / "price.png", dpi=200)
