"""Gains as shares of consumption: the λ for which (1 + λ) c at all times, all else as it was, is worth as much."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from abm.control.plans import Plans
from abm.control.pontryagin.sampling import GAUSS
from abm.control.problem import Problem
from abm.control.trajectories import Array
from abm.results.solution import Solution
from abm.results.stages import spells

_BATCH = 1000  # players
_MOST_CELLS = 150_000  # of all the players in a batch
_MOST_KEPT = 10  # batches
_MOST_STEPS = 80


class _Lived(NamedTuple):
    """A rule for summing utility over one stage. `held` and `weight` are by player and time."""

    problem: Problem
    t: Array
    weight: Array
    held: Array

    def worth(self, players: Array, scale: Array) -> Array:
        """The utility with consumption multiplied by `scale`, and its derivative by log(scale)."""
        place = len(self.problem.variables.holdings)
        held = self.held[:, players]
        held[place] *= scale[:, None]
        payoff = self.problem.hamiltonian.evaluate("payoff", *held, *self.problem.given(self.t, players[:, None]))
        by_log_scale = np.where(held[place] == 0, 0, payoff[1 + place] * held[place])
        return np.einsum("fnt,nt->fn", [payoff[0], by_log_scale], self.weight[players])


@np.errstate(all="ignore")
def consumption_equivalent(result: Solution, gain: Array, groups: sparse.csr_array | None = None) -> Array:
    """Each player's λ > -1 for its `gain` in utility, or NaN if there is none.

    With `groups`, by (group, player), each group's one λ, for which Σₙ groups[g, n] (Uₙ((1 + λ) c) - Uₙ - gainₙ) = 0.
    """
    batches = [np.arange(first, min(first + _BATCH, len(gain))) for first in range(0, len(gain), _BATCH)]
    wanted = gain if groups is None else groups @ gain
    if not result.plans.solved:
        shares = np.full(len(wanted), np.nan)
    elif groups is None:
        shares = np.concatenate([_of_players(result, players, gain[players]) for players in batches])
    else:
        shares = _of_groups(result, batches, groups, wanted)
    return np.where(wanted == 0, 0, shares)


def _of_players(result: Solution, players: Array, gain: Array) -> Array:
    life = _life(result, players)
    return np.expm1(_solved(partial(_worth, life), np.where(_consumes(result, life), gain, np.nan)))


def _of_groups(result: Solution, batches: list[Array], groups: sparse.csr_array, gain: Array) -> Array:
    """The lives of a few batches are kept from one step to the next. Those of more are read anew."""
    kept = [_life(result, players) for players in batches[:_MOST_KEPT]]
    members = [sparse.coo_array(groups[:, players[0] : players[-1] + 1]) for players in batches]

    def worth(chosen: Array, log_scale: Array) -> Array:
        by_group = np.zeros(len(gain))
        by_group[chosen] = log_scale
        total = np.zeros((2, len(gain)))
        for n, (players, member) in enumerate(zip(batches, members)):
            life = kept[n] if n < len(kept) else _life(result, players)
            value, slope = member.data * _worth(life, member.col, by_group[member.row])
            slope = slope * _consumes(result, life)[member.col]
            total += [np.bincount(member.row, x, len(gain)) for x in (value, slope)]
        return total[:, chosen]

    return np.expm1(_solved(worth, gain))


def _life(result: Solution, players: Array) -> list[_Lived]:
    return [
        _lived(stage.plans.take(players), end, factor[players])
        for stage, end, factor in spells(result)
        if end > stage.scenario.economy.start
    ]


def _worth(life: list[_Lived], players: Array, log_scale: Array) -> Array:
    return np.sum([part.worth(players, np.exp(log_scale)) for part in life], axis=0)


def _consumes(result: Solution, life: list[_Lived]) -> Array:
    place = len(result.scenario.formulas.variables.holdings)
    return np.any([np.abs(part.held[place]).max(1) > result.scenario.market.tolerance for part in life], axis=0)


def _lived(plans: Plans, end: float, factor: Array) -> _Lived:
    """Gauss's rule, on cells that are short where the players' own are, and short enough for their discounting."""
    problem = plans.problem
    start, rate = problem.ending.start, np.broadcast_to(problem.constants[0], len(problem))
    own = np.sort(np.concatenate([group.answer.paths.t for group in plans.groups]))[:: 1 + len(problem) // 10]
    own = np.unique(own)
    own = own[:: 1 + len(own) * len(problem) // _MOST_CELLS]
    discounting = start + 1.2 ** np.arange(24) / (2 * np.abs(rate).max() + 1e-100)
    nodes = np.unique(np.clip([*own, *problem.mesh(), *discounting], start, end))
    shares, weights = np.array(GAUSS).T
    width = np.diff(nodes)[:, None]
    t = (nodes[:-1, None] + width * shares).ravel()
    weight = factor[:, None] * np.exp(-rate[:, None] * t) * (width * weights).ravel()
    return _Lived(problem, t, weight, plans.sample(t, problem.variables.held))


def _solved(worth: Callable[[Array, Array], Array], gain: Array) -> Array:
    """log(1 + λ), by Newton's method from 0. A step is halved until it brings the utility nearer."""
    now, found, length = np.zeros(len(gain)), np.full(len(gain), np.nan), np.ones(len(gain))
    value, slope = worth(left := np.arange(len(gain)), now)
    wanted = value + gain
    for _ in range(_MOST_STEPS):
        step = (wanted - value)[left] / slope[left]
        is_found = np.abs(step) < 1e-7
        found[left[is_found]] = (now[left] + step)[is_found]
        goes_on = ~is_found & np.isfinite(step) & (length[left] > 1e-6) & (np.abs(now[left]) < 30)
        if not goes_on.any():
            break
        left = left[goes_on]
        trial = now[left] + length[left] * np.clip(step[goes_on], -3, 3)
        new_value, new_slope = worth(left, trial)
        is_nearer = np.abs(wanted[left] - new_value) < np.abs(wanted - value)[left]
        moved = left[is_nearer]
        now[moved], value[moved], slope[moved] = trial[is_nearer], new_value[is_nearer], new_slope[is_nearer]
        length[left] = np.where(is_nearer, 1, length[left] / 2)
    return found
