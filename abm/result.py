"""What users hold after a run: its solution, with the means to draw it, keep it and go on from it.

Figures and files are imported on first use, which spares a plain solve their libraries.
"""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from abm.results.comparison import Contrast
from abm.results.tabulated import Tabulated
from abm.util.checks import wrong

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Tabulated):
    """The last price of a run, every player's answer to it, and their accuracy."""

    def surprise(self, t: float, /, **overrides: Any) -> "Result":
        """This result up to time t, joined to the equilibrium that follows a change which nobody foresaw.

        Keywords are those of `solve`. Lists for holdings, such as `a`, replace what the players hold at t.
        """
        from abm.experiments.surprises import surprise

        return surprise(self, t, overrides)

    @overload
    def plot(self) -> "dict[str, Figure]": ...
    @overload
    def plot(self, name: str, **options: Any) -> "Figure": ...
    def plot(self, name: str | None = None, **options: Any) -> Any:
        """One Matplotlib figure, or without a name all the default ones, in a dictionary by name.

        The defaults are `price trajectories mean_a mean_k aggregates convergence gini lorenz quantiles distribution
        means prices holdings reports bounds`, as far as the economy has them. `growth paths value policy density`,
        and each price or mean in `market()`, are drawn on request.
        """
        from abm.figures import plot

        return plot(self, name, options)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the tables, the figures and all that `load_result` needs, and return the folder's path.

        An earlier result there is replaced in one step. A folder that holds anything else is refused. If
        the folder turns out to be locked, the result is kept beside it, and the error says where.
        """
        from abm import storage

        return storage.save(self, folder)


class Comparison(Contrast):
    """What `compare` returns. Printing it gives a summary."""

    def plot(self, *panels: Any, names: tuple[str, str] = ("before", "after"), by: Any = None) -> "Figure":
        """By default both prices, or mean output if no market clears, and who gains by initial wealth.

        Otherwise the panels that are named, as in `plot("mean_output", "growth", "gains")`. With `by`, as in
        `welfare`, the gains are those of groups. The panel "deciles" is that of `by=10`.
        """
        from abm.figures.comparison import draw

        if len(panels) == 1 and not isinstance(panels[0], str):
            names, panels = panels[0], ()
        if isinstance(names, str) or np.shape(names) != (2,):
            raise wrong("names", "two names, as in ('baseline', 'reform')", names)
        return draw((self.before, self.after), [str(name) for name in names], panels, self, by)


def compare(before: Result, after: Result) -> Comparison:
    """What changes from one result to another. Players are matched by their position in the population."""
    for name, result in (("before", before), ("after", after)):
        if not isinstance(result, Result):
            raise wrong(name, "a Result, from abm.solve or abm.load_result", result)
    return Comparison(before, after)


def load_result(folder: str | PathLike[str]) -> Result:
    """The result that `Result.save` wrote to a folder. Nothing is solved again.

    Raises `ScenarioError` if a file is damaged, or if the folder is in the format of a later release.
    """
    from abm import storage

    return storage.load(folder, Result)
