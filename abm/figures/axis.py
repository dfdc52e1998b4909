"""An axis: its label, its scale, and the bounds and surprises that are marked on it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Locator, NullLocator

from abm.figures.canvas import GREY, RED
from abm.results.inequality import Ranking
from abm.results.tabulated import Tabulated

NOISE = 1e-6  # what a holding may be that is 0 but for the errors of solving
OVER_BOUNDS = 2.7  # the layer of paths and dots in the plane, which a bound must not hide
TIME = "time $t$"
_GOODS = {
    "a": "consumer goods $a$",
    "k": "capital $k$",
    "c": "consumption $c$",
    "i": "investment $i$",
    "output": "output",
    "wealth": "wealth $a + p\\,k$",
}


def title(name: str, result: Tabulated) -> str:
    """What a figure calls a column of the players."""
    formulas = result.scenario.formulas
    if name in formulas.report_names:
        return name
    if not formulas.has_capital:
        return {"a": "assets $a$", "c": _GOODS["c"]}.get(name, name)
    return _GOODS.get(name, name)


def label(name: str, result: Tabulated, is_log_like: bool = False, prefix: str = "") -> str:
    """The title of a column on an axis. An amount of goods comes with the population's unit."""
    unit = result.stages[0].scenario.population.origin.unit
    notes = [f"in units of {unit:,.10g}"] * (unit != 1 and name in _GOODS) + ["log-like scale"] * is_log_like
    return prefix + title(name, result) + "\n({})".format(",\n".join(notes)) * bool(notes)


def time_axis(axes: Axes, *results: Tabulated) -> None:
    """Time from the start to the horizon, with surprises marked, and an unbounded end shaded."""
    timelines = [result.timeline for result in results]
    axes.set(xlabel=TIME, xlim=(min(x.starts[0] for x in timelines), max(x.shown for x in timelines)))
    for t in {t for x in timelines for t in x.starts[1:]}:
        axes.axvline(t, color=GREY, linewidth=0.7, linestyle=":", label="surprise")
    if all(x.ending.endless for x in timelines):
        axes.set_xlabel(f"{TIME} (infinite horizon)")
    for last in (x.ending for x in timelines if x.ending.unbounded):
        axes.axvspan(last.end, last.horizon, color="0.85", linewidth=0)
        axes.set_xlabel(f"{TIME} (unbounded at {last.horizon:g})")


def mark_bounds(axes: Axes, side: str, name: str, *stages: Tabulated, over_time: bool = False) -> None:
    """Draw the bounds that all players share, if near what is drawn. A distant one would only squeeze the curves."""
    axis = axes.xaxis if side == "x" else axes.yaxis
    scale = axis.get_transform().transform
    low, high = scale(np.array(axes.get_xlim() if side == "x" else axes.get_ylim()))
    reach = 0.8 if (axes.get_autoscalex_on if side == "x" else axes.get_autoscaley_on)() else 0.5001  # from the middle
    style: dict[str, Any] = {"color": RED, "linewidth": 0.8, "linestyle": (0, (4, 2)), "zorder": 1.5, "label": "bound"}
    for stage, following in zip(stages, [*stages[1:], None]):
        if name not in stage.scenario.bounds:
            continue
        for bound in filter(np.isfinite, stage.scenario.common_bounds(name)):
            if abs(scale(np.array([bound]))[0] - (low + high) / 2) > reach * (high - low):
                continue
            if over_time:
                is_cut = following is not None and following.before is stage
                end = following.scenario.economy.start if following and is_cut else axes.get_xlim()[1]
                axes.plot([stage.scenario.economy.start, end], [bound, bound], **style)
            else:
                (axes.axvline if side == "x" else axes.axhline)(bound, **style | {"zorder": 2.6})  # over a spine


def mark_plane(axes: Axes, *stages: Tabulated) -> None:
    """The bounds on the first two holdings."""
    for side, name in zip("xy", stages[0].scenario.formulas.variables.holdings):
        mark_bounds(axes, side, name, *stages)


def level(axes: Axes, side: str = "y", noise: float = NOISE) -> None:
    """Keep a constant curve flat, rather than magnify its errors."""
    low, high = axes.get_xlim() if side == "x" else axes.get_ylim()
    size = max(abs(low), abs(high))
    if high - low < 2 * max(1e-4 * size, noise):
        margin = 0.01 * size if size > 100 * noise else 0.05
        (axes.set_xlim if side == "x" else axes.set_ylim)(low - margin, high + margin)


def fit_scale(axes: Axes, side: str, *rankings: Ranking, tail: float = 0.001, noise: float = NOISE) -> bool:
    """Where a few players hold far more than the rest, make an axis logarithmic away from 0. Says if it did.

    The share `tail` of the players at either end does not count.
    """
    ends = np.array([ranking.quantiles(np.array([tail, 0.25, 0.75, 1 - tail])) for ranking in rankings])
    typical = np.abs(ends[:, 1:3]).max()
    if not np.abs(ends).max() > 12 * typical > noise:
        return False
    decade = 10 ** np.round(np.log10(typical))
    axis = axes.xaxis if side == "x" else axes.yaxis
    (axes.set_xscale if side == "x" else axes.set_yscale)("asinh", linear_width=decade / 3)
    axis.set_major_locator(_RoundTicks(decade))
    axis.set_major_formatter(lambda x, _: _tick_label(x))
    axis.set_minor_locator(NullLocator())
    return True


class _RoundTicks(Locator):
    """Zero, powers of ten and then their round multiples, as many as have room for their labels."""

    def __init__(self, decade: float) -> None:
        self.decade = decade

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        scale = axis.get_transform().transform
        is_across = axis.axis_name == "x"
        powers = self.decade * 10.0 ** np.arange(np.log10(max(-low, high, self.decade) / self.decade) + 1)
        sizes = [0.0, *powers, *(3 * powers), *(self.decade * np.array([0.3, 0.1]))]
        points = (axis.axes.bbox.width if is_across else axis.axes.bbox.height) * 72 / axis.figure.dpi
        per_unit = points / np.ptp(scale(np.array([low, high])))
        taken: dict[float, tuple[float, float]] = {}
        for tick in (x for size in sizes for x in (size, -size) if low <= x <= high):
            place = per_unit * scale(np.array([tick]))[0]
            reach = 2.9 * len(_tick_label(tick)) + 2 if is_across else 6
            if all(abs(place - other) >= reach + room for other, room in taken.values()):
                taken[tick] = place, reach
        return sorted(taken)


def _tick_label(x: float) -> str:
    return f"{x:g}".replace("-", "−")
