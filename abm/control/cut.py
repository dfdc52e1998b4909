"""What the cut of an infinite horizon does to each player, judged from its own plan.

At the cut the costates are ∇φ, which is wrong by some share: the `mismatch`. Going back in time, the effect of that
fades as the discounted worth of the player's holdings does going forward.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abm.control.conditions import Trial
from abm.control.plans import Plans, batches
from abm.control.problem import Array
from abm.control.trends import SAMPLES

STEPS = 8  # of the solved stretch. It is read at its start, and from its middle on at the end of each step
_READ = np.array([0, *range(STEPS // 2, STEPS + 1)])
_MARKS = [0, 1, -1]  # of those readings: the start, the middle and the end
_SLIGHT = 0.02  # the share of its scale that counts in a variable's size, beside its own value
MOST_GROWTH = 230  # variables may change by the factor exp(230) = 1e100, so that their cubes are still numbers
_ELASTICITY = 10  # the most that a plan is taken to move, relative to a mismatch of its costates


@dataclass(frozen=True, eq=False)
class Cut:
    """Of plans up to a cut, whose relative error is up to `noise`. Variables are holdings, controls, then costates."""

    plans: Plans
    noise: float

    @property
    def step(self) -> float:
        ending = self.plans.problem.ending
        return (ending.end - ending.start) / STEPS

    @cached_property
    def times(self) -> Array:
        return self.plans.problem.ending.end - self.step * (STEPS - _READ)

    @cached_property
    def values(self) -> Array:
        """By (variable, player, time)."""
        variables = self.plans.problem.variables
        return self.plans.sample(self.times, (*variables.held, *variables.costates))

    @property
    def _follows(self) -> Array:
        """Who follows a rule, and so has no costates and does not look ahead."""
        return np.isnan(self.values[-1, :, -1])

    @property
    def window(self) -> slice:
        """The readings from which trends are drawn."""
        return slice(-SAMPLES, None)

    @property
    def discount_rates(self) -> Array:
        problem = self.plans.problem
        return np.broadcast_to(problem.constants[0], len(problem))

    @property
    def sizes(self) -> Array:
        """What each variable's error is relative to, by (variable, player, mark)."""
        return self._measures[:-2]

    @property
    def stakes(self) -> Array:
        """`Trial.stake` by (player, mark)."""
        return self._measures[-2]

    @property
    @np.errstate(all="ignore")
    def mismatch(self) -> Array:
        """From that at the end of the solved stretch, less what the cut hides there. It holds if nothing changes."""
        measured = np.maximum(self._measures[-1, :, -1] - self.noise, 0)
        return np.fmin(_ELASTICITY * measured / (1 - self.fading), 1)

    @cached_property
    @np.errstate(all="ignore")
    def decay(self) -> Array:
        """The logarithm of the factor by which the discounted stake falls in the second half of the solved stretch."""
        _, middle, last = (self.stakes + self.noise * self.stakes.max(1, keepdims=True)).T
        growth = np.where(self._follows, 0, np.nan_to_num(np.log(last / middle)))
        return self.discount_rates * self.step * STEPS / 2 - np.maximum(growth, 0)

    @property
    def fading(self) -> Array:
        """The share of a mismatch at the cut that is felt at the end of the solved stretch."""
        return np.exp(-2 * np.maximum(self.decay, 0)) * self._shrinking

    @cached_property
    @np.errstate(all="ignore")
    def _shrinking(self) -> Array:
        """The factor by which the stake itself falls, as with growth and γ > 1, from that end half way to the cut.

        A fall may be the cut's own doing, so it counts only as far as it had also happened just before.
        """
        problem = self.plans.problem
        later = self.times[-1:] + self.step * STEPS / 2
        values = self.plans.sample(later, (*problem.variables.held, *problem.variables.costates))
        trial = Trial(problem, values, problem.given(later, np.arange(len(problem))[:, None]))
        _, middle, last = self.stakes.T
        factor = np.maximum(last / middle, trial.stake(1 / self.discount_rates[:, None])[:, 0] / last)
        return np.where(self._follows, 1, np.fmin(factor, 1))

    @cached_property
    @np.errstate(all="ignore")
    def paces(self) -> Array:
        """By (variable, player), the rate at which it grows or shrinks in the second half of the solved stretch.

        Only players count for whom something grows, as the rest merely come to rest.
        """
        _, middle, last = np.moveaxis(np.log(self.sizes), -1, 0)
        change = np.nan_to_num(last - middle, posinf=0, neginf=0)
        return np.abs(change) * (change > 1).any(0) / (self.step * STEPS / 2)

    @np.errstate(all="ignore")
    def longest_span(self, most_growth: float = MOST_GROWTH) -> float:
        """The span in which some variable would change by the factor exp(`most_growth`), at its present pace."""
        first, _, last = np.moveaxis(np.log(self.sizes), -1, 0)
        so_far = np.nan_to_num(np.abs(last - first), posinf=0)
        left = np.min((most_growth - so_far) / self.paces, where=self.paces > 0, initial=np.inf)
        return float(self.step * STEPS + left)

    @cached_property
    def _measures(self) -> Array:
        return np.concatenate(list(map(self._measured, batches(np.arange(len(self.plans.problem))))), axis=1)

    @np.errstate(all="ignore")
    def _measured(self, players: Array) -> Array:
        """The rows of `sizes`, then the stakes and the mismatch."""
        problem = self.plans.problem
        given = problem.given(self.times[_MARKS], players[:, None])
        trial = Trial(problem, self.values[:, players][..., _MARKS], given)
        duration = 1 / self.discount_rates[players, None]
        stake = trial.stake(duration)
        scales = trial.scales(duration, stake)
        sizes = np.abs(trial.values) + _SLIGHT * scales

        count = len(problem.variables.holdings)
        holdings = trial.held[:count]
        excess = trial.costates - problem.hamiltonian.evaluate("terminal", *holdings, *given)[:count]
        low, high = trial.bounds[:, :count]
        slack = self.noise * sizes[:count]
        is_held_back = np.where(excess > 0, holdings <= low + slack, holdings >= high - slack)  # a multiplier's doing
        mismatch = (np.where(is_held_back, 0, np.abs(excess)) * scales[:count]).sum(0) / stake
        return np.concatenate([sizes, [stake, np.where(trial.follows, 1, mismatch)]])
