"""Marginal distributions and the Gaussian copula that joins them, for samples and densities."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.interpolate import PchipInterpolator

from abm.errors import ScenarioError
from abm.scenario.entries import check_keys, listing, number, suggest, wrong

Marginal = Any  # A frozen scipy.stats distribution, or a float for one with no spread.


def _normal(mean: float, sd: float) -> Marginal:
    return stats.norm(mean, sd) if sd else mean


def _lognormal(median: float, sigma: float) -> Marginal:
    return stats.lognorm(sigma, scale=median) if sigma else median


def _lognormal_with_mean(mean: float, sigma: float) -> Marginal:
    return _lognormal(mean * math.exp(-(sigma**2) / 2), sigma)


# For each family, the sets of parameters that may describe it.
_FAMILIES: dict[str, dict[tuple[str, ...], Callable[..., Marginal]]] = {
    "uniform": {("low", "high"): lambda low, high: stats.uniform(low, high - low) if high != low else low},
    "normal": {("mean", "sd"): _normal, ("mu", "sigma"): _normal},
    "lognormal": {
        ("mu", "sigma"): lambda mu, sigma: _lognormal(math.exp(mu), sigma),
        ("median", "sigma"): _lognormal,
        ("mean", "sigma"): _lognormal_with_mean,
        ("mean", "sd"): lambda mean, sd: _lognormal_with_mean(mean, math.log1p((sd / mean) ** 2) ** 0.5),
    },
    "pareto": {
        ("alpha", "minimum"): lambda alpha, minimum: stats.pareto(alpha, scale=minimum),
        ("alpha", "mean"): lambda alpha, mean: stats.pareto(alpha, scale=mean * (alpha - 1) / alpha),
    },
}


def read_correlation(spec: Mapping[str, Any], where: str) -> float:
    correlation = number(spec.get("correlation", 0), f"{where}.correlation")
    if abs(correlation) > 1:
        raise wrong(f"{where}.correlation", "a number from -1 to 1", correlation)
    return correlation


def correlate(first: np.ndarray, second: np.ndarray, correlation: float) -> np.ndarray:
    """From two independent standard normals, one that has this correlation with the first."""
    return correlation * first + math.sqrt(1 - correlation**2) * second


def quantiles(marginal: Marginal, scores: np.ndarray) -> np.ndarray:
    """F⁻¹(Φ(z)), from the nearer tail so that neither tail is lost to rounding."""
    if isinstance(marginal, float):
        return np.full(scores.shape, marginal)
    if scores.size > 5000 and type(marginal.dist)._ppf is stats.rv_continuous._ppf:
        knots = np.linspace(scores.min(), scores.max(), 2001)  # SciPy would find a root for every draw.
        return PchipInterpolator(knots, quantiles(marginal, knots))(scores)
    tail, upper = special.ndtr(-abs(scores)), scores > 0
    values = np.empty(scores.shape)
    with np.errstate(all="ignore"):
        values[upper], values[~upper] = marginal.isf(tail[upper]), marginal.ppf(tail[~upper])
    return values


def moment(marginal: Marginal, name: str) -> float:
    """The "mean" or the "std"; not finite where there is none."""
    if isinstance(marginal, float):
        return marginal if name == "mean" else 0.0
    with warnings.catch_warnings(action="ignore"):
        return float(getattr(marginal, name)())


def read_marginal(spec: Any, where: str) -> Marginal:
    if not isinstance(spec, Mapping | str | list):
        return number(spec, where)
    if not isinstance(spec, Mapping) or not isinstance(spec.get("distribution"), str):
        raise wrong(where, 'a table such as { distribution = "lognormal", median = 1, sigma = 0.5 }', spec)
    name = spec["distribution"].lower().replace("-", "")
    given = [key for key in spec if key != "distribution"]
    forms, family = _FAMILIES.get(name, {}), getattr(stats, name, None)
    ways = [" and ".join(form) for form in forms]
    known = [key for form in forms for key in form]
    shapes = None
    if isinstance(family, stats.rv_continuous):
        shapes = family.shapes.split(", ") if family.shapes else []
        ways.append(f"SciPy's {listing([*shapes, 'loc (optional)', 'scale (optional)'])}")
        known += [*shapes, "loc", "scale"]
    elif not forms:
        others = [key for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)]
        raise ScenarioError(
            f"{where}.distribution: {name!r} is not {listing(_FAMILIES)} or a continuous distribution "
            f"of scipy.stats.{suggest(name, [*_FAMILIES, *others])}"
        )
    check_keys(spec, where, list(dict.fromkeys(["distribution", *known])))
    values = {key: number(spec[key], f"{where}.{key}") for key in given}
    form = next((form for form in forms if set(form) == set(values)), None)
    if form is None and (shapes is None or set(values) - {"loc", "scale"} != set(shapes)):
        raise ScenarioError(f"{where}: {name} takes {'; or '.join(ways)}. Given: {listing(given) or 'none'}.")
    if form:
        _check_ranges(name, values, where)
    try:
        with np.errstate(all="ignore"):
            marginal = forms[form](*(values[key] for key in form)) if form else getattr(stats, name)(**values)
            if isinstance(marginal, float) or not np.isnan(marginal.support()).any():
                return marginal
    except ArithmeticError:
        pass
    settings = listing(f"{key} = {value:g}" for key, value in values.items())
    advice = "Use less extreme values." if form else f"See scipy.stats.{name} for the ranges."
    raise ScenarioError(f"{where}: there is no {name} distribution with {settings}. {advice}")


def _check_ranges(name: str, values: Mapping[str, float], where: str) -> None:
    for key, value in values.items():
        if key in ("sd", "sigma") and value < 0:
            raise wrong(f"{where}.{key}", "a number that is not negative", value)
        if key in ("median", "minimum", "alpha") or (key == "mean" and name != "normal"):
            number(value, f"{where}.{key}", positive=True)
    if name == "uniform" and values["high"] < values["low"]:
        raise wrong(f"{where}.high", f"at least low = {values['low']:g}", values["high"])
    if name == "pareto" and "mean" in values and values["alpha"] <= 1:
        raise wrong(f"{where}.alpha", "more than 1, for the mean to exist", values["alpha"])
