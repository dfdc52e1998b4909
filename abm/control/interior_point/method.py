"""Best responses to a stated accuracy: each player is solved on its own mesh, which is cut where it errs."""

import numpy as np

from abm.control.answer import Answer
from abm.control.interior_point import layout as at
from abm.control.interior_point import loop
from abm.control.interior_point.batch import Batch
from abm.control.interior_point.guess import cold_guess, resolving_discount
from abm.control.interior_point.options import MESH
from abm.control.interior_point.refinement import finer, mesh_errors, movable_nodes, unseen_paths
from abm.control.problem import Problem
from abm.control.radau import Radau, needed_nodes, own_mesh
from abm.control.trajectories import Array
from abm.util.clock import Clock

COLD = np.inf  # the distance of a cold guess from the solution


def best_responses(
    problem: Problem, guess: Radau | None, tolerance: Array | float, clock: Clock | None = None, distance: float = 0.1
) -> Answer:
    """Solve from `guess`, which is about so far from the solution, and from a cold guess where that fails."""
    clock = clock or Clock()
    tolerance = np.broadcast_to(tolerance, len(problem))
    if guess is None:
        return _adapted(problem, cold_guess(problem, own_mesh(problem)), tolerance, COLD, clock)
    answer = _adapted(problem, guess, tolerance, distance, clock)
    lost = np.flatnonzero(np.isinf(answer.error))
    return answer.put(lost, best_responses(problem.take(lost), None, tolerance[lost], clock)) if lost.size else answer


def nearest_best_responses(problem: Problem, predicted: Radau, tolerance: float, enough: float, clock: Clock) -> Answer:
    """Of the plans that are best to within the tolerance, those nearest the `predicted` ones.

    Where a control's cost is flat or linear, a price that is off by its tolerance moves that control a long way, at no
    loss to the player. A proximal term holds it. Its force counts as an error, and whoever misses `enough` is set free.
    """
    tolerances = np.full(len(problem), tolerance)
    answer = _adapted(problem, predicted, tolerances, MESH.lead * tolerance, clock, is_proximal=True)
    pulled = np.flatnonzero(answer.error > enough)
    if not pulled.size:
        return answer
    return answer.put(
        pulled, best_responses(problem.take(pulled), predicted.take(pulled), tolerance, clock, MESH.roughest)
    )


def _adapted(
    problem: Problem, guess: Radau, tolerances: Array, distance: float, clock: Clock, is_proximal: bool = False
) -> Answer:
    """Each round is solved only as exactly as its mesh deserves, so corners sharpen as the mesh closes in on them."""
    guess = resolving_discount(problem, guess)
    distances = np.full(len(problem), distance)
    players = np.arange(len(problem))
    rounds: list[tuple[Array, Answer]] = []
    for _ in range(MESH.most_rounds):
        part = problem.take(players)
        tolerance = tolerances[players]
        accuracy = np.clip(distances / MESH.lead, tolerance, np.maximum(MESH.roughest, tolerance))
        batch = Batch(part, guess)
        batch[at.PROXIMAL] = is_proximal
        drift = loop.solve(batch, accuracy, distances, clock)
        plans, sizes, pull, corners = batch.solution()
        errors, junctions, blame = mesh_errors(part, plans, sizes, corners)
        errors = np.maximum(errors, unseen_paths(part, plans))
        error = np.maximum(plans.worst(errors), np.where(accuracy > tolerance, np.maximum(accuracy, drift), drift))
        if len(players) == len(problem):
            rounds.clear()
        rounds.append((players, Answer(plans, np.maximum(error, plans.worst(plans.counted(part, pull))), drift)))
        rough = np.flatnonzero((error > tolerance) & np.isfinite(error) & (plans.counts < MESH.most_cells))
        if not rough.size:
            break
        players = players[rough]
        distances = np.minimum(error[rough], MESH.farthest)
        goals = np.maximum(tolerance, error / MESH.lead**2)  # no finer than the next round can tell
        # A proximal term would hold on to any jump that its centre has, and moving a node would make new ones.
        is_movable = not is_proximal and movable_nodes(part, plans, corners)
        mesh = finer(plans, errors / goals[plans.owner], junctions.take(blame > 0), is_movable, needed_nodes(part))
        if len(rough) < len(plans):
            plans = plans.take(rough)
        guess = plans.onto(problem.take(players), mesh.take(rough), has_continuous_controls=is_proximal)
    return Answer.latest(rounds)
