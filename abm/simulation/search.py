"""The Market's search for an equilibrium: its last iterate, its rule, and the round in which the players answer."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from abm.control.announced import Announced
from abm.control.failure import PlayerFailure
from abm.control.plans import Plans, batches
from abm.control.problem import Problem, pose
from abm.control.responses import Announcement, choose_engine
from abm.control.start import Start
from abm.market.horizons import limit_for
from abm.market.iterate import Iterate
from abm.market.newton import Newton
from abm.market.residuals import Residuals
from abm.market.rule import Proposal, Rule
from abm.market.status import Status, Verdict
from abm.market.tatonnement import Tatonnement
from abm.scenario import Scenario
from abm.simulation.hooks import HookError, next_price_of, stepped
from abm.simulation.leads import COLD, Lead
from abm.simulation.roster import Roster
from abm.util.clock import Clock

_RULES = {"tatonnement": Tatonnement, "newton": Newton}
_NEAR = 1e-3  # an imbalance from which no other start would help


@dataclass(frozen=True, eq=False)
class State:
    """A scenario, the rule that moves its price, and the iterate that the rule has reached."""

    scenario: Scenario
    rule: Rule
    iterate: Iterate

    @classmethod
    def opening(cls, scenario: Scenario, lead: Lead) -> "State":
        """With the first paths to announce, which nobody has answered yet."""
        if resumed := lead.resumed(problem := pose(scenario)):
            rule, problem = resumed
        else:
            limit = limit_for(scenario, problem)
            problem = limit.first(problem, lead.plans.problem if lead.plans else None, lead.goal)
            rule = _RULES[scenario.market.rule](scenario.market, limit)
        return cls(scenario, rule, Iterate.of(Plans.none(problem), scenario.population.weight))


@dataclass(frozen=True, eq=False)
class Turn:
    """What the agents see while they take their steps: the paths, and a task for the players or the market."""

    announced: Announced
    announcement: Announcement | None = None
    proposal: Proposal | None = None


class Search:
    """An iterate is replaced only once every player has answered, so a failure leaves the last one whole.

    After a change to the players, the next step asks them anew at the last price. If anything is read before that
    step, they are asked for a preview, which changes no later number.
    """

    def __init__(self, roster: Roster) -> None:
        self.roster, self.lead, self.clock = roster, COLD, Clock(roster.scenario.solver.time_limit)
        self._reached = State.opening(roster.scenario, COLD)
        self._due: State | None = self._reached  # the opening that the next step makes
        self._preview: State | None = None
        self._turn: Turn | None = None
        self.deal()

    # What the agents read

    @property
    def state(self) -> State:
        """The last announced paths, with the present players' answers."""
        self.catch_up()
        return self._preview or self._reached

    @property
    def iterate(self) -> Iterate:
        return self.state.iterate

    @property
    def announced(self) -> Announced:
        return self._turn.announced if self._turn else self.iterate.announced

    @property
    def reading(self) -> Residuals:
        """The sums of the last answers, at the announced nodes."""
        return self.iterate.read(self._turn.announced.nodes) if self._turn else self.iterate.at_nodes

    @property
    def announcement(self) -> Announcement:
        """What the players are to answer."""
        if self._turn and self._turn.announcement:
            return self._turn.announcement
        now = self.iterate
        return self._task(now.problem, self.state.rule.player_tolerance, Start(now.plans) if now.plans.solved else None)

    @property
    def proposed(self) -> Announced:
        """What the scenario's rule would announce next. Between steps, a copy of the rule is asked."""
        if self._turn and self._turn.proposal:
            return self._turn.proposal.announced
        now = self.iterate
        return copy(self.state.rule).propose(now).announced if now.plans.solved else now.announced

    def is_stuck(self, verdict: Verdict) -> bool:
        """Whether the search has ended with no equilibrium, for no cause that another method would meet too."""
        now = self._reached.iterate
        if verdict.status == Status.STALLED and now.at_nodes.is_stiff and now.foreseen is None:
            return True  # among corners, the cause that is named may be only the search's own
        return self._is_unexplained(verdict) and verdict.status != Status.MAX_ITERATIONS

    def is_astray(self, verdict: Verdict) -> bool:
        """Whether it has ended far from an equilibrium, for no cause that a better start would leave."""
        now = self._reached.iterate
        return self._is_unexplained(verdict) and not (now.plans.solved and now.at_nodes.worst < _NEAR)

    def _is_unexplained(self, verdict: Verdict) -> bool:
        rule = self._reached.rule
        return verdict.status == Status.FAILED or (rule.advice() in verdict.reason and not rule.is_overruled)

    def catch_up(self) -> None:
        """Make the preview, if the players have changed since they last answered."""
        if self._turn or (scenario := self.roster.scenario) is (self._preview or self._reached).scenario:
            return
        self._preview = State.opening(scenario, lead := self._last_lead())
        self.deal()
        with suppress(PlayerFailure, HookError):  # the next step will say so
            self._preview = self._opened(self._preview, lead)
        self.deal()

    # Moves

    def restart(self, lead: Lead | None = None) -> None:
        """Have the next step begin anew, from this lead or else from the last plans, with all its time."""
        if lead is None:
            lead, self.clock.spent = self._last_lead(), 0.0
        if lead is not self.lead or not self._due or self._due.scenario is not self.roster.scenario:
            self.lead, self._due = lead, State.opening(self.roster.scenario, lead)

    def open(self) -> bool:
        """Announce the first paths of the search or of its next level, and say whether either was due."""
        rule, now = self._reached.rule, self._reached.iterate
        if self.roster.scenario is not (self._due or self._reached).scenario:
            self.restart()
        if opening := self._due:
            self._due = None
            if opening.scenario is not self._reached.scenario:
                self._reach(opening)  # there are no answers of these players to keep
            self._reach(self._opened(opening, self.lead))
        elif (level := rule.next_level(now)) is not None:
            self._reach(replace(self._reached, iterate=rule.open(level, partial(self._ask, Start(now.plans), now))))
        elif move := self.rescue(is_stuck=False):
            move()
        else:
            return False
        return True

    def announce(self, next_price: Callable[[], Any], hook: str) -> None:
        """The rule's own price may be cut short until it helps. Any other is announced as it is."""
        rule, now = self._reached.rule, self._reached.iterate
        proposal, ask = rule.propose(now), partial(self._ask, Start(now.plans), now)
        proposed, times = proposal.announced, proposal.announced.nodes
        price = usual = proposed(times)[:, 0]
        if proposed.has_market:
            with self._showing(Turn(replace(proposed, values=now.announced(times)), proposal=proposal)):
                price = next_price_of(hook, next_price, times)
        if np.array_equal(price, usual):
            new = rule.move(now, proposal, ask)
        else:
            new = rule.overruled(now, proposed.with_values(np.column_stack([price, proposed.values[:, 1:]])), ask)
        self._reach(replace(self._reached, iterate=new))

    def rescue(self, is_stuck: bool = True) -> Callable[[], None] | None:
        """The move that announces the rule's forecast, if it has one."""
        rule, now = self._reached.rule, self._reached.iterate
        if self.roster.with_own_steps() or not (found := rule.foresee(now, is_stuck, self.clock)):
            return None
        plans, error = found

        def move() -> None:
            new = rule.open(plans.problem, partial(self._ask, Start(plans), now))
            self._reach(replace(self._reached, iterate=replace(new, foreseen=error)))

        return move

    def represent_by(self, representatives: tuple[np.ndarray, np.ndarray]) -> None:
        """Have these players and weights stand for all in Newton's matrix."""
        if (now := self._reached.iterate).representatives is not representatives:
            self._reach(replace(self._reached, iterate=replace(now, representatives=representatives)))

    def deal(self) -> None:
        """Hand the players their plans of the last iterate, in place of any from a round that came to nothing."""
        self.roster.deal(self.iterate.plans)

    def _reach(self, state: State) -> None:
        self._reached, self._preview = state, None
        self.deal()

    def _last_lead(self) -> Lead:
        plans = self._reached.iterate.plans
        return Lead(plans, 1.0, self._reached.rule.tolerance) if plans.solved else self.lead

    def _opened(self, opening: State, lead: Lead) -> State:
        problem = opening.iterate.problem
        alike = None if self.roster.with_own_steps() else opening.iterate  # followers have their own representatives
        ask = partial(self._ask, lead.start(problem), alike)
        return replace(opening, iterate=opening.rule.open(problem, ask, lead.gap))

    # The round

    def _ask(self, start: Start | None, last: Iterate | None, problem: Problem, tolerance: float) -> Iterate:
        """Have every player answer. The compiled engine takes the plain optimisers' steps for them, in batches."""
        task, weight, groups = self._task(problem, tolerance, start), self.roster.scenario.population.weight, []
        stepping = self.roster.players if task.engine.name == "shooting" else self.roster.with_own_steps()
        task = replace(task, company=tuple(player.index for player in stepping if player.choose is None))
        with self._showing(Turn(problem.announced, announcement=task)):
            for player in stepping:
                self.clock.check()
                groups.append(stepped(player, self.roster))
            others = np.delete(np.arange(len(problem)), [player.index for player in stepping])
            for batch in task.engine.map(task.best_responses, batches(others)):
                groups += batch
        plans = Plans.gathered(problem, groups, task.engine)
        return Iterate(plans, weight, last.representatives) if last else Iterate.of(plans, weight)

    def _task(self, problem: Problem, tolerance: float, start: Start | None) -> Announcement:
        solver, market = self._reached.scenario.solver, self._reached.scenario.market
        engine = choose_engine(solver.engine, len(problem), solver.threads)
        return Announcement(problem, tolerance, max(tolerance, market.tolerance), start, engine, self.clock)

    @contextmanager
    def _showing(self, turn: Turn) -> Iterator[None]:
        self._turn = turn
        try:
            with self.roster.frozen():
                yield
        finally:
            self._turn = None
