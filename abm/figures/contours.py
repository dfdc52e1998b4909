"""Functions of the holdings at one time: the value, the controls and the density.

They are drawn over the first two holdings, or as a curve if there is only one. Any others are held fixed.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from abm.control.trajectories import Array
from abm.figures import axis, canvas
from abm.figures.canvas import BLUE, Sheet
from abm.results import columns
from abm.results.inequality import Ranking
from abm.results.tabulated import Tabulated
from abm.util.checks import number, whole, wrong


class _Grid(NamedTuple):
    t: float
    sides: dict[str, Array]  # the holdings on the axes, each in the shape of the grid
    fixed: dict[str, float]

    def keywords(self) -> dict[str, Any]:
        return {"t": self.t, **self.sides, **self.fixed}


def value(result: Tabulated, t: Any = None, points: int = 21, player: int | None = None, **holdings: Any) -> Sheet:
    if not result.plans.solved:
        return canvas.unsolved()
    grid = _grid(result, t, holdings, points, tail=0.01)
    figure, (axes,) = canvas.sheet(height=3.6)
    _draw(axes, result, grid, result.value(player=player, **grid.keywords()), "value $V$")
    canvas.key(figure)
    return figure


def policy(result: Tabulated, t: Any = None, points: int = 21, player: int | None = None, **holdings: Any) -> Sheet:
    if not result.plans.solved:
        return canvas.unsolved()
    grid = _grid(result, t, holdings, points, tail=0.01)
    controls = result.scenario.formulas.variables.controls
    figure, panels = canvas.sheet(len(controls), across=2)
    for axes, values, name in zip(panels, result.policy(player=player, **grid.keywords()), controls):
        _draw(axes, result, grid, values, axis.title(name, result))
    canvas.key(figure)
    return figure


def density(result: Tabulated, t: Any = None, points: int = 41, **holdings: Any) -> Sheet:
    if not result.plans.solved:
        return canvas.unsolved()
    grid = _grid(result, t, holdings, points, tail=0.001)
    figure, (axes,) = canvas.sheet(height=3.6)
    _draw(axes, result, grid, result.density(**grid.keywords()), "density $\\rho$", "Blues")
    canvas.key(figure)
    return figure


def _grid(result: Tabulated, t: Any, asked: Mapping[str, Any], points: Any, tail: float) -> _Grid:
    """By default the axes span the players at t but for a `tail` on each side, with other holdings at their means."""
    time = result.checked_times(result.timeline.starts[0] if t is None else number(t, "t"), "t")
    count = whole(points, "points", 2, 1000)
    scenario = canvas.stage_at(result, time).scenario
    names = scenario.formulas.variables.holdings
    weight = scenario.population.weight
    held = {name: values[:, 0] for name, values in columns.read(result, names, time.ravel()).items()}
    if not all(np.isfinite(held[name]).all() for name in names if asked.get(name) is None):
        raise wrong("t", "a time at which the solution is bounded", t)
    sides = []
    for name in names[:2]:
        if asked.get(name) is None:
            span = _usual_span(Ranking(held[name], weight), tail, scenario.common_bounds(name))
        else:
            span = _checked_span(asked[name], name)
        sides.append(np.linspace(*span, count))
    fixed = {name: weight @ held[name] if asked.get(name) is None else number(asked[name], name) for name in names[2:]}
    return _Grid(float(time), dict(zip(names, np.meshgrid(*sides))), fixed)


def _usual_span(ranking: Ranking, tail: float, bounds: tuple[float, float]) -> tuple[float, float]:
    """Where everybody holds the same, from half of that to half as much again."""
    low, high = ranking.quantiles(np.array([tail, 1 - tail]))
    if high - low < 1e-3 * abs(high) or high == low:
        low, high = np.clip(high + np.array([-0.5, 0.5]) * (abs(high) or 1), *bounds)
    return low, high


def _checked_span(span: Any, name: str) -> tuple[float, float]:
    if np.shape(span) != (2,) or number(span[0], name) >= number(span[1], name):
        raise wrong(name, "a range (low, high)", span)
    return float(span[0]), float(span[1])


def _draw(axes: Axes, result: Tabulated, grid: _Grid, values: Array, name: str, shades: str = "viridis") -> None:
    stage = canvas.stage_at(result, grid.t)
    place = ", ".join(f"{key} = {x:.4g}" for key, x in {"t": grid.t, **grid.fixed}.items())
    axes.set_title(f"{name} at {place}", fontsize=10)
    for side, (holding, points) in zip("xy", grid.sides.items()):
        axes.set(**{f"{side}lim": (points.min(), points.max()), f"{side}label": axis.label(holding, result)})
        axis.mark_bounds(axes, side, holding, stage)
    known = values[np.isfinite(values)]
    if not known.size:
        canvas.remark(axes, "undefined here")
    elif len(grid.sides) == 1:
        axes.plot(*grid.sides.values(), values, color=BLUE)
        axis.level(axes)
    elif np.ptp(known) <= 1e-6 * np.abs(known).max():
        canvas.remark(axes, f"{known[0]:.6g} wherever it is defined")
    else:
        filled = axes.contourf(*grid.sides.values(), np.ma.masked_invalid(values), 12, cmap=shades)
        axes.contour(filled, levels=list(filled.levels)[1:-1], colors="white", linewidths=0.4, linestyles="-")
        axes.figure.colorbar(filled, ax=axes).ax.tick_params(labelsize=8)
