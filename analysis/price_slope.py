"""Is the equilibrium price decreasing in time?

The price falls where capital's yield, θ and its marginal utility, exceeds the cost of holding it. Slopes are read
at 101 times, on a grid of 20 values of θ and 20 of w. With T = 1 the price rises throughout in 120 economies, and
with T = 5 in 206. The derived slope matches the computed one to 5e-4, and gives the same shape in all 800.
`paper-exact` is drawn up to 0.99 T. Its price rises until t = 0.51 for T = 3, and until t = 2.55 for T = 5.
"""

import itertools

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from studies import BLUE, ORANGE, Tables, equilibrium, means, run

import abm

SHAPES = {"falls": BLUE, "rises, then falls": "#dddddd", "rises, then falls, then rises": "#555555", "rises": ORANGE}
XI, DELTA = 0.1, 0.5


def slope(result: abm.Result, theta: float) -> pd.DataFrame:
    """The price's slope by the no-arbitrage equation of docs/studies.md, and by differences."""
    market = result.market()
    players, p = result.players(market.t), market.price.to_numpy()
    mean = means(players.assign(u_a=marginal(players.a), u_k=marginal(players.k)))
    services = (p * mean.u_a - mean.u_k + (2 * DELTA - XI) * XI * mean.k) / mean.q_a
    before, after = (np.clip(market.t + step, 0, market.t.max()) for step in (-1e-6, 1e-6))
    return market[["t", "price"]].assign(
        derived=(DELTA - XI) * p - theta + services.to_numpy(),
        measured=(result.price(after) - result.price(before)) / (after - before),
    )


def marginal(x: pd.Series) -> np.ndarray:
    """The derivative of u1."""
    return np.where(x > 0, 0.5 / np.sqrt(x.clip(lower=0) + 1 / 16), 2 * (1 - x))


def shape(slopes: pd.Series) -> str:
    """The signs that the slope takes in turn, in words."""
    return ", then ".join("rises" if up else "falls" for up, _ in itertools.groupby(slopes > 0))


def describe(path: pd.DataFrame) -> dict[str, str | bool | float]:
    return {
        "shape": shape(path.measured),
        "agree": shape(path.derived) == shape(path.measured),
        "peak_at": path.t[path.price.idxmax()],
        "error": (path.derived - path.measured).abs().max(),
    }


def measure(quick: bool) -> Tables:
    thetas, weights = ([0.1, 2], [1, 2]) if quick else (np.arange(1, 21) / 8, np.arange(1, 21) / 10)
    rows = []
    for horizon, theta, w in itertools.product([1, 5], thetas, weights):
        path = slope(equilibrium(quick, horizon=horizon, theta=theta, w=w), theta)
        rows.append({"horizon": horizon, "theta": theta, "w": w} | describe(path))
    cases = pd.DataFrame(rows)
    summary = cases.groupby(["horizon", "shape"], as_index=False).agg(
        economies=("agree", "size"), agree=("agree", "sum"), error=("error", "max")
    )

    # With no terminal value, as in the paper.
    paths = pd.concat(
        slope(equilibrium(quick, "paper-exact", horizon=horizon, tolerance=1e-4), 1).assign(horizon=horizon)
        for horizon in ([1] if quick else [1, 2, 3, 5])
    )
    paper = pd.DataFrame({"horizon": horizon} | describe(path) for horizon, path in paths.groupby("horizon"))
    return {"summary": summary, "paper": paper, "cases": cases, "paths": paths}


def draw(figure: Figure, tables: Tables) -> None:
    figure.set_figheight(2.9)
    *maps, last = figure.subplots(1, 3)
    colours = ListedColormap(list(SHAPES.values()))
    for axes, (horizon, cases) in zip(maps, tables["cases"].groupby("horizon")):
        codes = cases.assign(code=cases["shape"].map({name: code for code, name in enumerate(SHAPES)}))
        table = codes.pivot(index="w", columns="theta", values="code")
        axes.pcolormesh(table.columns, table.index, table, cmap=colours, vmin=0, vmax=len(SHAPES) - 1)
        axes.set(title=f"$T$ = {horizon}", xlabel="productivity $θ$", ylabel="terminal weight $w$ of capital")
    keys = [Patch(color=SHAPES[name], label=name) for name in SHAPES if name in set(tables["cases"]["shape"])]
    figure.legend(handles=keys, loc="outside lower left", ncols=len(keys))
    for horizon, path in tables["paths"].groupby("horizon"):
        last.plot(path.t, path.price, color="black", linewidth=1.1)
        end = path.t.iloc[-1], path.price.iloc[-1]
        last.annotate(f"$T$ = {horizon}", end, (3, -4), textcoords="offset points", va="top")
    last.set(title="No terminal value", xlabel="time $t$", ylabel="price $p$")
    last.margins(y=0.15)
    last.set_xlim(0, 1.3 * tables["paths"].t.max())


if __name__ == "__main__":
    run("price-slope", __doc__, measure, draw)
