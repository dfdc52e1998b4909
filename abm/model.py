"""The model: one step is one update of the price, and every player's answer to it."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

import mesa
import numpy as np

from abm import mesa_versions
from abm.agents import Market, Player
from abm.checks import wrong
from abm.clock import OutOfTime
from abm.control.failure import PlayerFailure
from abm.errors import warn
from abm.leads import confined_scenario, pilot_scenario, warm_lead
from abm.market.iterate import Iterate
from abm.market.status import Status, Stop, Verdict
from abm.memory import require_memory
from abm.progress import progress_line
from abm.recording import Recorder
from abm.report import conclude, refuse_free_investment, vetted
from abm.result import Result
from abm.results.cast import Cast, Role
from abm.roster import Roster
from abm.scenario import Scenario, load_scenario
from abm.search import HookError, Lead

Source = str | PathLike[str] | Scenario


class GrowthModel(mesa.Model):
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
        player_class: type[Player] | Sequence[type[Player]] = Player,
        market_class: type[Market] = Market,
        model_reporters: Mapping[str, Any] | None = None,
        agent_reporters: Mapping[str, Any] | None = None,
        warm_start: Result | None = None,
        **overrides: Any,
    ) -> None:
        super().__init__(rng=int(rng) if isinstance(rng, np.integer) else rng)
        setup = load_scenario(scenario, **overrides)
        require_memory(setup)
        if not (isinstance(market_class, type) and issubclass(market_class, Market)):
            raise wrong("market_class", "a subclass of abm.Market", market_class)
        self.iteration, self._verdict = 0, Verdict(Status.RUNNING)
        self._history: list[np.ndarray] = []  # for each iteration, the rows t, price, imbalance and the means
        self._was_confined = False  # whether the search has tried its last resort
        self._last: Iterate | None = None  # the iterate that the history ends with

        self._players, self._made = mesa.agent.AgentSet([], random=self.random), 0
        self.roster = Roster(setup, Player, self._make_player, self._resume)
        self.market = market_class(self)
        self.market.unique_id = len(setup.population) + 1
        mesa_versions.release(self)
        if player_class is not Player:
            self.roster.enrol(player_class)
        self.datacollector = Recorder(self, model_reporters, agent_reporters)
        self._prepare(warm_start)
        self._advance(self.market.search.begin_anew)

    def step(self) -> None:
        """One outer iteration. It does nothing once the run has ended."""
        if self.running:
            self._advance(self.market.step)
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
            self._settle(Verdict(Status.INTERRUPTED), False)

    def result(self) -> Result:
        """The run so far, as tables and figures. Later steps do not change it."""
        market = None if type(self.market) is Market else Role.of(self.market, ("model", "unique_id", "pos", "search"))
        search, cast = self.market.search, Cast(self.roster.roles(), market)
        return conclude(self.setup, self._verdict, search.iterate, search.rule.limit, self._history, cast)

    def add_player(
        self,
        a: float,
        k: float,
        weight: float | None = None,
        *,
        player_class: type[Player] = Player,
        label: Any = None,
        **parameters: float,
    ) -> Player:
        """A newcomer, whose `weight` is its share of the new population. It sets the model running again."""
        return self.roster.admit(player_class, a, k, weight, label, parameters)

    @property
    def setup(self) -> Scenario:
        """The scenario, with the players as they now are."""
        return self.roster.scenario

    @property
    def players(self) -> Any:
        """The `AgentSet` of the players, of whatever class. Reordering it changes no number."""
        _ = self.roster.players
        return self._players

    @property
    def status(self) -> Status:
        return self._verdict.status

    @property
    def max_imbalance(self) -> float:
        """The largest imbalance, or miss of a mean, at a node. Supply that is discarded at the floor does not count."""
        nodes = self.market.search.iterate.at_nodes
        return float(np.abs(nodes.uncleared[nodes.stated]).max(initial=0))

    # A crowd's players are made when they are first asked for, so Mesa's own ways of asking must make them too.

    @property
    def agents(self) -> Any:
        _ = self.roster.players
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        _ = self.roster.players
        return super().agents_by_type

    @property
    def agent_types(self) -> Any:
        return list(self.agents_by_type)

    def deregister_agent(self, agent: Any) -> None:
        super().deregister_agent(agent)
        self._players.discard(agent)

    def _make_player(self, kind: type, index: int) -> Player:
        player = kind(self, index)
        self._made += 1
        player.unique_id = self._made + (self._made >= self.market.unique_id)
        self._players.add(player)
        mesa_versions.release(self)
        return player

    def _prepare(self, warm_start: Any) -> None:
        """Choose what the search begins from: an earlier result, or for a crowd the equilibrium of a few of it."""
        search, setup, own_steps = self.market.search, self.setup, self.roster.with_own_steps()
        if sum(player.choose is not None for player in own_steps) < len(self.roster):
            refuse_free_investment(search.iterate.problem)
        if warm_start is not None:
            if not isinstance(warm_start, Result):
                raise wrong("warm_start", "a Result, from abm.solve or abm.load_result", warm_start)
            search.lead = warm_lead(warm_start, setup)
        elif not own_steps and type(self.market) is Market:
            search.lead = self._lead_from(pilot_scenario(setup))

    def _lead_from(self, easier: Scenario | None) -> Lead | None:
        """The equilibrium of an easier scenario, if one is found in the time that is left."""
        if easier is None:
            return None
        with warnings.catch_warnings(action="ignore"), self.market.search.clock as left:
            (pilot := GrowthModel(easier.replace(**{"solver.time_limit": left}))).run_model()
        if pilot.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        is_found = pilot.status == Status.CONVERGED
        return Lead(pilot.market.search.iterate.plans, 0.03, easier.market.tolerance) if is_found else None

    def _advance(self, move: Callable[[], Any]) -> None:
        """Let the market move, and decide whether to go on."""
        search = self.market.search
        with search.clock:
            try:
                verdict = self._judged(move)
            except HookError as error:
                verdict = Verdict(Status.FAILED, str(error))
            except OutOfTime:
                verdict = Verdict(Status.TIME_LIMIT)
            except KeyboardInterrupt:
                verdict = Verdict(Status.INTERRUPTED)
        search.restore()
        if is_new := search.iterate is not self._last:
            self._last, self.iteration, market = search.iterate, len(self._history), self.market
            self._history.append(np.stack([market.times, market.price, market.imbalance, *market.means.values()]))
        self._settle(verdict, is_new)

    def _judged(self, move: Callable[[], Any]) -> Verdict:
        """A search that its start led astray begins again without it. One that a player cannot follow gets a start."""
        search = self.market.search
        try:
            move()
            verdict = vetted(search.rule.judge(search.iterate), search.iterate, self.setup)
        except Stop as stop:
            verdict = stop.verdict
        except PlayerFailure as failure:
            player = self.roster.describe(failure.index)
            verdict = Verdict(Status.FAILED, f"There is no best response for {player}: {failure.cause()}")
            if failure.deed:
                verdict = Verdict(Status.FAILED, f"The rule of {player}, {failure.deed}.")
        if verdict.status not in (Status.FAILED, Status.STALLED, Status.DIVERGED) or self._was_confined:
            return verdict
        if search.lead is not None:
            search.lead = None
        elif verdict.status == Status.FAILED and not self.roster.with_own_steps() and type(self.market) is Market:
            self._was_confined, search.lead = True, self._lead_from(confined_scenario(self.setup))
            if search.lead is None:
                return verdict
        else:
            return verdict
        search.is_due = True
        return Verdict(Status.RUNNING) if search.iterate.plans.solved else self._judged(search.begin_anew)

    def _settle(self, verdict: Verdict, is_new: bool) -> None:
        self._verdict, self.running = verdict, verdict.status == Status.RUNNING
        if is_new and self.datacollector is not None:
            self.datacollector.collect(self)
        elif isinstance(self.datacollector, Recorder):
            self.datacollector.amend(self.status)
        if not self.running and not verdict.status.ok:
            warn(self.result().message)

    def _resume(self) -> None:
        self._verdict, self.running, self._was_confined = Verdict(Status.RUNNING), True, False


def solve(scenario: Source = "paper", **overrides: Any) -> Result:
    """Run a `GrowthModel` to its end, and return the result. It takes the model's keywords.

    A run that ends without what it was asked for emits a `ConvergenceWarning`. A long one shows its progress in a
    terminal or a notebook.
    """
    own = {name: overrides.pop(name) for name in _KEYWORDS if name in overrides}
    setup = load_scenario(scenario, **overrides)
    if hint := setup.population.scale_hint():
        warnings.warn(hint, stacklevel=2)
    with progress_line(setup.name) as show:
        model = GrowthModel(setup, **own)
        model.run_model(lambda model: show(f"update {model.iteration}, imbalance {model.max_imbalance:.1e}"))
    return model.result()


_KEYWORDS = "rng", "player_class", "market_class", "model_reporters", "agent_reporters", "warm_start"
