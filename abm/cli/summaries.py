"""What the commands print."""

import math
from typing import TYPE_CHECKING

import abm

if TYPE_CHECKING:
    import pandas as pd


def of_run(result: "abm.Result") -> str:
    """The market at the start and at the end."""
    lines = [f"Players: {len(result.scenario.population):,}"]
    if not result.plans.solved:
        return lines[0]
    formulas = result.scenario.formulas
    market = result.market()
    if math.isinf(result.scenario.economy.horizon):
        market = result.market([market["t"].iloc[0], math.inf])
    prices = [*["price"] * formulas.has_capital, *formulas.price_names]
    columns = ["t", *prices, *(f"mean_{name}" for name in formulas.variables.held), *formulas.mean_names]
    lines.append(market.iloc[[0, -1]][columns].to_string(index=False, col_space=9, float_format="{:.5g}".format))
    if math.isfinite(result.long_run_growth):
        lines.append(f"Long-run growth: {result.long_run_growth:.5g}")
    return "\n".join(lines)


def of_regret(table: "pd.DataFrame", players: int) -> str:
    tested = table.dropna(subset="regret")
    if tested.empty:
        return "Regret: it could not be found for any player."
    worst = tested.loc[tested["regret"].idxmax()]
    return (
        f"Regret: at most {worst['regret']:.2g} in utility (player {int(worst['player'])}), "
        f"with {len(tested):,} of {players:,} players tested."
    )


def of_sweep(table: "pd.DataFrame", unsolved: "pd.DataFrame") -> str:
    settings = table.columns[: list(table).index("status")]
    first = [name for name in table.columns[len(settings) :] if name.endswith("_first")]
    prices = [name.removesuffix("first") + end for name in first for end in ("first", "last")]
    growth = table.columns.intersection(["long_run_growth"])
    shown = table[[*settings, "status", *(prices or ["mean_a_last"]), "gini_last", "welfare", *growth]]
    lines = [shown.to_string(max_rows=40, na_rep="", float_format="{:.6g}".format), ""]
    reasons = unsolved[unsolved["status"] != "interrupted"]["message"]
    lines += [f"Run {number}: {message}" for number, message in reasons.head(5).items()]
    counts = ", ".join(f"{count:,} {status}" for status, count in table["status"].value_counts().items())
    resume = " The same command resumes the sweep." * (len(reasons) < len(unsolved))
    return "\n".join([*lines, f"Runs: {counts}.{resume}"])
