"""The interior-point iteration: Newton steps, while the barrier parameter μ falls.

Each player has its own μ and its own step length, so that nobody holds up the rest. Alone, it stops when it is done.
With a market, the announced paths move before each step, and all stop together.
"""

import logging
from typing import NamedTuple, Protocol

import numpy as np

from abm.control.interior_point import kernel
from abm.control.interior_point import layout as at
from abm.control.interior_point.batch import Batch
from abm.control.interior_point.options import BARRIER, REGULARISATION, STEP
from abm.control.trajectories import Array
from abm.util.clock import Clock

_LOG = logging.getLogger("abm")


class Progress(NamedTuple):
    """By player: the relative size of Newton's step, the share that was taken, and the share that met no corner."""

    size: Array
    length: Array
    clear_length: Array


class Market(Protocol):
    weight: Array
    is_settled: bool  # whether its last step was short enough

    def move(self) -> float:
        """Move the paths so that they would clear after full steps. Returns the relative size of Newton's step."""


@np.errstate(all="ignore")
def solve(batch: Batch, accuracy: Array, distance: Array, clock: Clock, market: Market | None = None) -> Array:
    """From about `distance` away to within `accuracy`, both by player. Returns the errors, infinite where it failed."""
    count = len(batch.problem)
    final = np.maximum((BARRIER.final_rounding * accuracy) ** 2, BARRIER.narrowest)
    mu = np.clip((BARRIER.rounding * distance) ** 2, np.minimum(final, BARRIER.widest), BARRIER.widest)
    fall = np.full(count, BARRIER.fast_fall)
    size = distance
    least_floor = batch[at.PROXIMAL] * REGULARISATION.proximal_floor
    errors = np.full(count, np.inf)
    is_active = np.ones(count, dtype=bool)
    for number in range(STEP.most):
        clock.check()
        batch[at.MU] = mu
        batch[at.FLATTEST] = np.clip(size, least_floor, REGULARISATION.most_floor)
        batch[at.ACTIVE] = is_active
        batch[at.SHORTEST] = np.where(mu < BARRIER.widest, STEP.jammed, 0.0)
        market_step = market.move() if market else 0.0
        batch.run(kernel.TAKE_STEP)
        progress = Progress(np.maximum(batch[at.SIZE], market_step), batch[at.LENGTH], batch[at.CLEAR_LENGTH])
        is_indefinite = batch[at.INDEFINITE] > 0
        was_corrected = correct_inertia(batch)
        size, length, clear_length = progress

        is_jammed = (length < STEP.jammed) & (mu < BARRIER.widest) & ~is_indefinite & is_active
        _log(number, batch, is_active, mu, progress, is_jammed, is_indefinite, market)
        if market:
            is_done = np.full(count, _are_done(market, progress, accuracy, mu / final) and not was_corrected.any())
        else:
            is_done = is_active & (mu <= final) & (size <= STEP.final * accuracy)
            is_done &= (clear_length > STEP.clear) & ~was_corrected
        errors[is_done] = size[is_done] / 2
        is_active &= ~is_done & (np.isfinite(size) | is_indefinite) & (batch[at.CORRECTION] < REGULARISATION.most)
        if not (is_active.all() if market else is_active.any()):
            break

        # Corners are rounded over about √μ, so μ follows the square of the distance that is left.
        following = (BARRIER.rounding * size) ** 2
        lower = np.maximum(np.maximum(fall, BARRIER.slow_fall * (clear_length < STEP.clear)) * mu, following)
        may_fall = (length > STEP.good) & (clear_length > STEP.blocked) & is_active
        mu = np.where(may_fall, np.clip(lower, np.minimum(final, mu), mu), mu)
        mu = np.where(is_jammed, np.minimum(BARRIER.rise * mu, BARRIER.widest), mu)
        fall = np.where(is_jammed, np.minimum(np.sqrt(fall), BARRIER.slowest_fall), fall)
        batch[at.RECENTRE] = is_jammed
    batch[at.ACTIVE] = 0
    is_linear = bool(batch.problem.hamiltonian.derivation.linear_controls)
    held_floor = REGULARISATION.proximal_floor if is_linear else REGULARISATION.held_floor
    batch[at.FLATTEST] = np.where(batch[at.PROXIMAL] > 0, held_floor, REGULARISATION.reported_floor)
    return errors


def _are_done(market: Market, progress: Progress, accuracy: Array, mu_over_final: Array) -> bool:
    """On average, so that no one player holds up all. Their errors come at different times, and add up in squares."""
    weight = market.weight
    is_near = weight @ (progress.size / accuracy) ** 2 <= STEP.final**2
    is_sharp = weight @ mu_over_final < BARRIER.mean_excess
    return bool(is_near and is_sharp and weight @ progress.clear_length > STEP.clear and market.is_settled)


def correct_inertia(batch: Batch) -> Array:
    """Add curvature where it was lacking, and take it from the other players.

    Returns who had any, or needs some.
    """
    correction = batch[at.CORRECTION]
    is_indefinite = batch[at.INDEFINITE] > 0
    lowered = np.where(correction > REGULARISATION.first, REGULARISATION.fall * correction, 0.0)
    was_corrected = is_indefinite | (correction > 0)
    batch[at.CORRECTION] = np.where(is_indefinite, correction, lowered)
    add_curvature(batch)
    return was_corrected


def add_curvature(batch: Batch) -> None:
    """For the players whose last Newton matrix was not that of a maximum."""
    correction = batch[at.CORRECTION]
    raised = np.maximum(REGULARISATION.rise * correction, REGULARISATION.first)
    batch[at.CORRECTION] = np.where(batch[at.INDEFINITE] > 0, raised, correction)


def _log(
    number: int,
    batch: Batch,
    is_active: Array,
    mu: Array,
    progress: Progress,
    is_jammed: Array,
    is_indefinite: Array,
    market: Market | None,
) -> None:
    if not _LOG.isEnabledFor(logging.DEBUG):
        return
    safeguards = {
        "μ raised": is_jammed,
        "inertia corrected": is_indefinite & is_active,
        "step damped": (batch[at.LONGEST] < 1) & is_active,
    }
    _LOG.debug(
        "%s %3d: players %d, cells %d, residual %.1e, step length %.2f (%.2f clear), μ %.1e%s",
        "simultaneous solve" if market else "interior point",
        number,
        is_active.sum(),
        batch.guess.counts.max() - 1,
        progress.size[is_active].max(),
        progress.length[is_active].mean(),
        progress.clear_length[is_active].mean(),
        mu[is_active].max(),
        "".join(f", {name} for {acted.sum()}" for name, acted in safeguards.items() if acted.any()),
    )
