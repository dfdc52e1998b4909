"""A result's figures, by name."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from abm.checks import listing, suggest
from abm.errors import ScenarioError
from abm.figures import contours, holdings, market
from abm.figures.canvas import Gallery, Sheet, caution
from abm.results.solution import Solution

DEFAULTS: dict[str, Callable[..., Sheet]] = {
    "price": market.price,
    "trajectories": holdings.trajectories,
    "mean_a": market.mean_a,
    "mean_k": market.mean_k,
    "convergence": market.convergence,
    "gini": holdings.gini,
    "lorenz": holdings.lorenz,
    "quantiles": holdings.quantiles,
    "distribution": holdings.distribution,
}
_ALL = DEFAULTS | {"value": contours.value, "policy": contours.policy, "density": contours.density}


def plot(result: Solution, name: str | None, options: Mapping[str, Any]) -> Sheet | Gallery:
    if name is None:
        if options:
            raise ScenarioError(f"{next(iter(options))}: options apply to one figure, as in plot('lorenz', ...)")
        return Gallery({name: plot(result, name, {}) for name in DEFAULTS})
    if not isinstance(name, str) or name not in _ALL:
        raise ScenarioError(f"{name!r} is not a figure{suggest(name, _ALL)}. The figures are {listing(_ALL)}")
    known = list(inspect.signature(_ALL[name]).parameters)[1:]
    for option in options.keys() - known:
        raise ScenarioError(f"{option}: not an option of the figure {name!r}, which has {listing(known) or 'none'}")
    figure = _ALL[name](result, **options)
    figure.caution(caution(result))
    return figure
