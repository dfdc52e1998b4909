"""What all figures share. Nothing here touches pyplot or rcParams, so figures are freed like any object."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.control.trajectories import Array
from abm.errors import ScenarioError
from abm.market.status import Status
from abm.results.tabulated import Tabulated

# Told apart with any colour vision.
BLUE, ORANGE, GREEN, PURPLE, RED, GREY = "#1f5fa8", "#e08a00", "#1b9e77", "#8856a7", "#d7191c", "#666666"
COLOURS = BLUE, ORANGE, GREEN, PURPLE
DASHES = "-", "--", "-.", ":"


class Sheet(Figure):
    """A figure that shows in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return self.png()

    def png(self, dpi: float = 110) -> bytes:
        image = io.BytesIO()
        with warnings.catch_warnings():  # A label may be in a script that the font lacks.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            self.savefig(image, format="png", dpi=dpi)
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


def sheet(count: int = 1, height: float | None = None, across: int = 8, **shared: Any) -> tuple[Sheet, Any]:
    """Panels in rows of at most `across`: one fills a column of a paper, and more fill the page's width."""
    rows = -(-count // across)
    columns = -(-count // rows)
    size = (4.6, height or 3.3) if count == 1 else (7.4, height or (3.2 if columns == 2 else 2.8))
    figure = Sheet(figsize=size if rows == 1 else (7.4, 2.4 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for axes in panels[count:]:
        axes.remove()
    for axes in panels[:count]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
        axes.ticklabel_format(useOffset=False, scilimits=(-3, 5))
        axes.locator_params(nbins=5 if count > 1 else 6, steps=[1, 2, 5, 10], min_n_ticks=3)
    return figure, panels[:count]


def key(figure: Sheet, named: Sequence[tuple[Any, str]] = ()) -> None:
    """One legend under the panels, where no curve can cross it: what the user has `named`, then all with a label."""
    ours = {x: handle for axes in figure.axes for handle, x in zip(*axes.get_legend_handles_labels())}
    if not (named or ours):
        return
    handles, labels = zip(*named, *zip(ours.values(), ours))
    widths = [0.45 + 0.062 * len(x.replace("$", "")) for x in labels]  # in inches
    room = figure.get_figwidth()
    columns = len(labels) if sum(widths) < room else max(int(room / max(widths)), 1)
    place = {"loc": "outside lower center", "ncols": columns, "columnspacing": 1.2, "handletextpad": 0.5}
    for text in figure.legend(handles, labels, frameon=False, fontsize=8.5, **place).get_texts()[: len(named)]:  # type: ignore[call-overload]
        text.set(parse_math=False, usetex=False)


def style(n: int) -> dict[str, Any]:
    """That of the n-th of several lines. The first sixteen all differ."""
    return {"color": COLOURS[n % 4], "linestyle": DASHES[(n + n // 4) % 4]}


def short(label: str) -> str:
    """A player's label, fit for a figure."""
    return " ".join((label if len(label) <= 20 else f"{label[:19]}…").split())


def remark(axes: Axes, text: str) -> None:
    """Say why a panel is empty."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY, fontsize=9)


def blank(text: str) -> Sheet:
    figure, (axes,) = sheet()
    axes.set_axis_off()
    remark(axes, text)
    return figure


def unsolved() -> Sheet:
    return blank("The run ended before the players had solved their problems.")


def caution(result: Tabulated) -> str:
    """What a figure must say so that it does not pass for an equilibrium's."""
    if result.converged:
        return ""
    if result.status == Status.STOPPED:
        return "stopped after a fixed number of price updates"
    return f"not an equilibrium (status: {result.status})"


def curve_times(result: Tabulated, steps: int, until: float = 0) -> Array:
    """Even steps, the price's nodes, which crowd where things change, and both sides of each surprise."""
    even = even_times(result, steps, until)
    nodes = np.concatenate([plans.problem.nodes for plans in result.timeline.stages])
    return np.unique(np.concatenate([even, nodes[nodes < even[-1]], surprise_times(result)]))


def even_times(result: Tabulated, steps: int, until: float = 0) -> Array:
    """Over the time that a result shows. With an infinite horizon it goes on `until` the end of another result."""
    timeline = result.timeline
    if timeline.ending.endless and until > timeline.shown:
        return np.linspace(timeline.starts[0], until, steps + 1)
    return timeline.even(steps)


def surprise_times(result: Tabulated) -> Array:
    start, *later = result.timeline.starts
    return np.unique([*later, *np.nextafter(later, start)])


def stage_at(result: Tabulated, t: Any) -> Tabulated:
    return result.stages[int(result.timeline.stage_at(t))]


def snapshots(result: Tabulated, times: Any, count: int) -> Array:
    """The times that the user asks for, or so many even ones."""
    if times is None:
        return result.timeline.even(count - 1)
    times = result.checked_times(times).ravel()
    if not 1 <= len(times) <= 8:
        raise ScenarioError(f"times: a figure shows from 1 to 8 times, not {len(times)}")
    return times


def across_surprises(result: Tabulated, table: Callable[..., pd.DataFrame], until: float = 0) -> pd.DataFrame:
    """A table at its default times, which the result keeps, on both sides of each surprise, and `until` a time."""
    later = even_times(result, 100, until)
    more = np.append(surprise_times(result), later[later > result.timeline.shown])
    if not len(more):
        return table()
    return pd.concat([table(), table(more)]).drop_duplicates("t").sort_values("t")
