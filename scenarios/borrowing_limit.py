"""Who runs into the borrowing limit, and when? Everybody does, and the richest last."""

from pathlib import Path

import abm

result = abm.solve("borrowing-limit", tolerance=1e-4)
print(result)
players = result.players()
for player, t in players[players["a"] < -0.5 + 1e-4].groupby("player")["t"].min().items():
    print(f"Player {player} is at the limit from t = {t:.1f}.")

folder = Path("results/borrowing_limit")
folder.mkdir(parents=True, exist_ok=True)
result.plot("paths").savefig(folder / "paths.png", dpi=200)
