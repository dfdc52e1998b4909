"""Where a plan's mesh errs, and how it is cut."""

from typing import NamedTuple

import numpy as np

from abm.control import meshes
from abm.control.interior_point.batch import time_scales
from abm.control.interior_point.conditions import conditions_of
from abm.control.interior_point.junctions import Corners, locate
from abm.control.interior_point.options import MESH
from abm.control.meshes import Junctions
from abm.control.problem import Problem
from abm.control.radau import Columns, Radau, needed_nodes
from abm.control.radau_rule import QUADRATIC, SHARES
from abm.control.trajectories import Array, Hermite


class MeshErrors(NamedTuple):
    """Relative to the sizes that the kernel gives."""

    cells: Array
    junctions: Junctions
    blame: Array  # by junction: the error beside it, if its distance from the nearest node can account for that


def mesh_errors(problem: Problem, plans: Radau, sizes: Array, corners: Corners) -> MeshErrors:
    """A costate may be infinite at the start, so there it counts by its integral."""
    costates = Columns.of(problem).costates
    elapsed = plans.t[plans.following] - problem.start[plans.owner]
    sizes = sizes.copy(order="F")
    sizes[:, costates] *= np.maximum(1, MESH.opening * time_scales(problem)[plans.owner] / elapsed)[:, None]
    errors = np.maximum(plans.errors(problem, sizes), _discounting(problem, plans, sizes[:, costates]))

    junctions, offsets = locate(plans, corners)
    nodes = junctions.nearest_nodes(plans.t)
    misplaced = _misplacement(problem, plans, sizes, junctions.cells, offsets)
    unseen = np.zeros_like(errors)
    if kinks := len(conditions_of(problem).tests):  # one that is not located may be anywhere before a first point
        sides = corners.sides[..., -kinks:]
        is_passed = (sides[:, 0] != np.roll(sides[:, 1], 1, axis=0)).any(1)  # about the cell's start
        is_passed[nodes] = False
        unseen = MESH.lasting * is_passed * plans.early_kinks(problem, plans.y[..., costates], sizes[:, costates])
    np.maximum.at(unseen, junctions.cells, misplaced)
    errors = np.maximum(errors, plans.counted(problem, unseen))

    beside = np.maximum(errors[nodes - 1], errors[nodes])
    errors[plans.first] *= MESH.first_cell
    return MeshErrors(errors, junctions, beside * (misplaced > MESH.least_blame * beside))


@np.errstate(all="ignore")
def _misplacement(problem: Problem, plans: Radau, sizes: Array, cells: Array, offsets: Array) -> Array:
    """For junctions in these cells, the change of slope across the cell times the offset from a node.

    Jumps do not always show that error. A quadratic can round a corner in mid-cell and still meet both neighbours. And
    a kink before a cell's first point acts as if it were at the node, which moves the costates at all earlier times.
    """
    columns = Columns.of(problem)
    owner = plans.owner[cells]
    width = plans.width
    around = np.clip(cells + np.array([[-1], [1]]), plans.first[owner], plans.last[owner] - 1)
    y = plans.y[around][..., columns.solution]
    before, after = (y[:, :, -1] - y[:, :, 0]) / ((SHARES[-1] - SHARES[0]) * width[around, None])
    turns = np.nan_to_num(np.abs(after - before) / sizes[cells])
    of_controls = turns[:, columns.controls].max(1) / 2  # as a jump is shared by two cells
    of_costates = turns[:, columns.costates].max(1) * MESH.lasting * bool(conditions_of(problem).tests)
    return np.maximum(of_controls, of_costates) * np.minimum(offsets, SHARES[0] * width[cells])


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
    at_points = problem.announced(plans.times(problem)[:, 1])[:, : paths.shape[2]]
    shifts = np.abs(paths[:, 1] - at_points) / (1 + np.abs(at_points))
    errors = shifts.max(1) * plans.width / time_scales(problem)[plans.owner]
    return plans.counted(problem, errors)


def movable_nodes(problem: Problem, plans: Radau, corners: Corners) -> Array:
    """Those that mark no event, and have no junction in the cells beside them."""
    early, late = corners.sides[:, 0], corners.sides[:, 1]
    is_steady = (early == late) & (early == np.roll(early, 1, axis=0)) & (early == np.roll(late, 1, axis=0))
    return is_steady.all(1) & ~np.isin(plans.t, needed_nodes(problem))


def excess_of(errors: Array) -> Array:
    """From the cells' errors relative to their goals, the factors by which cutting is to lessen them."""
    return errors / MESH.aim * (errors > MESH.spared)


def finer(plans: Radau, errors: Array, junctions: Junctions, is_movable: Array | bool, fixed: Array) -> Hermite:
    """Meshes with nodes at these junctions, for the cells' errors relative to their goals. `fixed` times stay nodes.

    Beside a junction, cells are cut only as their neighbours are, or else in two.
    """
    excess = excess_of(errors)
    nodes = junctions.nearest_nodes(plans.t)
    smooth = np.minimum(excess.take(nodes - 2, mode="clip"), excess.take(nodes + 1, mode="clip"))
    np.minimum.at(excess, np.stack([nodes - 1, nodes]), np.tile(np.maximum(smooth, 2), (2, 1)))
    mesh = meshes.divided(plans, excess, is_movable)
    return meshes.with_nodes(mesh, plans.owner[junctions.cells], junctions.times, fixed)
