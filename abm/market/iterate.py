"""The announced paths with the players' answers to them, and the estimate of their error."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from abm.control.announced import Announced
from abm.control.diagnostics import is_concave
from abm.control.following import Simulated
from abm.control.plans import Plans
from abm.control.problem import Array, Problem
from abm.control.radau import Radau
from abm.control.sensitivity import slip
from abm.market.jacobian import MOST_COLUMNS, jacobian
from abm.market.mesh import breadth, checkpoints, misfit
from abm.market.representatives import representatives
from abm.market.residuals import Residuals
from abm.market.step import NewtonSystem


@dataclass(frozen=True, eq=False)
class Iterate:
    """Never changes once made, so an interrupted update leaves the last one whole."""

    plans: Plans
    weight: Array
    representatives: tuple[Array, Array]
    inherited: Array | None = None  # the Jacobian, if that of the last iterate will do
    foreseen: float | None = None  # the error of paths that come from a forecast
    _totals: dict[float, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, plans: Plans, weight: Array, count: int = 48) -> "Iterate":
        """With about so many representatives."""
        return cls(plans, weight, representatives(plans.problem.endowment, weight, plans.are(Simulated), count))

    @property
    def problem(self) -> Problem:
        return self.plans.problem

    @property
    def announced(self) -> Announced:
        return self.problem.announced

    def read(self, times: Array) -> Residuals:
        """The market at these times. The sum over the players is made once for each time."""
        new = sorted(set(times.tolist()) - self._totals.keys())
        if new:
            self._totals.update(zip(new, self.plans.means(np.array(new), self.weight).T))
        totals = np.array([self._totals[t] for t in times.tolist()])
        return Residuals(self.problem, times, totals.T, self.plans.has(Radau))

    @cached_property
    def at_nodes(self) -> Residuals:
        return self.read(self.problem.nodes)

    @cached_property
    def between(self) -> Residuals:
        return self.read(checkpoints(self.announced).ravel())

    @property
    def sample(self) -> "Iterate":
        """The market of the representatives alone, which is quick to read."""
        return self if len(self.representatives[0]) == len(self.weight) else self._sample

    @cached_property
    def _sample(self) -> "Iterate":
        players, weight = self.representatives
        return Iterate(self.plans.take(players), weight, (np.arange(len(weight)), weight))

    def jacobian(self, announced: Announced, most_columns: float = MOST_COLUMNS) -> Array:
        """The residuals' derivative on the nodes of `announced`, as a square matrix.

        The price's direct and indirect effects nearly cancel, so the representatives supply only their ratio.
        """
        sample, market = self.sample, self.read(announced.nodes)
        matrix = jacobian(sample.plans, sample.weight, announced, most_columns)
        if sample is not self:
            whole, part = market.slope, sample.read(announced.nodes).slope
            ratio = np.clip(np.divide(whole, part, out=np.ones_like(part), where=whole * part > 0), 0, 5)
            matrix = matrix.reshape(whole.size, -1) * ratio.reshape(-1, 1) + np.diag((whole - ratio * part).ravel())
        share = market.compression.ravel()
        return matrix.reshape(share.size, -1) * share[:, None] + np.diag(share - 1)

    @cached_property
    def own_jacobian(self) -> Array:
        return self.jacobian(self.announced) if self.inherited is None else self.inherited

    @cached_property
    def is_concave(self) -> bool:
        return is_concave(self.sample.plans)

    @cached_property
    def strain(self) -> float:
        """How far the players' tethers may keep the price from the equilibrium."""
        groups = [x for x in self.plans.groups if isinstance(x.answer.paths, Radau) and self.problem.easing.tether]
        return max((x.answer.paths.strain(self.problem) for x in groups), default=0.0)

    def better_represented(self) -> "Iterate":
        """With four times the representatives, if their Jacobian is affordable."""
        count, nodes = 4 * len(self.representatives[0]), len(self.problem.nodes)
        if count >= 4 * len(self.weight) or count > 1000 or count * nodes * min(nodes, MOST_COLUMNS) > 3e7:
            return self
        return replace(self, representatives=Iterate.of(self.plans, self.weight, count).representatives, inherited=None)

    @cached_property
    def errors(self) -> dict[str, float]:
        """The relative error of the price and the means, by source.

        `update` is the Newton step still due. `mesh` is what the splines miss between their nodes, and `spread`
        what that does elsewhere by moving the states. `players` comes from their own errors.
        """
        if not self.plans.solved:
            return dict.fromkeys(("update", "mesh", "spread", "players"), np.inf)
        nodes, announced, drift = self.at_nodes, self.announced, float(self.weight @ self.plans.drift)
        if self.foreseen is not None:
            return {"update": 0.0, "mesh": self.foreseen, "spread": 0.0, "players": drift}
        if not announced.free.size:
            return dict.fromkeys(("update", "mesh", "spread", "players"), 0.0)
        system, on_floor = NewtonSystem(self.own_jacobian, nodes, nodes.safe_slope), nodes.target <= nodes.floors
        bumps, width = misfit(announced, nodes, self.between), np.diff(announced.nodes)
        area = np.pad(0.75 * bumps.mean(1) * width[:, None], ((1, 1), (0, 0)))
        smoothed = (area[:-1] + area[1:]) / np.convolve(width, [1, 1])[:, None] * ~on_floor
        slipped = slip(self.sample.plans, self.sample.weight) / nodes.safe_slope * ~on_floor

        def worst(values: Array, where: Residuals = nodes) -> float:
            return float(np.nan_to_num(np.abs(values * where.value_weight).max(), nan=np.inf, posinf=np.inf))

        return {
            "update": worst(system.step(nodes.residual, announced.free)),
            "mesh": worst(bumps.reshape(self.between.values.shape), self.between),
            "spread": worst((system.solve(smoothed, on_floor) - smoothed) * np.append(1, breadth(nodes.t))[:, None]),
            "players": max(worst(system.solve(slipped, on_floor)), drift),
        }

    @property
    def price_error(self) -> float:
        return sum(self.errors.values()) + self.strain + self.problem.easing.rounding
