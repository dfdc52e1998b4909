"""One price path with the players' answers to it, and the estimate of its error."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from abm.control.adaptive import Answer
from abm.control.paths import Paths
from abm.control.plans import Plans
from abm.control.price import PricePath
from abm.control.problem import Array, Problem
from abm.control.sampling import FIELDS
from abm.control.sensitivity import demand_error, indirect_response, representatives
from abm.market.mesh import checkpoints, misfit
from abm.market.reading import Reading
from abm.market.step import NewtonSystem


@dataclass(frozen=True, eq=False)
class Iterate:
    """Never changes once made, so an interrupted update leaves the last one whole."""

    plans: Plans
    weight: Array
    representatives: tuple[Array, Array]
    _means: dict[float, Array] = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        return self.plans.problem

    @property
    def price(self) -> PricePath:
        return self.problem.price

    def read(self, times: Array) -> Reading:
        """The market at these times. The sum over the players is made once for each time."""
        new = sorted(set(times.tolist()) - self._means.keys())
        if new:
            self._means.update(zip(new, self.plans.means(np.array(new), self.weight).T))
        means = np.array([self._means[t] for t in times.tolist()]).reshape(len(times), len(FIELDS))
        return Reading(self.problem, times, means.T)

    @cached_property
    def at_nodes(self) -> Reading:
        return self.read(self.price.nodes)

    @cached_property
    def between(self) -> Reading:
        return self.read(checkpoints(self.price).ravel())

    @cached_property
    def sketch(self) -> "Iterate":
        """The market of the representatives alone, which is quick to read."""
        problem, paths, weight = self._sample
        exact = np.zeros(len(weight))
        plans = Plans(problem, (Answer(paths, exact, exact, exact),), self.plans.engine)
        return Iterate(plans, weight, (np.arange(len(weight)), weight))

    def response(self, price: PricePath) -> Array:
        """dι/dp on the nodes of `price`, without the direct effect on its diagonal."""
        return self._own_response if price is self.price else self._response(price)

    @cached_property
    def _own_response(self) -> Array:
        return self._response(self.price)

    def _response(self, price: PricePath) -> Array:
        """The two effects nearly cancel, so the representatives supply only their ratio, and not the one alone."""
        response = indirect_response(*self._sample, price)
        if len(self.representatives[0]) < len(self.weight):
            whole, part = self.read(price.nodes).slope, self.sketch.read(price.nodes).slope
            response *= np.clip(np.divide(whole, part, out=np.ones_like(part), where=whole * part > 0), 0, 5)[:, None]
        return response

    def better_represented(self) -> "Iterate":
        """With four times the representatives, if their Jacobian is affordable."""
        count = 4 * len(self.representatives[0])
        if count >= 4 * len(self.weight) or count > 1000 or count * len(self.price.nodes) ** 2 > 3e7:
            return self
        return replace(self, representatives=representatives(self.problem.endowment, self.weight, count))

    @cached_property
    def _sample(self) -> tuple[Problem, Paths, Array]:
        players, weight = self.representatives
        return self.problem.take(players), self.plans.paths(players), weight

    @cached_property
    def errors(self) -> dict[str, float]:
        """The price's relative error by source.

        `update` is the Newton step still due. `mesh` is what the spline misses between its nodes, and `echo`
        what that does to the price elsewhere by moving the states. `players` comes from their own errors.
        """
        if not self.plans.solved:
            return dict.fromkeys(("update", "mesh", "echo", "players"), np.inf)
        nodes, price = self.at_nodes, self.price
        system = NewtonSystem(self._own_response, nodes.safe_slope)
        on_floor, bumps, width = (
            nodes.target <= price.floor,
            misfit(price, nodes, self.between),
            np.diff(price.nodes),
        )
        area = np.pad(0.75 * bumps.mean(1) * width, 1)
        smoothed = (area[:-1] + area[1:]) / np.convolve(width, [1, 1]) * ~on_floor
        slip = demand_error(*self._sample) / nodes.safe_slope * ~on_floor

        def worst(values: Array, where: Reading = nodes) -> float:
            return float(np.nan_to_num(np.abs(values * where.price_weight).max(), nan=np.inf, posinf=np.inf))

        return {
            "update": worst(system.step(nodes.imbalance, price)),
            "mesh": worst(bumps.ravel(), self.between),
            "echo": worst(system.solve(smoothed, on_floor) - smoothed),
            "players": max(worst(system.solve(slip, on_floor)), float(self.weight @ self.plans.drift)),
        }

    @property
    def price_error(self) -> float:
        return sum(self.errors.values())
