"""The page: Mesa's buttons and the sliders at the side, then the status, the figures and the economy."""

import base64
import html
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter
from reacton.core import get_render_context
from solara.components.applayout import appbar_portal, apptitle_portal, sidebar_portal

from abm.app import exhibits
from abm.app.controls import RULE, Settings, has_rule
from abm.app.download import Download
from abm.app.run import Run
from abm.market.status import Status
from abm.presets import presets
from abm.result import Comparison, Result
from abm.scenario import Scenario, load_scenario
from abm.scenario.equations import equations

OPENED: dict[str, Scenario] = {}  # the scenario that the command named

_STYLE = Path(__file__).with_suffix(".css").read_text("utf-8")
_NARROWEST = 60  # pixels to an inch of a figure, at which its text can still be read
_WIDEST = 110
_LEAST_SHARE = 7  # per cent of a row to an inch, which puts three panels in it at most
_PLAY_INTERVAL = 1  # millisecond, Mesa's least: a Reset during this wait would have the new run stepped


@dataclass
class Desk:
    """What a browser finds again when it reloads the page."""

    name: str = field(default_factory=lambda: next(iter(OPENED), "paper"))
    settings: dict[str, Settings] = field(default_factory=dict)  # by scenario
    run: Run | None = None
    pin: Run | None = None


_DESKS: dict[str, Desk] = defaultdict(Desk)  # by browser


@solara.component
def Layout(children: list[Any]) -> None:
    """Stands in for Solara's own, whose sidebar would keep one scenario's controls for the next."""
    solara.Div(children)


@solara.component
def Frame(children: list[Any]) -> None:
    """The sidebar beside the page, or above it in a narrow window. Solara's own would lie over the figures."""
    side = sidebar_portal.use_portal()
    tools = appbar_portal.use_portal()
    title = apptitle_portal.use_portal()
    with solara.Div():
        bar = [solara.v.ToolbarTitle(children=title), solara.v.Spacer(), *tools]
        solara.v.Toolbar(children=bar, color="primary", dark=True, dense=True, flat=True)
        with solara.Div(classes=["frame"]):
            solara.Div(side, classes=["side"])
            solara.Div(children)


@solara.component
def Page() -> None:
    desk = _DESKS[solara.get_session_id()]
    chosen = solara.use_reactive(solara.use_memo(lambda: desk.name, []), partial(setattr, desk, "name"))
    pin = solara.use_reactive(solara.use_memo(lambda: desk.pin, []), partial(setattr, desk, "pin"))
    solara.Style(_STYLE)
    solara.Title("mfg-growth")
    Simulation(chosen.value, chosen.set, pin, desk).key(chosen.value)


@solara.component
def Simulation(name: str, choose: Callable[[str], None], pin: solara.Reactive, desk: Desk) -> None:
    def begin() -> tuple[solara.Reactive, solara.Reactive]:
        if name not in desk.settings:
            desk.settings[name] = Settings(OPENED.get(name) or load_scenario(name))
        settings = solara.reactive(desk.settings[name])
        last = desk.run
        is_kept = last is not None and last.has_ended and last.settings.base is settings.peek().base
        return settings, solara.reactive(last if is_kept else Run(settings.peek, is_drawing))

    def abandon() -> None:
        run.peek().running = False

    is_drawing = solara.use_memo(lambda: get_render_context().thread_lock.locked, [])
    settings, run = solara.use_memo(begin, [])
    solara.use_effect(lambda: abandon, [])
    desk.run = run.value
    descriptions = presets()
    with Frame(children=[]), solara.Column(gap="0"):
        with solara.Sidebar(), solara.Div(), solara.Card():
            solara.Select("scenario", [*{**OPENED, **descriptions}], name, choose)
            solara.Text(descriptions.get(name, ""))
        arguments = {"read": settings.peek, "is_drawing": is_drawing}
        SolaraViz(run, model_params=arguments, name="mfg-growth", play_interval=_PLAY_INTERVAL)
        with solara.Sidebar(), solara.Div(classes=["sliders"]), solara.Card():
            Controls(settings, partial(desk.settings.__setitem__, name))
        Outcome(run.value, settings, pin)


@solara.component
def Controls(settings: solara.Reactive, remember: Callable[[Settings], None]) -> None:
    def move(key: str, value: Any) -> None:
        settings.set(settings.peek().moving(key, value))

    def slide(key: str, notch: int) -> None:
        move(key, now.sliders[key].at(int(notch)))

    def write(text: str) -> None:
        settings.set(replace(settings.peek(), typed=text))

    now = settings.value
    remember(now)
    if has_rule(now.base):
        solara.Select("rule", ["newton", "tatonnement"], now.position(RULE), partial(move, RULE))
    for key, slider in now.sliders.items():
        label = solara.v.Html(tag="span", children=[slider.text(now.position(key))])  # Bare text would not change.
        solara.v.Slider(
            label=slider.label,
            v_model=slider.notch(now.position(key)),
            on_v_model=partial(slide, key),
            max=slider.notches,
            thumb_label=True,
            v_slots=[{"name": "thumb-label", "children": [label]}],
            hide_details=True,
        )
    example = "as in price_floor=0; tolerance=1e-4"
    solara.InputText("other settings", now.typed, write, continuous_update=True, message=example)


