"""Spread the same mean endowments ever more widely, and see what becomes of the price and of inequality."""

from pathlib import Path

import abm
from abm.figures import overlay

results = {}
for spread in (0.1, 0.5, 0.9):
    axis = [1 - spread, 1 + spread, 3]
    results[f"endowments of 1 ± {spread}"] = abm.solve("bequest", grid={"a": axis, "k": axis})
for name, result in results.items():
    print(f"With {name}, p(0) = {result.price(0):.4f}.")

folder = Path("results/endowment_spread")
folder.mkdir(parents=True, exist_ok=True)
overlay(results, "price", "gini").savefig(folder / "spread.png", dpi=200)
