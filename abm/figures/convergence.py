"""The search for the equilibrium."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator, NullLocator

from abm.control.trajectories import Array
from abm.figures import axis, canvas
from abm.figures.canvas import BLUE, Sheet
from abm.results.tabulated import Tabulated

_MOST_CURVES = 25


def has_search(result: Tabulated) -> bool:
    variables = result.scenario.formulas.variables
    return result.plans.problem.announced.has_market or bool(variables.means or variables.prices)


def convergence(result: Tabulated) -> Sheet:
    """The announced paths and the imbalance at the nodes after each update, and how far each is from the end."""
    if not has_search(result):
        return canvas.blank(
            "No price clears a market and there are no means,\nso there is no equilibrium to search for."
        )
    announced = result.plans.problem.announced
    variables = result.scenario.formulas.variables
    last = len(result.iterates) - 1
    others = [*(f"mean {name}" for name in variables.means), *(f"price {name}" for name in variables.prices)]
    labels = {1: "price $p$", 2: "imbalance $\\iota$"} if announced.has_market else {}
    labels |= dict(enumerate(others, start=3))  # by their rows in an iterate
    figure, (*panels, largest) = canvas.sheet(len(labels) + 1, height=3.1, across=3)
    end = result.timeline.even(1)[-1]
    iterates = [rows[:, rows[0] <= end] for rows in result.iterates]
    shades = ScalarMappable(Normalize(0, max(last, 1)), ListedColormap(colormaps["viridis_r"].colors[25:]))  # type: ignore[attr-defined]
    for axes, (row, label) in zip(panels, labels.items()):
        for n in np.unique([0, *np.geomspace(1, last + 1, _MOST_CURVES).round().astype(int) - 1]):
            nodes, values = result.iterates[n][[0, row]]
            t = np.union1d(iterates[n][0], min(end, nodes[-1])) if result.timeline.ending.endless else iterates[n][0]
            axes.plot(t, np.interp(t, nodes, values), color=shades.to_rgba(n), linewidth=1)
        axes.set(xlabel=axis.TIME, ylabel=label, xlim=(announced.nodes[0], result.timeline.shown))
        axis.level(axes)
    updates = "price updates" if announced.has_market else "updates"
    bar = figure.colorbar(shades, ax=panels[: 2 if len(panels) < 4 else 3], location="top", shrink=0.6, aspect=35)
    bar.set_ticks(MaxNLocator(integer=True))
    bar.set_label(updates + " after the surprise" * (result.before is not None), fontsize=9)
    bar.ax.tick_params(labelsize=8)

    if announced.has_market:  # Supply that is discarded at the floor is no failure to clear.
        floor = announced.floor + result.scenario.market.tolerance  # a barrier keeps a predicted price just above it
        sizes = [np.abs(np.where((p <= floor) & (e < 0), 0, e)).max() for _, p, e, *_ in iterates]
        largest.set(xlabel=updates, ylabel="largest uncleared $|\\iota|$")
    else:
        sizes = [np.nan, *map(_move, iterates, iterates[1:])]
        largest.set(xlabel=updates, ylabel="largest move of a " + ("path" if variables.prices else "mean"))
    _descent(largest, np.array(sizes))
    return figure


def _move(old: Array, new: Array) -> float:
    """At the nodes that two iterates share, which include the first."""
    _, before, after = np.intersect1d(old[0], new[0], return_indices=True)
    return np.abs(new[3:, after] - old[3:, before]).max()


def _descent(axes: Axes, sizes: Array) -> None:
    updates = np.arange(len(sizes))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    shown = sizes[np.isfinite(sizes) & (sizes > 0)]
    if shown.size and shown.max() > 100 * shown.min():
        axes.set_yscale("log")
        axes.yaxis.set_minor_locator(NullLocator())
        updates = np.flatnonzero(sizes > 0)
    elif shown.size:
        axes.set_ylim(0, 1.1 * shown.max())
    axes.plot(updates, sizes[updates], "o-" if len(sizes) <= 41 else "-", color=BLUE, markersize=3, linewidth=1)
