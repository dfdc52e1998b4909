"""The published run beside the equilibrium of the problem that the paper states.

They differ in the rule for consumption, and the published run stops before the market clears.
"""

from pathlib import Path

from matplotlib.figure import Figure

import abm

results = {"published run": abm.solve("paper"), "true equilibrium": abm.solve("paper-exact", tolerance=1e-4)}
columns = {"price": "price of capital $p$", "mean_a": "mean consumer goods $a$", "imbalance": "imbalance"}

figure = Figure(figsize=(7.4, 3), layout="constrained")
panels = figure.subplots(1, 3)
for (name, result), dashes in zip(results.items(), ("--", "-")):
    print(f"{name}: {result.message}")
    market = result.market()  # It stops 1% short of a horizon at which the solution is unbounded.
    for axes, (column, label) in zip(panels, columns.items()):
        axes.plot(market["t"], market[column], dashes, label=name)
        axes.set(xlabel="time $t$", ylabel=label)

panels[0].legend(frameon=False, fontsize=8)
folder = Path("results/published_and_true")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "market.png", dpi=200)
