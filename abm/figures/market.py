"""The price, the means, and the search for the equilibrium."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from abm.figures import canvas
from abm.figures.canvas import BLUE, GREY, Sheet
from abm.results.clearing import cleared_capital
from abm.results.solution import Solution

_FEW = 2000  # players whose means are cheap at many times
_MOST_CURVES = 25
_CLEARED = {
    "nothing": "exact solution if the market clears",
    "price": "if the market cleared at this price",
    "paths": "integral of mean(g + Ξ) along these paths",
}


def price(result: Solution) -> Sheet:
    figure, (axes,) = canvas.sheet()
    t = canvas.curve_times(result, 1000)
    axes.plot(t, result.price(t), color=BLUE, label="price")
    for before, surprise in zip(result.stages, result.timeline.starts[1:]):
        t = canvas.curve_times(before, 1000)
        t = t[t >= surprise]
        axes.plot(t, before.price(t), "--", color=GREY, linewidth=1, label="expected before the surprise")
        canvas.legend(axes, handles=axes.lines[:2])
    axes.set_ylabel("price of capital $p$")
    canvas.time_axis(axes, result)
    canvas.level(axes)
    return figure


def mean_a(result: Solution) -> Sheet:
    return _mean(result, "a", _market(result)) if result.plans.solved else canvas.unsolved()


def mean_k(result: Solution) -> Sheet:
    if not result.plans.solved:
        return canvas.unsolved()
    market = _market(result)
    figure, cleared = _mean(result, "k", market), cleared_capital(result, market)
    axes, label = figure.axes[0], _CLEARED[cleared.needs]
    if (market["price"] <= result.plans.problem.announced.floor).any() and cleared.needs == "nothing":
        label = "exact solution if no supply is discarded"
    axes.plot(market["t"], cleared.mean_k, "--", color="black", linewidth=1.1, label=label)
    canvas.legend(axes)
    return figure


def _mean(result: Solution, name: str, market: pd.DataFrame) -> Sheet:
    figure, (axes,) = canvas.sheet()
    axes.plot(market["t"], market[f"mean_{name}"], color=BLUE, linewidth=2, label="computed")
    axes.set_ylabel(f"mean {canvas.NAMES[name]}")
    canvas.time_axis(axes, result)
    canvas.level(axes)
    return figure


def _market(result: Solution) -> pd.DataFrame:
    if len(result.scenario.population) <= _FEW:
        return result.market(canvas.curve_times(result, 200))
    return canvas.across_surprises(result, result.market)


def convergence(result: Solution) -> Sheet:
    """The price and the imbalance at the nodes after each update, and the largest imbalance."""
    figure, (prices, imbalances, largest) = canvas.sheet(3, height=3.1)
    problem, last = result.plans.problem, len(result.iterates) - 1
    iterates = [rows[:3, rows[0] <= result.timeline.even(1)[-1]] for rows in result.iterates]
    shades = ScalarMappable(Normalize(0, max(last, 1)), ListedColormap(colormaps["viridis_r"].colors[25:]))  # type: ignore[attr-defined]
    for n in np.unique([0, *np.geomspace(1, last + 1, _MOST_CURVES).round().astype(int) - 1]):
        t, p, imbalance = iterates[n]
        prices.plot(t, p, color=shades.to_rgba(n), linewidth=1)
        imbalances.plot(t, imbalance, color=shades.to_rgba(n), linewidth=1)
    prices.set(xlabel=canvas.TIME, ylabel="price $p$")
    imbalances.set(xlabel=canvas.TIME, ylabel="imbalance $\\iota$")
    bar = figure.colorbar(shades, ax=[prices, imbalances], location="top", shrink=0.6, aspect=35)
    bar.set_ticks(MaxNLocator(integer=True))
    bar.set_label("price updates" + " after the surprise" * (result.before is not None), fontsize=9)
    bar.ax.tick_params(labelsize=8)

    # Supply that is discarded at the floor is no failure to clear.
    floor = problem.announced.floor
    sizes = np.array([np.abs(np.where((p <= floor) & (e < 0), 0, e)).max() for _, p, e in iterates])
    largest.plot(sizes, "o-" if last <= 40 else "-", color=BLUE, markersize=3, linewidth=1)
    largest.set(xlabel="price updates", ylabel="largest uncleared $|\\iota|$")
    largest.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    if (shown := sizes[np.isfinite(sizes) & (sizes > 0)]).size and shown.max() > 10 * shown.min():
        largest.set_yscale("log")
    elif shown.size:
        largest.set_ylim(0, 1.1 * shown.max())
    return figure
