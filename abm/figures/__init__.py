"""A result's figures, by name."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from abm.errors import ScenarioError
from abm.figures import comparison, contours, convergence, curves, holdings, market, players
from abm.figures.canvas import Gallery, Sheet, caution
from abm.results.tabulated import Tabulated
from abm.util.checks import listing, suggest, wrong

Draw = Callable[..., Sheet]

DEFAULTS: dict[str, Draw] = {
    "price": market.price,
    "trajectories": players.trajectories,
    "mean_a": market.of("mean_a"),
    "mean_k": market.mean_k,
    "aggregates": market.group("aggregates"),
    "convergence": convergence.convergence,
    "gini": holdings.gini,
    "lorenz": holdings.lorenz,
    "quantiles": holdings.quantiles,
    "distribution": holdings.distribution,
}
_ALL = DEFAULTS | {
    "means": market.announced("means"),
    "prices": market.announced("prices"),
    "holdings": market.group("holdings"),
    "reports": market.group("reports"),
    "bounds": market.bounds,
    "paths": players.paths,
    "value": contours.value,
    "policy": contours.policy,
    "density": contours.density,
}


def defaults(result: Tabulated) -> list[str]:
    """Those of the `DEFAULTS` that the economy has, and the figures of whatever else it names."""
    known = _figures(result)
    names = [name for name in DEFAULTS if name in known or name not in _ALL]
    if "trajectories" in DEFAULTS and "trajectories" not in known:
        names.insert(0, "paths")
    if "convergence" in names and not (result.scenario.formulas.has_capital or convergence.has_search(result)):
        names.remove("convergence")
    groups = curves.groups(result)
    names += [name for name in ("means", "prices", "holdings", "reports") if groups[name]]
    return names + ["bounds"] * bool(market.limits(result))


def _figures(result: Tabulated) -> dict[str, Draw]:
    """All that can be drawn of this result. Each curve of the market is a figure too."""
    variables = result.scenario.formulas.variables
    lacking = set() if variables.has_capital else {"price", "mean_k"}
    if len(variables.holdings) == 1:
        lacking.add("trajectories")
    figures = {name: draw for name, draw in _ALL.items() if name not in lacking}
    return figures | {name: market.of(name) for name in curves.names(result) if name not in figures}


def plot(result: Tabulated, name: str | None, options: Mapping[str, Any]) -> Sheet | Gallery:
    if name is None:
        if options:
            raise ScenarioError(f"{next(iter(options))}: options apply to one figure, as in plot('lorenz', ...)")
        return Gallery({name: plot(result, name, {}) for name in defaults(result)})
    figures = _figures(result)
    if not isinstance(name, str) or name not in figures:
        raise ScenarioError(
            f"{name!r} is not a figure of this economy{suggest(name, figures)}. The figures are {listing(figures, 60)}"
        )
    known = _options(result, figures[name])
    for option in options.keys() - known:
        raise ScenarioError(f"{option}: not an option of the figure {name!r}, which has {listing(known) or 'none'}")
    figure = figures[name](result, **options)
    figure.caution(caution(result))
    return figure


def _options(result: Tabulated, draw: Draw) -> list[str]:
    """A figure that takes any keywords takes one for each holding."""
    _, *parameters = inspect.signature(draw).parameters.values()
    holdings = result.scenario.formulas.variables.holdings
    return [name for x in parameters for name in (holdings if x.kind is x.VAR_KEYWORD else [x.name])]


def overlay(results: Mapping[str, Tabulated], *panels: str) -> Sheet:
    """Any results, by name, in the same panels. The panels are those of a comparison's figure, but for the gains."""
    if not (isinstance(results, Mapping) and results and all(isinstance(x, Tabulated) for x in results.values())):
        raise wrong("results", "a dictionary of results by name", results)
    return comparison.draw(list(results.values()), list(map(str, results)), panels)
