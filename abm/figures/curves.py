"""One number over time, for one result or for several in the same panel."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.lib.stride_tricks import sliding_window_view

from abm.control.trajectories import Array
from abm.figures import axis, canvas
from abm.figures.canvas import BLUE, GREY, Sheet
from abm.results import tables
from abm.results.tabulated import Tabulated

_LABELS = {
    "price": "price of capital $p$",
    "imbalance": "imbalance $\\iota$",
    "growth": "growth of mean output\n(% per unit of time)",
    "gini": "Gini coefficient of wealth",
}
_NOISE = {"growth": 1e-3, "imbalance": 1e-5, "gini": 1e-5}  # in curves that may be 0 throughout
_FEW = 2000  # players whose means are cheap at many times
_HALVINGS = 10  # of a step between plotted times, to tell a jump from a steep rise
_tables: WeakKeyDictionary[Tabulated, dict[float, pd.DataFrame]] = WeakKeyDictionary()


def names(*results: Tabulated) -> list[str]:
    """The curves that any of these results has."""
    stages = [stage for result in results for stage in result.stages]
    of_capital = ["price", "imbalance"] if any(stage.scenario.formulas.has_capital for stage in stages) else []
    averages = [name for stage in stages for name in tables.averaged(stage.scenario)]
    return list(dict.fromkeys([*of_capital, "growth", "gini", *averages, *groups(*results)["prices"]]))


def groups(*results: Tabulated) -> dict[str, list[str]]:
    """The curves that are drawn together, by the name of each group. `prices` and `holdings` are the further ones."""
    formulas = [stage.scenario.formulas for result in results for stage in result.stages]
    found = {
        "aggregates": [*(f"mean_{name}" for x in formulas for name in x.variables.controls), "mean_output", "growth"],
        "means": [name for x in formulas for name in x.mean_names],
        "prices": [name for x in formulas for name in x.price_names],
        "holdings": [f"mean_{name}" for x in formulas for name in x.holding_names],
        "reports": [f"mean_{name}" for x in formulas for name in x.report_names if name != "output"],
    }
    return {group: list(dict.fromkeys(members)) for group, members in found.items()}


def means(result: Tabulated) -> list[str]:
    return groups(result)["means"]


def has_market(result: Tabulated) -> bool:
    """Whether a market for capital clears."""
    return any(plans.problem.announced.has_market for plans in result.timeline.stages)


def lead(*results: Tabulated) -> str:
    """The curve to show first: a price that clears a market, or else mean output."""
    if any(map(has_market, results)):
        return "price"
    return [*groups(*results)["prices"], "mean_output"][0]


def row(result: Tabulated, *shown: str) -> Sheet:
    """A panel for each curve, without the legend."""
    figure, panels = canvas.sheet(len(shown), across=3)
    for axes, name in zip(panels, shown):
        draw(axes, name, [result])
    figure.align_ylabels()
    return figure


def draw(axes: Axes, name: str, results: Sequence[Tabulated]) -> None:
    until = max(result.timeline.shown for result in results)
    for result, style in zip(results, styles(len(results))):
        axes.plot(*_curve(result, name, until), **style)
    if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        is_solved = all(result.plans.solved for result in results)
        canvas.remark(axes, "undefined throughout" if is_solved else "There are no solved paths.")
        axes.set_yticks([])
    elif name == "growth" and any((market(x, until)["mean_output"] <= 0).any() for x in results if x.plans.solved):
        axes.set_title("undefined where output is not positive", fontsize=8.5, color=GREY, loc="left")
    axes.set_ylabel(_label(name, results))
    axis.time_axis(axes, *results)
    axis.level(axes, noise=_NOISE.get(name, axis.NOISE))
    stages = [stage for result in results for stage in result.stages]
    axis.mark_bounds(axes, "y", _column(name, results) or name, *stages, over_time=True)


def styles(count: int) -> list[dict[str, Any]]:
    """Of two results, the first is the background to the second."""
    if count == 2:
        return [{"color": GREY, "linestyle": "--", "zorder": 2.1}, {"color": BLUE}]
    return [canvas.style(n) for n in range(count)]


def market(result: Tabulated, until: float = 0) -> pd.DataFrame:
    """The market's table at times fit for a curve. It is kept, since several figures read it."""
    until = canvas.even_times(result, 1, until)[-1]
    kept = _tables.setdefault(result, {})
    if until not in kept:
        if len(result.scenario.population) <= _FEW:
            kept[until] = result.market(canvas.curve_times(result, 200, until))
        else:
            kept[until] = canvas.across_surprises(result, result.market, until)
    return kept[until]


