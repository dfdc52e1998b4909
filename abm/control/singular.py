"""Horizons at which goods lose all value, so that the price or the controls may be unbounded."""

import numpy as np

from abm.control.problem import Array, Problem

_PROBES = 64


def is_singular(problem: Problem) -> bool:
    return are_goods_worthless(problem) or controls_unbounded(problem)


def are_goods_worthless(problem: Problem) -> bool:
    """Whether q_a(T) = 0, so that the price at T moves nobody."""
    if problem.ending.endless or np.isfinite(problem.limits[0, 0]):
        return False
    return bool((_terminal_states(problem)[0][:, 2] == 0).all())


def controls_unbounded(problem: Problem) -> bool:
    """Whether h has no maximum at q = ∇φ for some player, whatever it then holds."""
    if problem.ending.endless or np.isfinite(problem.limits[0, 0]):
        return False
    y, owner = _terminal_states(problem)
    controls = problem.at(y, np.full(len(y), problem.horizon), owner).controls
    bounded = np.abs(controls.c) + np.abs(controls.i) < 1e12 * (1 + np.abs(y[:, :2]).sum(1))
    return not np.isin(owner, owner[bounded]).all()


def _terminal_states(problem: Problem) -> tuple[Array, Array]:
    """Rows (a, k, ∇φ) at multiples of some players' endowments, and whose each row is."""
    players = np.unique(np.linspace(0, len(problem) - 1, _PROBES).astype(int))
    factors = np.array([1, 0.1, 10, 1e-3, -1, -100])
    held = np.abs(problem.endowment[players]) + 1e-3
    a, k = (held[:, :1] * factors).ravel(), (held[:, 1:] * np.abs(factors)).ravel()
    owner = np.repeat(players, len(factors))
    gradient = problem.terminal("terminal", np.column_stack([a, k]), owner)[:2]
    y = np.column_stack([a, k, *gradient])
    defined = np.isfinite(y).all(1)
    return y[defined], owner[defined]
