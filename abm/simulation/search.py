"""The Market's search for an equilibrium. Every economy takes the same three steps.

1. Predict the paths. Among corners that is a simultaneous solve; smooth economies begin from their initial guess.
2. Announce them. Each player solves its own problem, and `converged` rests on these answers alone.
3. Correct the paths by the scenario's rule or the user's, and announce again.

Where the corrections stall, the paths are predicted anew. A singular or infinite horizon repeats all this in stages.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.control.announced import Announced
from abm.control.engine import Engine
from abm.control.failure import PlayerFailure
from abm.control.plans import Plans
from abm.control.problem import Problem, pose
from abm.control.responses import Announcement, choose_engine
from abm.control.start import Start
from abm.market.horizons import horizon_for
from abm.market.iterate import Iterate
from abm.market.newton import Newton
from abm.market.options import PREDICTION
from abm.market.residuals import Residuals
from abm.market.rule import CROWD, Proposal, Rule
from abm.market.status import Status, Verdict
from abm.market.tatonnement import Tatonnement
from abm.scenario import Scenario
from abm.simulation.hooks import HookError, next_price_of, stepped
from abm.simulation.roster import Roster
from abm.simulation.starts import COLD, InitialGuess
from abm.util.clock import Clock

if TYPE_CHECKING:
    from abm.market.simultaneous import Prediction

_RULES = {"tatonnement": Tatonnement, "newton": Newton}


@dataclass(frozen=True, eq=False)
class State:
    """A scenario, the rule that moves its price, and the iterate that the rule has reached."""

    scenario: Scenario
    rule: Rule
    iterate: Iterate

    @classmethod
    def opening(cls, scenario: Scenario, guess: InitialGuess) -> "State":
        """With the first paths to announce, which nobody has answered yet."""
        problem = pose(scenario)
        if resumed := guess.resumed(scenario, problem):
            rule, problem = resumed
        else:
            horizon = horizon_for(scenario, problem)
            problem = horizon.first(problem, guess.plans.problem if guess.plans else None, guess.goal)
            rule = _RULES[scenario.market.rule](scenario.market, horizon)
        return cls(scenario, rule, Iterate.of(Plans.none(problem), scenario.population.weight))


@dataclass(frozen=True, eq=False)
class Turn:
    """What the agents see while they take their steps: the paths, and a task for the players or the market."""

    announced: Announced
    announcement: Announcement | None = None
    proposal: Proposal | None = None


class Search:
    """An iterate is replaced only once every player has answered, so a failure leaves the last one whole.

    After a change to the players, the next step begins anew from the last price. If anything is read before that
    step, they are asked for a preview, which changes no later number.
    """

    def __init__(self, roster: Roster, is_plain: bool) -> None:
        self.roster = roster
        self.is_plain = is_plain  # whether the Market leaves the price to the scenario's rule
        self.guess = COLD
        self.clock = Clock(roster.scenario.solver.time_limit)
        self._reached = State.opening(roster.scenario, COLD)
        self._due: State | None = self._reached  # the opening that the next step makes
        self._stage = self._reached.iterate.problem  # as it opened
        self._predictions = 0  # at this stage
        self._last: Prediction | None = None  # of them
        self._sufficient: State | None = None  # a solved stage that would do, if later ones fail
        self._preview: State | None = None
        self._turn: Turn | None = None
        self.deal()

    # Predict

    def open(self) -> bool:
        """Announce the first paths of the search or of its next stage, and say whether either was due."""
        if self.roster.scenario is not (self._due or self._reached).scenario:
            self.restart()
        if opening := self._due:
            self._due = None
            self._sufficient = None
            if opening.scenario is not self._reached.scenario:
                self._reach(opening)  # there are no answers of these players to keep
            problem = opening.iterate.problem
            self._open_stage(opening, problem, self.guess.start(problem), self.guess.gap)
        elif (stage := self._next_stage()) is not None:
            self._open_stage(self._reached, stage, Start(self._reached.iterate.plans), 1.0)
        elif self._is_prediction_due() and (prediction := self._predict(self._reached, self._from_last())):
            self._announce_prediction(self._reached, prediction)
        else:
            return False
        return True

    def _next_stage(self) -> Problem | None:
        rule = self._reached.rule
        now = self._reached.iterate
        if rule.has_solved_stage(now) and (final := rule.horizon.as_last(now)):
            self._sufficient = replace(self._reached, rule=copy(rule))
            self._sufficient.rule.horizon = final
        return rule.next_stage(now)

    def _is_prediction_due(self) -> bool:
        """A prediction that narrowly missed is sharpened, and a smooth economy whose plans show corners gets one.

        One that was curtailed goes on if Newton's corrections are slow. The imbalance of a stock adds up the slightest
        errors of its price, and is left to those corrections.
        """
        now = self._reached.iterate
        has_stocks = bool(now.problem.hamiltonian.derivation.stock_markets)
        if self._last and self._last.is_curtailed:
            return self._reached.rule.is_slow and not has_stocks
        if now.predicted_error is not None:
            return not has_stocks
        is_wanted = (self._predictions == 0 or now.problem.smooth) and len(now.problem) <= CROWD
        return is_wanted and now.plans.has_corners and self._can_predict(self._reached.scenario)

    def _from_last(self) -> Start | None:
        plans = self._reached.iterate.plans
        return Start(plans) if plans.solved else None

    def _open_stage(self, state: State, problem: Problem, start: Start | None, gap: float) -> None:
        self._stage = problem
        self._predictions = 0
        self._last = None
        if self._predicts_first(state.scenario) and (prediction := self._predict(state, start)):
            self._announce_prediction(state, prediction)
        else:
            self._reach(self._opened(state, problem, start, gap))

    def second_chance(self, verdict: Verdict) -> Callable[[], Any] | None:
        """Another move for a search that has ended badly.

        That is back to a stage that would do, or else a new prediction, or else a start with no initial guess.
        """
        has_failed = verdict.status in (Status.FAILED, Status.STALLED, Status.DIVERGED)
        if self._sufficient and (has_failed or verdict.status in (Status.MAX_ITERATIONS, Status.TIME_LIMIT)):
            sufficient, self._sufficient = self._sufficient, None
            self._predictions = PREDICTION.most_tries
            return partial(self._reach, sufficient)
        if not has_failed:
            return None
        state = self._reached
        may_predict = not verdict.is_explained and self._can_predict(state.scenario)
        if may_predict and (prediction := self._predict(state, self._from_last())):
            return partial(self._announce_prediction, state, prediction)
        if self.guess.plans:
            self.restart(COLD)
            return self.open
        return None

    def _can_predict(self, scenario: Scenario) -> bool:
        """Under Newton's rule, if there is something to predict, and everybody optimises."""
        from abm.control.batched import cache

        is_newton = self.is_plain and scenario.market.rule == "newton" and scenario.market.iterations is None
        all_optimise = all(player.choose is None for player in self.roster.with_own_steps())
        return is_newton and all_optimise and pose(scenario).announced.free.size > 0 and cache.available()

    def _predicts_first(self, scenario: Scenario) -> bool:
        """A crowd is predicted by the coarse solve of its initial guess."""
        problem = pose(scenario)
        return not problem.smooth and len(problem) <= CROWD and self._can_predict(scenario)

    def _predict(self, state: State, start: Start | None) -> "Prediction | None":
        """Each builds on the last at this stage. Once one has failed or got stuck, there is no other."""
        from abm.market.simultaneous import Simultaneous

        if self._predictions >= PREDICTION.most_tries:
            return None
        problem = self._stage
        deserved = state.rule.horizon.goal(replace(state.iterate, plans=Plans.none(problem)))
        goal = PREDICTION.goal_share * deserved / PREDICTION.sharpening ** max(self._predictions - 1, 0)
        solver = Simultaneous(problem, state.iterate.weight, self._engine(problem), self.clock)
        now = state.iterate
        if self._last:
            shown = [now.at_nodes, now.between] if now.predicted_error is not None else []
            prediction = solver.sharpen(self._last, goal, shown)
        else:
            prediction = solver.predict(start, goal)
        self._last = prediction
        if prediction and prediction.error <= goal:
            self._predictions += 1
        elif not (prediction and prediction.is_curtailed):
            self._predictions = PREDICTION.most_tries
        return prediction

    # Announce

    def _announce_prediction(self, state: State, prediction: "Prediction") -> None:
        problem = prediction.plans.problem
        if not state.rule.adaptive:
            problem = replace(problem, announced=problem.announced.on(self._stage.nodes))
        state.rule.expect(prediction.error)
        start = Start(prediction.plans, np.arange(len(problem)), has_corners=self._predictions > 1)
        if state.rule.adaptive:
            start = replace(start, distance=prediction.error, is_predicted=True)
        new = self._opened(state, problem, start, prediction.error)
        error = prediction.error if state.rule.adaptive and new.iterate.plans.has_corners else None
        self._reach(replace(new, iterate=replace(new.iterate, predicted_error=error)))

    def _opened(self, state: State, problem: Problem, start: Start | None, gap: float) -> State:
        is_known = state.iterate.plans.solved or not self.roster.with_own_steps()  # followers have their own subsample
        ask = partial(self._ask, start, state.iterate if is_known else None)
        return replace(state, iterate=state.rule.open(problem, ask, gap))

    def _ask(self, start: Start | None, last: Iterate | None, problem: Problem, tolerance: float) -> Iterate:
        """Have every player answer. The compiled engine takes the plain optimisers' steps for them, in batches."""
        task = self._task(problem, tolerance, start and start.towards(problem))
        stepping = self.roster.players if task.engine.name == "shooting" else self.roster.with_own_steps()
        task = replace(task, company=tuple(player.index for player in stepping if player.choose is None))
        groups = []
        with self._showing(Turn(problem.announced, announcement=task)):
            for player in stepping:
                self.clock.check()
                groups.append(stepped(player, self.roster))
            others = np.delete(np.arange(len(problem)), [player.index for player in stepping])
            twins = task.twins(others)
            distinct = others if twins is None else others[twins[others] == others]
            task = task if twins is None else replace(task, copies=np.bincount(twins))
            for batch in task.engine.map(task.best_responses, task.parts(distinct)):
                groups += batch
        plans = Plans.gathered(problem, groups, task.engine, twins)
        weight = self.roster.scenario.population.weight
        return Iterate(plans, weight, last.chosen, last.columns) if last else Iterate.of(plans, weight)

    def _task(self, problem: Problem, tolerance: float, start: Start | None) -> Announcement:
        enough = max(tolerance, self._reached.scenario.market.tolerance)
        return Announcement(problem, tolerance, enough, start, self._engine(problem), self.clock)

    def _engine(self, problem: Problem) -> Engine:
        solver = self._reached.scenario.solver
        return choose_engine(solver.engine, len(problem), solver.threads)

    # Correct

    def correct(self, next_price: Callable[[], Any], hook: str) -> None:
        """The rule's own price may be cut short until it helps. Any other is announced as it is."""
        rule = self._reached.rule
        now = self._reached.iterate
        proposal = rule.propose(now)
        proposed = proposal.announced
        times = proposed.nodes
        price = usual = proposed(times)[:, 0]
        if proposed.has_market:
            with self._showing(Turn(replace(proposed, values=now.announced(times)), proposal=proposal)):
                price = next_price_of(hook, next_price, times)
        ask = partial(self._ask, Start(now.plans), now)
        if np.array_equal(price, usual):
            new = rule.move(now, proposal, ask)
        else:
            new = rule.overruled(now, proposed.with_values(np.column_stack([price, proposed.values[:, 1:]])), ask)
        self._reach(replace(self._reached, iterate=new))

    # Changes from outside

    def restart(self, guess: InitialGuess | None = None) -> None:
        """Have the next step begin anew, from this guess or else from the last plans, with all its time."""
        scenario = self.roster.scenario
        if guess is None:
            guess = self._last_guess()
            self.clock.spent = 0.0
        if guess is not self.guess or not self._due or self._due.scenario is not scenario:
            self.guess = guess
            is_coarse = self._predicts_first(scenario) and not guess.covers  # a prediction finds its own mesh
            self._due = State.opening(scenario, replace(guess, goal=np.inf) if is_coarse else guess)

    def catch_up(self) -> None:
        """Make the preview, if the players have changed since they last answered."""
        if self._turn or (scenario := self.roster.scenario) is (self._preview or self._reached).scenario:
            return
        guess = self._last_guess()
        self._preview = State.opening(scenario, guess)
        problem = self._preview.iterate.problem
        self.deal()
        with suppress(PlayerFailure, HookError):  # the next step will say so
            self._preview = self._opened(self._preview, problem, guess.start(problem), guess.gap)
        self.deal()

    def keep_subsample(self, chosen: tuple[np.ndarray, np.ndarray]) -> None:
        """Have these players and weights stand for all in Newton's matrix."""
        if (now := self._reached.iterate).chosen is not chosen:
            self._reach(replace(self._reached, iterate=replace(now, chosen=chosen)))

    def _last_guess(self) -> InitialGuess:
        plans = self._reached.iterate.plans
        return InitialGuess(plans, 1.0, self._reached.rule.tolerance) if plans.solved else self.guess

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
    def residuals(self) -> Residuals:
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

    def deal(self) -> None:
        """Hand the players their plans of the last iterate, in place of any from a round that came to nothing."""
        self.roster.deal(self.iterate.plans)

    def _reach(self, state: State) -> None:
        self._reached = state
        self._preview = None
        self.deal()

    @contextmanager
    def _showing(self, turn: Turn) -> Iterator[None]:
        self._turn = turn
        try:
            with self.roster.frozen():
                yield
        finally:
            self._turn = None
