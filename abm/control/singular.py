"""Horizons at which goods lose all value, so that the price or the controls may be unbounded."""

import numpy as np

from abm.control.problem import Array, Problem

_PROBES = 64  # players
_FACTORS = np.array([1, 0.1, 10, 1e-3, -1, -100])  # of an endowment; only goods take their sign
_LEAST_HOLDING = 1e-3  # so that an endowment of nothing has multiples too
_BOUNDLESS = 1e12  # times the holdings


def is_singular(problem: Problem) -> bool:
    return are_goods_worthless(problem) or controls_unbounded(problem)


def are_goods_worthless(problem: Problem) -> bool:
    """Whether q_a(T) = 0, so that the price at T moves nobody."""
    if problem.ending.endless or np.isfinite(problem.limits[0, 0]):
        return False
    q_a = _terminal_states(problem)[0][:, len(problem.variables.holdings)]
    return bool((q_a == 0).all())


def controls_unbounded(problem: Problem) -> bool:
    """Whether h has no maximum at q = ∇φ for some player, whatever it then holds."""
    if problem.ending.endless or np.isfinite(problem.limits[0, 0]):
        return False
    y, owner = _terminal_states(problem)
    controls = problem.at(y, np.full(len(y), problem.horizon), owner).controls
    holdings = y[:, : len(problem.variables.holdings)]
    bounded = np.abs(controls.values).sum(0) < _BOUNDLESS * (1 + np.abs(holdings).sum(1))
    return not np.isin(owner, owner[bounded]).all()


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
