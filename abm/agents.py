"""The agents: players who answer the announced price, and the market that moves it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import mesa
import numpy as np

from abm.control.plans import Plan
from abm.errors import ScenarioError
from abm.simulation.roster import Endowment
from abm.simulation.search import Search
from abm.util.checks import listing, suggest

if TYPE_CHECKING:
    from abm.model import GrowthModel


def _path(name: str, meaning: str) -> property:
    def read(player: "Player") -> np.ndarray:
        if name not in player.model.roster.path_names:
            raise AttributeError(f"this economy has one asset, so a player has no {name}")
        return player.path(name)

    return property(read, doc=f"The planned path of {meaning}, at the market's `times`.")


class Player(mesa.Agent):
    """Holds goods `a`, capital `k` and any further holdings, and plans their paths against the announced ones.

    It maximises its utility, unless a subclass gives it a rule of thumb:

        class Saver(abm.Player):
            def choose(self, a, k, p, t):
                return 0.6 * k, 0.1 * k  # c, i
    """

    model: "GrowthModel"
    choose: Callable[..., Any] | None = None

    a = _path("a", "consumer goods")
    k = _path("k", "capital")
    c = _path("c", "consumption")
    i = _path("i", "investment")
    e = _path("e", "capital bought on the market")
    q_a = _path("q_a", "the shadow price of consumer goods")
    q_k = _path("q_k", "the shadow price of capital")

    def __init__(self, model: "GrowthModel", index: int | None = None) -> None:
        """The model makes its players, and knows each one's `index`: a subclass need not take it or pass it on."""
        self.index = model.roster.vacancy(type(self), index)
        super().__init__(model)
        self._endowment = model.roster.endowment(self.index)

    def step(self) -> None:
        """Answer the announced price."""
        announcement = self.model.market.search.announcement
        if self.choose is None:
            self.plan = announcement.best_response(self.index)
        else:
            self.plan = announcement.outcome(self.index, self.choose)

    def path(self, name: str) -> np.ndarray:
        """The planned path of any holding, control or costate, such as "h" or "q_h", at the market's `times`."""
        known = self.model.roster.path_names
        if name not in known:
            raise ScenarioError(f"path: a player has no {name!r}{suggest(name, known)}. It has {listing(known)}.")
        plan = self.plan
        times = self.model.market.search.announced.nodes
        if np.array_equal(times, plan.plans.problem.nodes):
            return plan.path(name)
        return plan.plans.take([plan.index]).sample(times, (name,))[0, 0]  # within a step that has added nodes

    @property
    def plan(self) -> Plan:
        """Its answer to the last announcement. After a change to the players, they are all asked again first."""
        self.model.market.search.catch_up()
        return self._plan

    @plan.setter
    def plan(self, plan: Plan) -> None:
        self._plan = plan

    @property
    def endowment(self) -> Endowment:
        """What it holds at the start, as in (a, k). Setting it, whole or by a dictionary, sets the model running."""
        return Endowment(self._endowment, self.model.roster.variables.holdings)

    @endowment.setter
    def endowment(self, holdings: Any) -> None:
        self._endowment = self.model.roster.endow(self, holdings)

    @property
    def weight(self) -> float:
        """The player's share of the population."""
        return self.model.roster.weight(self)

    @property
    def label(self) -> str | None:
        return self.model.roster.label(self)

    def remove(self) -> None:
        """Leave the model, which sets it running again."""
        self.model.roster.dismiss(self)
        super().remove()


class Market(mesa.Agent):
    """Announces the price path, sums the players' excess demand for capital, and moves the price to clear it.

    The means and further prices are announced and moved with it. A subclass may move it by a rule of its own:

        class Cautious(abm.Market):
            def next_price(self):
                return self.price + 0.3 * self.imbalance
    """

    model: "GrowthModel"
    search: Search

    def __init__(self, model: "GrowthModel") -> None:
        super().__init__(model)
        self.search = Search(
            model.roster, type(self).next_price is Market.next_price and type(self).step is Market.step
        )

    def step(self) -> None:
        """Move the price, announce it, and take in the players' new plans."""
        self.model.roster.check_changes()
        if not self.search.open():
            self.search.correct(self.next_price, f"{type(self).__name__}.next_price")

    def next_price(self) -> np.ndarray:
        """The price to announce next, at `times`: that of the scenario's `rule`."""
        return self.search.proposed(self.times)[:, 0]

    def remove(self) -> None:
        raise ScenarioError("the Market cannot be removed: a model needs it. For another, give `market_class`.")

    @property
    def times(self) -> np.ndarray:
        """The nodes of the price path."""
        return self.search.announced.nodes.copy()

    @property
    def price(self) -> np.ndarray:
        """The price at `times`. Between them it is a cubic spline."""
        return self.search.announced.values[:, 0].copy()

    @property
    def means(self) -> dict[str, np.ndarray]:
        """Each announced mean at `times`, by its name."""
        return self._announced(self.model.roster.variables.means)

    @property
    def prices(self) -> dict[str, np.ndarray]:
        """Each further price at `times`, by its name."""
        return self._announced(self.model.roster.variables.prices)

    @property
    def imbalance(self) -> np.ndarray:
        """The weighted mean of the players' excess demand for capital, at `times`."""
        return self.search.residuals.imbalance.copy()

    def _announced(self, names: tuple[str, ...]) -> dict[str, np.ndarray]:
        columns = self.model.roster.variables.announced
        return {name: self.search.announced.values[:, columns.index(name)].copy() for name in names}
