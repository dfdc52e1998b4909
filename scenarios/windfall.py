"""What does the price do when the players of a running model change? One gets a windfall, then a newcomer joins."""

from pathlib import Path

import abm
from abm.figures import overlay

model = abm.GrowthModel("two-sector")
model.run_model()
results = {"at first": model.result()}

a, k = model.players[0].endowment
model.players[0].endowment = a + 5, k
model.run_model()  # It goes on from the price that it had reached.
results["a windfall of goods"] = model.result()

model.add_player(a=0.5, k=4.0, weight=0.1)
model.run_model()
results["and a newcomer with capital"] = model.result()
for name, result in results.items():
    print(f"{name}: p(0) = {result.price(0):.4f}, after {result.iterations} price updates in all.")

folder = Path("results/windfall")
folder.mkdir(parents=True, exist_ok=True)
overlay(results, "price", "mean_k").savefig(folder / "windfall.png", dpi=200)
