"""What the commands print."""

import math
from typing import TYPE_CHECKING

import abm

if TYPE_CHECKING:
    import pandas as pd


def of_run(result: "abm.Result") -> str:
    players = f"Players: {len(result.scenario.population):,}"
    if not result.plans.solved:
        return players
    economy, market, growth = result.scenario.economy, result.market(), ""
    if math.isinf(economy.horizon):
        market, rate = result.market([market["t"].iloc[0], math.inf]), result.long_run_growth
        growth = f"\nLong-run growth: {rate:.5g}" * math.isfinite(rate)
    ends = market.iloc[[0, -1]][["t", "price", "mean_a", "mean_k", "mean_c", "mean_i", *economy.means]]
    return f"{players}\n{ends.to_string(index=False, col_space=9, float_format='{:.5g}'.format)}{growth}"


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
    growth = table.columns.intersection(["long_run_growth"])
    shown = table[[*settings, "status", "price_first", "price_last", "gini_last", "welfare", *growth]]
    lines = [shown.to_string(max_rows=40, na_rep="", float_format="{:.6g}".format), ""]
    reasons = unsolved[unsolved["status"] != "interrupted"]["message"]
    lines += [f"Run {number}: {message}" for number, message in reasons.head(5).items()]
    counts = ", ".join(f"{count:,} {status}" for status, count in table["status"].value_counts().items())
    resume = " The same command resumes the sweep." * (len(reasons) < len(unsolved))
    return "\n".join([*lines, f"Runs: {counts}.{resume}"])
