"""Gains as shares of consumption: the λ for which (1 + λ) c at all times, all else as it was, is worth as much."""

from typing import NamedTuple

import numpy as np

from abm.control.plans import Plans
from abm.control.pontryagin.sampling import GAUSS
from abm.control.problem import Problem
from abm.control.trajectories import Array
from abm.results.solution import Solution
from abm.results.stages import spells

_BATCH = 1000  # players
_MOST_CELLS = 150_000  # of all the players in a batch
_MOST_STEPS = 80


class _Lived(NamedTuple):
    """A rule for summing utility over one stage. `held` has a, k, c and i; it and `weight` are by player and time."""

    problem: Problem
    t: Array
    weight: Array
    held: Array

    def worth(self, players: Array, scale: Array) -> Array:
        """The utility with consumption multiplied by `scale`, and its derivative by log(scale)."""
        (a, k, c, i), (_, t, x) = self.held[:, players], self.problem.given(self.t, players[:, None])
        u, _, _, by_c, _ = self.problem.hamiltonian.evaluate("utility", a, k, c := scale[:, None] * c, i, t, x)
        return np.einsum("fnt,nt->fn", [u, np.where(c == 0, 0, by_c * c)], self.weight[players])


@np.errstate(all="ignore")
def consumption_equivalent(result: Solution, gain: Array) -> Array:
    """Each player's λ > -1 for its `gain` in utility, or NaN if there is none."""
    shares, tolerance = np.full(len(gain), np.nan), result.scenario.market.tolerance
    for first in range(0, len(gain) * result.plans.solved, _BATCH):
        players = np.arange(first, min(first + _BATCH, len(gain)))
        life = [
            _lived(stage.plans.take(players), end, factor[players])
            for stage, end, factor in spells(result)
            if end > stage.scenario.economy.start
        ]
        consumes = np.any([np.abs(part.held[2]).max(1) > tolerance for part in life], axis=0)
        shares[players] = np.expm1(_solved(life, np.where(consumes, gain[players], np.nan)))
    return np.where(gain == 0, 0, shares)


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
    return _Lived(problem, t, weight, plans.sample(t, ("a", "k", "c", "i")))


def _solved(life: list[_Lived], gain: Array) -> Array:
    """log(1 + λ), by Newton's method from 0. A step is halved until it brings the utility nearer."""

    def worth(players: Array, log_scale: Array) -> Array:
        return np.sum([part.worth(players, np.exp(log_scale)) for part in life], axis=0)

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
