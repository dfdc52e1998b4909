"""From the state of a run to its Result: the accuracy, and the message that says what happened."""

import numpy as np

from abm.control.diagnostics import defects, is_concave
from abm.market.iterate import Iterate
from abm.market.rule import Rule
from abm.market.status import Status, Verdict
from abm.result import Result
from abm.scenario import Scenario

_OPENINGS = {
    Status.RUNNING: "Still running after {}.",
    Status.CONVERGED: "Converged after {}.",
    Status.STOPPED: "Stopped after {}, as `iterations` asks.",
    Status.MAX_ITERATIONS: "No equilibrium within {}, the most that `max_iterations` allows.",
    Status.STALLED: "Stalled after {}, with no equilibrium.",
    Status.DIVERGED: "Diverged after {}, with no equilibrium.",
    Status.FAILED: "Failed after {}, with no equilibrium.",
    Status.INTERRUPTED: "Interrupted after {}.",
}


def conclude(scenario: Scenario, verdict: Verdict, now: Iterate, rule: Rule, history: list[np.ndarray]) -> Result:
    plans, updates = now.plans, len(history) - 1
    accuracy = dict.fromkeys(("price_error", "imbalance", "node_imbalance", "ode_defect", "boundary_defect"), np.inf)
    sentences = [
        _OPENINGS[verdict.status].format(f"{updates} price update{'s' * (updates != 1)}"),
        verdict.reason,
    ]
    if plans.solved and np.isfinite(now.at_nodes.imbalance).all():
        accuracy.update(
            price_error=now.price_error + rule.truncation_error(now),
            imbalance=max(now.between.worst, now.at_nodes.worst),
            node_imbalance=now.at_nodes.worst,
            **defects(plans),
        )
        if now.problem.unbounded:
            utility, error = plans.utility()
            accuracy["utility_error"] = np.max(error / (1 + np.abs(utility)))
        sentences[1:1] = _standing(scenario, verdict.status, now, accuracy)
        sentences += _cautions(now, verdict.status)
    if not verdict.status.ok:
        sentences.append(scenario.population.scale_hint() or "")
    return Result(
        scenario=scenario,
        status=verdict.status,
        message=" ".join(filter(None, [*sentences, *scenario.notes])),
        iterations=updates,
        accuracy={name: float(np.inf if np.isnan(error) else error) for name, error in accuracy.items()},
        engine=plans.engine.name if plans.solved else "none",
        plans=plans,
        iterates=tuple(history),
    )


def _standing(scenario: Scenario, status: Status, now: Iterate, accuracy: dict[str, float]) -> list[str]:
    """How near the last iterate is to an equilibrium."""
    nodes, error, intervals = now.at_nodes, accuracy["price_error"], scenario.market.intervals
    if status != Status.CONVERGED:
        counted = nodes.stated | (nodes.t == now.problem.horizon)
        worst = np.argmax(np.abs(nodes.uncleared) * counted)
        place = f"{nodes.t[worst]:.4g}" + " (the horizon T)" * bool(nodes.t[worst] == now.problem.horizon)
        return [f"The largest imbalance that remains at a node is {nodes.imbalance[worst]:.2g}, at t = {place}."]
    if intervals is not None:
        return [
            f"The market clears at the nodes of {intervals} fixed intervals. Between them that mesh leaves an "
            f"imbalance of up to {accuracy['imbalance']:.1e}, and the price's error is about {error:.1e}."
        ]
    return [f"The price's error is about {error:.1e}, and the imbalance at most {accuracy['imbalance']:.1e}."]


def _cautions(now: Iterate, status: Status) -> list[str]:
    problem, nodes, cautions = now.problem, now.at_nodes, []
    if problem.unbounded:
        subject = "The solution" if status == Status.CONVERGED else "The last iterate"
        cautions.append(
            f"{subject} is unbounded at the horizon and exists on [{nodes.t[0]:g}, {problem.horizon:g}) only; "
            f"its errors are stated up to t = {problem.end:g}."
        )
    idle = (nodes.slope == 0) & (nodes.imbalance == 0)
    if idle[:-1].any():
        cautions.append(
            f"At t = {nodes.t[idle][0]:.4g} neither demand nor supply responds to the price, so it is not unique there."
        )
    players = now.representatives[0]
    if not is_concave(problem.take(players), now.plans.paths(players)):
        cautions.append(
            "The players' problem is not concave, so their paths meet the first-order conditions but may not be "
            "optimal, and there may be no maximum. See `regret()` and `mfg-growth check`."
        )
    return cautions
