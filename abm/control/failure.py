"""Why a player's problem has no answer."""

import numpy as np

from abm.control.answer import Group
from abm.control.problem import Problem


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
        self.problem, self.index, self.error, self.deed = problem, index, error, deed

    def cause(self) -> str:
        if np.isfinite(self.error):
            return (
                f"its path has an error of {self.error:.1e} on the finest mesh allowed. Raise `tolerance`, "
                "or smooth the formulas."
            )
        problem = self.problem.take([self.index])
        guess, h = problem.cold_guess(), problem.hamiltonian
        (a, k, *_), given = guess.y.T, problem.given(guess.t, guess.owner)
        if (broken := ~np.isfinite(h.evaluate("technology", k, *given)[:3]).all(0)).any():
            return (
                f"output or depreciation is undefined at t = {guess.t[broken][0]:.4g} and p = {given.p[broken][0]:.4g}."
                " Check those formulas, or keep the price in their domain with `initial_price` and `price_floor`."
            )
        if (broken := np.isnan(h.interior(a, k, *given)[0])).any():
            return f"`utility` is undefined at t = {guess.t[broken][0]:.4g}, whatever the controls."
        if np.isfinite(problem.limits).any():
            return (
                "it has no feasible plan, as far as can be found: none keeps its holdings and controls within `bounds` "
                "and the formulas' domains at all times. Widen `bounds`, or raise its endowment or its income. If "
                "there is such a plan, its utility may have no maximum, or the method may have missed it."
            )
        if np.isnan(problem.at(guess.y, guess.t, guess.owner).controls.c).any():
            return (
                "its problem has no maximum: utility keeps rising as c or i grows without limit. `utility` must be "
                "strictly concave in c and i, and debt must cost something: let `utility` or `terminal_value` "
                "rise with a, or set `bounds`."
            )
        return (
            "no path meets the conditions for an optimum. Its problem may have no maximum at this price, or no "
            "feasible plan. Try another `initial_price`; `mfg-growth check` tests the formulas."
        )
