"""Who gains from one result to another: player by player, or group by group."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from abm.control.trajectories import Array
from abm.errors import ScenarioError
from abm.figures import axis, canvas
from abm.figures.canvas import BLUE, GREY, ORANGE
from abm.results.columns import initial_wealth
from abm.results.comparison import Contrast
from abm.results.groups import grouped
from abm.results.inequality import Ranking

PANELS = "gains", "utility", "deciles"
_STYLES = {"gains": (BLUE, "^"), "loses": (ORANGE, "v"), "unclear": (GREY, "o")}
_SHARES = {4: "quartile", 5: "quintile", 10: "decile", 100: "percentile"}
_MOST_VECTOR_DOTS = 5000  # More are stored as pixels, which keeps a PDF file small.
_MOST_BARS = 100
_MOST_NAMED_BARS = 25
_MOST_NUMBERED_BARS = 12  # across the whole figure


def draw(axes: Axes, pair: Contrast, panel: str, by: Any) -> None:
    """The panel `utility` is in utility. So are the others, if any player or group has no consumption equivalent."""
    if pair.mismatch() or not (pair.before.plans.solved and pair.after.plans.solved):
        axes.set_axis_off()
        canvas.remark(axes, "The players differ." if pair.mismatch() else "A run has no solved paths.")
        return
    by = 10 if panel == "deciles" else by
    if by is None:
        _dots(axes, pair, in_utility=panel == "utility")
    else:
        _bars(axes, pair, by, in_utility=panel == "utility")
    axes.axhline(0, color="0.6", linewidth=0.8, zorder=0)


def cautions(pair: Contrast) -> list[str]:
    """What a figure of gains must say if the two utilities are not measured alike."""
    if pair.mismatch():
        return []
    changed = pair.changed_preferences()
    causes = [f"preferences differ ({canvas.short(', '.join(changed))})"] * bool(changed)
    causes += ["the spans of time differ"] * pair.spans_differ()
    return [f"gains are not comparable: {cause}" for cause in causes]


def _dots(axes: Axes, pair: Contrast, in_utility: bool) -> None:
    """Every player by its initial wealth, as a dot whose area grows with its weight."""
    weight = pair.before.scenario.population.weight
    wealth = initial_wealth(pair.before)
    is_log_like = axis.fit_scale(axes, "x", Ranking(wealth, weight), tail=0)
    axes.set_xlabel(axis.label("wealth", pair.before.stages[0], is_log_like, prefix="initial "))

    notes = []
    if not (in_utility or pair.has_equivalents()):
        in_utility = True
        notes.append(_lacking(pair.equivalents, "players"))
    gain = pair.gain[0] if in_utility else 100 * pair.equivalents
    is_finite = np.isfinite(gain)
    if not is_finite.all():
        notes.append(f"{(~is_finite).sum():,} of {len(gain):,} have no finite gain to draw")
    size = np.abs(gain[is_finite]).max(initial=0) or 1.0  # Utility has no natural unit.
    counted = is_finite & (weight > 0)
    is_log_like = counted.any() and axis.fit_scale(
        axes, "y", Ranking(gain[counted], weight[counted]), tail=0, noise=axis.NOISE * size
    )
    axes.set_ylabel(_label(pair, in_utility) + "\n(log-like scale)" * bool(is_log_like))

    area = weight / weight.max() * min(40, 2500 / len(weight) + 2) + 2
    for outcome in pair.shares():
        colour, marker = _STYLES[outcome]
        own = pair.outcome == outcome
        dots = axes.scatter(wealth[own], gain[own], area[own], color=colour, marker=marker, linewidths=0)
        dots.set_rasterized(len(weight) > _MOST_VECTOR_DOTS)
    axes.update_datalim([(np.nan_to_num(wealth[0]), 0)])
    _keep_errors_flat(axes, pair, in_utility)
    _key(axes, pair, notes)


def _bars(axes: Axes, pair: Contrast, by: Any, in_utility: bool) -> None:
    groups = grouped(pair.before, by)
    if len(groups) > _MOST_BARS:
        raise ScenarioError(f"by: that makes {len(groups):,} groups, and a figure shows at most {_MOST_BARS}")
    gain, error = map(groups.means, pair.gain)
    heights, notes = gain, []
    if not in_utility:
        equivalents = pair.of_groups(groups)["consumption_equivalent"].to_numpy()
        if np.isfinite(equivalents).all():
            heights = 100 * equivalents
        else:
            in_utility = True
            notes.append(_lacking(equivalents, "groups"))
    is_clear = (np.abs(gain) > error) & (not pair.obstacle())
    colours = np.where(is_clear, np.where(gain > 0, BLUE, ORANGE), GREY)
    places = np.arange(1, len(groups) + 1)
    width = 0.75 if len(groups) <= _MOST_NAMED_BARS else 1
    bars = axes.bar(places, np.where(np.isfinite(heights), heights, np.nan), color=colours, width=width)
    if len(groups) * len(axes.figure.axes) <= _MOST_NUMBERED_BARS:
        numbers = [_number(x) if clear else "" for x, clear in zip(heights, is_clear)]
        axes.bar_label(bars, numbers, fontsize=7, padding=1.5, color="0.25")
    axes.use_sticky_edges = False
    axes.margins(x=0.02, y=0.1)
    axes.set_ylabel(_label(pair, in_utility))
    _name_groups(axes, by, groups.names, places)
    _keep_errors_flat(axes, pair, in_utility)
    _key(axes, pair, notes, marks=False)


def _number(x: float) -> str:
    """Two digits, or the whole number."""
    return (f"{x:+.0f}" if 10 <= abs(x) < 1e4 else f"{x:+.2g}").replace("-", "−")


def _name_groups(axes: Axes, by: Any, names: Array, places: Array) -> None:
    if not isinstance(by, str):
        axes.set_xlabel(f"{_SHARES.get(len(names), 'group')} of initial wealth")
        if len(names) > _MOST_NUMBERED_BARS:
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            return
    else:
        axes.set_xlabel(by)
    texts = [canvas.short(name) if isinstance(name, str) else f"{name:.4g}" for name in names]
    shown = slice(None, None, -(-len(names) // _MOST_NAMED_BARS))
    axes.set_xticks(places[shown], texts[shown], parse_math=False, usetex=False)
    if len(texts[shown]) * max(map(len, texts)) > 36:  # letters that fit side by side
        axes.tick_params(axis="x", labelrotation=90, labelsize=8)


def _lacking(equivalents: Array, whom: str) -> str:
    count = (~np.isfinite(equivalents)).sum()
    return f"in utility, as {count:,} of {len(equivalents):,} {whom}\nhave no consumption equivalent"


def _label(pair: Contrast, in_utility: bool) -> str:
    if not in_utility:
        return "gain (% of consumption)"
    start = pair.before.timeline.starts[0]
    return "gain in utility" + (f" at t = {start:g}" if np.any(pair.before.discounting) else "")


def _keep_errors_flat(axes: Axes, pair: Contrast, in_utility: bool) -> None:
    """Where nobody's gain is beyond its error, the axis is wide enough not to magnify them."""
    if pair.obstacle() or (pair.outcome != "unclear").any():
        return
    errors = pair.gain[1][np.isfinite(pair.gain[1])]
    reach = max(20 * errors.max(initial=0) if in_utility else 0.05, *np.abs(axes.get_ylim()))
    axes.set_ylim(-reach, reach)


def _key(axes: Axes, pair: Contrast, notes: list[str], marks: bool = True) -> None:
    """Above the panel: the share of the players with each outcome, in the words of the printed summary."""
    texts = {name: f"{name}: {share}" for name, share in pair.shares().items()}
    if pair.obstacle():
        texts = {"unclear": "no verdict: a market is far from clearing"}
    if not marks:
        shares = pair.shares()
        summary = [texts["unclear"] if pair.obstacle() else f"{shares.get('gains', '0.0%')} of the players gain"]
        axes.set_title("\n".join(notes + summary), fontsize=8.5, color=GREY)
        return
    handles = [
        Line2D([], [], linestyle="", color=_STYLES[name][0], marker=_STYLES[name][1], markersize=5, label=text)
        for name, text in texts.items()
    ]
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0, "borderpad": 0}
    close: dict[str, Any] = {"ncols": 2, "handlelength": 1, "handletextpad": 0.2, "columnspacing": 0.6}
    key = axes.legend(handles=handles, title="\n".join(notes), frameon=False, fontsize=8, **above, **close)
    key.get_title().set(fontsize=8, color=GREY, multialignment="center")
