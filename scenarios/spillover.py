"""What is the spillover from other people's new capital worth? Compare with one that is frozen at its start."""

from pathlib import Path

import abm

spillover = abm.solve("spillover")
frozen = abm.solve("spillover", consumer_output="k**0.35*K0**0.25", K0=spillover.market(0)["K"][0])
comparison = abm.compare(frozen, spillover)
print(comparison)

folder = Path("results/spillover")
folder.mkdir(parents=True, exist_ok=True)
comparison.plot("mean_output", "gains", names=("frozen", "rising with K")).savefig(folder / "spillover.png", dpi=200)
