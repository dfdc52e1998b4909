"""What the page shows of a run and of the pinned one, and the files in which that can be taken away."""

import io
import re
import threading
import zipfile
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import tomli_w

from abm import figures
from abm.app.run import Run, describe
from abm.figures import curves
from abm.result import Comparison, Result, compare
from abm.scenario import Scenario
from abm.scenario.scenario import tables
from abm.storage.files import as_csv, digest

TABLES = "market", "players", "welfare", "inequality", "history"

_LONGEST_NAME = 80  # letters, which leaves room in Windows' longest path
_DRAWING = threading.Lock()  # Matplotlib serves one thread at a time, and each tab and download has its own.


class Picture(NamedTuple):
    """A figure, or else the reason why there is none."""

    png: bytes = b""
    inches: float = 0  # across
    error: str = ""


def comparison(pinned: Result | None, result: Result) -> Comparison | None:
    """If there are two outcomes to compare."""
    if pinned is None or pinned is result or not (pinned.status.ok and result.status.ok):
        return None
    return compare(pinned, result)


def pictures(result: Result, pinned: Result | None, dpi: int = 100) -> dict[str, Picture]:
    with _DRAWING:
        return {name: _drawn(draw, dpi) for name, draw in _figures(result, pinned).items()}


def file_name(run: Run, ending: str) -> str:
    """As in paper-spread-0.5-market.csv. Runs with other settings get other names."""
    words = "-".join([run.settings.base.name, *run.settings.changes()])
    name = re.sub(r"[^\w.+-]+", "-", words).strip(".-")
    if len(name) > _LONGEST_NAME or run.settings.typed.strip():
        name = f"{name[:_LONGEST_NAME]}-{digest(words)[:6]}"
    return f"{name}{'' if run.has_ended else '-unfinished'}-{ending}"


def contents(ending: str, run: Run, pin: Run | None) -> bytes:
    """The file of this kind, for the run as it now stands."""
    result = run.result
    pinned = pin.result if pin else None
    assert result is not None
    if ending == "scenario.toml":
        return _scenario_file(result.scenario)
    if ending == "figures.zip":
        return _archive(pictures(result, pinned, dpi=200), run)
    if ending == "gains.csv":
        assert pinned is not None
        return as_csv(compare(pinned, result).welfare())
    return as_csv(getattr(result, ending.removesuffix(".csv"))())


def _figures(result: Result, pinned: Result | None) -> dict[str, Callable[[], Any]]:
    """The curves of a pinned run go into the same panels."""
    exist = {*figures.defaults(result), *curves.names(result)}
    wanted = curves.lead(result), "prices", "mean_k", "mean_output", "mean_a", "holdings", "gini", "means"
    panels = [name for name in dict.fromkeys(wanted) if name in exist]
    others = [name for name in ("trajectories", "convergence") if name in exist]
    alone: dict[str, Callable[[], Any]] = {name: partial(result.plot, name) for name in (*panels, *others)}
    if pinned is None or pinned is result:
        return alone
    both = partial(compare(pinned, result).plot, names=("pinned", "this run"))
    pair = comparison(pinned, result)
    gains = {"gains": partial(both, "gains")} if pair and not pair.obstacle() else {}
    return gains | alone | {name: partial(both, name) for name in panels}


def _drawn(draw: Callable[[], Any], dpi: int) -> Picture:
    try:
        figure = draw()
        return Picture(figure.png(dpi=dpi), figure.get_figwidth())
    except Exception as error:
        return Picture(error=describe(error))


def _archive(drawn: dict[str, Picture], run: Run) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, picture in drawn.items():
            if picture.png:
                archive.writestr(file_name(run, f"{name}.png"), picture.png)
    return file.getvalue()


def _scenario_file(scenario: Scenario) -> bytes:
    """With the players listed, so that it needs no other file."""
    players = scenario.population.frame().to_dict("list")
    return tomli_w.dumps(tables(scenario, players)).encode(errors="replace")
