"""Plans far from a player's own, from which a search may reach another local optimum."""

from collections.abc import Iterator

import numpy as np

from abm.verification.direct.ascent import Penalty, penalised, utility_scale
from abm.verification.direct.programme import SHARP, Plan, Programme

_PACE = 5  # a departure is all but complete once this many e-folds have passed, in discounted time
_RISES = 2.0, 9.0, 29.0, 99.0, 999.0  # the targets above a holding's own path, in units of its size
_FALLS = -0.6, -0.95, -2.0, -10.0
_STRENGTHS = 10.0, 0.3  # the reward for a change by that size, in units of the utility's scale; then as it is let go


def departures(programme: Programme, own: Plan) -> Iterator[Plan]:
    """Capital, or the one asset, soon goes far above the own path, and far below: past zero, if the formulas allow."""
    holding = programme.basic - 1
    elapsed = np.append(0, programme.weight.cumsum()) / programme.weight.sum()
    way = -np.expm1(-_PACE * elapsed)

    def shifted(change: np.ndarray) -> Plan:
        holdings = own.holdings.copy()
        holdings[:, holding] += way * change
        return Plan(holdings, own.controls)

    size = _sizes(own)[:, holding]
    yield shifted(2 * size)
    below = shifted(-2 * size)
    yield below if np.isfinite(programme.utility(below)) else shifted(-0.9 * own.holdings[:, holding])


def excursions(programme: Programme, own: Plan) -> Iterator[Plan]:
    """Feasible plans that take each holding in turn to ever further targets, above its own path and below.

    A departure may be more than the player can pay for, and the search that repairs it tends to fall back to the own
    plan. Here the player is rewarded for nearing the target, and gets as far as it can. The reward is then withdrawn.
    """
    last = programme.bequest_slopes(own, SHARP)[0]
    scale = utility_scale(programme, own, SHARP) + np.abs(last * own.holdings[-1]).sum() / programme.weight.sum()
    sizes = _sizes(own)[1:]
    for holding in programme.formulas.curved_holdings:
        chosen = np.arange(programme.n) == holding
        for ladder in (_RISES, _FALLS):
            plan = own
            released = own
            for change in ladder:
                target = own.holdings[1:] + change * sizes
                stiffness = chosen * scale / (abs(change) * sizes**2)
                nearer = plan
                plan = penalised(programme, plan, Penalty(target, _STRENGTHS[0] * stiffness))
                if programme.are_alike(plan, nearer):  # the player can go no further
                    break
                earlier = released
                released = penalised(programme, plan, Penalty(target, _STRENGTHS[1] * stiffness))
                if not programme.are_alike(released, earlier):
                    yield released


def _sizes(own: Plan) -> np.ndarray:
    """By node and holding: the larger of its values then and at the start. A start from 0 counts as the largest one."""
    sizes = np.abs(own.holdings)
    return np.maximum(sizes, np.where(sizes[0] > 0, sizes[0], sizes[0].max() or 1.0))
