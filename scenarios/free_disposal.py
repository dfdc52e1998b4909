"""A price floor of zero gives the published economy an equilibrium: late on, new capital is discarded."""

from pathlib import Path

import abm

result = abm.solve("free-disposal", grid={"a": [0.5, 1.5, 3], "k": [0.5, 1.5, 3]}, tolerance=1e-4)
print(result)
market = result.market()
free = market[market["price"] < 1e-9]
print(f"Capital is free from t = {free['t'].min():.2f}, and up to {-free['imbalance'].min():.3f} goes unsold.")

folder = Path("results/free_disposal")
folder.mkdir(parents=True, exist_ok=True)
for name in ("price", "mean_k"):
    result.plot(name).savefig(folder / f"{name}.png", dpi=200)
