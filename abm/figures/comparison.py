"""Several results in the same panels, and who gains from one to another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from abm.errors import ScenarioError
from abm.figures import axis, canvas, curves
from abm.figures.canvas import BLUE, GREY, ORANGE, Sheet
from abm.results.comparison import Contrast
from abm.results.inequality import Ranking
from abm.results.tabulated import Tabulated
from abm.util.checks import listing, suggest

_MOST_DOTS = 5000
_GAINS = "gains", "utility"


def draw(results: Sequence[Tabulated], names: Sequence[str], shown: Sequence[str], pair: Contrast | None) -> Sheet:
    """The panels that are `shown`. Those of who gains need the results as a `pair`."""
    shown = _panels(results, shown, pair is not None)
    figure, panels = canvas.sheet(len(shown), across=3)
    for axes, name in zip(panels, shown):
        if pair is not None and name in _GAINS:
            _gains(axes, pair, name)
        else:
            curves.draw(axes, name, results)
    figure.align_ylabels()
    lines = [Line2D([], [], **style) for style in curves.styles(len(results))]
    canvas.key(figure, list(zip(lines, names)) if set(shown) - set(_GAINS) else ())
    cautions = [f"{name}: {text}" for name, x in zip(names, results) if (text := canvas.caution(x))]
    if pair is not None and set(shown) & set(_GAINS):
        cautions += _incomparable(pair)
    figure.caution("\n".join(cautions))
    return figure


def _incomparable(pair: Contrast) -> list[str]:
    """What a figure of gains must say if the two utilities are not measured alike."""
    if pair.mismatch():
        return []
    changed = pair.changed_preferences()
    causes = [f"preferences differ ({canvas.short(', '.join(changed))})"] * bool(changed)
    causes += ["the spans of time differ"] * pair.spans_differ()
    return [f"gains are not comparable: {cause}" for cause in causes]


def _panels(results: Sequence[Tabulated], asked: Sequence[str], has_gains: bool) -> list[str]:
    groups = {"aggregates": curves.AGGREGATES, "means": [*dict.fromkeys(x for y in results for x in curves.means(y))]}
    known = [*curves.names(*results), *(name for name in groups if groups[name]), *_GAINS * has_gains]
    for name in asked:
        if not isinstance(name, str) or name not in known:
            raise ScenarioError(f"{name!r} is not a panel{suggest(name, known)}. The panels are {listing(known)}")
    usual = ["price" if any(map(curves.has_market, results)) else "mean_output", *["gains"] * has_gains]
    return [panel for name in asked or usual for panel in groups.get(name) or [name]]


def _gains(axes: Axes, pair: Contrast, measure: str) -> None:
    if pair.mismatch() or not (pair.before.plans.solved and pair.after.plans.solved):
        axes.set_axis_off()
        canvas.remark(axes, "The players differ." if pair.mismatch() else "A run has no solved paths.")
        return
    first, table, notes = pair.before.stages[0], pair.welfare(), []
    population = first.scenario.population
    table["wealth"] = population.a + first.price(first.scenario.economy.start) * population.k
    shares = table.groupby("outcome")["weight"].sum()
    is_log_like = axis.fit_scale(axes, "x", Ranking(table["wealth"].to_numpy(), population.weight), tail=0)
    axes.set_xlabel(axis.amount(f"initial {axis.NAMES['wealth']}", first, is_log_like))

    lacking = ~np.isfinite(table["consumption_equivalent"])
    if measure == "gains" and not lacking.all():
        table["gain"] = 100 * table["consumption_equivalent"]
        label = "gain\n(% of consumption)"
        notes += [f"{lacking.sum():,} of {len(table):,} have no such share"] * bool(lacking.any())
    else:
        label = "gain in utility"
        notes += ["no share of consumption is equivalent"] * (measure == "gains")
    known = np.isfinite(gain := table["gain"].to_numpy()) & (population.weight > 0)
    is_log_like = known.any() and axis.fit_scale(axes, "y", Ranking(gain[known], population.weight[known]), tail=0)
    axes.set_ylabel(label.replace("\n", " ") + "\n(log-like scale)" if is_log_like else label)
    if len(table) > _MOST_DOTS:
        notes.append(f"{_MOST_DOTS:,} draws from {len(table):,}, by weight")
        drawn = np.random.default_rng(0).choice(len(table), _MOST_DOTS, p=population.weight)
        table = table.iloc[drawn].assign(weight=1.0)
    table["area"] = table["weight"] / table["weight"].max() * min(40, 2500 / len(table) + 2) + 2
    marks = []
    for outcome, colour, marker in (("gains", BLUE, "^"), ("loses", ORANGE, "v"), ("unclear", GREY, "o")):
        if outcome in shares:
            own = table[table["outcome"] == outcome]
            axes.scatter(own["wealth"], own["gain"], own["area"], color=colour, marker=marker, linewidths=0)
            label = f"{outcome}: {shares[outcome]:.1%}"
            marks.append(Line2D([], [], linestyle="", marker=marker, color=colour, markersize=5, label=label))
    axes.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    axis.level(axes)
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0, "borderpad": 0}
    close: dict[str, Any] = {"ncols": 2, "handlelength": 1, "handletextpad": 0.2, "columnspacing": 0.6}
    key = axes.legend(handles=marks, title="\n".join(notes), frameon=False, fontsize=8, **above, **close)
    key.get_title().set(fontsize=8, color=GREY)
