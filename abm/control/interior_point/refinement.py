"""Where a plan's mesh errs, and how it is cut."""

import numpy as np

from abm.control import meshes
from abm.control.interior_point.batch import time_scales
from abm.control.interior_point.conditions import conditions_of
from abm.control.interior_point.junctions import Corners, locate
from abm.control.interior_point.options import MESH
from abm.control.meshes import Junctions
from abm.control.problem import Problem
from abm.control.radau import Columns, Radau, needed_nodes
from abm.control.radau_rule import QUADRATIC, WEIGHTS
from abm.control.trajectories import Array, Hermite


def mesh_errors(problem: Problem, plans: Radau, sizes: Array, corners: Corners) -> Array:
    """By cell, relative to the `sizes` that the kernel gives.

    A costate may be infinite at the start, so there it counts by its integral.
    """
    costates = Columns.of(problem).costates
    elapsed = plans.t[plans.following] - problem.start[plans.owner]
    sizes = sizes.copy(order="F")
    sizes[:, costates] *= np.maximum(1, MESH.opening * time_scales(problem)[plans.owner] / elapsed)[:, None]
    errors = np.maximum(plans.errors(problem, sizes), _discounting(problem, plans, sizes[:, costates]))
    if kinks := len(conditions_of(problem).tests):
        sides = corners.sides[..., -kinks:]
        is_passed = (sides[:, 0] != np.roll(sides[:, 1], 1, axis=0)).any(1)  # about the cell's start
        early = plans.early_kinks(problem, plans.y[..., costates], sizes[:, costates])
        errors = np.maximum(errors, MESH.lasting * early * is_passed)
    return errors


def _discounting(problem: Problem, plans: Radau, sizes: Array) -> Array:
    """By cell, an error of the costates that leaves no jump between equal cells.

    The rule carries d q, where d is the discount factor, and errs by h³ (d q)''' / 60. The discrete d makes up for the
    term in q alone. With z = ρ h, and derivatives by the share of the cell, that leaves 3 z (z q' - q'') / 60.
    """
    z = np.broadcast_to(problem.constants[0], len(problem))[plans.owner] * plans.width
    costates = plans.y[..., Columns.of(problem).costates]
    slope, curvature = np.tensordot([QUADRATIC[1] + QUADRATIC[2], 2 * QUADRATIC[2]], costates.T, (1, 1))
    return plans.counted(problem, np.abs(z * (z * slope - curvature) / (20 * sizes.T)).max(0))


def unseen_paths(problem: Problem, plans: Radau) -> Array:
    """By cell, the lasting effect of what its quadrature misses of the announced paths."""
    paths = plans.y[..., Columns.of(problem).paths]
    integral = problem.announced.integral(plans.t)[:, : paths.shape[2]]
    missed = integral[plans.following] - integral - plans.width[:, None] * (WEIGHTS @ paths)
    floors, ceilings = (bound[: paths.shape[2]] for bound in (problem.announced.floors, problem.announced.ceilings))
    is_free = ((paths > floors) & (paths < ceilings)).all(1)
    errors = (np.abs(missed) * is_free / (1 + np.abs(paths[:, 1]))).max(1) / time_scales(problem)[plans.owner]
    return plans.counted(problem, errors)


def movable_nodes(problem: Problem, plans: Radau, corners: Corners) -> Array:
    """Those that mark no event, and have no junction in the cells beside them."""
    early, late = corners.sides[:, 0], corners.sides[:, 1]
    is_steady = (early == late) & (early == np.roll(early, 1, axis=0)) & (early == np.roll(late, 1, axis=0))
    return is_steady.all(1) & ~np.isin(plans.t, needed_nodes(problem))


def to_cut(errors: Array) -> Array:
    """From the cells' errors relative to their goals: the factor by which each is to fall, or 0 if it stays whole."""
    return errors / MESH.aim * (errors > MESH.spared)


def finer(problem: Problem, plans: Radau, corners: Corners, errors: Array, goals: Array, may_move: bool) -> Hermite:
    """Meshes for each player's goal, with nodes at the junctions.

    Beside a junction, cells are cut only as their neighbours are, or else in two.
    """
    junctions = _to_blame(problem, plans, locate(plans, corners), errors)
    nodes = junctions.nearest_nodes(plans.t)
    excess = to_cut(errors / goals[plans.owner])
    smooth = np.minimum(excess.take(nodes - 2, mode="clip"), excess.take(nodes + 1, mode="clip"))
    np.minimum.at(excess, np.stack([nodes - 1, nodes]), np.tile(np.maximum(smooth, 2), (2, 1)))
    mesh = meshes.divided(plans, excess, may_move and movable_nodes(problem, plans, corners))
    return meshes.with_nodes(mesh, plans.owner[junctions.cells], junctions.times, needed_nodes(problem))


def _to_blame(problem: Problem, plans: Radau, junctions: Junctions, errors: Array) -> Junctions:
    """Those that are far enough from the nearest node to account for the errors beside it."""
    nodes = junctions.nearest_nodes(plans.t)
    offset = np.abs(junctions.times - plans.t[nodes]) / time_scales(problem)[plans.owner[nodes]]
    return junctions.take(MESH.sharpest_turn * offset > np.maximum(errors[nodes - 1], errors[nodes]))
