"""What all figures share. Nothing here touches pyplot or rcParams, so figures are freed like any object."""

import base64
import html
import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, NullLocator

from abm.control.paths import Array
from abm.errors import ScenarioError
from abm.market.status import Status
from abm.results.inequality import Ranking
from abm.results.solution import Solution

# Told apart with any colour vision.
BLUE, ORANGE, GREEN, PURPLE, RED, GREY = "#1f5fa8", "#e08a00", "#1b9e77", "#8856a7", "#d7191c", "#666666"
COLOURS = BLUE, ORANGE, GREEN, PURPLE
DASHES = "-", "--", "-.", ":"
TIME = "time $t$"
NAMES = {"a": "consumer goods $a$", "k": "capital $k$", "wealth": "wealth $a + p\\,k$"}


class Sheet(Figure):
    """A figure that shows in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return self.png()

    def png(self, dpi: float = 110) -> bytes:
        """Drawn once, where `savefig` would draw a figure with a layout twice."""
        image, usual, canvas = io.BytesIO(), self.dpi, self.canvas
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
                self.set_dpi(dpi)
                FigureCanvasAgg(self).print_png(image)
        finally:
            self.set_dpi(usual)
            self.set_canvas(canvas)
        return image.getvalue()

    def caution(self, text: str) -> None:
        if text:
            self.suptitle(text, fontsize=8.5, color=GREY, x=0.99, ha="right", parse_math=False, usetex=False)


class Gallery(dict[str, Any]):
    """Figures by name, which a notebook shows one after another."""

    def _repr_html_(self) -> str:
        return "".join(
            f'<img alt="{html.escape(name)}" style="margin:6px;max-width:100%" '
            f'src="data:image/png;base64,{base64.b64encode(figure.png()).decode()}">'
            for name, figure in self.items()
        )


def sheet(columns: int = 1, height: float | None = None, **shared: Any) -> tuple[Sheet, Any]:
    """A row of panels: one fills a column of a paper, and more fill the page's width."""
    size = (4.6, height or 3.3) if columns == 1 else (7.4, height or (3.2 if columns == 2 else 2.8))
    figure = Sheet(figsize=size, layout="constrained")
    panels = figure.subplots(1, columns, squeeze=False, **shared)[0]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
        axes.ticklabel_format(useOffset=False, scilimits=(-3, 5))
    return figure, panels


def legend(axes: Axes, **options: Any) -> None:
    for text in axes.legend(frameon=False, fontsize=8.5, **options).get_texts():
        text.set(parse_math=False, usetex=False)


def remark(axes: Axes, text: str) -> None:
    """Say why a panel is empty."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY, fontsize=9)


def unsolved() -> Sheet:
    figure, (axes,) = sheet()
    axes.set_axis_off()
    remark(axes, "The run ended before the players had solved their problems.")
    return figure


def caution(result: Solution) -> str:
    """What a figure must say so that it does not pass for an equilibrium's."""
    if result.converged:
        return ""
    if result.status == Status.STOPPED:
        return "stopped after a fixed number of price updates"
    return f"not an equilibrium (status: {result.status})"


def time_axis(axes: Axes, result: Solution) -> None:
    """Time from the start to the horizon, with surprises marked, and the unbounded end shaded."""
    timeline, last = result.timeline, result.timeline.ending
    axes.set(xlabel=TIME, xlim=(timeline.starts[0], timeline.shown))
    for t in timeline.starts[1:]:
        axes.axvline(t, color=GREY, linewidth=0.7, linestyle=":")
    if last.unbounded:
        axes.axvspan(last.end, last.horizon, color="0.85", linewidth=0)
        axes.set_xlabel(f"{TIME} (unbounded at {last.horizon:g})")


def level(axes: Axes) -> None:
    """Keep a constant curve flat, rather than magnify its rounding errors."""
    low, high = axes.get_ylim()
    if high - low < 2 * (least := 1e-4 * max(abs(low), abs(high), 1e-3)):
        axes.set_ylim(low - 100 * least, high + 100 * least)


def fit_scale(axes: Axes, side: str, name: str, *rankings: Ranking) -> str:
    """Where a few players hold far more than the rest, make an axis logarithmic away from 0. Returns its label."""
    ends = np.array([ranking.quantiles(np.array([0.001, 0.25, 0.75, 0.999])) for ranking in rankings])
    typical = np.abs(ends[:, 1:3]).max()
    if not np.abs(ends).max() > 12 * typical > 0:
        return name
    decade, axis = 10 ** np.round(np.log10(typical)), axes.xaxis if side == "x" else axes.yaxis
    (axes.set_xscale if side == "x" else axes.set_yscale)("asinh", linear_width=decade / 3)
    axis.set_major_locator(_RoundTicks(decade))
    axis.set_major_formatter(lambda x, _: _tick_label(x))
    axis.set_minor_locator(NullLocator())
    return f"{name} (log-like scale)"


class _RoundTicks(Locator):
    """Zero, powers of ten and then their round multiples, as many as have room for their labels."""

    def __init__(self, decade: float) -> None:
        self.decade = decade

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        scale, is_across = axis.get_transform().transform, axis.axis_name == "x"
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


def curve_times(result: Solution, steps: int) -> Array:
    """Even steps, the price's nodes, which crowd where things change, and both sides of each surprise."""
    timeline = result.timeline
    nodes = np.concatenate([plans.problem.nodes for plans in timeline.stages])
    times = np.concatenate([timeline.even(steps), nodes[nodes < timeline.even(1)[-1]], surprise_times(result)])
    return np.unique(times)


def surprise_times(result: Solution) -> Array:
    start, *later = result.timeline.starts
    return np.unique([*later, *np.nextafter(later, start)])


def snapshots(result: Solution, times: Any, count: int) -> Array:
    """The times that the user asks for, or so many even ones."""
    if times is None:
        return result.timeline.even(count - 1)
    times = result.checked_times(times).ravel()
    if not 1 <= len(times) <= 8:
        raise ScenarioError(f"times: a figure shows from 1 to 8 times, not {len(times)}")
    return times


def across_surprises(result: Solution, table: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    """A table at its default times, which the result keeps, and on both sides of each surprise."""
    if result.before is None:
        return table()
    return pd.concat([table(), table(surprise_times(result))]).drop_duplicates("t").sort_values("t")
