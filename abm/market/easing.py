"""The stages by which the easing of a problem with corners is taken away."""

from dataclasses import replace

import numpy as np

from abm.control.easing import Easing
from abm.control.ending import MARGIN, Singular
from abm.control.following import Simulated
from abm.control.problem import Problem, has_flat_cost
from abm.market.iterate import Iterate

FIRST = Easing(rounding=0.5, tether=0.5)
_FACTOR, _FLAT_FACTOR = 8, 3  # by which each stage is less eased; demand under a flat cost is the more sensitive
_SHARP = 2e-3  # a rounding that the next stage can do without


def goal(now: Iterate) -> float:
    """The accuracy that a stage deserves."""
    return 0.1 * max(now.problem.easing.rounding, now.strain)


def tells(now: Iterate, accuracy: float) -> bool:
    """Whether the easing keeps the equilibrium further than this from the true one."""
    return bool(now.problem.easing.rounding) or now.strain > 0.4 * accuracy


def next_stage(now: Iterate, accuracy: float) -> Problem | None:
    """None until this stage is solved: its paths, and the investment that is to be the next anchor."""
    easing, nodes, errors = now.problem.easing, now.at_nodes, now.errors
    if errors["update"] > 2 * accuracy or errors["mesh"] > 5 * accuracy:
        return None
    factor = _FACTOR
    if has_flat_cost(now.problem):
        if easing.tether * nodes.largest(nodes.volume) > 0.1 * now.strain:
            return None
        if easing.rounding < _SHARP:
            return _sharp(now, easing.tether / 2)
        factor = _FACTOR if easing.rounding > 0.1 else _FLAT_FACTOR
    else:
        share = easing.tether * np.max(np.abs(nodes.price_slope) * (1 + np.abs(nodes.price)) / (1 + np.abs(nodes.k)))
        if easing.rounding < _SHARP / _FACTOR or (easing.rounding < _SHARP * _FACTOR and share < 0.3):
            return _sharp(now, 0.0)  # the true costs set the slope of demand
    return replace(now.problem, easing=Easing(easing.rounding / factor, easing.tether / factor, easing.stage + 1))


def _sharp(now: Iterate, tether: float) -> Problem:
    """With true corners."""
    problem = now.problem if (singular := with_unbounded_end(now)) is None else singular
    return replace(problem, easing=Easing(0.0, tether, problem.easing.stage + 1))


def with_unbounded_end(now: Iterate) -> Problem | None:
    """The problem with a singular horizon, if only the plans have shown that it needs one.

    A player who values holding goods may never reach its borrowing limit. If they are worth nothing at T, its
    consumption then grows without bound there.
    """
    problem, ending = now.problem, now.problem.ending
    if ending.endless or ending.extension or np.isinf(problem.limits[0, 0]) or np.isfinite(problem.constants[2]):
        return None
    before, last = now.sample.plans.sample(ending.horizon - np.array([MARGIN * ending.span, 0]), ("c",))[0].T
    is_worthless = now.sample.problem.terminal("terminal", now.sample.problem.endowment + 1)[0] == 0
    if not (is_worthless & ~now.sample.plans.are(Simulated) & (last > 5 * (np.abs(before) + 0.1))).any():
        return None
    return replace(problem, ending=Singular.slight(ending))