def _curve(result: Tabulated, name: str, until: float) -> tuple[Any, Any]:
    if name == "price" and result.scenario.formulas.has_capital:
        t = canvas.curve_times(result, 1000, until)
        return t, result.price(t)
    if not result.plans.solved:
        return [], []
    if name == "gini":
        table = canvas.across_surprises(result, result.inequality, until)
        return table["t"], table["gini_wealth"]
    table = market(result, until)
    if name == "growth":
        return _growth(result, table["t"].to_numpy(), table["mean_output"].to_numpy())
    return (table["t"], table[name]) if name in table else ([], [])


def _growth(result: Tabulated, t: Array, output: Array) -> tuple[Array, Array]:
    """The slope of log output in percent. A jump is no rate, so the line breaks there, and at each surprise."""
    stage = result.timeline.stage_at(t)
    kept = np.concatenate([own[_spaced(t[own], 1e-3 * np.ptp(t))] for own in _runs(np.diff(stage) != 0)])
    t = t[kept]
    logs = _log(output[kept])
    breaks = np.diff(stage[kept]) != 0
    breaks[_jumps(result, t, logs)] = True
    parts = []
    for own in _runs(breaks):
        rates = np.gradient(logs[own], t[own], edge_order=2) if len(own) > 2 else np.full(len(own), np.nan)
        parts += [[t[own], 100 * rates], [[np.nan], [np.nan]]]
    times, rates = np.hstack(parts)[:, :-1]
    return times, rates


def _jumps(result: Tabulated, t: Array, logs: Array) -> Array:
    """The steps of `t` that hold a jump of output, whatever its cause: a date, a threshold or a rule's switch.

    A step that departs from the trend around it, and from the curves on both sides, is halved again and again.
    Only a jump keeps its size. Each halving reads every player.
    """
    slopes = np.nan_to_num(np.diff(logs) / np.diff(t))
    trend = np.median(sliding_window_view(np.pad(slopes, 2, "reflect"), 5), axis=1)
    size = np.abs(slopes - trend) * np.diff(t)
    steps = np.flatnonzero(np.fmin(size, _unforeseen(t, logs)) > 1e-6)
    ends = np.array([[t[steps], t[steps + 1]], [logs[steps], logs[steps + 1]]])  # by (t or log, side, step)
    for _ in range(_HALVINGS):
        if not steps.size:
            break
        middle = ends[0].mean(0)
        three = np.insert(ends, 1, [middle, _log(result.market(middle)["mean_output"].to_numpy())], axis=1)
        first, second = np.abs(np.diff(three[1] - trend[steps] * three[0], axis=0))
        remains = np.maximum(first, second) > size[steps] / 4
        steps = steps[remains]
        ends = np.where(first > second, three[:, :2], three[:, 1:])[..., remains]
    return steps


def _unforeseen(t: Array, y: Array) -> Array:
    """By how much each step misses the cubic through the four points before it, or else after it. NaN with neither."""
    fourth = y  # divided differences
    for order in range(1, 5):
        fourth = np.diff(fourth) / (t[order:] - t[:-order])
    five = t[np.arange(len(fourth))[:, None] + np.arange(5)]
    misses = np.full((2, len(t) - 1), np.nan)
    misses[0, 3:] = fourth * (five[:, 4:] - five[:, :4]).prod(1)
    misses[1, :-3] = fourth * (five[:, 1:] - five[:, :1]).prod(1)
    return np.fmin(*np.abs(misses))


def _spaced(t: Array, least: float) -> list[int]:
    """The places of rising times that are more than `least` apart. A tiny step would magnify the errors."""
    kept = [0]
    for n in range(1, len(t)):
        if t[n] - t[kept[-1]] > least:
            kept.append(n)
    return kept


def _runs(breaks: Array) -> list[Array]:
    """The places of the points, in groups that end at each step which `breaks`."""
    return np.split(np.arange(len(breaks) + 1), np.flatnonzero(breaks) + 1)


def _log(output: Array) -> Array:
    return np.log(np.where(output > 0, output, np.nan))


def _column(name: str, results: Sequence[Tabulated]) -> str:
    """The players' column of which a curve is the mean, if there is one."""
    found = groups(*results)
    is_mean = name.startswith("mean_") and name not in (*found["means"], *found["prices"])
    return name.removeprefix("mean_") if is_mean else ""


def _label(name: str, results: Sequence[Tabulated]) -> str:
    if column := _column(name, results):
        return axis.label(column, results[0], prefix="mean ")
    if name in groups(*results)["prices"]:
        return f"price {name}"
    if name == "price" and not any(map(has_market, results)):
        return f"given {_LABELS[name]}"
    if name in _LABELS:
        return _LABELS[name]
    formulas = {stage.scenario.economy.means.get(name) for result in results for stage in result.stages} - {None}
    return f"{name}\n(mean of {canvas.short(str(formulas.pop()))})" if len(formulas) == 1 else name
