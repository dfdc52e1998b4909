"""The model: one step is one update of the price, and every player's answer to it."""

import gc
from collections.abc import Callable
from os import PathLike
from typing import Any

import mesa
import numpy as np

from abm.agents import Market, Player
from abm.control.engine import choose_engine
from abm.control.failure import PlayerFailure
from abm.errors import warn
from abm.market.status import Status, Stop, Verdict
from abm.memory import require_memory
from abm.recording import Recorder
from abm.report import conclude
from abm.result import Result
from abm.scenario import Scenario, load_scenario

Source = str | PathLike[str] | Scenario


class GrowthModel(mesa.Model):
    """Players and a market, in search of the price path at which demand for capital meets supply.

    `scenario` is a preset's name, the path of a file, or a `Scenario`; it is kept as `setup`. Any other
    keyword sets the economy's parameter of that name, or else the scenario key. The new model has
    announced the initial price and recorded the players' answer, as iteration 0.
    """

    def __init__(self, scenario: Source = "paper", *, rng: Any = None, **overrides: Any) -> None:
        super().__init__(rng=int(rng) if isinstance(rng, np.integer) else rng)
        self.setup = load_scenario(scenario, **overrides)
        size, solver = len(self.setup.population), self.setup.solver
        self._engine = choose_engine(solver.engine, size, solver.threads)
        require_memory(self.setup)

        self._populate(size)
        self.market = Market(self)
        self.datacollector = Recorder(self)
        self.iteration, self._verdict = 0, Verdict(Status.RUNNING)
        self._advance(self.market._open)

    def step(self) -> None:
        """One outer iteration. It does nothing once the run has ended."""
        if self.running:
            self._advance(self.market.step)

    def run_model(self, progress: Callable[["GrowthModel"], Any] | None = None) -> None:
        """Step until the run ends, and call `progress(model)` after each step. Ctrl-C keeps the last iterate."""
        try:
            while self.running:
                self.step()
                if progress:
                    progress(self)
        except KeyboardInterrupt:
            self._settle(Verdict(Status.INTERRUPTED))

    def result(self) -> Result:
        """The run so far, as tables and figures. Later steps do not change it."""
        return conclude(self.setup, self._verdict, self.market._iterate, self.market._rule, self.datacollector._history)

    @property
    def players(self) -> Any:
        """The `AgentSet` of the players, in the population's order."""
        return self.agents_by_type[Player]

    @property
    def status(self) -> Status:
        return self._verdict.status

    @property
    def max_imbalance(self) -> float:
        """The largest imbalance at a node, in size. Supply that is discarded at the price floor does not count."""
        nodes = self.market._iterate.at_nodes
        return float(np.abs(nodes.uncleared[nodes.stated]).max())

    def _advance(self, move: Callable[[], None]) -> None:
        """Let the market move, record the new iterate, and decide whether to go on."""
        try:
            move()
            self._record()
            verdict = self.market._rule.judge(self.market._iterate, self.iteration)
        except Stop as stop:
            verdict = stop.verdict
        except PlayerFailure as failure:
            player = self.setup.population.locate(failure.index)
            verdict = Verdict(Status.FAILED, f"There is no best response for {player}: {failure.cause()}")
        except KeyboardInterrupt:
            verdict = Verdict(Status.INTERRUPTED)
        self._record()
        self._settle(verdict)

    def _record(self) -> None:
        if self.datacollector._is_behind():
            self.iteration = len(self.datacollector._history)
            self.datacollector.collect(self)

    def _settle(self, verdict: Verdict) -> None:
        self._verdict, self.running = verdict, verdict.status == Status.RUNNING
        if not self.running:
            getattr(mesa.Agent, "_ids", {}).pop(self, None)  # up to Mesa 3.4.1, this would keep the model alive
            if not verdict.status.ok:
                warn(self.result().message)

    def _populate(self, size: int) -> None:
        collecting = gc.isenabled()
        gc.disable()  # it would scan the growing crowd again and again
        try:
            for index in range(size):
                Player(self, index)
        finally:
            if collecting:
                gc.enable()


def solve(scenario: Source = "paper", **overrides: Any) -> Result:
    """Run a `GrowthModel` to its end, and return the result.

    A run that ends without what it was asked for emits a `ConvergenceWarning`.
    """
    model = GrowthModel(scenario, **overrides)
    model.run_model()
    return model.result()
