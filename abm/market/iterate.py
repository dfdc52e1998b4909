"""One price path with the players' answers to it, and the estimate of its error."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from abm.control.plans import Plans
from abm.control.price import PricePath
from abm.control.problem import Array, Problem
from abm.control.sampling import FIELDS
from abm.control.sensitivity import indirect_response
from abm.market.mesh import checkpoints, misfit
from abm.market.reading import Reading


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
        return self.read(checkpoints(self.price.nodes).ravel())

    def response(self, price: PricePath) -> Array:
        """dι/dp on the nodes of `price`, without the direct effect on its diagonal."""
        if price is self.price:
            return self._own_response
        players, weight = self.representatives
        return indirect_response(self.problem.take(players), self.plans.paths(players), weight, price)

    @cached_property
    def _own_response(self) -> Array:
        return self.response(self.price.with_values(self.price.values))

    def correction(self, price: PricePath, slope: Array, imbalance: Array) -> Array:
        """The Newton step on the nodes of `price` that cancels `imbalance`, or stops at the floor."""
        room = price.floor - price.values
        matrix = self.response(price) / slope[:, None] + np.eye(len(slope))
        step = -imbalance / slope
        on_floor = step <= room
        for _ in range(8):  # nodes join and leave the floor until the step agrees with its own assumption
            step = _solve(matrix, np.where(on_floor, room, -imbalance / slope), on_floor)
            pressed = step - matrix @ step - imbalance / slope <= room
            if (pressed == on_floor).all():
                break
            on_floor = pressed
        return step

    @cached_property
    def errors(self) -> dict[str, float]:
        """The price's relative error by source: the update still due, the mesh, and the players' own errors."""
        if not self.plans.solved:
            return dict.fromkeys(("update", "mesh", "players"), np.inf)
        nodes, price = self.at_nodes, self.price
        step = self.correction(price, nodes.safe_slope, nodes.imbalance)
        bumps = misfit(price, nodes, self.between)

        # What the spline misses between the nodes also moves the states, and so the price elsewhere.
        width = np.diff(price.nodes)
        area = np.pad(bumps.mean(1) * 0.75 * width, 1)
        smoothed = (area[:-1] + area[1:]) / np.convolve(width, [1, 1])
        matrix = self._own_response / nodes.safe_slope[:, None] + np.eye(len(step))
        on_floor = nodes.target <= price.floor
        echo, gain = (_solve(matrix, x * ~on_floor, on_floor) for x in (smoothed, 1 + np.abs(nodes.price)))

        def worst(values: Array, where: Reading = nodes) -> float:
            return float(np.nan_to_num(np.abs(values * where.price_weight).max(), nan=np.inf, posinf=np.inf))

        return {
            "update": worst(step),
            "mesh": worst(bumps.ravel(), self.between) + worst(echo - smoothed * ~on_floor),
            "players": float(self.weight @ self.plans.drift) * max(1, worst(gain)),
        }

    @property
    def price_error(self) -> float:
        return sum(self.errors.values())


def _solve(matrix: Array, right: Array, fixed: Array) -> Array:
    """Solve a linear system in which the `fixed` unknowns equal their right-hand side."""
    try:
        return np.linalg.solve(np.where(fixed[:, None], np.eye(len(right)), matrix), right)
    except np.linalg.LinAlgError:
        return np.full_like(right, np.nan)
