"""The utility that follows the solved stretch of an infinite horizon, discounted to the start."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abm.control.conditions import Trial
from abm.control.cut import STEPS
from abm.control.long_run import LongRun
from abm.control.problem import Array

_POINTS = 5  # of Gauss's rule, on each of a sequence of intervals that double in length
_FADED = 64  # ρ times the time, beyond which what is left of utility follows its last rate of decay


class Quadrature(NamedTuple):
    """Σ weight × u at the `trial`'s values is the tail of some `players`. It is 0 for those with no trend."""

    players: Array
    trial: Trial
    weight: Array  # by player and time, with the discount factor
    decay: Array  # the rate at which discounted utility fades in the end
    doubt: Array  # the error of what follows the last time


@np.errstate(all="ignore")
def tail_utility(long_run: LongRun, until: float = np.inf) -> Array:
    """Rows (utility, error) by player. Utility is ±inf if it does not fade, and NaN if there is no telling."""
    found = np.empty((2, len(long_run.problem)))
    is_summed = long_run.trends.confirmed.copy()
    drift = long_run.noise / long_run.cut.step  # the error of a rate of growth
    for players, trial, weight, decay, doubt in quadratures(long_run, until):
        gains = np.where(weight == 0, 0, weight * trial.payoff[0])
        is_summed[players] &= weight.any(1)  # not if consumption has sunk below the solver's accuracy, and seems 0
        error = doubt + np.abs(gains) @ (trial.given.t - long_run.end) * drift
        last = np.take_along_axis(gains, _last(weight != 0), axis=1)[:, 0]
        found[:, players] = np.select(
            [decay > drift, decay < -drift],
            [[gains.sum(1), error], [np.inf * last, 0 * last]],
            [[np.nan], [np.inf]],
        )
    if not is_summed.all():
        players = np.flatnonzero(~is_summed)
        found[:, players] = _estimated(long_run, players)
    return found


@np.errstate(all="ignore")
def look_ahead(long_run: LongRun, player: int) -> float:
    """How far a cut must be from a newcomer who is like this player, to leave its plan and its utility as they are."""
    cut = long_run.cut
    (tail,) = quadratures(long_run, players=np.array([player]))
    rates = np.array([cut.decay[player] / (cut.step * STEPS / 2), tail.decay[0], cut.discount_rates[player]])
    return min(np.log(1 / long_run.scenario.market.tolerance) / rates[rates > 0].min(), cut.longest_span())


def quadratures(long_run: LongRun, until: float = np.inf, players: Array | None = None) -> Iterator[Quadrature]:
    """Rules for these `players`, or for everybody in parts. All share their times, at which the means are summed."""
    rates = long_run.cut.discount_rates
    shortest = 1 / max(rates.max(), long_run.trends.players.pace.max(), long_run.trends.paths.pace.max())
    edges = np.append(0, shortest * 2.0 ** np.arange(np.log2(_FADED / rates.min() / shortest) + 1))
    edges = np.unique(np.minimum(edges, until - long_run.end))
    points, weights = np.polynomial.legendre.leggauss(_POINTS)
    width = np.diff(edges)[:, None]
    later = (edges[:-1, None] + width * (points + 1) / 2).ravel()
    times = long_run.end + later
    paths = long_run.announced(times)
    for part in long_run.in_parts(times) if players is None else [players]:
        trial = long_run.trial(times, part, paths)
        yield _quadrature(long_run, part, trial, edges, (width * weights / 2).ravel(), np.isinf(until))


@np.errstate(all="ignore")
def _quadrature(
    long_run: LongRun, players: Array, trial: Trial, edges: Array, weights: Array, is_endless: bool
) -> Quadrature:
    """Each player's rule stops where it has faded or overflows. The rest is in the weight of its last point."""
    rate = long_run.cut.discount_rates[players, None]
    times = trial.given.t
    discount = np.exp(-rate * (times - long_run.problem.ending.start))
    flow = np.abs(discount * trial.payoff[0])
    is_finite = np.isfinite(flow).reshape(len(players), -1, _POINTS).all(2)
    counts = np.logical_and.accumulate(is_finite & (rate * edges[:-1] < _FADED), axis=1)
    counts &= long_run.trends.confirmed[players, None]
    weight = np.where(counts.repeat(_POINTS, axis=1), weights * discount, 0)
    if not is_endless:
        return Quadrature(players, trial, weight, np.full(len(players), np.inf), np.zeros(len(players)))

    marks = np.maximum(_last(counts) * _POINTS + np.array([0, _POINTS // 2, _POINTS - 1]), 0)
    flows = np.take_along_axis(flow, marks, axis=1)
    decays = -np.diff(np.log(flows)) / np.diff(times[marks])
    earlier, decay = np.where(flows[:, -1:] == 0, np.inf, decays).T
    beyond = long_run.end + edges[1:][_last(counts)[:, 0]] - times[marks[:, -1]]
    remainder = np.where((decay > 0) & counts.any(1), np.exp(-decay * beyond) / decay, 0)
    rows = np.arange(len(players)), marks[:, -1]
    weight[rows] += remainder * discount[rows]
    doubt = np.nan_to_num(remainder * flows[:, -1] * np.fmin(np.abs(earlier / decay - 1), 1))
    return Quadrature(players, trial, weight, decay, doubt)


def _last(flags: Array) -> Array:
    """The place of the last that is set in each row, as a column."""
    return flags.shape[1] - 1 - flags[:, ::-1].argmax(1, keepdims=True)


def _estimated(long_run: LongRun, players: Array) -> Array:
    """With no trend, as if utility went on growing as its peaks have. The error is twice what the peaks would add."""
    plans, ending = long_run.plans.take(players), long_run.problem.ending
    times = np.linspace(ending.start, ending.end, 2 * STEPS)
    held = plans.sample(times, plans.problem.variables.held)
    flow = plans.problem.hamiltonian.evaluate("payoff", *held, *plans.problem.given(times, np.s_[:, None]))[0]
    earlier, later = (np.fmax.reduce(np.abs(half), axis=1) for half in np.split(flow, 2, axis=1))
    growth = np.fmax(np.log(later / earlier), 0) / (times[-1] - times[STEPS - 1])
    rate = long_run.cut.discount_rates[players]
    duration = np.exp(-rate * (ending.end - ending.start)) / (rate - growth)
    return np.where(rate > growth, [flow[:, -1] * duration, 2 * later * duration], [[np.nan], [np.inf]])
