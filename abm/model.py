"""The model: one step is one update of the price, and every player's answer to it."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from os import PathLike
from typing import Any

import mesa
import numpy as np

from abm.agents import Market, Player
from abm.control.failure import PlayerFailure
from abm.errors import warn
from abm.market.iterate import Iterate
from abm.market.status import Status, Stop, Verdict
from abm.market.thresholds import explained
from abm.result import Result
from abm.results.cast import Cast, Role
from abm.scenario import Scenario, load_scenario
from abm.scenario.classes import supplied
from abm.scenario.investment import refuse_free_investment
from abm.simulation import mesa_versions
from abm.simulation.hooks import HookError
from abm.simulation.memory import require_memory
from abm.simulation.progress import progress_line
from abm.simulation.recording import Recorder
from abm.simulation.registry import Registry
from abm.simulation.report import conclude, failure_verdict, vetted
from abm.simulation.roster import Roster
from abm.simulation.starts import CoarseSolve, from_result
from abm.util.checks import wrong
from abm.util.clock import OutOfTime

Source = str | PathLike[str] | Scenario

_KEYWORDS = "player_class", "market_class", "model_reporters", "agent_reporters", "warm_start"


class GrowthModel(Registry, mesa.Model):
    """Players and a market, in search of the price path at which demand for capital meets supply.

    `scenario` is a preset's name, the path of a file, or a `Scenario`; it is kept as `setup`. Any other
    keyword sets the economy's parameter of that name, or else the scenario key. The new model has
    announced the opening price and recorded the players' answer, as iteration 0.
    """

    def __init__(
        self,
        scenario: Source = "paper",
        *,
        rng: Any = None,
        player_class: type[Player] | Sequence[type[Player]] | None = None,
        market_class: type[Market] | None = None,
        model_reporters: Mapping[str, Any] | None = None,
        agent_reporters: Mapping[str, Any] | None = None,
        warm_start: Result | None = None,
        **overrides: Any,
    ) -> None:
        super().__init__(rng=int(rng) if isinstance(rng, np.integer) else rng)
        given = player_class, market_class, model_reporters, agent_reporters, warm_start
        setup, own = _parted(scenario, dict(zip(_KEYWORDS, given)) | overrides)
        require_memory(setup)
        self.iteration = 0
        self._verdict = Verdict(Status.RUNNING)
        self._history: list[np.ndarray] = []  # for each iteration, the rows that `tables.iterate_rows` names
        self._last: Iterate | None = None  # the iterate that the history ends with

        self._populate(setup, own.get("player_class", Player), own.get("market_class", Market))
        self.datacollector = Recorder(self, own.get("model_reporters"), own.get("agent_reporters"))
        self._advance(lambda: self._open(own.get("warm_start")))

    def step(self) -> None:
        """One outer iteration. It does nothing once the run has ended."""
        if not self.running:
            return
        try:
            if self.status != Status.RUNNING:  # the user has set `running`
                self.market.search.restart()
            self._advance(self.market.step)
        except BaseException:
            mesa_versions.keep_stepping(self)
            raise
        if not self.running:
            mesa_versions.show_last_record(self)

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
        market = None if type(self.market) is Market else Role.of(self.market, ("model", "unique_id", "pos", "search"))
        state = self.market.search.state
        cast = Cast(self.roster.roles(), market)
        return conclude(self.setup, self._verdict, state.iterate, state.rule.horizon, self._history, cast)

    def add_player(
        self,
        a: float,
        k: float | None = None,
        weight: float | None = None,
        *,
        player_class: type[Player] = Player,
        label: Any = None,
        **values: Any,
    ) -> Player:
        """A newcomer, whose `weight` is its share of the new population. It sets the model running again.

        The `values` are its further holdings, its own parameters, and arguments of its class.
        """
        return self.roster.admit(player_class, a, k, weight, label, values)

    @property
    def setup(self) -> Scenario:
        """The scenario, with the players as they now are."""
        return self.roster.scenario

    @property
    def players(self) -> Any:
        """The `AgentSet` of the players, of whatever class. Reordering it changes no number."""
        return self._complete(self._players)

    @property
    def status(self) -> Status:
        return self._verdict.status

    @property
    def max_imbalance(self) -> float:
        """The largest imbalance, or miss of a mean, at a node. Supply that is discarded at the floor does not count."""
        nodes = self.market.search.iterate.at_nodes
        return float(np.abs(nodes.uncleared[nodes.stated]).max(initial=0))

    def _populate(self, setup: Scenario, player_class: Any, market_class: Any) -> None:
        if not (isinstance(market_class, type) and issubclass(market_class, Market)):
            raise wrong("market_class", "a subclass of abm.Market", market_class)
        self._keep(Roster(setup, Player, self, self._resume), mesa.agent.AgentSet([], random=self.random))
        self.market = market_class(self)
        if player_class is not Player:
            self.roster.enrol(player_class)

    def _open(self, warm_start: Any) -> None:
        """Announce the opening price."""
        if sum(player.choose is not None for player in self.roster.with_own_steps()) < len(self.roster):
            refuse_free_investment(self.setup)
        search = self.market.search
        if warm_start is not None:
            search.restart(from_result(self.setup, warm_start))
        elif search.is_plain and not self.roster.with_own_steps():  # or else plain agents cannot stand in for them
            search.restart(CoarseSolve(GrowthModel, search.clock).guess(self.setup))
        search.open()

    def _advance(self, move: Callable[[], Any]) -> None:
        """Let the market move, and decide whether to go on."""
        search = self.market.search
        try:
            with search.clock:
                verdict = self._judged(move)
                while another := search.second_chance(verdict):
                    verdict = self._judged(another)
        except HookError as error:
            verdict = Verdict(Status.FAILED, str(error))
        except OutOfTime:
            verdict = Verdict(Status.TIME_LIMIT)
        except KeyboardInterrupt:
            verdict = Verdict(Status.INTERRUPTED)
        finally:
            search.deal()
        self._settle(verdict)

    def _judged(self, move: Callable[[], Any]) -> Verdict:
        try:
            move()
        except Stop as stop:
            return self._explained(stop.verdict)
        except OutOfTime:
            return Verdict(Status.TIME_LIMIT)
        except PlayerFailure as failure:
            return failure_verdict(failure, self.roster.describe(failure.index))
        search = self.market.search
        state = search.state
        return self._explained(vetted(state.rule.judge(state.iterate), state.iterate, self.setup, search.clock))

    def _explained(self, verdict: Verdict) -> Verdict:
        followers = {player.index: player.choose for player in self.roster.with_own_steps() if player.choose}
        state = self.market.search.state
        return explained(verdict, state.rule, state.iterate, self._history, followers)

    def _settle(self, verdict: Verdict) -> None:
        """Record the iterate, if it is new, and how the run stands."""
        self._verdict = verdict
        self.running = verdict.status == Status.RUNNING
        market = self.market
        if market.search.iterate is not self._last:
            self._last = market.search.iterate
            self.iteration = len(self._history)
            others = *market.means.values(), *market.prices.values()
            self._history.append(np.stack([market.times, market.price, market.imbalance, *others]))
            if self.datacollector is not None:
                self.datacollector.collect(self)
        elif isinstance(self.datacollector, Recorder):
            self.datacollector.amend(self.status)
        if not self.running and not verdict.status.ok:
            warn(self.result().message)

    def _resume(self) -> None:
        self._verdict = Verdict(Status.RUNNING)
        self.running = True


def solve(scenario: Source = "paper", *, rng: Any = None, **overrides: Any) -> Result:
    """Run a `GrowthModel` to its end, and return the result. It takes the model's keywords.

    A run that ends without what it was asked for emits a `ConvergenceWarning`. A long one shows its progress in a
    terminal or a notebook.
    """
    setup, own = _parted(scenario, overrides)
    if hint := setup.population.scale_hint():
        warnings.warn(hint, stacklevel=2)
    with progress_line(setup.name) as show:
        model = GrowthModel(setup, rng=rng, **own)
        model.run_model(lambda model: show(f"update {model.iteration}, imbalance {model.max_imbalance:.1e}"))
    return model.result()


def _parted(scenario: Source, keywords: dict[str, Any]) -> tuple[Scenario, dict[str, Any]]:
    """The scenario, and the keywords that are the model's own. Numbers are for a parameter of the same name."""

    def is_numeric(value: Any) -> bool:
        return isinstance(value[0] if isinstance(value, list | tuple | np.ndarray) and len(value) else value, Real)

    own = {name: x for name, x in keywords.items() if name in _KEYWORDS and (isinstance(x, bool) or not is_numeric(x))}
    setup = load_scenario(scenario, **{name: x for name, x in keywords.items() if name not in own})
    given = {name: x for name, x in own.items() if x is not None}
    return supplied(setup, given), given