@solara.component
def Outcome(run: Run, settings: solara.Reactive, pin: solara.Reactive) -> None:
    update_counter.get()
    result = run.result
    pinned = pin.value.result if pin.value else None
    with solara.Column(classes=["outcome"], gap="12px"):
        with solara.Div(classes=["run-status"]):
            if run.error or result is None:
                solara.Error(children=[_prose(run.error)])
            else:
                _alert(result.status)(children=[_prose(_standing(result))])
        Caption(run, settings)
        if result is not None:
            Pinning(pin, run, _pin_caption(pin.value))
            if pair := exhibits.comparison(pinned, result):
                Findings(pair)
            Figures(result, pinned)
            _table(equations(result.scenario), "economy")
            Downloads(run, pin.value, bool(pair and not pair.obstacle()))


@solara.component
def Caption(run: Run, settings: solara.Reactive) -> None:
    is_behind = settings.value.changes() != run.settings.changes()
    advice = " The controls have moved since: Reset starts a new run from them." * is_behind
    solara.Text(f"This run: {run.title}.{advice}", classes=["settings"])


@solara.component
def Pinning(pin: solara.Reactive, run: Run, caption: str) -> None:
    """The pin follows its run, so that one which is pinned during play is compared as it ends."""
    with solara.Div(classes=["buttons", "pin"]):
        solara.Button("Pin this run", lambda: pin.set(run), disabled=pin.value is run)
        if pin.value:
            solara.Button("Unpin", lambda: pin.set(None))
            solara.Text(caption)


@solara.component
def Findings(pair: Comparison) -> None:
    rows = {title: [text] for title, text in pair.findings().items()}
    if obstacle := pair.obstacle():
        rows["No verdict on gains"] = [obstacle]
    if cautions := pair.cautions():
        rows["Caution"] = cautions
    names = {"`before`": "the pinned run", "`after`": "this run"}
    named = partial(re.compile("|".join(names)).sub, lambda found: names[found[0]])
    _table({title: map(named, lines) for title, lines in rows.items()}, "comparison")


@solara.component
def Figures(result: Result, pinned: Result | None) -> None:
    drawn = solara.use_memo(lambda: exhibits.pictures(result, pinned), [result, pinned])
    with solara.Div(classes=["figures"]):
        for name, (png, inches, error) in drawn.items():
            if error:
                solara.Warning(children=[_prose(f"The figure {name!r} cannot be drawn. {error}")])
                continue
            source = {"src": f"data:image/png;base64,{base64.b64encode(png).decode()}", "alt": name}
            least = f"max({inches * _NARROWEST:.0f}px, {inches * _LEAST_SHARE:.0f}%)"
            style = f"flex: {inches} 1 {least}; max-width: min(100%, {inches * _WIDEST:.0f}px)"
            solara.HTML("img", style=style, attributes=source)


@solara.component
def Downloads(run: Run, pin: Run | None, has_gains: bool) -> None:
    endings = [*(f"{name}.csv" for name in exhibits.TABLES), *["gains.csv"] * has_gains, "figures.zip", "scenario.toml"]
    with solara.Div(classes=["buttons"]):
        for ending in endings:
            name = partial(exhibits.file_name, run, ending)
            contents = partial(exhibits.contents, ending, run, pin)
            Download(ending.partition(".")[0], name, contents).key(ending)


def _standing(result: Result) -> str:
    """An unfinished run may be playing or waiting, and this is true of both."""
    if result.status != Status.RUNNING:
        return result.message
    if not result.iterations:
        return " ".join(["Ready: ▶ solves it, and Step makes one price update.", *result.scenario.notes])
    updates = f"{result.iterations} price update{'s' * (result.iterations != 1)}"
    return f"Unfinished after {updates}, with an imbalance of up to {result.accuracy['node_imbalance']:.2g}."


def _pin_caption(pin: Run | None) -> str:
    if pin is None or pin.result is None:
        return ""
    return f"Pinned: {pin.title} ({pin.result.status if pin.has_ended else 'unfinished'})."


def _alert(status: Status) -> Any:
    alerts = {Status.RUNNING: solara.Info, Status.CONVERGED: solara.Success, Status.STOPPED: solara.Warning}
    return alerts.get(status, solara.Error)


def _marked_up(text: str) -> str:
    """Messages put keys between backticks."""
    return re.sub("`([^`]*)`", r"<code>\1</code>", html.escape(text))


def _prose(text: str) -> Any:
    return solara.HTML("span", _marked_up(text))


def _table(rows: Mapping[str, Iterable[str]], kind: str) -> None:
    cells = (f"<th>{_marked_up(title)}</th><td>{'<br>'.join(map(_marked_up, x))}</td>" for title, x in rows.items())
    solara.HTML("div", "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>", classes=[kind])
