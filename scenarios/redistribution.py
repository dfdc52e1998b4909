"""Take half of everybody's capital at the start, and hand it back in equal shares. Who gains?"""

from pathlib import Path

import abm

sample = {
    "size": 256,
    "method": "sobol",
    "correlation": 0.5,
    "a": {"distribution": "lognormal", "mean": 1, "sigma": 0.5},
    "k": {"distribution": "lognormal", "mean": 1, "sigma": 0.8},
}
baseline = abm.solve("bequest", sample=sample)
players = baseline.scenario.population.frame()
players["k"] = (players["k"] + players["weight"] @ players["k"]) / 2
reform = abm.solve("bequest", population=players)

comparison = abm.compare(baseline, reform)
print(comparison)

folder = Path("results/redistribution")
folder.mkdir(parents=True, exist_ok=True)
comparison.plot(names=("baseline", "redistribution")).savefig(folder / "comparison.png", dpi=200)
