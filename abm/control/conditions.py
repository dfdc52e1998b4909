"""The players' own conditions for an optimum, at trial values, with measures that are free of units.

    x' = f,    q' = ρ q - ∂h/∂x - μ ∂G/∂x,    0 = ∂h/∂v + μ ∂G/∂v,    G ≥ 0,  μ ≥ 0,  μ G = 0

G stands for the bounds and the constraints.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from abm.control.problem import Array, Given, Problem

_TINY = 1e-200  # a size below which a number may have lost digits on its way to 0
_NUDGE = 1e-7  # relative, for derivatives by differences


@dataclass(frozen=True, eq=False)
class Trial:
    """`values` of the holdings, the controls and the costates, by (variable, player, time).

    Those who follow a rule have NaN for costates, and no conditions but the laws of motion and the bounds.
    """

    problem: Problem
    values: Array
    given: Given

    @property
    def _count(self) -> int:
        return len(self.problem.variables.holdings)

    @property
    def held(self) -> Array:
        return self.values[: -self._count]

    @cached_property
    def costates(self) -> Array:
        return np.where(self.follows, 0, self.values[-self._count :])

    @cached_property
    def follows(self) -> Array:
        return np.isnan(self.values[-1])

    @property
    def paths(self) -> list[Array]:
        """The announced ones."""
        return [self.given.p, *self.given.x[len(self.problem.constants) :]]

    def evaluate(self, name: str) -> Array:
        """A derived function of the holdings and the controls."""
        return self.problem.hamiltonian.evaluate(name, *self.held, *self.given)

    @cached_property
    def payoff(self) -> Array:
        return self.evaluate("payoff")

    @cached_property
    def motion_slopes(self) -> Array:
        """∂f by (holding, argument, player, time). The arguments are those of `_arguments`."""
        return self.evaluate("motion_slopes").reshape(self._count, -1, *self.values.shape[1:])

    @cached_property
    def _arguments(self) -> Array:
        """The holdings, the controls, then the markets' paths."""
        return np.array(np.broadcast_arrays(*self.held, *self.paths[: len(self.problem.variables.markets)]))

    @cached_property
    def _flows(self) -> Array:
        """All that flows into or out of each holding."""
        return _total(self.motion_slopes * self._arguments, axis=1)

    # Sizes

    @cached_property
    def _curvatures(self) -> Array:
        """Of the Hamiltonian, in each holding and control."""
        held, count = self.held, self._count
        arguments = *held[:count], *self.costates, *held[count:]
        return self.problem.hamiltonian.evaluate("curvature", *arguments, *self.given)[:: len(held) + 1]

    @np.errstate(all="ignore")
    def stake(self, duration: Array) -> Array:
        """The utility that hangs on a player's holdings and choices for so long: what its errors are relative to."""
        held, count = self.held, self._count
        flow = _total(self.payoff[1:] * held) + _total(self._curvatures * held * held)
        return _total(self.costates * (np.abs(held[:count]) + duration * self._flows)) + duration * flow

    def exposure(self) -> Array:
        """The flow of utility that hangs directly on the announced paths, as all of them move in proportion."""
        p, *others = (path * (1 + _NUDGE) for path in self.paths)
        given = Given(p, self.given.t, [*self.given.x[: len(self.problem.constants)], *others])
        return np.nan_to_num(np.abs(replace(self, given=given).payoff[0] - self.payoff[0]) / _NUDGE)

    @np.errstate(all="ignore")
    def scales(self, duration: Array, stake: Array) -> Array:
        """For each variable, a change that would matter, even where its own value is 0.

        A holding's is its size with its flows. A costate's would make that much of its holding worth the `stake`. A
        control's would move some holding by that much, or else cost the stake: at its best it may move nothing.
        """
        count = self._count
        holdings = np.abs(self.held[:count]) + duration * self._flows
        effects = np.abs(self.motion_slopes[:, count : len(self.held)])
        controls = np.fmin.reduce(np.where(holdings > 0, holdings, np.nan)[:, None] / effects) / duration
        controls = np.fmin(controls, np.sqrt(stake / duration / np.abs(self._curvatures[count:])))
        return np.nan_to_num(np.concatenate([holdings, controls, stake / holdings]), posinf=0)

    # The conditions

    @np.errstate(all="ignore")
    def holds(self, rates: Array, slack: Array) -> Array:
        """Where the conditions hold, with these `rates` of change of the variables, to within a relative `slack`.

        A residual may be that share of the terms that cancel in it, plus what that much error in the values would do.
        The latter also admits a path that rests on a kink.
        """
        residual, terms = self._residuals(self, rates, slack)
        excess = np.abs(residual) - slack * terms - _TINY
        if not (excess <= 0).all():
            above, below = (self._residuals(self.shaken(sign * slack), rates, slack)[0] for sign in (1, -1))
            excess -= np.nan_to_num(np.abs(above - below), posinf=0)
        return (excess <= 0).all(0) & self._is_feasible(slack)

    def shaken(self, share: Array | float) -> "Trial":
        """With each holding and control off by a different part of this share, so that their effects do not cancel."""
        parts = np.cos(1 + np.arange(len(self.held)))[:, None, None]
        held = self.held * (1 + share * parts) + np.sign(share) * _TINY
        return replace(self, values=np.concatenate([held, self.values[-self._count :]]))

    def _residuals(self, near: "Trial", rates: Array, slack: Array) -> tuple[Array, Array]:
        """The laws of motion, then the conditions on each holding and control; and the terms that cancel in each.

        They are taken at values `near` these, but with the bounds and the constraints that bind here.
        """
        count, rho = self._count, self.given.x[0]
        motion = near.evaluate("motion") - rates[:count]
        motion_terms = self._flows + np.abs(rates[:count])

        costates = self.costates[:, None]
        worth = np.where(costates == 0, 0, costates * near.motion_slopes[:, : len(self.held)])
        gradient = near.payoff[1:] + worth.sum(0) + 0 * near.payoff[0]  # NaN outside the domain of u
        gradient[:count] += rates[-count:] - rho * self.costates
        terms = np.abs(near.payoff[1:]) + _total(worth)
        terms[:count] += np.abs(rates[-count:]) + np.abs(rho * self.costates)
        gradient = np.where(self.follows, 0, self._net_of_multipliers(gradient, terms, slack))
        return np.concatenate([motion, gradient]), np.concatenate([motion_terms, np.nan_to_num(terms)])

    @cached_property
    def bounds(self) -> Array:
        """The low and the high bounds on the holdings and the controls, shaped like `held`."""
        return np.vstack([self.problem.limits, self.problem.control_bounds]).T[..., None, None]

    @cached_property
    def _constraints(self) -> tuple[Array, Array, Array]:
        """G, its gradient by (constraint, variable, player, time), and the size of its terms."""
        margins = self.evaluate("constraints")
        gradient = np.zeros((len(margins), *self.held.shape))
        for row, values in enumerate(self.held if len(margins) else ()):
            nudged = self.values.copy()
            nudge = _NUDGE * np.where(values == 0, np.abs(self.held).max(0) + _TINY, np.abs(values))
            nudged[row] += nudge
            gradient[:, row] = (replace(self, values=nudged).evaluate("constraints") - margins) / nudge
        return margins, gradient, _total(gradient * self.held, axis=1)

    def _is_feasible(self, slack: Array) -> Array:
        low, high = self.bounds
        margins, _, terms = self._constraints
        beyond = np.abs(self.held - np.clip(self.held, low, high))
        return (beyond <= slack * np.abs(self.held)).all(0) & (margins >= -slack * terms).all(0)

    def _net_of_multipliers(self, gradient: Array, terms: Array, slack: Array) -> Array:
        """What no multipliers of the right sign can account for. Those of the constraints are by least squares."""
        low, high = self.bounds
        on_low = self.held <= low
        on_high = self.held >= high
        margins, normals, sizes = self._constraints
        binds = margins <= slack * sizes
        if binds.any():
            weight = ~(on_low | on_high) / (terms + _TINY)
            normals = np.nan_to_num(normals * binds[:, None], posinf=0, neginf=0)
            matrices = np.nan_to_num(normals * weight, posinf=0, neginf=0).T
            multipliers = -np.linalg.pinv(matrices) @ np.nan_to_num(gradient * weight).T[..., None]
            gradient = gradient + (np.maximum(multipliers[..., 0].T, 0)[:, None] * normals).sum(0)
        gradient = np.where(on_low, np.maximum(gradient, 0), gradient)
        return np.where(on_high, np.minimum(gradient, 0), gradient)

    @np.errstate(all="ignore")
    def market_terms(self) -> Array:
        """What each market sums, and the size of the terms that cancel in it."""
        summed = self.evaluate("observe")[:-2]
        slopes = self.evaluate("observe_slopes").reshape(len(summed), -1, *self.values.shape[1:])
        return np.stack([summed, np.abs(summed) + _total(slopes * self._arguments, axis=1)])


def _total(terms: Array, axis: int = 0) -> Array:
    """The sum of the sizes. An infinite slope times 0 counts for nothing, as does a path that is unknown."""
    return np.nansum(np.abs(terms), axis=axis)
