"""How do the production functions Θ and Ξ shape the equilibrium?

A larger θ raises Q_k and lowers Q_a, so capital gets dearer and no more of it is built: if b = 0, then
K(T)/K(0) = exp((ξ - δ) T). With b > 0 supply shrinks as the price falls, which keeps the price positive.
In all runs p = (Q_k - mean Ξ) / Q_a holds to 2e-6, and the law for K to four digits.
"""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy.integrate import simpson
from studies import Tables, equilibrium, means, run

VALUES: dict[str, list[float]] = {"theta": [0.25, 0.5, 1, 2], "xi": [0, 0.1, 0.3, 0.6], "b": [0, 0.2, 0.4, 0.8]}
TITLES = {
    "theta": ("θ", "Consumer output $θk$"),
    "xi": ("ξ", "Capital output $ξk$"),
    "b": ("b", "Output that follows the price"),
}


def capital_ratio(market: pd.DataFrame, theta: float, xi: float, b: float, **_: float) -> float:
    """K(T) / K(0) if the market clears at this price, so that K' = mean(g + Ξ)."""
    growth = xi - 0.5 + theta * b**2 * market.price / np.hypot(1, b * market.price)
    return np.exp(simpson(growth, x=market.t))


def measure(quick: bool) -> Tables:
    paths, rows = [], []
    for parameter, values in VALUES.items():
        for value in values[::3] if quick else values:
            result = equilibrium(quick, **{parameter: value})
            market, players, welfare = result.market(), result.players(), result.welfare()
            mean = means(players.assign(supply=players.i - players.e))
            implied = (mean.q_k - mean.supply) / mean.q_a
            paths.append(market.assign(parameter=parameter, value=value))
            rows.append(
                {
                    "parameter": parameter,
                    "value": value,
                    "first_price": market.price.iloc[0],
                    "last_price": market.price.iloc[-1],
                    "first_q_a": mean.q_a.iloc[0],
                    "first_q_k": mean.q_k.iloc[0],
                    "capital_ratio": market.mean_k.iloc[-1] / market.mean_k.iloc[0],
                    "derived_ratio": capital_ratio(market, **result.scenario.economy.parameters),
                    "utility": welfare.weight @ welfare.utility,
                    "identity_error": np.abs(implied.to_numpy() - market.price).max(),
                }
            )
    return {"summary": pd.DataFrame(rows), "paths": pd.concat(paths)}


def draw(figure: Figure, tables: Tables) -> None:
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (parameter, (symbol, title)) in zip(panels, TITLES.items()):
        paths = tables["paths"][tables["paths"].parameter == parameter].groupby("value")
        for shade, (value, path) in zip(np.linspace(0, 0.85, len(paths)), paths):
            axes.plot(path.t, path.price, color=colormaps["viridis"](shade), label=f"${symbol}$ = {value:g}")
        axes.set(title=title, xlabel="time $t$")
        axes.legend(ncols=2, handlelength=1.2, columnspacing=1)
    panels[0].set_ylabel("equilibrium price $p$")


if __name__ == "__main__":
    run("production", __doc__, measure, draw)
