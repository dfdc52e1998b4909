"""The prices, the means, and the share of the players on each bound."""

from collections.abc import Callable

from abm.figures import axis, canvas, curves
from abm.figures.canvas import GREY, Sheet
from abm.results.bounds import bounds as holding_bounds
from abm.results.clearing import cleared_capital
from abm.results.tabulated import Tabulated

_CLEARED = {
    "nothing": "exact solution if the market clears",
    "price": "if the market cleared at this price",
    "paths": "integral of mean(g + Ξ) along these paths",
}
_NONE = {
    "means": "The economy has no means.",
    "prices": "The economy has no further prices.",
    "holdings": "The economy has no further holdings.",
    "reports": "The economy has no reports.",
}


def price(result: Tabulated) -> Sheet:
    return _announced(result, "price")


def announced(name: str) -> Callable[[Tabulated], Sheet]:
    """The figure of the means, or of the further prices."""

    def draw(result: Tabulated) -> Sheet:
        names = curves.groups(result)[name]
        return _announced(result, *names) if names else canvas.blank(_NONE[name])

    return draw


def group(name: str) -> Callable[[Tabulated], Sheet]:
    """The figure of another group of curves."""

    def draw(result: Tabulated) -> Sheet:
        names = curves.groups(result)[name]
        return of(*names)(result) if names else canvas.blank(_NONE[name])

    return draw


def _announced(result: Tabulated, *names: str) -> Sheet:
    """Paths that the players take as given, and what they expected of them before each surprise."""
    figure = curves.row(result, *names)
    for before, surprise in zip(result.stages, result.timeline.starts[1:]):
        table = curves.market(before, result.timeline.shown)
        table = table[table["t"] >= surprise]
        for axes, name in zip(figure.axes, names):
            if name in table:
                axes.plot(table["t"], table[name], "--", color=GREY, linewidth=1, label="expected before the surprise")
                axes.autoscale(axis="y")
                axis.level(axes)
    canvas.key(figure)
    return figure


def of(*names: str) -> Callable[[Tabulated], Sheet]:
    """The figure of these curves."""

    def draw(result: Tabulated) -> Sheet:
        if not result.plans.solved:
            return canvas.unsolved()
        figure = curves.row(result, *names)
        canvas.key(figure)
        return figure

    return draw


def mean_k(result: Tabulated) -> Sheet:
    if not (result.plans.solved and all(plans.problem.announced.has_market for plans in result.timeline.stages)):
        return of("mean_k")(result)
    figure = curves.row(result, "mean_k")
    axes = figure.axes[0]
    market = curves.market(result)
    cleared = cleared_capital(result, market)
    label = _CLEARED[cleared.needs]
    if (market["price"] <= result.plans.problem.announced.floor).any() and cleared.needs == "nothing":
        label = "exact solution if no supply is discarded"
    axes.lines[0].set(linewidth=2, label="computed")
    axes.plot(market["t"], cleared.mean_k, "--", color="black", linewidth=1.1, label=label)
    canvas.key(figure)
    return figure


def limits(result: Tabulated) -> dict[str, str]:
    """The market table's column for each bound on a holding, and its name in a legend."""
    sides = {"low": "lower", "high": "upper"}
    found = [bound for stage in result.stages for bound in holding_bounds(stage.scenario)]
    return {bound.column: f"{sides[bound.side]} bound on {bound.holding}" for bound in found}


def bounds(result: Tabulated) -> Sheet:
    shares = limits(result)
    if not shares:
        return canvas.blank("The holdings have no bounds.")
    if not result.plans.solved:
        return canvas.unsolved()
    figure, (axes,) = canvas.sheet()
    table = curves.market(result)
    for n, (column, label) in enumerate(shares.items()):
        axes.step(table["t"], 100 * table[column], where="mid", clip_on=False, label=label, **canvas.style(n))
    axes.set(ylabel="players on the bound (%)", ylim=(-3, 103))
    axis.time_axis(axes, result)
    canvas.key(figure)
    return figure
