"""The list of the paper's hypotheses, each with a way to prove it and a way to refute it."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import sympy

from abm.control.problem import pose
from abm.control.singular import controls_unbounded, is_singular
from abm.economy.formulas import a, c, i, k, p
from abm.scenario import Scenario, load_scenario
from abm.verification.hypotheses import counterexamples, proofs
from abm.verification.hypotheses.departures import departures
from abm.verification.hypotheses.proofs import HELD, Shape
from abm.verification.hypotheses.ranges import Box, Range
from abm.verification.hypotheses.region import Region
from abm.verification.hypotheses.report import NOT_REFUTED, PROVED, VIOLATED, Finding, Report

_SINGULAR = (
    "The horizon is singular: at T goods are worth nothing, or the best controls are infinite. Expect an "
    "unbounded price or unbounded controls there, and an equilibrium on [0, T) only, which the existence "
    "theorem does not cover. The remedy is a terminal_value that rises with a, or a lower end to bounds.a; "
    "if only the price is unbounded, and falls, a price_floor will do."
)


class Test(NamedTuple):
    claim: str
    prove: Callable[[sympy.Expr, Box], bool]
    refute: Callable[[Region], str | None]
    by_limits: bool = False


def check(scenario: Scenario | str | PathLike[str], /, **overrides: Any) -> Report:
    """Examine the paper's hypotheses, without solving. Takes the same arguments as `solve`.

    Each is proved, violated at a stated point or in a stated limit, or else not refuted on a stated region.
    """
    scenario = load_scenario(scenario, **overrides)
    formulas = scenario.formulas
    flows = [formulas.utility, formulas.consumer_output, formulas.capital_output, formulas.depreciation]
    y, output = formulas.income, formulas.consumer_output + p * formulas.capital_output
    region = partial(Region, scenario, rest=[*flows, y, *formulas.means])
    u, F, g, phi = map(region, (formulas.utility, output, formulas.depreciation, formulas.terminal_value))
    sublinear = Test("is sub-linear in k", proofs.is_sublinear, counterexamples.outgrows_lines, True)
    bounded = Test("is locally bounded", _shape(Shape.BOUNDED), counterexamples.is_unbounded, True)
    growth = Test("obeys the growth bound", proofs.has_growth_bound, counterexamples.breaks_growth_bound, True)
    slopes = Test("has slopes bounded by powers", proofs.has_slope_bound, counterexamples.breaks_slope_bound, True)
    smooth = Test("is C¹ on the whole space", partial(_smooth, u), counterexamples.is_rough)
    strict = Test(
        "is strictly concave in (c, i)",
        _shape(Shape.STRICTLY_CONCAVE, c, i),
        partial(counterexamples.sags_or_is_straight, variables=(c, i)),
    )
    concave_u = _judge("u", u, _concave(*HELD))
    if y == 0:
        earnings = [_judge("F", F, test) for test in (_concave(k), _rising(k))]
    else:
        earnings = [_judge("F + y", region(output + y), test) for test in (_concave(*HELD), _rising(k))]
    if y.has(c, i):  # These three make u + q_a y strictly concave for every q_a > 0.
        curvature = [_judge("u", u, _concave(c, i)), _judge("y", region(y), _concave(c, i))]
        curvature.append(_judge("u + y", region(formulas.utility + y), strict))
    else:
        curvature = [_judge("u", u, strict)]
    groups = {
        "existence": [
            *(_judge(name, f, test) for test in (sublinear, bounded) for name, f in (("g", g), ("F", F))),
            concave_u,
            *(_judge("u", u, test) for test in (smooth, growth, slopes)),
        ],
        "sufficiency": [
            concave_u,
            *(_judge("u", u, _rising(x)) for x in (a, k)),
            *earnings,
            _judge("g", g, _concave(k)),
        ],
        "controls": [*curvature, _judge("u", u, _rising(c))],
    }
    if phi.formula != 0:
        concave_phi = _judge("φ", phi, _concave(a, k))
        groups["existence"].append(concave_phi)
        groups["sufficiency"] += [concave_phi, *(_judge("φ", phi, _rising(x)) for x in (a, k))]
    findings = tuple(Finding(group, *row) for group, rows in groups.items() for row in rows)
    singular = _singular(scenario)
    return Report(scenario.name, findings, singular, (_SINGULAR,) * singular, departures(scenario))


def _singular(scenario: Scenario) -> bool:
    """If the controls are finite at T, a given price is a remedy, and so is a floor under excess supply."""
    problem, population = pose(scenario), scenario.population
    if scenario.market.price is not None:
        return controls_unbounded(problem)
    if not is_singular(problem):
        return False
    if scenario.market.price_floor is None or controls_unbounded(problem):
        return True
    end = np.full(len(problem), problem.horizon)
    gradient = problem.terminal("terminal", problem.endowment)[:2]
    points = problem.at(np.column_stack([problem.endowment, *gradient]), end, np.arange(len(problem)))
    return not population.weight @ points.derived("excess")[0] <= 0


def _shape(shape: Shape, *variables: sympy.Symbol) -> Callable[[sympy.Expr, Box], bool]:
    return partial(proofs.has_shape, shape=shape, variables=variables)


def _concave(*variables: sympy.Symbol) -> Test:
    claim = "is concave" + " in k" * (variables == (k,)) + " in (c, i)" * (variables == (c, i))
    return Test(claim, _shape(Shape.CONCAVE, *variables), partial(counterexamples.sags, variables=variables))


def _rising(x: sympy.Symbol) -> Test:
    return Test(f"is non-decreasing in {x}", _shape(Shape.RISING, x), partial(counterexamples.falls, x=x))


def _smooth(region: Region, u: sympy.Expr, box: Box) -> bool:
    """On all that the bounds allow, whatever the domain."""
    whole = {x: values for x, values in box.items() if x in region.own}
    whole |= {x: Range(*ends) for x, ends in region.limits.items()}
    return proofs.has_shape(u, whole, Shape.SMOOTH, HELD)


def _judge(name: str, region: Region, test: Test) -> tuple[str, str, str]:
    hypothesis = f"{name} {test.claim}"
    for any_price in (True, False) if region.formula.has(p) else (False,):
        if region.proves(test.prove, any_price):
            return hypothesis, PROVED, region.scope(any_price) or "everywhere"
    if violation := test.refute(region):
        return hypothesis, VIOLATED, violation
    count = int(np.isfinite(region.values(region.sample[0])).sum())
    tried = f"along the axes through {min(count, counterexamples.RAYS)}" if test.by_limits else f"at {count:,}"
    return hypothesis, NOT_REFUTED, f"tried {tried} points with {region.scope(sampled=True)}"
