"""Single players' paths. Of many players, a seeded sample that is drawn by weight."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from abm.control.trajectories import Array
from abm.figures import axis, canvas
from abm.figures.canvas import BLUE, GREY, RED, Sheet
from abm.results import columns
from abm.results.inequality import Ranking
from abm.results.tabulated import Tabulated

_MOST_CURVES = 100
_MOST_LABELS = 12
_MOST_TOLD_APART = 8
_CORNERS = ((4, 4, "left", "bottom"), (4, -4, "left", "top"), (-4, 4, "right", "bottom"), (-4, -4, "right", "top"))


def trajectories(result: Tabulated) -> Sheet:
    """Paths in the plane of the first two holdings, such as (a, k)."""
    if not result.plans.solved:
        return canvas.unsolved()
    figure, (axes,) = canvas.sheet(height=3.8)
    across, up = result.scenario.formulas.variables.holdings[:2]
    times, (a, k) = _sample(axes, result, [across, up])
    few = len(a) <= 30
    axes.plot(a.T, k.T, color=BLUE, linewidth=1 if few else 0.6, alpha=0.85 if few else 0.5, zorder=axis.OVER_BOUNDS)
    for column, colour, size in ((0, RED, 4.5), (-1, BLUE, 2.5)):
        style: dict[str, Any] = {"color": colour, "markersize": size if few else 0.6 * size, "zorder": 4 + column}
        axes.plot(a[:, column], k[:, column], "o", label=f"t = {times[column]:g}", **style)
    axes.set_xlabel(_fitted(axes, "x", across, a, result))
    axes.set_ylabel(_fitted(axes, "y", up, k, result))
    axis.level(axes, "x")
    axis.level(axes)
    axis.mark_plane(axes, *result.stages)
    labels = result.scenario.population.labels
    if labels is not None and len(labels) <= _MOST_LABELS:
        _label(axes, labels, np.column_stack([a[:, 0], k[:, 0]]))
    canvas.key(figure)
    return figure


def paths(result: Tabulated) -> Sheet:
    """Holdings and controls over time."""
    if not result.plans.solved:
        return canvas.unsolved()
    names = list(dict.fromkeys(name for stage in result.stages for name in stage.scenario.formulas.variables.held))
    figure, panels = canvas.sheet(len(names), across=2 if len(names) == 4 else 3)
    times, values = _sample(panels[0], result, names)
    population = result.scenario.population
    few = len(population) <= _MOST_TOLD_APART
    for axes, name, own in zip(panels, names, values):
        lines = axes.plot(times, own.T, color=BLUE, linewidth=0.7, alpha=0.6)
        for n, line in enumerate(lines if few else ()):
            line.set(linewidth=1.4, alpha=1, **canvas.style(n))
        axes.set_ylabel(_fitted(axes, "y", name, own, result))
        axis.time_axis(axes, result)
        axis.level(axes)
        axis.mark_bounds(axes, "y", name, *result.stages, over_time=True)
    figure.align_ylabels()
    labels = [""] * len(lines) if population.labels is None else population.labels
    canvas.key(figure, [(line, canvas.short(labels[n]) or f"player {n}") for n, line in enumerate(lines) if few])
    return figure


def _sample(axes: Axes, result: Tabulated, names: list[str]) -> tuple[Array, list[Array]]:
    """Times, and for each name its values by (player, time). The title says if not everybody is there."""
    population = result.scenario.population
    players = np.arange(len(population))
    if len(players) > _MOST_CURVES:
        count = min(_MOST_CURVES, int(np.count_nonzero(population.weight)))
        players = np.sort(np.random.default_rng(0).choice(players, count, replace=False, p=population.weight))
        axes.set_title(f"{count} of {len(population):,} players, drawn by weight", fontsize=9, color=GREY, loc="left")
    times = canvas.curve_times(result, 200)
    values = columns.read(result, names, times, players)
    return times, [values[name] for name in names]


def _fitted(axes: Axes, side: str, name: str, values: Array, result: Tabulated) -> str:
    reach = Ranking(np.abs(np.nan_to_num(values)).max(axis=1), np.ones(len(values)))
    return axis.label(name, result, axis.fit_scale(axes, side, reach))


def _label(axes: Axes, labels: Array, starts: Array) -> None:
    """Each label takes the first corner of its point that is free, and is left out if none is."""
    figure: Any = axes.figure
    figure.draw_without_rendering()
    frame = axes.bbox.padded(figure.dpi / 10)
    taken: list[Any] = []
    for label, start in zip(labels, starts):
        for *shift, across, up in _CORNERS:
            place: dict[str, Any] = {"xytext": shift, "textcoords": "offset points", "ha": across, "va": up}
            text = axes.annotate(canvas.short(label), start, fontsize=8, parse_math=False, usetex=False, **place)
            text.set_in_layout(False)
            box = text.get_window_extent()
            if frame.contains(*box.p0) and frame.contains(*box.p1) and not box.count_overlaps(taken):
                taken.append(box)
                break
            text.remove()
