"""What a search begins from: an earlier result, for a crowd the equilibrium of a subsample, or else nothing."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abm.control.engine import Engine
from abm.control.interpolation import Interpolated
from abm.control.plans import Plans
from abm.control.problem import Problem, pose
from abm.control.singular import is_singular
from abm.control.start import Start
from abm.market.iterate import Iterate
from abm.market.options import PREDICTION
from abm.market.rule import CROWD, Rule
from abm.market.status import Status
from abm.market.subsample import subsample, unexplained
from abm.results.solution import Solution
from abm.scenario import Scenario
from abm.scenario.schema import LEAST_TOLERANCE
from abm.simulation.memory import require_memory_for_corners
from abm.util.checks import wrong
from abm.util.clock import Clock

_NEAR = 0.03  # the gap that is assumed between the equilibria of two similar economies
_WARM_SHARE = 0.3  # of the tolerance, within which an earlier result's paths are followed
_ROUGH = 1e-4  # the tolerance of a subsample that stands for its crowd no better than this
_SAMPLING = 50  # times that tolerance: the gap from a subsample with corners to its crowd
_SMOOTH_SIZE = 6  # of a subsample with smooth plans, times the square root of the crowd's
_TELLING = 0.05  # a gap at which the plans show whether a subsample stands for its crowd
_MOST_UNEXPLAINED = 20  # times the tolerance, for a subsample to be worth solving to it
_SUBSAMPLE_SHARE = 0.9  # of the tolerance, as the crowd's errors come out a few per cent larger
_PROBES = 32  # players who show whether any bound binds
_PROBING = 0.03  # the accuracy to which they are solved
_CLEAR = 0.01  # of a holding's range along a path: the least distance from a bound that does not bind


@dataclass(frozen=True, eq=False)
class InitialGuess:
    """Plans to begin from, about `gap` from the equilibrium, whose paths are worth following to within `goal`."""

    plans: Plans | None
    gap: float
    goal: float
    covers: bool = False  # whether the plans are of a subsample of these very players
    rule: Rule | None = None  # the one that found them, if the search is to go on where it ended

    def resumed(self, scenario: Scenario, problem: Problem) -> tuple[Rule, Problem] | None:
        """That rule, for these players, held to `goal` and with no updates made; and its last stage and mesh."""
        if self.rule is None or self.plans is None:
            return None
        rule = copy(self.rule)
        rule.horizon = copy(rule.horizon)
        rule.horizon.scenario = scenario
        rule.updates = -1
        rule.tolerance = rule.horizon.tolerance = self.goal
        former = self.plans.problem
        return rule, replace(problem, announced=former.announced, ending=former.ending, landmarks=former.landmarks)

    def start(self, problem: Problem) -> Start | None:
        """Plans that are unbounded at the horizon are of use only at their own stage."""
        if not self.plans or (self.plans.problem.ending.unbounded and not self.rule):
            return None
        return (Interpolated if self.covers else Start).nearest(self.plans, problem)


COLD = InitialGuess(None, 1.0, np.inf)


def from_result(scenario: Scenario, warm_start: Any) -> InitialGuess:
    """An earlier result is of no use if it has no plans, or other variables than this economy."""
    if not isinstance(warm_start, Solution):
        raise wrong("warm_start", "a Result, from abm.solve or abm.load_result", warm_start)
    if not warm_start.plans.solved or warm_start.scenario.formulas.variables != scenario.formulas.variables:
        return COLD
    return InitialGuess(warm_start.plans, _NEAR, _WARM_SHARE * scenario.market.tolerance)


@dataclass(frozen=True)
class CoarseSolve:
    """Solves a crowd's economy for a weighted subsample of plain agents, in the time that the clock has left."""

    model_class: Callable[..., Any]
    clock: Clock

    def guess(self, scenario: Scenario) -> InitialGuess:
        problem = pose(scenario)
        if len(problem) <= CROWD or scenario.market.rule != "newton" or scenario.market.iterations is not None:
            return COLD
        if problem.smooth:
            return self._smooth(scenario)
        if self._has_idle_bounds(scenario):
            free = {f"economy.bounds.{name}": [-np.inf, np.inf] for name in problem.variables.holdings}
            return self._smooth(scenario, **free)
        guess = self._rough(_few(scenario, PREDICTION.subsample))
        if guess.plans and guess.plans.has_corners:
            require_memory_for_corners(scenario, guess.plans, guess.goal)
        return guess

    def _smooth(self, scenario: Scenario, **changes: Any) -> InitialGuess:
        """The subsample does all of the search that it can, and the crowd may have only to confirm it."""
        few = _few(scenario, int(_SMOOTH_SIZE * np.sqrt(len(scenario.population)))).replace(**changes)
        tolerance = few.market.tolerance
        with self._running(few, max(_SUBSAMPLE_SHARE * tolerance, LEAST_TOLERANCE)) as model:
            search = model.market.search
            while model.running and search.iterate.at_nodes.gap > _TELLING:
                model.step()
            is_near = model.running or model.status == Status.CONVERGED
            if is_sharp := is_near and sampling_error(search.iterate) < _MOST_UNEXPLAINED * tolerance:
                chosen = search.iterate.chosen  # a larger one would cost more than the updates that it saves
                model.run_model(lambda _: search.keep_subsample(chosen))
        if is_sharp and model.status == Status.CONVERGED:
            return InitialGuess(search.iterate.plans, 0.0, tolerance, covers=True, rule=search.state.rule)
        return self._rough(few) if is_near else COLD

    def _rough(self, few: Scenario) -> InitialGuess:
        tolerance = max(few.market.tolerance, _ROUGH)
        with self._running(few, tolerance) as model:
            model.run_model()
        if model.status != Status.CONVERGED:
            return COLD
        plans = model.market.search.iterate.plans
        return InitialGuess(plans, _SAMPLING * tolerance if plans.has_corners else _NEAR, tolerance, covers=True)

    def _has_idle_bounds(self, scenario: Scenario) -> bool:
        """Whether only bounds on holdings could make a corner, and a rough solve shows nobody near one.

        Then the smooth methods go first, and whoever does meet a bound is solved again.
        """
        from abm.market.simultaneous import Simultaneous

        problem = pose(scenario)
        if not problem.smooth_inside or problem.ending.endless or not problem.announced.free.size:
            return False
        players, weight = subsample(problem, scenario.population.weight, _PROBES)
        problem = problem.take(players)
        if is_singular(replace(problem, limits=np.tile([-np.inf, np.inf], (len(problem.limits), 1)))):
            return False
        prediction = Simultaneous(problem, weight, Engine(), self.clock).predict(None, _PROBING)
        if prediction is None:
            return False
        holdings = prediction.plans.sample(problem.nodes, problem.variables.holdings)
        margin = _CLEAR * np.ptp(holdings, axis=2)
        low, high = problem.limits.T[..., None]
        return bool(((holdings.min(2) - margin > low) & (holdings.max(2) + margin < high)).all())

    @contextmanager
    def _running(self, few: Scenario, tolerance: float) -> Iterator[Any]:
        engine = "shooting" if few.solver.engine == "shooting" else "compiled"
        with warnings.catch_warnings(action="ignore"), self.clock as left:
            solver = {"solver.time_limit": left, "solver.record": "none", "solver.engine": engine}
            yield (model := self.model_class(few.replace(**solver, **{"market.tolerance": tolerance})))
        if model.status == Status.INTERRUPTED:
            raise KeyboardInterrupt


def sampling_error(now: Iterate) -> float:
    """About how far the markets of a subsample with smooth plans are from those of its crowd."""
    problem = now.problem
    nodes = now.at_nodes
    held = now.plans.sample(nodes.t, problem.variables.held)
    terms = problem.hamiltonian.evaluate("observe", *held, *problem.given(nodes.t, np.s_[:, None]))
    errors = unexplained(problem, now.weight, terms[now.announced.unknown]).T
    return float((errors / nodes.volume)[nodes.stated].max(initial=0))


def _few(scenario: Scenario, count: int) -> Scenario:
    return scenario.with_population(
        scenario.population.take(*subsample(pose(scenario), scenario.population.weight, count))
    )
