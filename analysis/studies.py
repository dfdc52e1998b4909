"""What the studies share: their economy, their command line, and where their output goes."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

import abm

Tables = dict[str, pd.DataFrame]
BLUE, ORANGE, GREEN, PURPLE, GREY = "#1f5fa8", "#e08a00", "#1b9e77", "#8856a7", "#999999"

# The `bequest` economy with its constants set free. These values give the preset itself.
FAMILY = abm.load_scenario(
    "bequest",
    parameters={"theta": 1, "xi": 0.1, "b": 0, "w": 1, "s": 0},
    consumer_output="theta*k/sqrt(1 + (b*p)**2)",
    capital_output="xi*k + theta*k*b**2*p/sqrt(1 + (b*p)**2) - s*tanh(5*(p - 1.35))/5",
    terminal_value="u1(a) + w*u1(k)",
)
_QUICK = {"engine": "shooting", "population": {"a": [1.2], "k": [0.8]}}
_STYLE = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": matplotlib.cycler(color=[BLUE, ORANGE, GREEN, PURPLE]),
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.markersize": 4,
}


def attempt(quick: bool, scenario: abm.Scenario | str = FAMILY, /, **settings: Any) -> abm.Result:
    """Solve, however the run ends. A quick run has one player, and compiles nothing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", abm.ConvergenceWarning)
        return abm.solve(scenario, **((_QUICK if quick else {"engine": "compiled"}) | settings))


def equilibrium(quick: bool, scenario: abm.Scenario | str = FAMILY, /, **settings: Any) -> abm.Result:
    """Solve, and refuse to report on anything but an equilibrium."""
    result = attempt(quick, scenario, **settings)
    if not result.converged:
        raise RuntimeError(f"no equilibrium with {settings}: {result.message}")
    return result


def means(players: pd.DataFrame) -> pd.DataFrame:
    """The weighted mean of each column of `result.players()`, by time."""
    return players.drop(columns=["player", "t", "weight"]).mul(players.weight, axis=0).groupby(players.t).sum()


def run(name: str, about: str, measure: Callable[[bool], Tables], draw: Callable[[Figure, Tables], None]) -> None:
    """Measure, save every table and the figure, and print the short tables."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--quick", action="store_true", help="a small version that takes seconds")
    parser.add_argument("--out", type=Path, default=Path("results/studies"), help="default: %(default)s")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    tables = measure(options.quick)
    for title, table in tables.items():
        table.to_csv(options.out / f"{name}-{title}.csv", index=False)
        if len(table) <= 30:
            print(title, table.to_string(index=False, float_format="{:.4g}".format), "", sep="\n")
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(7.4, 2.7), layout="constrained")
        draw(figure, tables)
        figure.savefig(options.out / f"study-{name}.png", dpi=150)
    print(f"Saved in {options.out}")
