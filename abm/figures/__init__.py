"""A result's figures, by name."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from abm.errors import ScenarioError
from abm.figures import comparison, contours, convergence, curves, holdings, market, players
from abm.figures.canvas import Gallery, Sheet, caution
from abm.results.tabulated import Tabulated
from abm.util.checks import listing, suggest, wrong

DEFAULTS: dict[str, Callable[..., Sheet]] = {
    "price": market.price,
    "trajectories": players.trajectories,
    "mean_a": market.of("mean_a"),
    "mean_k": market.mean_k,
    "aggregates": market.of(*curves.AGGREGATES),
    "convergence": convergence.convergence,
    "gini": holdings.gini,
    "lorenz": holdings.lorenz,
    "quantiles": holdings.quantiles,
    "distribution": holdings.distribution,
}
_ALL = DEFAULTS | {
    "means": market.means,
    "bounds": market.bounds,
    **{name: market.of(name) for name in curves.AGGREGATES},
    "paths": players.paths,
    "value": contours.value,
    "policy": contours.policy,
    "density": contours.density,
}


def defaults(result: Tabulated) -> list[str]:
    """The figures of every result, and those of its means and bounds if it has any."""
    return [*DEFAULTS, *["means"] * bool(curves.means(result)), *["bounds"] * bool(market.limits(result))]


def plot(result: Tabulated, name: str | None, options: Mapping[str, Any]) -> Sheet | Gallery:
    if name is None:
        if options:
            raise ScenarioError(f"{next(iter(options))}: options apply to one figure, as in plot('lorenz', ...)")
        return Gallery({name: plot(result, name, {}) for name in defaults(result)})
    if not isinstance(name, str) or name not in _ALL:
        raise ScenarioError(f"{name!r} is not a figure{suggest(name, _ALL)}. The figures are {listing(_ALL)}")
    known = list(inspect.signature(_ALL[name]).parameters)[1:]
    for option in options.keys() - known:
        raise ScenarioError(f"{option}: not an option of the figure {name!r}, which has {listing(known) or 'none'}")
    figure = _ALL[name](result, **options)
    figure.caution(caution(result))
    return figure


def overlay(results: Mapping[str, Tabulated], *panels: str) -> Sheet:
    """Any results, by name, in the same panels. The panels are those of a comparison's figure, but for the gains."""
    if not (isinstance(results, Mapping) and results and all(isinstance(x, Tabulated) for x in results.values())):
        raise wrong("results", "a dictionary of results by name", results)
    return comparison.draw(list(results.values()), list(map(str, results)), panels, None)
