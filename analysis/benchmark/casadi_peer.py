"""The baseline: `bequest` as a capable CasADi user would solve it, by Newton's method on all players at once.

Multiple shooting with one RK4 step a cell, controls in closed form, exact sparse derivatives on two threads, and
a Schur complement for the price, which keeps the cost linear in the players.
"""

import time

import casadi
import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu

CELLS = 16  # enough for the default tolerance
_UNKNOWNS = 4 * (CELLS + 1)  # of one player


def solve(a: np.ndarray, k: np.ndarray) -> tuple[CubicSpline, float]:
    """The equilibrium price, and the seconds that it took once CasADi's functions were built."""
    count, nodes = len(a), np.linspace(0, 1, CELLS + 1)
    at_stages = CubicSpline(nodes, np.eye(CELLS + 1))(np.linspace(0, 1, 2 * CELLS + 1))
    player, by_path, by_price = _player()
    everybody = player.map(count, "thread", 2)

    began = time.perf_counter()
    price, paths = np.ones(CELLS + 1), np.empty((count, CELLS + 1, 4))
    paths[:] = np.column_stack(np.broadcast_arrays(a, k, 0.8, 1.0))[:, None]
    for _ in range(30):
        values = everybody(paths.reshape(count, -1).T, np.array([a, k]), at_stages @ price)
        residuals, path_entries, price_entries = (value.full() for value in values)
        imbalance = _excess(paths.mean(0)[..., None], price)[:, 0]
        if max(np.abs(residuals).max(), np.abs(imbalance).max()) < 1e-8:
            return CubicSpline(nodes, price), time.perf_counter() - began
        factors = splu(_stacked(path_entries, by_path, diagonal=True), permc_spec="NATURAL")
        right = np.column_stack([residuals.T.ravel(), _stacked(price_entries, by_price, diagonal=False) @ at_stages])
        moves = -factors.solve(right).reshape(count, CELLS + 1, 4, -1)
        response = _excess(moves.mean(0), price)
        change = np.linalg.solve(response[:, 1:] - np.diag(paths[..., 2].mean(0)), -imbalance - response[:, 0])
        step = moves[..., 0] + moves[..., 1:] @ change
        length = 0.6 / max(0.6, (-step[..., 2] / paths[..., 2]).max())  # q_a falls by 60% at most
        paths, price = paths + length * step, price + length * change
    raise RuntimeError("the baseline did not converge")


def _excess(states: np.ndarray, price: np.ndarray) -> np.ndarray:
    """e = q_k - p q_a - k/10, for states by (node, variable, column)."""
    return states[:, 3] - price[:, None] * states[:, 2] - states[:, 1] / 10


def _marginal(x: casadi.SX) -> casadi.SX:
    return casadi.if_else(x > 0, 0.5 / casadi.sqrt(casadi.fabs(x) + 1 / 16), 2 * (1 - x))


def _rates(y: casadi.SX, p: casadi.SX) -> casadi.SX:
    a, k, q_a, q_k = casadi.vertsplit(y)
    c, i, rent = casadi.if_else(q_a < 2, 0.25 / q_a**2 - 1 / 16, 1 - q_a / 2), q_k - p * q_a, 1 + p / 10
    return casadi.vertcat(rent * k - c - p * i, i - k / 2, -_marginal(a), q_k / 2 - rent * q_a - _marginal(k))


def _player() -> tuple[casadi.Function, casadi.Sparsity, casadi.Sparsity]:
    """One player's residuals with the entries of their two Jacobians, and where those entries belong."""
    path, start = casadi.SX.sym("path", 4, CELLS + 1), casadi.SX.sym("start", 2)
    price, h = casadi.SX.sym("price", 2 * CELLS + 1), 1 / CELLS
    conditions = [path[:2, 0] - start]
    for cell in range(CELLS):
        y = path[:, cell]
        stages = [_rates(y, price[2 * cell])]
        for halves in (1, 1, 2):
            stages.append(_rates(y + halves * h / 2 * stages[-1], price[2 * cell + halves]))
        conditions.append(y + h / 6 * (stages[0] + 2 * stages[1] + 2 * stages[2] + stages[3]) - path[:, cell + 1])
    residuals = casadi.vertcat(*conditions, *(path[n + 2, -1] - _marginal(path[n, -1]) for n in (0, 1)))
    by_path, by_price = casadi.jacobian(residuals, casadi.vec(path)), casadi.jacobian(residuals, price)
    outputs = [residuals, by_path.nz[:], by_price.nz[:]]
    function = casadi.Function("player", [casadi.vec(path), start, price], outputs, {"cse": True})
    return function, by_path.sparsity(), by_price.sparsity()


def _stacked(entries: np.ndarray, pattern: casadi.Sparsity, diagonal: bool) -> sparse.csc_matrix:
    """The players' Jacobians, along the diagonal or one above another."""
    first = _UNKNOWNS * np.arange(entries.shape[1])[:, None]
    rows, columns = map(np.array, pattern.get_triplet())
    places = (rows + first).ravel(), (columns + first * diagonal).ravel()
    height = _UNKNOWNS * len(first)
    return sparse.csc_matrix((entries.T.ravel(), places), (height, height if diagonal else pattern.size2()))
