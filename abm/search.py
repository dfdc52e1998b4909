"""The Market's search for an equilibrium: its last iterate, its rule, and the round in which the players answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from abm.clock import Clock, OutOfTime
from abm.control.announced import Announced
from abm.control.answer import Group
from abm.control.failure import PlayerFailure
from abm.control.following import BrokenRule
from abm.control.plans import Plans, batches
from abm.control.problem import Problem, pose
from abm.control.responses import Announcement, choose_engine
from abm.control.start import Start
from abm.market.iterate import Iterate
from abm.market.limits import limit_for
from abm.market.newton import Newton
from abm.market.reading import Reading
from abm.market.rule import Proposal, Rule
from abm.market.tatonnement import Tatonnement
from abm.roster import Roster
from abm.scenario import Scenario

_RULES = {"tatonnement": Tatonnement, "newton": Newton}


class HookError(Exception):
    """A user's method is at fault. The message names the class."""


@dataclass(frozen=True, eq=False)
class Lead:
    """Plans to begin from, about `gap` from the equilibrium, whose paths are worth following to within `goal`."""

    plans: Plans
    gap: float
    goal: float


class Search:
    """An iterate is replaced only once every player has answered, so a failure leaves the last one whole.

    After a change to the players, the next step asks them anew at the last price. If anything is read before that
    step, they are asked for the reading alone, which changes no later number.
    """

    def __init__(self, roster: Roster, market_name: str) -> None:
        self.roster, self.market_name, self.clock = roster, market_name, Clock(roster.scenario.solver.time_limit)
        self.lead: Lead | None = None  # what the search begins from, or began from
        self.is_due = True  # whether it must begin anew
        self._scenario: Scenario = roster.scenario  # that `_iterate` answers
        self._preview: tuple[Scenario, Iterate] | None = None
        self._proposal: Proposal | None = None
        self._shown: tuple[Announced, Reading] | None = None  # while a step is under way
        self.rule, problem = self._prepared(self._scenario, None)
        self._iterate = Iterate.of(Plans.none(problem), self._scenario.population.weight)
        self.announcement = self._announcement(problem, self.rule.player_tolerance, None)
        self._fresh: Problem | None = problem

    @property
    def iterate(self) -> Iterate:
        """The last announced paths, with the present players' answers."""
        self.catch_up()
        return self._iterate if self._preview is None or self._shown else self._preview[1]

    @property
    def announced(self) -> Announced:
        return self._shown[0] if self._shown else self.iterate.announced

    @property
    def reading(self) -> Reading:
        return self._shown[1] if self._shown else self.iterate.at_nodes

    @property
    def proposal(self) -> Proposal:
        """What the scenario's rule would announce next."""
        if self._preview is not None:
            return self._prepared(self._preview[0], self._last_lead())[0].propose(self._preview[1])
        if self._proposal is None:
            self._proposal = self.rule.propose(self._iterate)
        return self._proposal

    def catch_up(self) -> None:
        scenario = self._scenario if self._shown else self.roster.scenario
        if scenario is self._scenario or (self._preview and self._preview[0] is scenario):
            return
        rule, problem = self._prepared(scenario, lead := self._last_lead())
        try:
            iterate = self._opened(rule, problem, lead)
        except (PlayerFailure, HookError, OutOfTime):  # the next step will say so
            iterate = Iterate.of(Plans.none(problem), scenario.population.weight)
        self._preview = scenario, iterate
        self.roster.deal(iterate.plans)

    def begin_anew(self) -> bool:
        """Open the search if it is due, or its next level, and say whether either was done."""
        scenario, now = self.roster.scenario, self._iterate
        if scenario is not self._scenario:
            self.lead, self.is_due, self._fresh = self._last_lead(), True, None
            self.clock.spent = 0.0
        if self.is_due:
            rule, problem = (
                (self.rule, self._fresh) if self._fresh and not self.lead else self._prepared(scenario, self.lead)
            )
            self.is_due, self._fresh = False, None
            if scenario is not self._scenario or not now.plans.solved:
                self._scenario, self.rule = scenario, rule
                self._accept(Iterate.of(Plans.none(problem), scenario.population.weight))
            self._accept(self._opened(rule, problem, self.lead))
            self.rule = rule
        elif (level := self.rule.next_level(now)) is not None:
            self._accept(self.rule.open(level, partial(self._ask, Start(now.plans), now)))
        else:
            return False
        return True

    def announce_next(self, next_price: Callable[[], Any]) -> None:
        """The rule's own price may be cut short until it helps. Any other is announced as it is."""
        now, proposal = self._iterate, self.proposal
        self._shown = replace(proposal.announced, values=now.announced(proposal.before.t)), proposal.before
        try:
            price = self._checked_price(next_price, proposal.announced) if now.announced.has_market else None
        finally:
            self._shown = None

        announce = partial(self._ask, Start(now.plans), now)
        if price is None or np.array_equal(price, proposal.announced(proposal.before.t)[:, 0]):
            self._accept(self.rule.move(now, proposal, announce))
        else:
            values = np.column_stack([price, proposal.announced.values[:, 1:]])
            self._accept(self.rule.overruled(now, proposal.announced.with_values(values), announce))

    def restore(self) -> None:
        """Give the players back their plans of the last iterate, after a step that came to nothing."""
        self._accept(self._iterate)

    def _accept(self, iterate: Iterate) -> None:
        self._iterate, self._preview, self._proposal = iterate, None, None
        self.announcement = replace(
            self.announcement, problem=iterate.problem, start=Start(iterate.plans) if iterate.plans.solved else None
        )
        self.roster.deal(iterate.plans)

    def _last_lead(self) -> Lead | None:
        plans = self._iterate.plans
        return Lead(plans, 1.0, self.rule.tolerance) if plans.solved else None

    def _prepared(self, scenario: Scenario, lead: Lead | None) -> tuple[Rule, Problem]:
        problem = pose(scenario)
        limit = limit_for(scenario, problem)
        first = limit.first(problem, lead.plans.problem if lead else None, lead.goal if lead else np.inf)
        return _RULES[scenario.market.rule](scenario.market, limit), first

    def _opened(self, rule: Rule, problem: Problem, lead: Lead | None) -> Iterate:
        start = None if lead is None or lead.plans.problem.ending.unbounded else Start.nearest(lead.plans, problem)
        return rule.open(problem, partial(self._ask, start, None), lead.gap if lead else 1.0)

    def _announcement(self, problem: Problem, tolerance: float, start: Start | None) -> Announcement:
        solver = self._scenario.solver
        engine = choose_engine(solver.engine, len(problem), solver.threads)
        return Announcement(
            problem, tolerance, max(tolerance, self._scenario.market.tolerance), start, engine, self.clock
        )

    def _ask(self, start: Start | None, last: Iterate | None, problem: Problem, tolerance: float) -> Iterate:
        """Have every player answer. The compiled engine takes the plain optimisers' steps for them, in batches."""
        self.announcement = task = self._announcement(problem, tolerance, start)
        weight = last.weight if last else self.roster.scenario.population.weight
        self._shown = problem.announced, self._iterate.at_nodes
        try:
            stepping = self.roster.players if task.engine.name == "shooting" else self.roster.with_own_steps()
            groups = [self._answer_of(player) for player in stepping]
            others = np.delete(np.arange(len(problem)), [player.index for player in stepping])
            for batch in task.engine.map(task.best_responses, batches(others)):
                groups += batch
        finally:
            self._shown = None
        plans = Plans.gathered(problem, groups, task.engine)
        return Iterate(plans, weight, last.representatives) if last else Iterate.of(plans, weight)

    def _answer_of(self, player: Any) -> Group:
        self.clock.check()
        earlier, name = getattr(player, "plan", None), type(player).__name__
        try:
            player.step()
        except BrokenRule as error:
            raise HookError(
                f"{name}.choose of {self.roster.scenario.population.locate(player.index)} {error}."
            ) from error
        except Exception as error:
            if isinstance(error, PlayerFailure | OutOfTime) or type(player).step is self.roster.plain.step:
                raise
            raise HookError(f"{name}.step of player {player.index} raised {type(error).__name__}: {error}.") from error
        if getattr(player, "plan", None) is earlier:
            raise HookError(f"{name}.step left player {player.index} without a new plan. Call super().step() in it.")
        return Group(np.array([player.index]), player.plan.answer)

    def _checked_price(self, next_price: Callable[[], Any], proposed: Announced) -> np.ndarray:
        hook, count = f"{self.market_name}.next_price", len(proposed.nodes)
        try:
            returned = next_price()
        except Exception as error:
            raise HookError(f"{hook} raised {type(error).__name__}: {error}.") from error
        wanted = f"It must return {count} finite numbers, one for each of the market's `times`."
        try:
            price = np.array(returned).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise HookError(f"{hook} returned {repr(returned)[:80]}. {wanted}") from None
        if price.shape != (count,):
            got = f"a price of length {len(price)}" if price.ndim == 1 else f"a price of shape {price.shape}"
            raise HookError(f"{hook} returned {got}. {wanted}")
        if not (finite := np.isfinite(price)).all():
            raise HookError(f"{hook} returned NaN or infinity at t = {proposed.nodes[~finite][0]:.4g}. {wanted}")
        return price
