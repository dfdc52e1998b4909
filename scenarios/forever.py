"""Does patience raise capital for good? Yes, here: it bids up the price, and more capital is then made."""

from pathlib import Path

import abm
from abm.figures import overlay

results = {f"discount rate {rate}": abm.solve("forever", discount_rate=rate) for rate in (0.05, 0.03)}
for name, result in results.items():
    price, capital = result.market(float("inf")).loc[0, ["price", "mean_k"]]
    print(f"{name}: the price tends to {price:.4f}, and mean capital to {capital:.4f}.")

folder = Path("results/forever")
folder.mkdir(parents=True, exist_ok=True)
overlay(results, "price", "mean_k", "mean_c").savefig(folder / "patience.png", dpi=200)
