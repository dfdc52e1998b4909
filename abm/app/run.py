"""A run as the page drives it."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import mesa

from abm.app.controls import Settings
from abm.errors import ScenarioError
from abm.market.status import Status
from abm.model import GrowthModel
from abm.result import Result

_GLANCE = 0.01  # seconds between looks at a page that is being drawn, which takes far longer


class Run(mesa.Model):
    """Steps a `GrowthModel`, and keeps its last result or its error, since SolaraViz shows one as a crash.

    Mesa's Reset button calls this class with a function that reads the controls, and one that tells whether the page
    is being drawn. From 3.5 it also passes a `scenario` of its own kind, which is not used.
    """

    def __init__(self, read: Callable[[], Settings], is_drawing: Callable[[], bool], scenario: Any = None) -> None:
        super().__init__()
        self.settings = read()
        self.error = ""
        self.result: Result | None = None
        self._is_drawing = is_drawing
        self._stepping = threading.Lock()  # After a pause, the thread that played may still be in a step.
        with self._reporting():
            self._model = GrowthModel(self.settings.scenario())

    def step(self) -> None:
        """It waits for the page.

        Solara begins a drawing again whenever a step overtakes it. So steps that are faster than the figures would
        keep a click from showing until the play ends.
        """
        while self.running and self._is_drawing():
            time.sleep(_GLANCE)
        with self._stepping:
            if self.running:
                with self._reporting():
                    self._model.step()

    @property
    def has_ended(self) -> bool:
        return self.result is not None and self.result.status != Status.RUNNING

    @property
    def title(self) -> str:
        """As in "paper, with spread 0.5"."""
        changes = ", ".join(self.settings.changes())
        return self.settings.base.name + f", with {changes}" * bool(changes)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
            self.result = self._model.result()
            self.running = self._model.running
        except Exception as error:
            self.error = describe(error)
            self.running = False


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, ScenarioError) else f"{type(error).__name__}: {error}"
