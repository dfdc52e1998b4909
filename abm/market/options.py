"""The constants of the markets' methods. All are pure numbers."""

from typing import NamedTuple


class Schur(NamedTuple):
    """The markets' step within the simultaneous solve. A path's size is 1 + |P|."""

    longest: float = 0.5  # the largest move of a path, relative to its size
    proximal: float = 1.0  # a price that has no hold on its imbalance moves by its size over this
    players: int = 4  # in the preconditioner, whose cost grows like their cube
    most_ratio: float = 5.0  # by which those players' responses are scaled up to everybody's
    accuracy: float = 1e-2  # of GMRES; Newton's next step makes up for the rest
    most_products: int = 30


class Prediction(NamedTuple):
    """The simultaneous solve as a whole."""

    subsample: int = 256  # players, from whom a crowd's paths are predicted
    goal_share: float = 0.5  # of the tolerance; the rest is for the players' own answers
    spline_share: float = 0.2  # of that, for the splines that are announced
    absolute_share: float = 0.4  # of their absolute error, that counts where demand is steep
    sharpening: float = 2.0  # each prediction at one stage, from the third on, is so much more exact
    # A player's corners are rounded only briefly, and tell on the markets by its weight. So it may be solved less
    # exactly than they are, by this number over the root of its weight.
    overlap: float = 0.5
    most_leeway: float = 30.0
    # Where demand is steep, an error in the controls is a small one in the price. This share of the slope is counted,
    # as the jumps that show such errors partly cancel between equal cells.
    steep_share: float = 0.25
    steep_leeway: float = 10.0  # the most by which such an error is discounted, as it is still an imbalance
    lone_share: float = 0.15  # of the error in any one player's costates, that counts where a control is flat
    telling: float = 0.25  # of the goal: the weighted error from which a player's junction gets a node
    patience: int = 6  # finer meshes that may bring nothing, as a cut can reveal an error that was hidden
    most_tries: int = 6
    first_cells: int = 120  # about the most that the first round takes from the announced paths
    most_cells: int = 4000
    usual_work: float = 5e4  # the markets' cells times players
    most_work: float = 2.5e6  # at up to 2 kB each
    # The price of a stock jumps wherever a player meets a bound. Among more than a few players, the jumps are too
    # dense to resolve, and Newton's damped corrections take over early.
    most_lenders: int = 16
    stock_goal: float = 3e-3
    window: float = 0.2  # of the time scale: the price of a stock is judged by its average over so long


class Nesting(NamedTuple):
    """The players' own meshes within the simultaneous solve."""

    most_sharing: int = 64  # players, who would gain nothing by having fewer cells than the markets
    most_gain: float = 100.0  # by which a thin market is taken to magnify their errors
    caution: float = 20.0  # by which the paths' detail may yet grow, as the markets' mesh is cut
    near: float = 1e-4  # a player is near a corner if this relative change of the paths would take it on or off...
    least_span: int = 5  # ...and then a cell of its own spans at least so many of the markets', or else just one


class TrustRegion(NamedTuple):
    """Newton's corrections. Moves are relative to each path's size, and a rise is the factor on the residuals."""

    first_radius: float = 0.7
    singular_radius: float = 8.0  # for a new stage of a price that is unbounded at T
    least_radius: float = 1e-3
    most_radius: float = 30.0
    overreach: float = 1.5  # a step may exceed the radius by this factor
    most_trials: int = 7
    backtracking: float = 3.0  # each trial is so much shorter than the last
    shortest: float = 3e-3  # a move after whose failure no shorter one is tried
    good_rise: float = 0.7  # a step that does this well needs no other test
    poor_rise: float = 0.9
    level_rise: float = 1.05  # the most that is allowed among corners, and without shrinking the radius
    smooth_rise: float = 1.3  # the most for smooth plans, if the step comes closer by Newton's own measure
    small_move: float = 0.02  # so short a move may raise the imbalance, whose measure is rough
    small_trial: int = 3  # and among corners, so late a trial
    slight_move: float = 1e-3  # this changes the Jacobian of smooth plans by less than the subsample misses
    most_setbacks: int = 4  # before the price follows the imbalance, where Newton's step would go against it
    far: float = 1e-3  # a gap beyond which a poor step is a setback
    slow: float = 0.3  # near the end, a gap that falls to more than this share of itself calls for a better Jacobian
    near: float = 0.02
    patience: int = 15  # updates that may bring nothing


class Accuracy(NamedTuple):
    """How exactly the players answer, and how fine the mesh is, on the way to a `goal`."""

    finest: float = 1e-12  # rounding error defeats a smaller tolerance
    loosest: float = 1e-3  # the players' tolerance while the price is far from clearing the market
    quadratic: float = 0.03  # times the squared gap: the gap that is expected after a step among smooth plans
    linear: float = 0.01  # times the gap: the same among corners
    closing: float = 10.0  # times the goal: the gap from which errors are told apart by source
    players_share: float = 0.15  # of the goal, beyond which the players are asked for more
    spread_share: float = 0.2  # and beyond which the mesh is
    hardest: float = 0.03  # the most by which one update tightens either
    rough_gap: float = 0.3  # beyond which a finer mesh would be fitted to the wrong paths
    mesh_lead: float = 0.05  # of the gap, that the splines may miss
    corner_lead: float = 0.03  # the same among corners
    noise: float = 0.1  # of the players' mean error, that shows in their sum
    corner_noise: float = 0.25
    trusted_growth: float = 1.3  # of a mesh that is refined from the subsample; more may be for its own corners


class Termination(NamedTuple):
    """When more updates would not help."""

    patience: int = 5  # updates that may leave an imbalance unmoved before its cause is sought
    unmoved: float = 0.9  # of itself, after those
    unmoved_at_horizon: float = 0.5
    no_progress: float = 0.995  # of the best residual before a rule's own window
    falling: float = 0.7  # of the residual half way through a run, for more updates to be worth advising
    slow_updates: int = 3  # over which it is judged whether corrections are slow
    runaway: float = 1e12  # a price
    own_rule_limit: int = 1000  # updates by a user's `next_price`
    own_rule_patience: int = 40
    own_rule_growth: float = 1e3  # of the first residual, or of `least_residual`
    least_residual: float = 1e-2


SCHUR = Schur()
PREDICTION = Prediction()
NESTING = Nesting()
TRUST = TrustRegion()
ACCURACY = Accuracy()
TERMINATION = Termination()
