"""Two prices, and who gains."""

import numpy as np
from matplotlib.axes import Axes

from abm.figures import canvas
from abm.figures.canvas import BLUE, GREY, ORANGE, Sheet
from abm.results.comparison import Contrast
from abm.results.inequality import Ranking

_MOST_DOTS = 5000


def draw(comparison: Contrast, names: tuple[str, str]) -> Sheet:
    figure, (prices, gains) = canvas.sheet(2)
    results, lines = (comparison.before, comparison.after), []
    for result, colour, dashes in zip(results, (GREY, BLUE), ("--", "-")):
        t = canvas.curve_times(result, 1000)
        lines += prices.plot(t, result.price(t), dashes, color=colour)
    prices.set(xlabel=canvas.TIME, ylabel="price of capital $p$")
    canvas.level(prices)
    canvas.legend(prices, handles=lines, labels=names)
    figure.caution("\n".join(f"{name}: {text}" for name, x in zip(names, results) if (text := canvas.caution(x))))
    if comparison.mismatch() or not all(result.plans.solved for result in results):
        gains.set_axis_off()
        canvas.remark(gains, "The players differ." if comparison.mismatch() else "A run has no solved paths.")
    else:
        _gains(gains, comparison)
    return figure


def _gains(axes: Axes, comparison: Contrast) -> None:
    first, table = comparison.before.stages[0], comparison.welfare()
    population = first.scenario.population
    table["wealth"] = population.a + first.price(first.scenario.economy.start) * population.k
    shares = table.groupby("outcome")["weight"].sum()
    ranking = Ranking(table["wealth"].to_numpy(), population.weight)
    axes.set_xlabel(canvas.fit_scale(axes, "x", f"initial {canvas.NAMES['wealth']}", ranking))
    if len(table) > _MOST_DOTS:
        drawn = np.random.default_rng(0).choice(len(table), _MOST_DOTS, p=population.weight)
        axes.set_title(f"{_MOST_DOTS:,} draws from {len(table):,} players, by weight", fontsize=9, loc="left")
        table = table.iloc[drawn].assign(weight=1.0)
    table["area"] = table["weight"] / table["weight"].max() * min(30, 2500 / len(table) + 2)
    for outcome, colour, marker in (("gains", BLUE, "^"), ("loses", ORANGE, "v"), ("unclear", GREY, "o")):
        if outcome in shares:
            own = table[table["outcome"] == outcome]
            axes.scatter(own["wealth"], own["gain"], own["area"], color=colour, marker=marker, linewidths=0)
            axes.plot([], [], marker, color=colour, markersize=5, label=f"{outcome}: {shares[outcome]:.1%}")
    axes.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    axes.set_ylabel("gain in utility")
    canvas.level(axes)
    canvas.legend(axes, handletextpad=0)
