"""Horizons at which goods lose all value, so that the price or the controls may be unbounded."""

import numpy as np

from abm.control.ending import MARGIN
from abm.control.following import Simulated
from abm.control.plans import Plans
from abm.control.problem import Array, Problem

_PROBES = 64  # players
_FACTORS = np.array([1, 0.1, 10, 1e-3, -1, -100])  # of an endowment; only goods take their sign
_LEAST_HOLDING = 1e-3  # so that an endowment of nothing has multiples too
_BOUNDLESS = 1e12  # times the holdings
_SPIKE = 5  # a rise of consumption by this factor within the last `MARGIN` of the horizon is one without bound
_LITTLE = 0.1  # consumption from which such a rise is no spike


def is_singular(problem: Problem) -> bool:
    return are_goods_worthless(problem) or controls_unbounded(problem)


def are_goods_worthless(problem: Problem) -> bool:
    """Whether q_a(T) = 0, so that the price at T moves nobody."""
    if problem.ending.endless or np.isfinite(problem.limits[0, 0]):
        return False
    q_a = _terminal_states(problem)[0][:, len(problem.variables.holdings)]
    return bool((q_a == 0).all())


def controls_unbounded(problem: Problem) -> bool:
    """Whether h has no maximum at q = ∇φ for some player, whatever it then holds.

    A bound that is met at T adds its multiplier to the costate, and may thereby give h a maximum.
    """
    if problem.ending.endless or problem.hamiltonian.derivation.constraints:
        return False
    y, owner = _terminal_states(problem)
    multipliers = np.hstack([np.zeros_like(problem.limits.T), np.isfinite(problem.limits.T) * [[1], [-1]]])
    y = np.vstack([y, *(y + side for side in multipliers)])
    owner = np.tile(owner, 1 + len(multipliers))
    controls = problem.at(y, np.full(len(y), problem.horizon), owner).controls
    holdings = y[:, : len(problem.variables.holdings)]
    bounded = np.abs(controls.values).sum(0) < _BOUNDLESS * (1 + np.abs(holdings).sum(1))
    return not np.isin(owner, owner[bounded]).all()


def shows_unbounded_end(plans: Plans) -> bool:
    """Whether the horizon is singular, although only the plans can show it.

    A player who values holding goods may never reach its borrowing limit. If they are worth nothing at T, its
    consumption then grows without bound there.
    """
    problem = plans.problem
    ending = problem.ending
    if ending.endless or ending.extension or problem.smooth or np.isfinite(problem.control_bounds[0, 1]):
        return False
    is_worthless = (problem.terminal("terminal", problem.endowment + 1)[0] == 0) & ~plans.are(Simulated)
    if not is_worthless.any():
        return False
    before, last = plans.sample(ending.horizon - np.array([MARGIN * ending.span, 0]), ("c",))[0].T
    return bool((is_worthless & (last > _SPIKE * (np.abs(before) + _LITTLE))).any())


def _terminal_states(problem: Problem) -> tuple[Array, Array]:
    """Rows (holdings, ∇φ) at multiples of some players' endowments, and whose each row is."""
    players = np.unique(np.linspace(0, len(problem) - 1, _PROBES).astype(int))
    owner = np.repeat(players, len(_FACTORS))
    factors = np.tile(_FACTORS, len(players))
    holdings = (np.abs(problem.endowment[owner]) + _LEAST_HOLDING) * np.abs(factors)[:, None]
    holdings[:, 0] *= np.sign(factors)
    gradient = problem.terminal("terminal", holdings, owner)[: holdings.shape[1]]
    y = np.column_stack([holdings, *gradient])
    defined = np.isfinite(y).all(1)
    return y[defined], owner[defined]
