"""Functions of (a, k) at one time: the value, the controls and the density."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from abm.control.trajectories import Array
from abm.figures import axis, canvas
from abm.figures.axis import NAMES
from abm.figures.canvas import Sheet
from abm.results.inequality import Ranking
from abm.results.tabulated import Tabulated
from abm.util.checks import number, whole, wrong


def value(
    result: Tabulated, t: Any = None, a: Any = None, k: Any = None, points: int = 21, player: int | None = None
) -> Sheet:
    if not result.plans.solved:
        return canvas.unsolved()
    grid = _grid(result, t, a, k, points, 0.01)
    figure, (axes,) = canvas.sheet(height=3.6)
    _draw(axes, result, grid, result.value(*grid, player=player), "value $V$")
    canvas.key(figure)
    return figure


def policy(
    result: Tabulated, t: Any = None, a: Any = None, k: Any = None, points: int = 21, player: int | None = None
) -> Sheet:
    if not result.plans.solved:
        return canvas.unsolved()
    grid = _grid(result, t, a, k, points, 0.01)
    figure, panels = canvas.sheet(2)
    names = "consumption $c^*$", "investment $i^*$"
    for axes, values, name in zip(panels, result.policy(*grid, player=player), names):
        _draw(axes, result, grid, values, name)
    canvas.key(figure)
    return figure


def density(result: Tabulated, t: Any = None, a: Any = None, k: Any = None, points: int = 41) -> Sheet:
    if not result.plans.solved:
        return canvas.unsolved()
    grid = _grid(result, t, a, k, points, 0.001)
    figure, (axes,) = canvas.sheet(height=3.6)
    _draw(axes, result, grid, result.density(*grid), "density $\\rho$", "Blues")
    canvas.key(figure)
    return figure


def _grid(result: Tabulated, t: Any, a: Any, k: Any, points: Any, tail: float) -> tuple[Array, Array, float]:
    """The rectangle that is asked for, or the one that holds the players at t but for a tail on each side."""
    time = result.checked_times(result.timeline.starts[0] if t is None else number(t, "t"), "t")
    count, sides = whole(points, "points", 2, 1000), []
    for name, span, held in zip("ak", (a, k), result.timeline.sample(time.ravel(), ("a", "k"))[..., 0]):
        if span is None:
            low, high = Ranking(held, result.scenario.population.weight).quantiles(np.array([tail, 1 - tail]))
            if np.isnan(low):
                raise wrong("t", "a time at which the solution is bounded", t)
            if high - low < 1e-3 * abs(high) or high == low:
                low, high = np.array([-0.5, 0.5]) * (abs(high) or 1) + high
                low, high = np.clip([low, high], *getattr(canvas.stage_at(result, time).scenario.economy.bounds, name))
        elif np.shape(span) != (2,) or (low := number(span[0], name)) >= (high := number(span[1], name)):
            raise wrong(name, "a range (low, high)", span)
        sides.append(np.linspace(low, high, count))
    across, up = np.meshgrid(*sides)
    return across, up, float(time)


def _draw(
    axes: Axes, result: Tabulated, grid: tuple[Array, Array, float], values: Array, name: str, shades: str = "viridis"
) -> None:
    a, k, t = grid
    axes.set(xlim=a[0, [0, -1]], ylim=k[[0, -1], 0])
    axes.set(xlabel=axis.amount(NAMES["a"], result), ylabel=axis.amount(NAMES["k"], result))
    axis.mark_plane(axes, canvas.stage_at(result, t))
    axes.set_title(f"{name} at t = {t:.4g}", fontsize=10)
    known = values[np.isfinite(values)]
    if not known.size:
        canvas.remark(axes, "undefined here")
    elif np.ptp(known) <= 1e-6 * np.abs(known).max():
        canvas.remark(axes, f"{known[0]:.6g} wherever it is defined")
    else:
        filled = axes.contourf(a, k, np.ma.masked_invalid(values), 12, cmap=shades)
        axes.contour(filled, levels=list(filled.levels)[1:-1], colors="white", linewidths=0.4, linestyles="-")
        axes.figure.colorbar(filled, ax=axes).ax.tick_params(labelsize=8)
