"""The page: Mesa's controls at the side, then the status, the figures and the tables."""

import base64
from collections.abc import Callable
from functools import partial
from typing import Any

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from abm.app.controls import controls
from abm.app.run import Run, describe
from abm.market.status import Status
from abm.presets import presets
from abm.result import Result
from abm.scenario import Scenario, load_scenario
from abm.storage.files import as_csv

OPENED: dict[str, Scenario] = {}  # the scenario that the command named

_FIGURES = {"price": 1, "trajectories": 1, "gini": 1, "convergence": 2, "mean_a": 1}  # and their columns
_TABLES = "market", "players", "welfare", "inequality", "history"


@solara.component
def Layout(children: list[Any]) -> None:
    """Stands in for Solara's own, whose sidebar would keep one scenario's controls for the next."""
    solara.Div(children)


@solara.component
def Page() -> None:
    chosen = solara.use_reactive(next(iter(OPENED), "paper"))
    Simulation(chosen.value, chosen.set).key(chosen.value)


@solara.component
def Simulation(name: str, choose: Callable[[str], None]) -> None:
    def begin() -> tuple[Scenario, dict[str, Any], solara.Reactive]:
        setup = OPENED.get(name) or load_scenario(name)
        inputs = controls(setup)
        return setup, inputs, solara.reactive(Run(setup, **{key: x["value"] for key, x in inputs.items()}))

    def abandon() -> None:
        run.peek().running = False

    setup, inputs, run = solara.use_memo(begin, [])
    solara.use_effect(lambda: abandon, [])
    descriptions = presets()
    with solara.AppLayout(), solara.Column(gap="0"):
        solara.Title("mfg-growth")
        with solara.Sidebar(), solara.Card():
            solara.Select("scenario", [*{**OPENED, **descriptions}], name, choose)
            solara.Text(descriptions.get(name, ""))
        SolaraViz(run, model_params={"setup": setup, **inputs}, name="mfg-growth")
        Outcome(run.value, inputs)


@solara.component
def Outcome(run: Run, inputs: dict[str, Any]) -> None:
    update_counter.get()
    result = run.result
    settings = ", ".join(f"{inputs[key]['label']} {_short(x)}" for key, x in run.positions.items())
    with solara.Column(style={"padding": "8px 16px"}, gap="4px"):
        with solara.Div(classes=["run-status"]):
            if run.error or result is None:
                solara.Error(f"error: {run.error}")
            else:
                _alert(result.status)(f"{result.status}: {result.message}")
        solara.Text(f"This run has {settings}. Reset starts a new one from the sliders.", classes=["settings"])
        if result is not None:
            Figures(result)
            Downloads(result)


@solara.component
def Figures(result: Result) -> None:
    with solara.Div(style={"display": "grid", "grid-template-columns": "repeat(3, 1fr)", "align-items": "center"}):
        for name, columns in _FIGURES.items():
            try:
                image = base64.b64encode(result.plot(name).png()).decode()  # type: ignore[attr-defined]
            except Exception as error:
                solara.Warning(f"The figure {name!r} cannot be drawn. {describe(error)}")
            else:
                source = {"src": f"data:image/png;base64,{image}", "alt": name}
                solara.HTML("img", style=f"width: 100%; grid-column: span {columns}", attributes=source)


@solara.component
def Downloads(result: Result) -> None:
    with solara.Row(style={"flex-wrap": "wrap"}):
        for name in _TABLES:
            solara.FileDownload(partial(_download, result, name), f"{name}.csv", name, mime_type="text/csv")


def _alert(status: Status) -> Any:
    alerts = {Status.RUNNING: solara.Info, Status.CONVERGED: solara.Success, Status.STOPPED: solara.Warning}
    return alerts.get(status, solara.Error)


def _short(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _download(result: Result, name: str) -> bytes:
    return as_csv(getattr(result, name)())
