"""Spread the same mean endowments ever more widely, and see what becomes of the price and of inequality."""

from pathlib import Path

from matplotlib.figure import Figure

import abm

figure = Figure(figsize=(7.4, 3.2), layout="constrained")
prices, ginis = figure.subplots(1, 2)
for spread in (0.1, 0.5, 0.9):
    axis = [1 - spread, 1 + spread, 3]
    result = abm.solve("bequest", grid={"a": axis, "k": axis})
    market, inequality = result.market(), result.inequality()
    prices.plot(market["t"], market["price"], label=f"1 ± {spread}")
    ginis.plot(inequality["t"], inequality["gini_wealth"])
    print(f"Endowments of 1 ± {spread}: p(0) = {result.price(0):.4f}")

prices.set(xlabel="time $t$", ylabel="price of capital $p$")
ginis.set(xlabel="time $t$", ylabel="Gini coefficient of wealth", ylim=(0, None))
prices.legend(title="endowments", frameon=False)
folder = Path("results/endowment_spread")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "spread.png", dpi=200)
