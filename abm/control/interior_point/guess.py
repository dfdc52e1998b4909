"""A first guess at players' plans, when there is nothing to go by."""

import numpy as np

from abm.control.interior_point.batch import time_scales
from abm.control.interior_point.options import MESH, SIZES
from abm.control.problem import Problem
from abm.control.radau import Radau, without_slivers
from abm.control.radau_rule import POINTS
from abm.control.trajectories import Array, offsets

_SOME_CAPITAL = 0.1  # in place of none, at which output may have an infinite slope
_SPENT = 0.5  # the share of its goods that a player uses up over the horizon, or over 1 / ρ


@np.errstate(all="ignore")
def cold_guess(problem: Problem, mesh: Array) -> Radau:
    """Holdings that stay put, consumption of about what they earn, and costates at which those controls are best."""
    starts, t = problem.meshes(mesh)
    plans = Radau(starts, t, np.empty((len(t), POINTS, 0)))
    h = problem.hamiltonian
    n = len(problem.variables.holdings)
    given = plans.given(problem)
    owner = plans.owner.repeat(POINTS)
    holdings = problem.endowment[owner].T
    if problem.variables.has_capital:
        holdings[1] = np.where(holdings[1] == 0, np.copysign(_SOME_CAPITAL, problem.limits[1, 1] - 1e-300), holdings[1])
    controls = h.interior(*holdings, *given)

    def with_control(j: int, wanted: Array) -> Array:
        """Where utility is defined there."""
        tried = controls.copy()
        tried[j] = np.clip(wanted, *problem.control_bounds[j])
        slopes = h.evaluate("control_slopes", *holdings, *np.ones_like(holdings), *tried, *given)
        is_defined = np.isfinite(slopes).all(0)
        if j == 0:
            is_defined &= (h.evaluate("payoff", *holdings, *tried, *given)[1 + n] > 0) & (wanted > 0)
        return np.where(is_defined, tried, controls)

    if problem.variables.has_capital:
        controls = with_control(1, np.zeros(len(owner)))
    spent = _SPENT * SIZES.time_share * np.abs(holdings[0]) / time_scales(problem)[owner]
    controls = with_control(0, h.evaluate("motion", *holdings, *controls, *given)[0] + controls[0] + spent)
    y = np.vstack([holdings, controls, _costates(problem, holdings, controls, given)])
    return plans.with_states(y.T.reshape(len(t), POINTS, -1))


def _costates(problem: Problem, holdings: Array, controls: Array, given: tuple) -> Array:
    """The least-squares solution of u_v + q f_v = 0. Goods are never worth less than nothing."""
    h = problem.hamiltonian
    n = len(holdings)
    rows = slice(n, n + len(controls))
    marginal = np.nan_to_num(h.evaluate("payoff", *holdings, *controls, *given)[1:][rows], posinf=0, neginf=0)
    marginal[0] = np.abs(marginal[0])
    slopes = h.evaluate("motion_slopes", *holdings, *controls, *given).reshape(n, -1, holdings.shape[1])[:, rows]
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    normal = np.einsum("rcp,scp->prs", slopes, slopes)
    normal += 1e-12 * np.trace(normal, axis1=1, axis2=2)[:, None, None] * np.eye(n)  # a holding may obey no control
    costates = np.linalg.solve(normal, -np.einsum("rcp,cp->pr", slopes, marginal)[..., None])[..., 0].T
    costates[0] = np.where(costates[0] > 0, costates[0], marginal[0])
    return costates


def shared_mesh(problem: Problem, nodes: Array) -> Array:
    """With these nodes, those that every player needs, and cells that are short beside everybody's 1 / ρ."""
    mesh = without_slivers(problem, problem.ending.mesh(nodes))
    cuts = 1 + (np.diff(mesh) * np.abs(problem.constants[0]).max() / MESH.most_discount).astype(int)
    return np.interp(np.arange(cuts.sum() + 1), offsets(cuts), mesh)


def resolving_discount(problem: Problem, plans: Radau) -> Radau:
    """The same plans, on cells that are short beside each player's 1 / ρ."""
    rate = np.abs(np.broadcast_to(problem.constants[0], len(problem)))
    while (is_long := rate[plans.owner] * plans.width > MESH.most_discount).any():
        plans = plans.refined(problem, 1.0 + is_long)
    return plans
