"""The agents: players who answer a price path, and the market that moves it."""

from dataclasses import replace
from typing import TYPE_CHECKING

import mesa
import numpy as np

from abm.control.adaptive import Answer
from abm.control.failure import require
from abm.control.plans import Plans
from abm.control.problem import Problem, pose
from abm.control.sensitivity import representatives
from abm.control.shooting import best_response
from abm.market.iterate import Iterate
from abm.market.newton import Newton
from abm.market.tatonnement import Tatonnement

if TYPE_CHECKING:
    from abm.model import GrowthModel

_RULES = {"tatonnement": Tatonnement, "newton": Newton}


def _path(name: str, meaning: str) -> property:
    def read(player: "Player") -> np.ndarray:
        return player.model.market._iterate.plans.at_nodes(player.index, name)

    return property(read, doc=f"The planned path of {meaning}, at the market's `times`.")


class Player(mesa.Agent):
    """Holds consumer goods `a` and capital `k`, and plans their paths against the announced price."""

    model: "GrowthModel"
    _answer: Answer

    a = _path("a", "consumer goods")
    k = _path("k", "capital")
    c = _path("c", "consumption")
    i = _path("i", "investment")
    e = _path("e", "capital bought on the market")
    q_a = _path("q_a", "the shadow price of consumer goods")
    q_k = _path("q_k", "the shadow price of capital")

    def __init__(self, model: "GrowthModel", index: int) -> None:
        super().__init__(model)
        self.index = index

    @property
    def weight(self) -> float:
        """The player's share of the population."""
        return float(self.model.setup.population.weight[self.index])

    @property
    def label(self) -> str | None:
        labels = self.model.setup.population.labels
        return None if labels is None else str(labels[self.index])

    def step(self) -> None:
        """Maximise utility at the announced price, by shooting from the last plan."""
        market = self.model.market
        problem, tolerance = market._announcement
        last_plan = market._iterate.plans.guess(self.index, problem)
        self._answer = best_response(problem.take([self.index]), last_plan, tolerance)
        require(problem, self._answer, self.index, max(tolerance, market._rule.tolerance))


class Market(mesa.Agent):
    """Holds the price path, sums the players' excess demand for capital, and moves the price to clear it."""

    model: "GrowthModel"

    def __init__(self, model: "GrowthModel") -> None:
        super().__init__(model)
        scenario = model.setup
        self._rule = _RULES[scenario.market.rule](scenario.market, self._announce)
        problem, weight = self._rule.prepare(pose(scenario)), scenario.population.weight
        self._announcement = problem, self._rule.player_tolerance
        self._iterate = Iterate(Plans.none(problem), weight, representatives(problem.endowment, weight))

    def step(self) -> None:
        """Update the price from the imbalance, announce it, and take in the players' new plans."""
        self._iterate = self._rule.update(self._iterate)

    def _open(self) -> None:
        self._iterate = self._rule.open(self._iterate.problem)

    def _announce(self, problem: Problem, tolerance: float) -> Iterate:
        """Have every player answer a price. The compiled engine takes all their steps at once."""
        engine, last = self.model._engine, self._iterate
        problem = replace(problem, former_price=last.price)
        self._announcement = problem, tolerance
        if engine.name == "shooting":
            self.model.players.do("step")
            plans = Plans.gather(problem, self.model.players.get("_answer"), engine)
        else:
            plans = Plans.solve(problem, last.plans, tolerance, engine, self._rule.tolerance)
        return Iterate(plans, last.weight, last.representatives)

    @property
    def times(self) -> np.ndarray:
        """The nodes of the price path."""
        return self._iterate.price.nodes.copy()

    @property
    def price(self) -> np.ndarray:
        """The price at `times`. Between them it is a cubic spline."""
        return self._iterate.price.values.copy()

    @property
    def imbalance(self) -> np.ndarray:
        """The weighted mean of the players' excess demand for capital, at `times`."""
        return self._iterate.at_nodes.imbalance.copy()
