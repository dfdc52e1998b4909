"""Best responses to a stated accuracy: each player is solved on its own mesh, which is cut where it errs."""

import numpy as np

from abm.control import meshes
from abm.control.answer import Answer
from abm.control.interior_point import layout as at
from abm.control.interior_point import loop
from abm.control.interior_point.batch import Batch, time_scales
from abm.control.interior_point.conditions import conditions_of
from abm.control.interior_point.guess import cold_guess, resolving_discount
from abm.control.interior_point.junctions import Corners, locate
from abm.control.interior_point.options import MESH
from abm.control.meshes import Junctions
from abm.control.problem import Problem
from abm.control.radau import Columns, Radau, needed_nodes, own_mesh
from abm.control.radau_rule import QUADRATIC, WEIGHTS
from abm.control.trajectories import Array, Hermite
from abm.util.clock import Clock

COLD = np.inf  # the distance of a cold guess from the solution


def best_responses(
    problem: Problem, guess: Radau | None, tolerance: float, clock: Clock | None = None, distance: float = 0.1
) -> Answer:
    """Solve from `guess`, which is about so far from the solution, and from a cold guess where that fails."""
    clock = clock or Clock()
    if guess is None:
        return _adapted(problem, cold_guess(problem, own_mesh(problem)), tolerance, COLD, clock)
    answer = _adapted(problem, guess, tolerance, distance, clock)
    lost = np.flatnonzero(np.isinf(answer.error))
    return answer.put(lost, best_responses(problem.take(lost), None, tolerance, clock)) if lost.size else answer


def nearest_best_responses(problem: Problem, predicted: Radau, tolerance: float, enough: float, clock: Clock) -> Answer:
    """Of the plans that are best to within the tolerance, those nearest the `predicted` ones.

    Where a control's cost is flat or linear, a price that is off by its tolerance moves that control a long way, at no
    loss to the player. A proximal term holds it. Its force counts as an error, and whoever misses `enough` is set free.
    """
    answer = _adapted(problem, predicted, tolerance, MESH.lead * tolerance, clock, is_proximal=True)
    pulled = np.flatnonzero(answer.error > enough)
    if not pulled.size:
        return answer
    return answer.put(
        pulled, best_responses(problem.take(pulled), predicted.take(pulled), tolerance, clock, MESH.roughest)
    )


def _adapted(
    problem: Problem, guess: Radau, tolerance: float, distance: float, clock: Clock, is_proximal: bool = False
) -> Answer:
    """Each round is solved only as exactly as its mesh deserves, so corners sharpen as the mesh closes in on them."""
    guess = resolving_discount(problem, guess)
    distances = np.full(len(problem), distance)
    players = np.arange(len(problem))
    finest = np.full(len(problem), tolerance)
    rounds: list[tuple[Array, Answer]] = []
    for _ in range(MESH.most_rounds):
        part = problem.take(players)
        accuracy = np.clip(distances / MESH.lead, finest, max(MESH.roughest, tolerance))
        batch = Batch(part, guess)
        batch[at.PROXIMAL] = is_proximal
        drift = loop.solve(batch, accuracy, distances, clock)
        plans, sizes, pull, corners = batch.solution()
        errors = np.maximum(mesh_errors(part, plans, sizes, corners), _unseen_paths(part, plans))
        error = np.maximum(plans.worst(errors), np.where(accuracy > tolerance, np.maximum(accuracy, drift), drift))
        if len(players) == len(problem):
            rounds.clear()
        rounds.append((players, Answer(plans, np.maximum(error, plans.worst(plans.counted(part, pull))), drift)))
        rough = np.flatnonzero((error > tolerance) & np.isfinite(error) & (plans.counts < MESH.most_cells))
        if not rough.size:
            break
        aims = aim(distances, error, tolerance)
        players = players[rough]
        finest = tolerance * (aims[rough] / MESH.aim) ** 2  # what a finer mesh did not mend may be the barrier's doing
        distances = np.minimum(error[rough], MESH.farthest)
        goals = np.maximum(tolerance, error / MESH.lead**2)  # no finer than the next round can tell
        excess = errors / (aims * goals)[plans.owner]
        excess[excess < MESH.spared] = 0
        junctions = _to_blame(part, plans, locate(plans, corners), errors)
        mesh = _finer(part, plans, corners, junctions, excess)
        if len(rough) < len(plans):
            plans = plans.take(rough)
        # A proximal term would hold on to any jump that its centre has.
        guess = plans.onto(problem.take(players), mesh.take(rough), has_continuous_controls=is_proximal)
    return Answer.latest(rounds)


def _to_blame(problem: Problem, plans: Radau, junctions: Junctions, errors: Array) -> Junctions:
    """Those that are far enough from the nearest node to account for the errors beside it."""
    nodes = junctions.nearest_nodes(plans.t)
    offset = np.abs(junctions.times - plans.t[nodes]) / time_scales(problem)[plans.owner[nodes]]
    return junctions.take(MESH.sharpest_turn * offset > np.maximum(errors[nodes - 1], errors[nodes]))


def _finer(problem: Problem, plans: Radau, corners: Corners, junctions: Junctions, excess: Array) -> Hermite:
    """Meshes with nodes at the junctions, beside which cells are cut only as their neighbours are, or else in two."""
    nodes = junctions.nearest_nodes(plans.t)
    smooth = np.minimum(excess.take(nodes - 2, mode="clip"), excess.take(nodes + 1, mode="clip"))
    excess = excess.copy()
    np.minimum.at(excess, np.stack([nodes - 1, nodes]), np.tile(np.maximum(smooth, 2), (2, 1)))
    early, late = corners.sides[:, 0], corners.sides[:, 1]
    is_smooth_across = (
        (early == late) & (early == np.roll(early, 1, axis=0)) & (early == np.roll(late, 1, axis=0))
    ).all(1)
    mesh = meshes.divided(plans, excess, is_smooth_across & ~np.isin(plans.t, needed_nodes(problem)))
    return meshes.with_nodes(mesh, plans.owner[junctions.cells], junctions.times, needed_nodes(problem))


def aim(former: Array | float, error: Array | float, tolerance: float) -> Array:
    """The share of the tolerance that cut cells aim at, after a round that took the error from `former`."""
    return np.where((former / 2 < error) & (error < MESH.near * tolerance), MESH.lower_aim, MESH.aim)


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


def _unseen_paths(problem: Problem, plans: Radau) -> Array:
    """By cell, the lasting effect of what its quadrature misses of the announced paths."""
    paths = plans.y[..., Columns.of(problem).paths]
    integral = problem.announced.integral(plans.t)[:, : paths.shape[2]]
    missed = integral[plans.following] - integral - plans.width[:, None] * (WEIGHTS @ paths)
    floors, ceilings = (bound[: paths.shape[2]] for bound in (problem.announced.floors, problem.announced.ceilings))
    is_free = ((paths > floors) & (paths < ceilings)).all(1)
    errors = (np.abs(missed) * is_free / (1 + np.abs(paths[:, 1]))).max(1) / time_scales(problem)[plans.owner]
    return plans.counted(problem, errors)
