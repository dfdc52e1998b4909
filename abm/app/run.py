"""A run as the page drives it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mesa

from abm.app.controls import adjusted
from abm.errors import ScenarioError
from abm.model import GrowthModel
from abm.result import Result
from abm.scenario import Scenario


class Run(mesa.Model):
    """Steps a `GrowthModel`, and keeps its last result or its error, since SolaraViz shows one as a crash.

    Mesa's Reset button calls this class with the positions of the controls, and needs the name `kwargs`.
    From 3.5 it also passes a `scenario` of its own kind, which is not used.
    """

    def __init__(self, setup: Scenario, scenario: Any = None, **kwargs: Any) -> None:
        super().__init__()
        self.positions, self.error = kwargs, ""
        self.result: Result | None = None
        with self._reporting():
            self._model = GrowthModel(adjusted(setup, kwargs))

    def step(self) -> None:
        if self.running:
            with self._reporting():
                self._model.step()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
            self.result, self.running = self._model.result(), self._model.running
        except Exception as error:
            self.error, self.running = describe(error), False


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, ScenarioError) else f"{type(error).__name__}: {error}"
