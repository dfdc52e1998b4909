"""Sixty years with discounting: mean capital nears its steady state, and the price falls as it does."""

from pathlib import Path

import abm

result = abm.solve("turnpike")
print(result)
print(result.market(range(0, 61, 10)).round(4).to_string(index=False))

folder = Path("results/turnpike")
folder.mkdir(parents=True, exist_ok=True)
for name in ("price", "trajectories", "gini"):
    result.plot(name).savefig(folder / f"{name}.png", dpi=200)
