"""Players start out nearly equal, but some get more out of their capital than others, and pull away."""

from pathlib import Path

import abm

sample = {
    "size": 256,
    "method": "sobol",
    "a": {"distribution": "lognormal", "mean": 1, "sigma": 0.1},
    "k": {"distribution": "lognormal", "mean": 1, "sigma": 0.1},
    "skill": {"distribution": "lognormal", "mean": 1, "sigma": 0.4},
}
result = abm.solve("bequest", consumer_output="skill * k", horizon=3, sample=sample)
print(result)
print(result.inequality([0, 1, 2, 3])[["t", "gini_wealth", "top10_wealth"]].round(3).to_string(index=False))

folder = Path("results/rising_inequality")
folder.mkdir(parents=True, exist_ok=True)
for name in ("gini", "lorenz", "quantiles", "distribution"):
    result.plot(name).savefig(folder / f"{name}.png", dpi=200)
