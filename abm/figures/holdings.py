"""Who holds what: inequality, and the distribution of the holdings."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

from abm.control.trajectories import Array
from abm.figures import axis, canvas
from abm.figures.canvas import BLUE, GREY, Sheet
from abm.results import inequality
from abm.results.inequality import Ranking, ranker
from abm.results.tabulated import Tabulated

_MOST_DOTS = 2500
_BINS = 60


def _shown(result: Tabulated, of: Any) -> list[str]:
    """By default the holdings and wealth, less wealth that is just a, and further holdings that are common to all."""
    if of is not None:
        return inequality.chosen(result, of)
    formulas = result.scenario.formulas
    table = result.inequality()
    names = inequality.usual(result)
    if not formulas.has_capital and "wealth" not in formulas.report_names:
        names.remove("wealth")
    is_common = {
        name: np.allclose(table[f"p10_{name}"], table[f"p99_{name}"], 1e-4, 0) for name in formulas.holding_names
    }
    return [name for name in names if not is_common.get(name)]


def _table(result: Tabulated, of: Any) -> pd.DataFrame:
    return canvas.across_surprises(result, partial(result.inequality, of=of))


def gini(result: Tabulated, of: Any = None) -> Sheet:
    if not result.plans.solved:
        return canvas.unsolved()
    figure, (axes,) = canvas.sheet()
    names = _shown(result, of)
    table = _table(result, of)
    values = table[[f"gini_{name}" for name in names]].to_numpy()
    for n, name in enumerate(names):
        if np.isfinite(values[:, n]).any():
            axes.plot(table["t"], values[:, n], label=axis.title(name, result), **canvas.style(n))
    top = np.nanmax(values, initial=0.1)
    if np.isnan(values).any():  # It grows without bound as the mean nears zero.
        top = min(top, max(1, *np.nan_to_num(values[0])))
        lacking = ", ".join(name for name, own in zip(names, values.T) if np.isnan(own).any())
        axes.set_title(f"undefined where mean {lacking} is not positive", fontsize=8.5, color=GREY, loc="left")
    axes.set(ylabel="Gini coefficient", ylim=(0, 1.08 * top))
    axis.time_axis(axes, result)
    canvas.key(figure)
    return figure


def lorenz(result: Tabulated, times: Any = None, of: Any = None) -> Sheet:
    times = canvas.snapshots(result, times, 3)
    if not result.plans.solved:
        return canvas.unsolved()
    names = _shown(result, of)
    figure, panels = canvas.sheet(len(names), across=3)
    for n, curves in enumerate(result.cross_sections.ranked(names, times, _lorenz_curve)):
        for axes, (people, held, index) in zip(panels, curves):
            axes.plot(people, held, label=f"t = {times[n]:.4g}: {index}", linewidth=1.3, **canvas.style(n))
    for axes, name in zip(panels, names):
        axes.plot([0, 1], [0, 1], color="0.75", linewidth=0.8, zorder=1)
        axes.set(xlabel="poorest share of players", xlim=(0, 1))
        axes.set_title(axis.title(name, result), fontsize=10)
        axes.legend(frameon=False, fontsize=7.5, loc="upper left", handlelength=1.6, borderpad=0, labelspacing=0.3)
        axes.set_ylim(top=1 + 0.07 * (1 - axes.get_ylim()[0]) * (len(times) - 1))
        axes.set_yticks([tick for tick in axes.get_yticks() if axes.get_ylim()[0] <= tick <= 1.001])
        if axes.get_subplotspec().is_first_col():
            axes.set_ylabel("share of the total")
    return figure


def _lorenz_curve(ranking: Ranking) -> tuple[Array, Array, str]:
    people = ranking.queue.people if len(ranking.values) < 500 else np.linspace(0, 1, 1001)
    gini = ranking.gini()
    return people, ranking.lorenz(people), "mean ≤ 0" if np.isnan(gini) else f"Gini {gini:.2f}"


def quantiles(result: Tabulated, of: Any = None) -> Sheet:
    if not result.plans.solved:
        return canvas.unsolved()
    names = _shown(result, of)
    figure, panels = canvas.sheet(len(names), across=3)
    table = _table(result, of)
    for axes, name in zip(panels, names):
        axes.plot(table["t"], table[f"p50_{name}"], color=BLUE, label="median")
        for low, high, alpha in ((25, 75, 0.3), (10, 90, 0.15)):
            band = table[f"p{low}_{name}"], table[f"p{high}_{name}"]
            axes.fill_between(table["t"], *band, color=BLUE, alpha=alpha, linewidth=0, label=f"{low}% to {high}%")
        axes.set_ylabel(axis.label(name, result))
        axis.time_axis(axes, result)
        axis.level(axes)
        axis.mark_bounds(axes, "y", name, *result.stages, over_time=True)
    canvas.key(figure)
    return figure


def distribution(result: Tabulated, times: Any = None) -> Sheet:
    """Over the first two holdings: few players as dots whose areas are their weights, and many as a histogram."""
    times = canvas.snapshots(result, times, 3)
    if not result.plans.solved:
        return canvas.unsolved()
    names = result.scenario.formulas.variables.holdings[:2]
    if len(names) == 1:
        return _cumulative(result, times)
    figure, panels = canvas.sheet(len(times), sharex=True, sharey=True)
    weight = result.scenario.population.weight
    a, k = result.cross_sections.at(names, times)
    rank = ranker(weight)
    rankings = [list(map(rank, held)) for held in (a, k)]
    across = axis.label(names[0], result, axis.fit_scale(panels[0], "x", *rankings[0]))
    figure.supxlabel(across.replace("\n", " "), fontsize=10)
    panels[0].set_ylabel(axis.label(names[1], result, axis.fit_scale(panels[0], "y", *rankings[1])))
    for axes, t in zip(panels, times):
        axes.set_title(f"t = {t:.4g}", fontsize=10)
    if len(weight) <= _MOST_DOTS:
        areas = weight / weight.max() * min(30, 6000 / len(weight) + 1.5)
        seen = weight > 1e-3 * weight.max()  # A dot too small to see must not stretch the axes.
        for axes, x, y in zip(panels, a, k):
            axes.scatter(x[seen], y[seen], areas[seen], color=BLUE, alpha=0.7, linewidths=0, zorder=axis.OVER_BOUNDS)
    else:
        _histograms(figure, panels, a, k, weight, rankings)
    axis.level(panels[0], "x")
    axis.level(panels[0])
    for axes, t in zip(panels, times):
        axis.mark_plane(axes, canvas.stage_at(result, t))
    if any(axes.lines for axes in panels):
        marked = next(axes for axes in panels if axes.lines)
        figure.legend(marked.lines[:1], ["bound"], loc="lower right", frameon=False, fontsize=8.5)
    return figure


def _cumulative(result: Tabulated, times: Array) -> Sheet:
    """With one holding: the share of the players who hold at most so much, which shows a mass on a bound too."""
    figure, (axes,) = canvas.sheet()
    rankings = [ranking for (ranking,) in result.cross_sections.ranked(["a"], times, lambda ranking: ranking)]
    for n, (t, ranking) in enumerate(zip(times, rankings)):
        shares = ranking.queue.people if len(ranking.values) <= _MOST_DOTS else np.linspace(0, 0.999, 1000)
        axes.step(ranking.quantiles(shares), 100 * shares, where="post", label=f"t = {t:.4g}", **canvas.style(n))
    axes.set_xlabel(axis.label("a", result, axis.fit_scale(axes, "x", *rankings)))
    axes.set(ylabel="players who hold at most this (%)", ylim=(0, 103))
    axis.level(axes, "x")
    axis.mark_plane(axes, *result.stages)
    canvas.key(figure)
    return figure


def _histograms(figure: Sheet, panels: Any, a: Array, k: Array, weight: Array, rankings: list[list[Ranking]]) -> None:
    edges = [_edges(side, own) for side, own in zip((panels[0].xaxis, panels[0].yaxis), rankings)]
    shares = [np.histogram2d(x, y, edges, weights=weight)[0] for x, y in zip(a, k)]
    most = np.max(shares, initial=1e-6)
    norm = LogNorm(most / 1000, most)
    for axes, share in zip(panels, shares):
        mesh = axes.pcolormesh(*edges, np.ma.masked_equal(share.T, 0), norm=norm, cmap="YlGnBu", rasterized=True)
    bar = figure.colorbar(mesh, ax=panels, label="players in a cell", pad=0.02, extend="min")
    bar.ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    bar.ax.tick_params(labelsize=8)


def _edges(side: Any, rankings: list[Ranking]) -> Array:
    """Bins of equal width on an axis, over all but the outermost 0.1% of the players on either side."""
    ends = np.array([ranking.quantiles(np.array([0.001, 0.999])) for ranking in rankings])
    ends = ends[np.isfinite(ends)]
    low, high = side.get_transform().transform([ends.min(), ends.max()] if ends.size else [0, 1])
    margin = 0.02 * (high - low) + 1e-3 * (abs(low) + abs(high)) or 1
    return side.get_transform().inverted().transform(np.linspace(low - margin, high + margin, _BINS + 1))
