"""What users hold after a run: its solution, with the means to draw it, keep it and go on from it.

Figures and files are imported on first use, which spares a plain solve their libraries.
"""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from abm.checks import wrong
from abm.results.comparison import Contrast
from abm.results.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Solution):
    """The last price of a run, every player's answer to it, and their accuracy."""

    def surprise(self, t: float, /, **overrides: Any) -> "Solution":
        """This result up to time t, joined to the equilibrium that follows a change which nobody foresaw.

        Keywords are those of `solve`. Lists for `a` and `k` replace what the players hold at t.
        """
        from abm.experiments.surprises import surprise

        return surprise(self, t, overrides)

    @overload
    def plot(self) -> "dict[str, Figure]": ...
    @overload
    def plot(self, name: str, **options: Any) -> "Figure": ...
    def plot(self, name: str | None = None, **options: Any) -> Any:
        """One Matplotlib figure, or without a name all the default ones, in a dictionary by name.

        The defaults are `price trajectories mean_a mean_k convergence gini lorenz quantiles distribution`.
        `value`, `policy` and `density` are drawn on request.
        """
        from abm.figures import plot

        return plot(self, name, options)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the tables, the figures and all that `load_result` needs, and return the folder's path.

        An earlier result there is replaced in one step. A folder that holds anything else is refused.
        """
        from abm import storage

        return storage.save(self, folder)


class Comparison(Contrast):
    """What `compare` returns. Printing it gives a summary."""

    def plot(self, names: tuple[str, str] = ("before", "after")) -> "Figure":
        """Both prices, and each player's gain against its initial wealth."""
        from abm.figures.comparison import draw

        if isinstance(names, str) or np.shape(names) != (2,):
            raise wrong("names", "two names, as in ('baseline', 'reform')", names)
        return draw(self, (str(names[0]), str(names[1])))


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
