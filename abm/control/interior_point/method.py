"""Best responses by transcription, to a stated accuracy, and their response to the announced paths."""

import numpy as np

from abm.control.answer import Answer
from abm.control.batched.linking import economy_function, launch, plain
from abm.control.interior_point import kernels, local, riccati
from abm.control.problem import Problem
from abm.control.radau import ANCHOR, SHARES, SLOPE, Radau, mesh_of
from abm.control.trajectories import Array
from abm.util.clock import Clock

_MOST_CELLS = 6000  # beyond those of the announced paths
_MOST_ROUNDS = 40
_NEXT_TO_NONE = 1e-6  # capital


def best_responses(problem: Problem, guess: Radau | None, tolerance: float, clock: Clock | None = None) -> Answer:
    """Solve from `guess`, and from a cold start where that fails. Cells with too much error are cut."""
    shape = shape_of(problem)

    def adapt(problem: Problem, guess: Radau, rounds: int = _MOST_ROUNDS) -> Answer:
        if clock:
            clock.check()
        pieces, drift = _solve(problem, shape, guess, tolerance)
        errors = pieces.errors(problem)
        answer = Answer(pieces, np.maximum(pieces.worst(errors), drift), drift)
        has_room = pieces.counts < _MOST_CELLS + len(problem.nodes)
        rough = np.flatnonzero((answer.error > tolerance) & np.isfinite(answer.error) & has_room)
        if not rough.size or rounds == 1:
            return answer
        part = problem.take(rough)
        finer = pieces.take(rough).refined(part, errors[pieces.nodes_of(rough)] / (0.4 * tolerance))
        return answer.put(rough, adapt(part, finer, rounds - 1))

    answer = adapt(problem, cold_guess(problem) if guess is None else guess)
    if guess is not None and (lost := np.flatnonzero(np.isinf(answer.error))).size:
        part, warm = problem.take(lost), guess.take(lost)
        cold = np.dstack([cold_guess(part, warm).y, warm.y[..., ANCHOR : ANCHOR + 1]])
        answer = answer.put(lost, adapt(part, warm.with_states(cold)))
    return answer._replace(error=np.where(_is_minimum(problem, answer.paths), np.inf, answer.error))


def _is_minimum(problem: Problem, pieces: Radau) -> Array:
    """By player, whether h is convex in a control that is off its bounds. The conditions hold at such points too."""
    (a, k, c, i, q_a), given = pieces.y[:, 1, :5].T, problem.given(pieces.times(problem)[:, 1], pieces.owner)
    _, _, by_c, _, by_i = problem.hamiltonian.evaluate("slopes", a, k, c, i, q_a, *given)[:5]
    is_free = [
        ~np.isclose(x, given.x[n], atol=1e-4) & ~np.isclose(x, given.x[n + 1], atol=1e-4) for x, n in ((c, 1), (i, 3))
    ]
    is_convex = ((by_c > 0) & is_free[0]) | ((by_i > 0) & is_free[1])
    return pieces.total(is_convex * (q_a > 0) * pieces.width) > 0


def _transcribe(
    problem: Problem, shape: local.Shape, pieces: Radau, tolerance: float, paths: int = 1
) -> tuple[kernels.Batch, local.State, kernels.Work, Array]:
    batch, state = batch_of(problem, shape, pieces)
    work, factors, errors = kernels.work(state, paths), riccati.factors(int(pieces.counts.max())), np.empty(len(pieces))
    launch(kernels.transcribe, shape, batch, state, work, factors, float(tolerance), errors)
    return batch, state, work, errors


def _solve(problem: Problem, shape: local.Shape, guess: Radau, tolerance: float) -> tuple[Radau, Array]:
    batch, *_, errors = _transcribe(problem, shape, guess, tolerance)
    pieces = guess.with_states(batch.y.reshape(len(guess.t), len(SHARES), -1))
    pieces.y[pieces.last] = pieces.y[pieces.last - 1, -1:]
    return pieces, errors


def shape_of(problem: Problem) -> local.Shape:
    """Bounds are eased by a rounding error, which leaves a start on one some room.

    A borrowing limit is not: the least credit would let one who has nothing invest freely for an instant.
    """
    h, limits = problem.hamiltonian, np.append(problem.limits, problem.constants[1:5]).reshape(4, 2)
    variable, side = np.nonzero(np.isfinite(limits))
    sign, level = 1.0 - 2 * side, limits[variable, side]
    return local.Shape(
        economy=economy_function(local.run, h.source("optimality"), 1).address,
        edges=h.derivation.edges,
        kinks=h.derivation.kinks,
        bounds=plain(np.column_stack([variable, sign, level - sign * 1e-14 * np.abs(level) * (variable > 0)])),
        extension=float(problem.ending.extension),
        rounding=float(problem.easing.rounding),
        tether=float(problem.easing.tether),
        constants=len(problem.constants),
    )


