"""The page: Mesa's controls at the side, then the status, the figures and the tables."""

import base64
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from abm.app.controls import controls
from abm.app.run import Run, describe
from abm.figures import curves
from abm.market.status import Status
from abm.presets import presets
from abm.result import Result, compare
from abm.scenario import Scenario, load_scenario
from abm.storage.files import as_csv

OPENED: dict[str, Scenario] = {}  # the scenario that the command named

_TABLES = "market", "players", "welfare", "inequality", "history"
_STYLE = """
.v-slider__thumb-label-container { display: block !important; }
.v-application .v-slider .v-slider__thumb-label { background: none !important; color: inherit; top: 17px; }
.v-slider__thumb-label span { font-size: 13px; white-space: nowrap; }
.v-input__slider { margin-top: 8px; }
.economy pre { font-size: 12px; line-height: 1.35; white-space: pre-wrap; }
.figures { display: grid; grid-template-columns: repeat(3, 1fr); grid-auto-flow: dense; gap: 12px; }
.figures img { align-self: center; }
"""  # The first rules make each slider's value stay on show, and not only while it is dragged.


class Pin(NamedTuple):
    """A result to compare later runs with."""

    result: Result
    settings: str


@solara.component
def Layout(children: list[Any]) -> None:
    """Stands in for Solara's own, whose sidebar would keep one scenario's controls for the next."""
    solara.Div(children)


@solara.component
def Page() -> None:
    chosen = solara.use_reactive(next(iter(OPENED), "paper"))
    pin = solara.use_reactive(cast(Pin | None, None))
    solara.Style(_STYLE)
    Simulation(chosen.value, chosen.set, pin).key(chosen.value)


@solara.component
def Simulation(name: str, choose: Callable[[str], None], pin: solara.Reactive) -> None:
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
        Outcome(run.value, inputs, pin)


@solara.component
def Outcome(run: Run, inputs: dict[str, Any], pin: solara.Reactive) -> None:
    update_counter.get()
    result = run.result
    settings = ", ".join(f"{inputs[key]['label']} {_short(x)}" for key, x in run.positions.items())
    with solara.Column(style={"padding": "8px 16px"}, gap="4px"):
        with solara.Div(classes=["run-status"]):
            if run.error or result is None:
                solara.Error(run.error)
            else:
                _alert(result.status)(result.message)
        solara.Text(f"This run has {settings}. Reset starts a new one from the sliders.", classes=["settings"])
        if result is not None:
            Pinning(pin, Pin(result, settings))
            Figures(result, pin.value and pin.value.result)
            with solara.Div(classes=["economy"]):
                solara.Preformatted(repr(result.scenario))
            Downloads(result)


@solara.component
def Pinning(pin: solara.Reactive, current: Pin) -> None:
    with solara.Row(style={"align-items": "center"}, classes=["pin"]):
        solara.Button("Pin this run", lambda: pin.set(current), disabled=not current.result.plans.solved)
        if pin.value:
            solara.Button("Unpin", lambda: pin.set(None))
            pinned, settings = pin.value
            text = f"Pinned: {pinned.scenario.name} ({pinned.status}), with {settings}."
            if _has_ended(current.result, pinned):
                text += f" {compare(pinned, current.result)}"
            solara.Text(text)


@solara.component
def Figures(result: Result, pinned: Result | None) -> None:
    with solara.Div(classes=["figures"]):
        for name, draw in _figures(result, pinned).items():
            try:
                figure = draw()
                image = base64.b64encode(figure.png()).decode()
            except Exception as error:
                solara.Warning(f"The figure {name!r} cannot be drawn. {describe(error)}")
            else:
                source = {"src": f"data:image/png;base64,{image}", "alt": name}
                style = f"width: 100%; grid-column: span {round(figure.get_figwidth() / 4)}"
                solara.HTML("img", style=style, attributes=source)


def _figures(result: Result, pinned: Result | None) -> dict[str, Callable[[], Any]]:
    """The curves of a pinned run go into the same panels."""
    lead = "price" if curves.has_market(result) else "growth"
    shown = [lead, "mean_k", "mean_output", "mean_a", "gini", *["means"] * bool(curves.means(result))]
    figures = {name: partial(result.plot, name) for name in [*shown, "trajectories", "convergence"]}
    if pinned is None or pinned is result:
        return {**figures}
    comparison = compare(pinned, result)
    both = partial(comparison.plot, names=("pinned", "this run"))
    first = {"gains": partial(both, "gains")} if _has_ended(result, pinned) and not comparison.mismatch() else {}
    return first | figures | {name: partial(both, name) for name in shown}


def _has_ended(result: Result, pinned: Result) -> bool:
    """Whether there are two outcomes to compare."""
    return result is not pinned and result.status.ok and pinned.status.ok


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
