"""Why a player's problem has no answer."""

import numpy as np

from abm.control.answer import Group
from abm.control.problem import Problem, at_extremes

_NEAR_ZERO = 1e-10, 1e-20  # holdings at which a fractional power's curvature outweighs all others


def require(problem: Problem, group: Group, tolerance: float) -> None:
    """Raise `PlayerFailure` for the first of the group whose answer is not within the tolerance."""
    for row in np.flatnonzero(~(group.answer.error <= tolerance))[:1]:
        raise PlayerFailure(problem, int(group.players[row]), group.answer.error[row])


class PlayerFailure(Exception):
    """The player of this index has no answer to `problem`, or none that we can find.

    For one who follows a rule, `deed` says what the rule does.
    """

    def __init__(self, problem: Problem, index: int, error: float, deed: str = "") -> None:
        super().__init__(problem, index, error, deed)
        self.problem = problem
        self.index = index
        self.error = error
        self.deed = deed

    def cause(self) -> str:
        """No plan is said not to exist, unless a formula or a limit shows that."""
        if np.isfinite(self.error):
            return (
                f"its path has an error of {self.error:.1e} on the finest mesh allowed. Raise `tolerance`, "
                "or smooth the formulas."
            )
        problem = self.problem.take([self.index])
        h = problem.hamiltonian
        guess = problem.cold_guess()
        holdings = guess.y.T[: len(problem.variables.holdings)]
        given = problem.given(guess.t, guess.owner)
        controls = h.interior(*holdings, *given, "utility")
        if (broken := np.isnan(controls[0])).any():
            return f"`utility` is undefined at t = {guess.t[broken][0]:.4g}, whatever the controls."
        if (broken := ~np.isfinite(h.evaluate("production", *holdings, *controls, *given)[:3]).all(0)).any():
            return (
                f"output or depreciation is undefined at t = {guess.t[broken][0]:.4g} and p = {given.p[broken][0]:.4g}."
                " Check those formulas, or keep the price in their domain with `initial_price` and `price_floor`."
            )
        is_limited = np.isfinite(problem.limits).any() or bool(h.derivation.constraints)
        if not is_limited and np.isnan(problem.at(guess.y, guess.t, guess.owner).controls.values[0]).any():
            return (
                "its problem has no maximum: utility keeps rising as a control grows without limit. `utility` must be "
                "strictly concave in the controls, and debt must cost something: let `utility` or `terminal_value` "
                "rise with a, or set `bounds`."
            )
        if linear := h.derivation.linear_controls:
            return (
                f"the solver did not finish. The control {linear[0]} enters linearly, so the best plan jumps between "
                "its bounds, or is one of many, or does not exist. Give that control a small quadratic cost."
            )
        if holding := _convex_cusp(problem):
            return (
                f"the solver did not finish. Near {holding} = 0 more {holding} is a loss, with an infinite slope, "
                f"as under a tax on {holding}**0.3 that no return offsets. That convex cusp can draw a player to "
                f"{holding} = 0, and a plan that stays there cannot be solved for."
            )
        if is_limited:
            return (
                "the solver did not finish. See whether any plan keeps this player's holdings and controls within "
                "`bounds` and the formulas' domains at all times, and whether its utility has a maximum. Wider "
                "`bounds`, or a larger endowment or income, may help."
            )
        return (
            "the solver did not finish: it found no path that meets the conditions for an optimum. See whether there "
            "is a maximum at this price. Try another `initial_price`; `mfg-growth check` tests the formulas."
        )


def _convex_cusp(problem: Problem) -> str | None:
    """A holding that may fall to 0, where the lone player's h curves upwards without limit."""
    h = problem.hamiltonian
    states, controls, given = at_extremes(problem)
    if problem.variables.has_capital:
        controls[1] = 0.0  # or else a cost like i**2/k would hide it
    size = len(problem.variables.held)

    def curvature(j: int, holding: float) -> float:
        moved = states.copy()
        moved[j] = holding
        return h.evaluate("curvature", *moved, *controls, *given).reshape(size, size)[j, j]

    for j in h.derivation.steered:
        near, nearer = (curvature(j, holding) for holding in _NEAR_ZERO)
        if problem.limits[j, 0] <= 0 and nearer > 2 * near > 0:
            return problem.variables.holdings[j]
    return None
