"""Why a player's problem has no answer."""

import numpy as np

from abm.control.adaptive import Answer
from abm.control.problem import Problem


def require(problem: Problem, answer: Answer, first: int, tolerance: float) -> None:
    """Raise `PlayerFailure` unless the answers of the players from `first` on are within the tolerance."""
    for row in np.flatnonzero(answer.error > tolerance)[:1]:
        raise PlayerFailure(problem, first + int(row), answer.error[row])


class PlayerFailure(Exception):
    """The player of this index has no best response to the price of `problem`, or none that we can find."""

    def __init__(self, problem: Problem, index: int, error: float) -> None:
        super().__init__(problem, index, error)
        self.problem, self.index, self.error = problem, index, error

    def cause(self) -> str:
        if np.isfinite(self.error):
            return (
                f"its path has an error of {self.error:.1e} on the finest mesh allowed. Raise `tolerance`, "
                "or smooth the formulas: the path may linger on a corner, or where `utility` has no curvature."
            )
        problem = self.problem.take([self.index])
        guess, x = problem.cold_guess(), problem.constants
        points = problem.at(guess.y, guess.t, guess.owner)
        technology = problem.hamiltonian.evaluate("technology", guess.y[:, 1], problem.price(guess.t), guess.t, x)
        if (broken := ~np.isfinite(technology).all(0)).any():
            t = guess.t[broken][0]
            return (
                f"output or depreciation is undefined at t = {t:.4g} and p = {problem.price(t):.4g}. "
                "Check those formulas, or keep the price in their domain with `initial_price` and `price_floor`."
            )
        utility = problem.hamiltonian.interior(guess.y[:, 0], guess.y[:, 1], guess.t, x)[0]
        if np.isnan(utility).any():
            return f"`utility` is undefined at t = {guess.t[np.isnan(utility)][0]:.4g}, whatever the controls."
        if np.isnan(points.controls.c).any():
            return (
                "its problem has no maximum: utility keeps rising as c or i grows without limit. `utility` must be "
                "strictly concave in c and i, and debt must cost something: let `utility` or `terminal_value` "
                "rise with a, or set `bounds`."
            )
        return (
            "no path meets the conditions for an optimum. Its problem may have no maximum at this price, or its "
            "best path may run into the edge of a formula's domain, such as a = 0 in sqrt(a). "
            "Try another `initial_price`; `mfg-growth check` tests the formulas."
        )
