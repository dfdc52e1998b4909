"""Improve a first guess by the conditions of equilibrium that involve only the start.

The unknowns are the means, the further prices, and one level for each further control that changes no holding but a.
With bars for means over the players, the conditions are

    M = m̄                             for each mean
    z̄ = 0                             for the price of a flow
    mean of ∂x'/∂x = mean of ρ        for the price of a stock x, which must be willingly held
    mean of (∂a'/∂v + ∂u/∂v / λ) = 0  for each such control v, where λ = -(∂u/∂c) / (∂a'/∂c)

A control stops a little inside its bounds. The conditions are met by least squares, as far as they can be.
An unknown on which they are silent keeps its value.
"""

import numpy as np
import sympy

from abm.scenario.evaluation import evaluate
from abm.scenario.guess import FirstGuess, average, faults, goods_rate, inner_bounds, sampled_rows
from abm.scenario.meaning import Meaning, Point, of

_STEP = 1e-5  # of a difference quotient, relative to the variable
_PULL = 1e-3  # the weight of the distance from the plain guess, beside the conditions
_MOST_STEPS = 30
_TOLERANCE = 1e-5


def improved(meaning: Meaning, guess: FirstGuess) -> FirstGuess:
    controls = _static_controls(meaning)
    paths = [name for name in guess.paths if name not in meaning.market.initial]
    if not controls and not {*paths} & {*meaning.variables.prices}:
        return guess
    from scipy.optimize import least_squares

    names = [*controls, *paths]
    plain = np.array([(guess.levels | guess.paths)[name] for name in names])
    low, high = np.transpose([meaning.common_bounds(x) if x in meaning.bounds else (-np.inf, np.inf) for x in names])

    def guess_at(values: np.ndarray) -> FirstGuess:
        found = dict(zip(names, values.tolist()))
        return FirstGuess(guess.levels | {x: found[x] for x in controls}, guess.paths | {x: found[x] for x in paths})

    def residuals(values: np.ndarray) -> np.ndarray:
        distance = (values - plain) / (1 + np.abs(plain))
        return np.append(_conditions(meaning, guess_at(values), controls), _PULL * distance)

    start = np.clip(plain, low, high)
    with np.errstate(all="ignore"):
        try:
            fit = least_squares(residuals, start, bounds=(low, high), xtol=_TOLERANCE, max_nfev=_MOST_STEPS)
        except (ValueError, np.linalg.LinAlgError):  # The conditions have no value, or no slope, on the way.
            return guess
    better = guess_at(fit.x)
    return better if faults(meaning, better) <= faults(meaning, guess) else guess


def _static_controls(meaning: Meaning) -> list[str]:
    f = meaning.formulas
    dynamic = meaning.names_in([f.depreciation, *f.holding_rates], f.control_names)
    return [name for name in f.control_names if name not in dynamic]


def _conditions(meaning: Meaning, guess: FirstGuess, controls: list[str]) -> list[float]:
    f = meaning.formulas
    names = meaning.variables
    rows = sampled_rows(meaning)
    point = guess.point(meaning, rows)
    goods = goods_rate(meaning)
    rates = dict(zip(names.holdings, (goods, *[f.depreciation] * f.has_capital, *f.holding_rates)))
    terms = [evaluate([formula], point)[0] - guess.paths[name] for name, formula in zip(names.means, f.means)]
    for name, formula in zip(names.prices, f.excess_demands):
        if meaning.names_in([formula], (*names.controls, *names.prices)) or _has_flow_mean(meaning, formula):
            terms.append(evaluate([formula], point)[0])
            continue
        for stock in meaning.names_in([formula, *_means_in(meaning, formula)], names.holdings):
            if meaning.names_in([rates[stock]], [name]):
                (own_return,) = _slopes([rates[stock]], point, meaning.symbols[stock])
                terms.append(own_return - of(meaning.discount_rates, rows))
    conditions = [float(average(term, meaning, rows)) for term in terms]
    marginal_utility, cost = _slopes([f.utility, goods], point, meaning.symbols["c"])
    for name in controls:
        pleasure, earnings = _slopes([f.utility, goods], point, meaning.symbols[name])
        level = guess.levels[name]
        gain = average(earnings - pleasure * cost / marginal_utility, meaning, rows)
        conditions.append(np.clip(level + gain, *inner_bounds(*meaning.common_bounds(name))) - level)
    return conditions


def _means_in(meaning: Meaning, formula: sympy.Expr) -> list[sympy.Expr]:
    return [meaning.written[f"means.{name}"] for name in meaning.names_in([formula], meaning.variables.means)]


def _has_flow_mean(meaning: Meaning, formula: sympy.Expr) -> bool:
    names = meaning.variables
    return bool(meaning.names_in(_means_in(meaning, formula), (*names.controls, *names.prices)))


def _slopes(formulas: list[sympy.Expr], point: Point, x: sympy.Symbol) -> np.ndarray:
    """Forward differences, as holdings often start on the lower edge of a domain."""
    step = _STEP * np.where(point[x] == 0, 1, np.abs(point[x]))
    return (evaluate(formulas, point | {x: point[x] + step}) - evaluate(formulas, point)) / step
