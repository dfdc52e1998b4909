"""Take a tenth of everybody's capital at the start, and hand it back in equal shares. Who gains?"""

from pathlib import Path

import abm

sample = {"size": 64, "method": "sobol", "a": 0, "k": {"distribution": "lognormal", "mean": 4, "sigma": 0.8}}
baseline = abm.solve("ramsey", sample=sample, tolerance=1e-4)
population = baseline.scenario.population
reform = abm.solve(baseline.scenario, k=0.9 * population.k + 0.1 * population.weight @ population.k)

comparison = abm.compare(baseline, reform)
print(comparison)

folder = Path("results/redistribution")
folder.mkdir(parents=True, exist_ok=True)
figure = comparison.plot("gini", "gains", "deciles", names=("baseline", "redistribution"))
figure.savefig(folder / "comparison.png", dpi=200)
