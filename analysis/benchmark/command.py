"""The wait for a whole command, in floors: the time that Python takes to import the libraries that any run needs."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.benchmark.measure import Report, timed

_FLOOR = "import mesa, numpy, scipy.integrate, pandas, matplotlib.figure"


def floors(survey: Path | None, repeats: int) -> Report:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def python(*arguments: str | Path) -> float:
            environment = os.environ | {"MFG_GROWTH_CACHE": str(folder / "cache")}
            line = [sys.executable, *arguments]
            return timed(subprocess.run, line, env=environment, stdout=subprocess.DEVNULL, check=True)[1]

        def run(*arguments: str | Path) -> float:
            return python("-m", "abm", "run", *arguments, "--out", tempfile.mkdtemp(dir=folder))

        households = [survey] if survey else ["bequest", "--population", _households(folder / "households.csv")]
        python("-c", _FLOOR)  # brings the libraries into memory
        cold = run(*households)
        # In turns, so that a slow spell of the machine falls on all three.
        floor, paper, warm = np.median(
            [[python("-c", _FLOOR), run("paper"), run(*households)] for _ in range(repeats)], 0
        )

    label = survey.name if survey else "9,915 synthetic households"
    runs = {"`run paper`": (paper, 3), label: (warm, 4), "the same with an empty cache": (cold, 9)}
    rows = [{"command": "the floor", "s": f"{floor:.2f}", "floors": "1"}]
    rows += [{"command": name, "s": f"{s:.2f}", "floors": f"{s / floor:.1f}"} for name, (s, _) in runs.items()]
    return rows, {f"{name}: {most} floors or fewer": s <= most * floor for name, (s, most) in runs.items()}


def _households(path: Path, size: int = 9_915) -> Path:
    """Skewed holdings as in a survey: about a third are in debt, and as many have no capital."""
    random = np.random.default_rng(0)
    a = random.lognormal(-2.7, 1.5, size) * random.choice([-0.6, 0, 1], size, p=[0.36, 0.08, 0.56])
    k = random.lognormal(-0.2, 0.9, size) * (random.random(size) > 0.36)
    pd.DataFrame({"a": a, "k": k}).round(5).to_csv(path, index=False)
    return path
