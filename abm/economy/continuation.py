"""The stand-in for the utility that follows the cut of an infinite horizon."""

from typing import TYPE_CHECKING

import sympy

from abm.economy.formulas import a, c, i, p

if TYPE_CHECKING:
    from abm.economy.derivation import Derivation


def continuation_value(model: "Derivation", rho: sympy.Symbol) -> sympy.Expr:
    """The worth of keeping capital as it is, and consuming what that leaves plus the share ρ of one's goods.

    That share takes the place of interest. Goods are then worth their marginal utility, as they truly are, so
    that nobody leaves a borrowing limit merely to meet the cut.
    """
    upkeep = -model.g
    earned = (model.y - a * model.y.diff(a)).xreplace({c: model.theta, i: upkeep})
    spending = model.theta + p * (model.xi - upkeep) + earned + rho * a
    return model.u.xreplace({c: spending, i: upkeep}) / rho
