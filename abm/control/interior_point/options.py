"""The constants of the interior-point method. All are pure numbers: each variable is measured against its own size."""

from typing import NamedTuple


class Sizes(NamedTuple):
    """What is large for each variable, whatever the units. `sizes.py` has the formulas."""

    time_share: float = 0.25  # a flow is compared with a stock over this share of the horizon, or of 1 / ρ
    memory: float = 0.3  # of a holding's recent flow, which still counts where the flow has stopped
    least_flow: float = 1e-6  # of the largest holding's, or of one that is worth as much, for one that is always zero
    curved_range: float = 3.0  # times the change of a control that would cost as much as the flow of utility
    curved_utility: float = 0.01  # of the curvature in c, which gives a unit of utility to a player at its bliss point
    least_entry: float = 1e-3  # of all values at a point: the size of a zero that must be moved off an edge
    brief: float = 0.1  # the share of a cell for which a brief change of a path lasts
    costate_share: float = 0.2  # of the costate at which a holding would be worth the whole flow of utility


class Barrier(NamedTuple):
    """Each slack s and its multiplier ν keep s ν = μ. That rounds a corner over about √μ."""

    widest: float = 1e-2  # μ at a cold start
    narrowest: float = 1e-19  # below this, rounding decides the slacks
    final_rounding: float = 0.07  # √μ at the end, as a share of the accuracy that is wanted
    rounding: float = 0.02  # √μ before that, as a share of the distance still to go
    mean_excess: float = 2.0  # a simultaneous solve may end once the mean μ is within this multiple of its final value
    # On a corner the relative margin is about μ, and beside a junction √μ or more. This power of μ tells them apart.
    resting: float = 0.7
    fast_fall: float = 0.01  # of μ, after a step that met no corner
    slow_fall: float = 0.2  # and after one that met some
    slowest_fall: float = 0.5  # each jam makes the fast fall gentler, up to this
    rise: float = 100.0  # of μ, when the step jams in a corner
    steady: float = 0.75  # a kink is crossed steadily if the speeds in neighbouring cells have at least this ratio
    early: float = 1e-2  # of the time scale, within which bounds' barriers grow like the square of time
    stiffest: float = 1e9  # of a barrier's curvature to the utility's; more would leave the Riccati sweep no digits


class Step(NamedTuple):
    """The fraction-to-the-boundary rule, and what is asked of a step."""

    to_boundary: float = 0.995  # the share of a slack that a step may use up
    to_edge: float = 0.9  # the same at an edge of a formula's domain, near which Newton's model is poor
    long: float = 0.5  # a relative step up to this long may carry points past their corners...
    overshoot: float = 100.0  # ...by up to so many times their slacks
    least_dual: float = 0.01  # the share that is left of an edge's multiplier
    least_ratio: float = 1e-6  # and of any other pair's product, which rounding could make negative
    jammed: float = 0.01  # a step length that makes no progress
    good: float = 0.3  # a step length after which μ may fall
    blocked: float = 0.03  # and a share of the step that must pass no corner for that
    clear: float = 0.9  # the share of the step that passes no corner, once the corners are settled
    reversal: float = 0.8  # a step that undoes this share of the last one halves the longest step length
    reserve: float = 2.0  # that length's most. One reversal is free, as it may only mend an overshoot
    final: float = 0.5  # the last step, as a share of the accuracy that is wanted
    most: int = 200
    most_retreats: int = 30  # halvings of a step that has left the formulas' domain
    entry: float = 1.5  # a point beyond an edge is moved back by this multiple of its distance


class Regularisation(NamedTuple):
    """Curvature that is added to Newton's matrix. It changes the steps, and not the point at which they vanish."""

    # The least curvature in a control, relative to its marginal worth, is the last step's size (Levenberg-Marquardt).
    most_floor: float = 0.3
    reported_floor: float = 1e-6  # and this once it is solved, so that its response to a price is finite
    proximal_floor: float = 0.05  # and this, about a fixed centre, for a player who is to keep to a predicted plan
    held_floor: float = 5e-4  # and this once such a player is solved, unless a control has no curvature of its own
    step_leeway: float = 0.1  # a control's step is relative to this share of what its costates could move it by...
    mesh_leeway: float = 0.01  # ...and its error to this share, if that is more than its size
    least_pivot: float = 1e-14  # of the diagonal entry: a smaller pivot is rounding error
    wrong_pivot: float = 1e-10  # likewise, one of the wrong sign that calls for an inertia correction
    first: float = 1e-4  # the least inertia correction
    rise: float = 10.0
    fall: float = 0.25
    most: float = 1e8


class Mesh(NamedTuple):
    """How cells are cut."""

    aim: float = 0.4  # the share of the accuracy that a cut cell aims at
    spared: float = 0.5  # a cell that is within this share stays whole
    lead: float = 30.0  # a round is solved so much more exactly than the error of the last one's mesh
    farthest: float = 0.1  # the distance of a finer mesh's solution, however rough the last mesh was
    roughest: float = 1e-2  # the accuracy of a first round from a cold start
    least_blame: float = 0.1  # of the errors beside a junction, that its misplacement must explain for a node to move
    lasting: float = 4.0  # the weight of a misplaced kink, which moves the costates at all earlier times
    first_cell: float = 5.0  # the weight of its error, which is alike for all players, and so adds up in a market
    opening: float = 1e-4  # the share of the time scale in which costates count by their integral
    most_discount: float = 2.0  # ρ times a cell's width; beyond 3.6 the discrete discount factors turn negative
    most_cells: int = 6000
    most_rounds: int = 40


SIZES = Sizes()
BARRIER = Barrier()
STEP = Step()
REGULARISATION = Regularisation()
MESH = Mesh()
TINY = 1e-150  # added to a size that may be zero; its square is still a number
