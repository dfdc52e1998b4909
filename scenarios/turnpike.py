"""Does the horizon matter? Only near its end: a long run spends most of its time on one plateau, the turnpike."""

from pathlib import Path

import abm
from abm.figures import overlay

results = {f"T = {horizon}": abm.solve("turnpike", horizon=horizon) for horizon in (60, 120, 240)}
for name, result in results.items():
    print(f"{name}: at t = 50, mean goods are {result.market(50)['mean_a'][0]:.3f}.")

folder = Path("results/turnpike")
folder.mkdir(parents=True, exist_ok=True)
overlay(results, "price", "mean_a", "mean_k").savefig(folder / "plateau.png", dpi=200)