def batch_of(problem: Problem, shape: local.Shape, pieces: Radau) -> tuple[kernels.Batch, local.State]:
    t = pieces.times(problem).ravel()
    given = np.column_stack([t, problem.ending.importance(t), problem.announced(t)])
    state = local.state(shape, len(SHARES) * pieces.counts.max(), given.shape[1] - 3)
    y = np.full((len(t), kernels.DUALS + state.dual.shape[1]), np.nan)
    kept = y.shape[1] if pieces.y.shape[2] == y.shape[1] and type(pieces) is Radau else min(pieces.y.shape[2], SLOPE)
    y[:, :kept] = pieces.y[..., :kept].reshape(len(t), kept)
    constants = np.column_stack([np.broadcast_to(x, len(problem)) for x in problem.constants])
    arrays = map(plain, (pieces.t, y, given, constants, *_seeded(problem, pieces)))
    return kernels.Batch(plain(pieces.starts, np.intp), *arrays), state


@np.errstate(all="ignore")
def _seeded(problem: Problem, pieces: Radau) -> tuple[Array, Array]:
    """The endowments and origins. One with no credit, capital or income is given a moment's growth.

    Growth from nothing is infinitely fast at first, which no polynomial can follow. The gift shrinks with the first
    cell. Its goods are counted from its borrowing limit, beside which they would be lost in rounding.
    """
    (a, k), given = problem.endowment.T, problem.given(problem.start)
    if not (is_bare := (k >= 0) & (k < _NEXT_TO_NONE) & (a == problem.limits[0, 0])).any():
        return problem.endowment, np.zeros_like(a)

    def earned(capital: Array) -> Array:
        return problem.hamiltonian.evaluate("motion", a, capital, 0.0, 0.0, *given)[0] * pieces.width[pieces.first]

    seed = np.ones_like(k)
    for _ in range(60):
        seed = 0.3 * earned(seed)
    is_bare &= (earned(0 * k) == 0) & (seed > 0)
    return np.column_stack([a * ~is_bare, np.maximum(k, np.where(is_bare, seed, k))]), a * is_bare


@np.errstate(all="ignore")
def cold_guess(problem: Problem, like: Radau | None = None) -> Radau:
    """Holdings that stay put, and consumption of about what they earn, if utility allows it. No costates yet."""
    starts, t = problem.meshes(mesh_of(problem)) if like is None else (like.starts, like.t)
    pieces, h = Radau(starts, t, np.full((len(t), len(SHARES), 6), np.nan)), problem.hamiltonian
    y, given = pieces.y.reshape(-1, 6), pieces.given(problem)
    a, k = problem.endowment.T
    k = np.where(k == 0, 0.1 * (1 if problem.limits[1, 1] > 0 else -1), _seeded(problem, pieces)[0][:, 1])
    a, k = (x[pieces.owner.repeat(len(SHARES))] for x in (a, k))
    c, i = h.interior(a, k, *given)
    earned = h.evaluate("motion", a, k, 0.0, 0.0, *given)[0] + np.abs(a) * max(0.05, 0.5 / problem.ending.span)
    earned = np.clip(earned, given.x[1], given.x[2])
    slopes = h.evaluate("slopes", a, k, earned, i, 0.0, *given)
    y[:, :4] = np.column_stack([a, k, np.where((slopes[0] > 0) & (slopes[2] < 0) & (earned > 0), earned, c), i])
    return pieces


def linearisation(problem: Problem, pieces: Radau) -> tuple[Array, Array, Array]:
    """For one player, as `riccati.responses` takes them: `blocks`, `scale`, and the `pushes`."""
    _, state, work, _ = _transcribe(problem, shape_of(problem), pieces, np.inf, problem.announced.unknown.stop)
    return state.blocks, work.scale, work.pushes


def variation(problem: Problem, pieces: Radau, linear: tuple[Array, Array, Array], basis: Array) -> Array:
    """The changes (path, column, point, variable) of one player's pieces, as each path changes by `basis` there."""
    points = len(SHARES) * (len(pieces.t) - 1)
    blocks, scale, pushes = (plain(x[:points]) for x in linear)
    columns = plain(basis[:points].T)
    out, factors = np.empty((pushes.shape[2], len(columns), points, 6)), riccati.factors(len(pieces.t))
    extension, scratch = float(problem.ending.extension), np.zeros((2, points, 6))
    launch(riccati.responses, plain(pieces.t), extension, blocks, scale, factors, pushes, columns, scratch, out)
    return out
