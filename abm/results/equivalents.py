"""Gains as shares of consumption: the λ for which (1 + λ) c at all times, all else as it was, is worth as much."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from abm.control.plans import Plans
from abm.control.pontryagin.sampling import GAUSS
from abm.control.problem import Given, Problem
from abm.control.tail import quadratures
from abm.control.trajectories import Array
from abm.economy.hamiltonian import select
from abm.results.solution import Solution
from abm.results.stages import Spell, flow_utility, lifetime, spells

_BATCH = 1000  # players
_MOST_CELLS = 150_000  # of all the players in a batch
_MOST_KEPT = 10  # batches
_MOST_STEPS = 80
# For Newton's method in log(1 + λ).
_LAST_STEP = 1e-7
_LONGEST_STEP = 3
_SHORTEST_SHARE = 1e-6  # of a step
_FARTHEST = 30
_MOST_BIAS = 1e-3  # a larger one is not the error of a sum, which would scale with it

Worth = Callable[[Array, Array], Array]  # from some players or groups, and their log(1 + λ), to `_Lived.worth`


class _Lived(NamedTuple):
    """A rule for summing utility over some times. `held` and `weight` are by player and time, and `paths` by time."""

    problem: Problem
    t: Array
    weight: Array
    held: Array
    paths: Array

    def worth(self, players: Array, scale: Array) -> Array:
        """The utility with consumption multiplied by `scale`, and its derivative by log(scale)."""
        place = len(self.problem.variables.holdings)
        held = self.held[:, players]
        held[place] *= scale[:, None]
        given = Given(self.paths[0], self.t, [*select(self.problem.constants, players[:, None]), *self.paths[1:]])
        payoff = self.problem.hamiltonian.evaluate("payoff", *held, *given)
        by_log_scale = np.where(held[place] == 0, 0, payoff[1 + place] * held[place])
        weight = self.weight[players]
        return np.where(weight == 0, 0, weight * [payoff[0], by_log_scale]).sum(-1)


@np.errstate(all="ignore")
def consumption_equivalent(result: Solution, gain: Array, groups: sparse.csr_array | None = None) -> Array:
    """Each player's λ > -1 for its `gain` in utility, discounted to the first start, or NaN if there is none.

    With `groups`, by (group, player), each group's one λ, for which Σₙ groups[g, n] (Uₙ((1 + λ) c) - Uₙ - gainₙ) = 0.
    """
    wanted = gain if groups is None else groups @ gain
    if not result.plans.solved:
        return np.where(wanted == 0, 0, np.nan)
    batches = [np.arange(first, min(first + _BATCH, len(gain))) for first in range(0, len(gain), _BATCH)]
    utility = np.sum([spell.factor * flow_utility(spell)[0] for spell in spells(result)], axis=0)
    error = lifetime(result)[1]
    if groups is None:
        worths = ((partial(_worth, _life(result, players)), players) for players in batches)
        shares = np.concatenate([_share(worth, utility[own], error[own], gain[own]) for worth, own in worths])
    else:
        shares = _share(_worth_of_groups(result, batches, groups), groups @ utility, groups @ error, wanted)
    return np.where(wanted == 0, 0, shares)


def _share(worth: Worth, utility: Array, error: Array, gain: Array) -> Array:
    """λ, unless all of consumption is worth less than the error of utility.

    `worth` is a rougher sum than `utility`. Its error scales with consumption as utility does, so it is removed as a
    bias in log(1 + λ): as a constant it would swamp what is left of a very risk-averse player's utility after a gain.
    """
    value, slope = worth(np.arange(len(gain)), np.zeros(len(gain)))
    bias = (utility - value) / slope
    is_bias = np.abs(bias) < _MOST_BIAS
    wanted = np.where(np.abs(slope) > error, np.where(is_bias, utility, value) + gain, np.nan)
    return np.expm1(_solved(worth, value, slope, wanted) - np.where(is_bias, bias, 0))


def _worth_of_groups(result: Solution, batches: list[Array], groups: sparse.csr_array) -> Worth:
    """The lives of a few batches are kept from one step to the next. Those of more are read anew."""
    kept = [_life(result, players) for players in batches[:_MOST_KEPT]]
    members = [sparse.coo_array(groups[:, players[0] : players[-1] + 1]) for players in batches]
    count = groups.shape[0]

    def worth(chosen: Array, log_scale: Array) -> Array:
        by_group = np.zeros(count)
        by_group[chosen] = log_scale
        total = np.zeros((2, count))
        for n, (players, member) in enumerate(zip(batches, members)):
            life = kept[n] if n < len(kept) else _life(result, players)
            parts = member.data * _worth(life, member.col, by_group[member.row])
            total += [np.bincount(member.row, part, count) for part in parts]
        return total[:, chosen]

    return worth


def _worth(life: list[_Lived], players: Array, log_scale: Array) -> Array:
    return np.sum([part.worth(players, np.exp(log_scale)) for part in life], axis=0)


def _life(result: Solution, players: Array) -> list[_Lived]:
    return [part for spell in spells(result) for part in _parts(spell, players)]


def _parts(spell: Spell, players: Array) -> Iterator[_Lived]:
    """The solved stretch, and any of the long run."""
    plans, factor = spell.stage.plans.take(players), spell.factor[players, None]
    t, weight = _rule(plans, spell.solved_until)
    problem = plans.problem
    yield _Lived(problem, t, factor * weight, plans.sample(t, problem.variables.held), problem.announced(t).T)
    long_run = spell.stage.long_run
    if long_run is not None and spell.until > spell.solved_until:
        (tail,) = quadratures(long_run, spell.until, players)
        yield _Lived(problem, tail.trial.given.t, factor * tail.weight, tail.trial.held, np.array(tail.trial.paths))


def _rule(plans: Plans, end: float) -> tuple[Array, Array]:
    """Gauss's times and discounted weights, on cells that are short for the players' paths and their discounting."""
    problem = plans.problem
    start = problem.ending.start
    rate = np.broadcast_to(problem.constants[0], len(problem))
    own = np.sort(np.concatenate([group.answer.paths.t for group in plans.groups]))
    own = np.unique(own[:: 1 + len(problem) // 10])  # about as many as ten players have
    own = own[:: 1 + len(own) * len(problem) // _MOST_CELLS]
    discounting = start + 1.2 ** np.arange(24) / (2 * np.abs(rate).max() + 1e-100)
    nodes = np.unique(np.clip([*own, *problem.mesh(), *discounting], start, end))
    shares, weights = np.array(GAUSS).T
    width = np.diff(nodes)[:, None]
    t = (nodes[:-1, None] + width * shares).ravel()
    return t, np.exp(-rate[:, None] * (t - start)) * (width * weights).ravel()


def _solved(worth: Worth, value: Array, slope: Array, wanted: Array) -> Array:
    """log(1 + λ), by Newton's method from the `value` and `slope` at 0. A step is halved until it brings it nearer."""
    now = np.zeros(len(wanted))
    found = np.full(len(wanted), np.nan)
    length = np.ones(len(wanted))
    left = np.arange(len(wanted))
    value, slope = value.copy(), slope.copy()
    for _ in range(_MOST_STEPS):
        step = (wanted - value)[left] / slope[left]
        is_found = np.abs(step) < _LAST_STEP
        found[left[is_found]] = (now[left] + step)[is_found]
        goes_on = ~is_found & np.isfinite(step) & (length[left] > _SHORTEST_SHARE) & (np.abs(now[left]) < _FARTHEST)
        if not goes_on.any():
            break
        left = left[goes_on]
        trial = now[left] + length[left] * np.clip(step[goes_on], -_LONGEST_STEP, _LONGEST_STEP)
        new_value, new_slope = worth(left, trial)
        is_nearer = np.abs(wanted[left] - new_value) < np.abs(wanted - value)[left]
        moved = left[is_nearer]
        now[moved] = trial[is_nearer]
        value[moved] = new_value[is_nearer]
        slope[moved] = new_slope[is_nearer]
        length[left] = np.where(is_nearer, 1, length[left] / 2)
    return found
