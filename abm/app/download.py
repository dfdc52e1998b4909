"""A button that has the browser save a file.

Solara's FileDownload saves an empty one, or none, if it is clicked again before the page has been drawn anew.
"""

import secrets
from collections.abc import Callable
from typing import Any

import solara
import solara.lab


@solara.component_vue("download.vue")
def Delivery(file: dict[str, Any] | None) -> None:
    """Invisible. The browser saves each new `file`."""


@solara.component
def Download(label: str, name: Callable[[], str], contents: Callable[[], bytes]) -> None:
    def make() -> dict[str, Any]:
        return {"name": name(), "contents": contents(), "click": secrets.token_hex()}  # An equal file is new too.

    task = solara.lab.use_task(make, dependencies=None)
    with solara.Div():
        solara.Button(label, task, icon_name="mdi-cloud-download-outline", loading=task.pending)
        Delivery(file=task.latest)
