"""Do the poor catch up? A little: mean capital forgets how it was shared, but most inequality stays."""

from pathlib import Path

import abm
from abm.figures import overlay

starts = {"nearly equal": [1.3, 1.5, 1.7], "unequal": [0.5, 1.0, 3.0], "very unequal": [0.1, 0.4, 4.0]}
results = {name: abm.solve("ramsey", k=k) for name, k in starts.items()}
for name, result in results.items():
    first, last = result.inequality([0, float("inf")])["gini_k"]
    print(
        f"{name}: K tends to {result.market(float('inf'))['K'][0]:.4f}; the Gini goes from {first:.2f} to {last:.2f}."
    )

folder = Path("results/ramsey")
folder.mkdir(parents=True, exist_ok=True)
overlay(results, "mean_k", "gini").savefig(folder / "catching_up.png", dpi=200)
