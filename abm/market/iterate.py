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
from abm.market.residuals import Residuals
from abm.market.step import NewtonSystem
from abm.market.subsample import stratified

_SUBSAMPLE = 48  # players, from whom Newton's matrix comes
_LARGEST_SUBSAMPLE = 1000
_MOST_WORK = 3e7  # players times nodes times columns, for a matrix to be affordable
_MOST_DOUBLED = 8  # times the usual columns
_MOST_RATIO = 5  # by which the subsample's responses are scaled up to everybody's
_BUMP_AREA = 0.75  # of the mean of a bump's three readings, times its width
_LEAST_AVERAGING = 0.05  # some of the players' errors is common to all
_SOURCES = "update", "mesh", "spread", "players"


@dataclass(frozen=True, eq=False)
class Iterate:
    """Never changes once made, so an interrupted update leaves the last one whole."""

    plans: Plans
    weight: Array
    chosen: tuple[Array, Array]  # the players of a weighted subsample, and their weights
    columns: int = MOST_COLUMNS  # of each path, that Newton's matrix follows through the players' equations
    inherited: Array | None = None  # the Jacobian, if that of the last iterate will do
    predicted_error: float | None = None  # of paths that come straight from a simultaneous solve
    _totals: dict[float, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, plans: Plans, weight: Array, count: int = _SUBSAMPLE) -> "Iterate":
        """With a subsample of about so many players."""
        return cls(plans, weight, stratified(plans.problem, weight, plans.are(Simulated), count))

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
            rows = [sums(np.array(new), self.weight) for sums in (self.plans.means, self.plans.price_terms)]
            self._totals.update(zip(new, np.vstack(rows).T))
        totals = np.array([self._totals[t] for t in times.tolist()])
        return Residuals(self.problem, times, totals.T, self.plans.has(Radau), self.plans.has_corners)

    @cached_property
    def at_nodes(self) -> Residuals:
        return self.read(self.problem.nodes)

    @cached_property
    def between(self) -> Residuals:
        return self.read(checkpoints(self.announced).ravel())

    @property
    def sample(self) -> "Iterate":
        """The market of the subsample alone, which is quick to read."""
        return self if len(self.chosen[0]) == len(self.weight) else self._sample

    @cached_property
    def _sample(self) -> "Iterate":
        players, weight = self.chosen
        return Iterate(self.plans.take(players), weight, (np.arange(len(weight)), weight))

    def jacobian(self, announced: Announced, most_columns: float | None = None) -> Array:
        """The residuals' derivative on the nodes of `announced`, as a square matrix.

        The price's direct and indirect effects nearly cancel, so the subsample supplies only their ratio.
        """
        sample = self.sample
        market = self.read(announced.nodes)
        matrix = jacobian(sample.plans, sample.weight, announced, most_columns or self.columns)
        if sample is not self:
            whole = market.slope
            part = sample.read(announced.nodes).slope
            ratio = np.clip(np.divide(whole, part, out=np.ones_like(part), where=whole * part > 0), 0, _MOST_RATIO)
            matrix = matrix.reshape(whole.size, -1) * ratio.reshape(-1, 1) + np.diag((whole - ratio * part).ravel())
        share = market.compression.ravel()
        return matrix.reshape(share.size, -1) * share[:, None] + np.diag(share - 1)

    @cached_property
    def own_jacobian(self) -> Array:
        return self.jacobian(self.announced) if self.inherited is None else self.inherited

    @cached_property
    def averaging(self) -> float:
        """The share of the players' errors at corners that shows in their sum, as each has its own corners."""
        if not self.plans.has_corners:
            return 1.0
        return max(float(np.linalg.norm(self.weight)), _LEAST_AVERAGING)

    @cached_property
    def is_concave(self) -> bool:
        return is_concave(self.sample.plans)

    def with_better_jacobian(self) -> "Iterate":
        """From twice the columns, if plans are smooth; and from four times the players, if that is affordable."""
        better = replace(self, inherited=None)
        if not self.plans.has(Radau):
            better = replace(better, columns=min(2 * self.columns, _MOST_DOUBLED * MOST_COLUMNS))
        count = 4 * len(self.chosen[0])
        nodes = len(self.problem.nodes)
        if self.sample is self or count > _LARGEST_SUBSAMPLE or count * nodes * min(nodes, MOST_COLUMNS) > _MOST_WORK:
            return better
        return replace(better, chosen=Iterate.of(self.plans, self.weight, count).chosen)

    @cached_property
    def errors(self) -> dict[str, float]:
        """The relative error of the unknown paths, by source.

        `update` is the Newton step still due. `mesh` is what the splines miss between their nodes, and `spread`
        what that does elsewhere by moving the states. `players` comes from their own errors.

        A simultaneous solve leaves no step due, and has its own estimate for its mesh.
        """
        if not self.plans.solved:
            return dict.fromkeys(_SOURCES, np.inf)
        announced = self.announced
        if not announced.free.size:
            return dict.fromkeys(_SOURCES, 0.0)
        drift = float(self.weight @ self.plans.drift)
        if self.predicted_error is not None:
            return dict(zip(_SOURCES, (0.0, self.predicted_error, 0.0, drift)))
        nodes = self.at_nodes
        system = NewtonSystem(self.own_jacobian, nodes, nodes.safe_slope)
        on_bound = nodes.on_bound
        bumps = misfit(announced, nodes, self.between)
        width = np.diff(announced.nodes)
        area = np.pad(_BUMP_AREA * bumps.mean(1) * width[:, None], ((1, 1), (0, 0)))
        smoothed = (area[:-1] + area[1:]) / np.convolve(width, [1, 1])[:, None] * ~on_bound
        slipped = slip(self.sample.plans, self.sample.weight) / nodes.safe_slope * ~on_bound
        slipped *= self.averaging / self.sample.averaging

        def worst(values: Array, where: Residuals = nodes) -> float:
            return float(np.nan_to_num(np.abs(values * where.value_weight).max(), nan=np.inf, posinf=np.inf))

        return {
            "update": worst(system.step(nodes.residual, announced.free)),
            "mesh": worst(bumps.reshape(self.between.values.shape), self.between),
            "spread": worst((system.solve(smoothed, on_bound) - smoothed) * np.append(1, breadth(nodes.t))[:, None]),
            "players": max(worst(system.solve(slipped, on_bound)), drift),
        }

    @property
    def price_error(self) -> float:
        return sum(self.errors.values())
