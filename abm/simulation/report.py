"""From the state of a run to its Result: the accuracy, and the message that says what happened."""

import numpy as np

from abm.control.diagnostics import defects
from abm.control.failure import PlayerFailure
from abm.control.following import Simulated
from abm.control.plans import Plans
from abm.control.problem import Problem
from abm.control.trajectories import Hermite
from abm.market.causes import stock_caution
from abm.market.horizons import Horizon
from abm.market.iterate import Iterate
from abm.market.status import Status, Verdict
from abm.result import Result
from abm.results.cast import Cast
from abm.results.cautions import PLAIN_UTILITY_GAP, negative_capital, uncertain_utility
from abm.results.regret import player_regret
from abm.scenario import Scenario
from abm.util.clock import Clock

_DEBT = 1e-3  # of the mean endowment, that is worth a caution
_OPENINGS = {
    Status.RUNNING: "Still running after {}.",
    Status.CONVERGED: "Converged after {}.",
    Status.STOPPED: "Stopped after {}, as `iterations` asks.",
    Status.MAX_ITERATIONS: "No equilibrium within {}, the most that `max_iterations` allows.",
    Status.TIME_LIMIT: "No equilibrium within `time_limit`, which ran out after {}.",
    Status.STALLED: "Stalled after {}, with no equilibrium.",
    Status.DIVERGED: "Diverged after {}, with no equilibrium.",
    Status.FAILED: "Failed after {}, with no equilibrium.",
    Status.INTERRUPTED: "Interrupted after {}.",
}


def failure_verdict(failure: PlayerFailure, player: str) -> Verdict:
    if failure.deed:
        return Verdict(Status.FAILED, f"The rule of {player}, {failure.deed}.")
    return Verdict(Status.FAILED, f"There is no best response for {player}: {failure.cause()}", is_explained=False)


def vetted(verdict: Verdict, now: Iterate, scenario: Scenario, clock: Clock) -> Verdict:
    """Where the players' problem is not concave, `converged` stands only if a direct search finds no better plan."""
    if verdict.status != Status.CONVERGED or now.is_concave:
        return verdict
    players = Iterate.of(now.plans, now.weight).chosen[0]
    for player in players[~now.plans.are(Simulated)[players]]:
        clock.check()
        plans = now.plans.take([player])
        if (regret := player_regret(plans)) > PLAIN_UTILITY_GAP * scenario.market.tolerance * (
            1 + abs(plans.utility()[0, 0])
        ):
            return Verdict(
                Status.STALLED,
                f"The market clears, but {scenario.population.locate(player)} can gain {regret:.2g} in utility by "
                "another plan, so this is no equilibrium. Its problem has several local optima, and with such jumps in "
                "demand there may be no price that clears the market.",
            )
    return verdict


def conclude(
    scenario: Scenario, verdict: Verdict, now: Iterate, horizon: Horizon, history: list[np.ndarray], cast: Cast
) -> Result:
    plans = horizon.concluded(now)
    updates = len(history) - 1
    accuracy = dict.fromkeys(("price_error", "imbalance", "node_imbalance", "ode_defect", "boundary_defect"), np.inf)
    sentences = [
        _OPENINGS[verdict.status].format(f"{updates} price update{'s' * (updates != 1)}"),
        verdict.reason,
    ]
    if plans.solved and np.isfinite(now.at_nodes.imbalance).all():
        accuracy.update(
            price_error=now.price_error + horizon.error(now),
            imbalance=max(x.largest(x.volume) for x in (now.between, now.at_nodes)),
            node_imbalance=now.at_nodes.largest(now.at_nodes.volume),
            **defects(plans),
        )
        if now.problem.ending.unbounded:
            utility, error = plans.utility()
            accuracy["utility_error"] = np.max(error / (1 + np.abs(utility)))
        sentences[1:1] = _standing(scenario, verdict.status, now, accuracy)
        sentences += _cautions(now, plans.problem, verdict.status, scenario.market.tolerance)
        sentences += horizon.cautions(now) if verdict.status.ok else []
        sentences += [negative_capital(plans, scenario), uncertain_utility(plans, scenario)]
    sentences.append(stock_caution(now, verdict.status.ok))
    if not verdict.status.ok:
        sentences.append(scenario.population.scale_hint() or "")
    methods = _methods(plans)
    return Result(
        scenario=scenario,
        status=verdict.status,
        message=" ".join(filter(None, [*sentences, *scenario.notes])),
        iterations=updates,
        accuracy={name: float(np.inf if np.isnan(error) else error) for name, error in accuracy.items()},
        engine=plans.engine.name if plans.solved else "none",
        plans=plans,
        iterates=tuple(history),
        fallback=methods.get("interior point", 0) * plans.problem.smooth,
        methods=methods,
        cast=cast,
    )


