"""Who ends up with the capital? The most patient player, although it starts as the poorest."""

from pathlib import Path

import abm

result = abm.solve("patience", label=["discounts at 10%", "discounts at 7%", "discounts at 5%"], tolerance=1e-4)
print(result)
print(result.players(float("inf"))[["label", "a", "k", "c"]].round(3).to_string(index=False))

folder = Path("results/patience")
folder.mkdir(parents=True, exist_ok=True)
result.plot("paths").savefig(folder / "paths.png", dpi=200)
