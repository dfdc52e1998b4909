"""Rules of thumb under which no price clears the market: demand jumps over supply, or ignores the price."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from abm.control.choice import BrokenRule, Choice, Choose
from abm.control.problem import Array
from abm.market.iterate import Iterate
from abm.market.options import TERMINATION
from abm.market.rule import Rule
from abm.market.status import Status, Verdict

_SWINGS = 5  # updates in which an imbalance may change its sign and not shrink


def explained(
    verdict: Verdict, rule: Rule, now: Iterate, history: Sequence[Array], followers: Mapping[int, Choose]
) -> Verdict:
    """The verdict, or a plainer one if the followers' rules keep an imbalance open.

    `history` has the rows t, price and imbalance of earlier iterates.
    """
    if not (followers and now.announced.has_market and rule.settings.iterations is None):
        return verdict
    nodes = now.at_nodes
    size = np.abs(nodes.uncleared[:, 0]) * nodes.stated
    if not (uncleared := [n for n in np.argsort(-size) if size[n] > rule.tolerance * nodes.allowance[n, 0]]):
        return verdict
    worst = uncleared[0]
    has_ended = verdict.status in (Status.STALLED, Status.DIVERGED, Status.MAX_ITERATIONS)
    swings = rule.updates >= _SWINGS and _swings(history[-_SWINGS:], nodes.t[worst], nodes.imbalance[worst])
    for t in nodes.t[uncleared if has_ended else [worst] if swings else []]:
        with suppress(BrokenRule):  # at a price that was never announced
            if cause := _jump_cause(now, t, followers, rule.tolerance):
                return Verdict(Status.STALLED, cause)
    if has_ended and nodes.is_idle[worst, 0]:
        return Verdict(
            verdict.status,
            f"At t = {nodes.t[worst]:.4g} demand and supply differ, and neither responds to the price. "
            "Let `choose` vary with p there, or add a player who optimises.",
        )
    return verdict


def _swings(history: Sequence[Array], t: float, imbalance: float) -> bool:
    has_turned = any(np.interp(t, rows[0], rows[2]) * imbalance < 0 for rows in history)
    return has_turned and abs(imbalance) > TERMINATION.unmoved * np.abs(history[0][2]).max()


def _jump_cause(now: Iterate, t: float, followers: Mapping[int, Choose], tolerance: float) -> str:
    """Bisect between the price at `t` and one that overshoots. Empty if that finds one which clears, or none does."""
    market = now.read(np.array([t]))
    excess = _excess_demand(now, t, followers)
    slope = market.slope_within(np.abs(market.values) / 2 + tolerance)[0, 0]
    low, high = sorted([market.price[0], max(market.price[0] - market.imbalance[0] / slope, now.announced.floor)])
    least = tolerance * market.allowance[0, 0]
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if excess(middle).sum() > 0 else (low, middle)
    below = excess(low)
    above = excess(high)
    if not (below.sum() > least and above.sum() < -least):
        return ""
    return (
        f"At t = {t:.4g} demand jumps over supply, so no price clears the market: as the price passes {low:.6g}, the "
        f"rule of player {list(followers)[np.argmax((below - above)[:-1])]} switches, and the imbalance goes from "
        f"{below.sum():.2g} to {above.sum():.2g}. Let `choose` pass from one choice to the other gradually."
    )


def _excess_demand(now: Iterate, t: float, followers: Mapping[int, Choose]) -> Callable[[float], Array]:
    """By the price at `t` alone: the weighted excess demand of each follower, and last of all the others, as a line."""
    times = np.array([t])
    market = now.read(times)
    plans = now.plans.take(list(followers))
    weight = now.weight[list(followers)]
    problem = plans.problem
    *holdings, e, slope = plans.sample(times, (*problem.variables.holdings, "e", "slope"))[..., 0]
    choices = [Choice(problem, choose) for choose in followers.values()]
    given = problem.given(times.repeat(len(choices)), np.arange(len(choices)))
    _, *paths = problem.announced(t).tolist()

    def excess(p: float) -> Array:
        points = ([*own, float(p), *paths, float(t)] for own in np.transpose(holdings).tolist())
        controls = np.transpose([choice(point) for choice, point in zip(choices, points)])
        own = problem.hamiltonian.evaluate("observe", *holdings, *controls, *given._replace(p=np.full(len(e), p)))[0]
        others = market.imbalance - weight @ e + (market.price_slope - weight @ slope) * (p - market.price)
        return np.append(weight * own, others)

    return excess