def _methods(plans: Plans) -> dict[str, int]:
    """How many players each method solved."""
    smooth = int(plans.are(Hermite).sum())
    followers = int(plans.are(Simulated).sum())
    counts = {
        "shooting" if plans.engine.name == "shooting" else "collocation": smooth,
        "interior point": len(plans.problem) - smooth - followers,
        "rule": followers,
    }
    return {method: count for method, count in counts.items() if count and plans.solved}


def _standing(scenario: Scenario, status: Status, now: Iterate, accuracy: dict[str, float]) -> list[str]:
    """How near the last iterate is to an equilibrium."""
    nodes = now.at_nodes
    error = accuracy["price_error"]
    intervals = scenario.market.intervals
    variables = scenario.formulas.variables
    has_market = now.announced.has_market
    others = " and ".join(["the means"] * bool(variables.means) + list(variables.prices))
    opening = "The price is given, and the" if variables.has_capital else "The"
    if not has_market and not others:
        return [f"{opening} players' paths are within about {accuracy['ode_defect']:.1e}."]
    if status != Status.CONVERGED and not has_market:
        subject = (
            "The markets still miss clearing" if variables.prices else "The announced means still miss the players' own"
        )
        return [f"{subject} by up to {accuracy['node_imbalance']:.2g}."]
    if status != Status.CONVERGED:
        counted = nodes.stated | ((nodes.t == now.problem.horizon) & (not now.problem.ending.endless))
        worst = np.argmax(np.abs(nodes.uncleared[:, 0]) * counted)
        place = f"{nodes.t[worst]:.4g}" + " (the horizon T)" * bool(nodes.t[worst] == now.problem.horizon)
        return [f"The largest imbalance that remains at a node is {nodes.imbalance[worst]:.2g}, at t = {place}."]
    if intervals is not None:
        return [
            f"The market clears at the nodes of {intervals} fixed intervals. Between them that mesh leaves an "
            f"imbalance of up to {accuracy['imbalance']:.1e}, and the price's error is about {error:.1e}."
        ]
    if not has_market:
        return [f"{opening} error of {others} is about {error:.1e}."]
    subject = f"The error of the price and {others}" if others else "The price's error"
    return [f"{subject} is about {error:.1e}, and the imbalance at most {accuracy['imbalance']:.1e}."]


def _cautions(now: Iterate, problem: Problem, status: Status, tolerance: float) -> list[str]:
    ending = problem.ending
    nodes = now.at_nodes
    cautions = []
    if ending.unbounded:
        subject = "The solution" if status == Status.CONVERGED else "The last iterate"
        cautions.append(
            f"{subject} is unbounded at the horizon and exists on [{ending.start:g}, {ending.horizon:g}) only; "
            f"its errors are stated up to t = {ending.end:g}."
        )
    idle = (nodes.price_slope == 0) & (np.abs(nodes.imbalance) <= tolerance) & problem.announced.has_market
    if idle[:-1].any():
        cautions.append(
            f"At t = {nodes.t[idle][0]:.4g} neither demand nor supply responds to the price, so it is not unique there."
        )
    goods = np.where(nodes.stated, nodes.mean("a"), 0)
    if goods.min() < -_DEBT * (now.weight @ np.abs(problem.endowment).sum(1) or 1) and np.isinf(problem.limits[0, 0]):
        cautions.append(
            f"The players as a whole are in debt: mean a falls to {goods.min():.3g} at t = "
            f"{nodes.t[goods.argmin()]:.4g}, so they consume goods that nobody has made. "
            "`bounds.a` sets a borrowing limit."
        )
    if not now.is_concave:
        cautions.append(
            "The players' problem is not concave, so their paths meet the first-order conditions but may not be "
            "optimal, and there may be no maximum. See `regret()` and `mfg-growth check`."
        )
    return cautions
