"""Several results in the same panels."""

from collections.abc import Sequence
from typing import Any

from matplotlib.lines import Line2D

from abm.errors import ScenarioError
from abm.figures import canvas, curves, gains
from abm.figures.canvas import Sheet
from abm.results.comparison import Contrast
from abm.results.tabulated import Tabulated
from abm.util.checks import listing, suggest


def draw(
    results: Sequence[Tabulated],
    names: Sequence[str],
    asked: Sequence[str],
    pair: Contrast | None = None,
    by: Any = None,
) -> Sheet:
    """The panels that are `asked` for. Those of who gains need the results as a `pair`, and may group them `by`."""
    shown = _panels(results, asked, pair is not None)
    of_gains = {*shown} & {*gains.PANELS} if pair else set()
    if by is not None and not of_gains & {"gains", "utility"}:
        raise ScenarioError("by: applies to the panels 'gains' and 'utility', as in plot('gains', by=5)")
    figure, panels = canvas.sheet(len(shown), across=3)
    for axes, name in zip(panels, shown):
        if pair and name in of_gains:
            gains.draw(axes, pair, name, by)
        else:
            curves.draw(axes, name, results)
    figure.align_ylabels()
    lines = [Line2D([], [], **style) for style in curves.styles(len(results))]
    canvas.key(figure, list(zip(lines, names)) if {*shown} - of_gains else ())
    cautions = [f"{name}: {canvas.caution(x)}" for name, x in zip(names, results) if not x.converged]
    if pair and of_gains:
        cautions += gains.cautions(pair)
    figure.caution("\n".join(cautions))
    return figure


def _panels(results: Sequence[Tabulated], asked: Sequence[str], has_gains: bool) -> list[str]:
    single = curves.names(*results)
    groups = curves.groups(*results)
    known = [*single, *(name for name in groups if groups[name]), *gains.PANELS * has_gains]
    for name in asked:
        if not isinstance(name, str) or name not in known:
            raise ScenarioError(f"{name!r} is not a panel{suggest(name, known)}. The panels are {listing(known, 60)}")
    usual = [curves.lead(*results), *["gains"] * has_gains]
    return [panel for name in asked or usual for panel in groups.get(name) or [name]]
