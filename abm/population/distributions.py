"""Marginal distributions and the Gaussian copula that joins them, for samples and densities.

scipy.stats is slow to import, so the four common families are drawn without it.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from abm.errors import ScenarioError
from abm.util.checks import check_keys, listing, number, suggest, wrong

_QUANTILES: dict[str, Callable[..., np.ndarray]] = {  # At the normal score z, in SciPy's standard forms.
    "uniform": special.ndtr,
    "norm": lambda z: z,
    "lognorm": lambda z, s: np.exp(s * z),
    "pareto": lambda z, b: special.ndtr(-z) ** (-1 / b),
}


@dataclass(frozen=True)
class Marginal:
    """A distribution of scipy.stats. With a scale of zero it is the constant `loc`."""

    family: str
    loc: float
    scale: float
    shapes: tuple[float, ...] = ()

    @cached_property
    def scipy(self) -> Any:
        from scipy import stats

        return getattr(stats, self.family)(*self.shapes, loc=self.loc, scale=self.scale)

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        """F⁻¹(Φ(z)), from the nearer tail so that neither tail is lost to rounding."""
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            if self.family in _QUANTILES:
                return self.loc + self.scale * _QUANTILES[self.family](scores, *self.shapes)
            from scipy import interpolate, stats

            generic = type(self.scipy.dist)._ppf is stats.rv_continuous._ppf  # noqa: SLF001 (SciPy's documented hook)
            if scores.size > 5000 and generic:
                knots = np.linspace(scores.min(), scores.max(), 2001)  # SciPy would find a root per draw.
                return interpolate.PchipInterpolator(knots, self.quantiles(knots))(scores)
            tail = special.ndtr(-abs(scores))
            upper = scores > 0
            values = np.empty(scores.shape)
            values[upper] = self.scipy.isf(tail[upper])
            values[~upper] = self.scipy.ppf(tail[~upper])
        return values

    def scores(self, x: np.ndarray) -> np.ndarray:
        """Φ⁻¹(F(x)), kept finite."""
        below = self.scipy.cdf(x)
        above = self.scipy.sf(x)
        return np.sign(above - below) * special.ndtri(np.minimum(below, above).clip(1e-300))

    def mean_and_sd(self) -> tuple[float, float]:
        with warnings.catch_warnings(action="ignore"):
            return self.scipy.mean(), self.scipy.std()

    def has_mean(self) -> bool:
        if self.family in _QUANTILES:
            return self.family != "pareto" or self.shapes[0] > 1
        return math.isfinite(self.mean_and_sd()[0])


def _normal(mean: float, sd: float) -> Marginal:
    return Marginal("norm", mean, sd)


def _lognormal(median: float, sigma: float) -> Marginal:
    if not median:
        raise ArithmeticError("underflow")
    return Marginal("lognorm", 0, median, (sigma,)) if sigma else _normal(median, 0)


def _lognormal_with_mean(mean: float, sigma: float) -> Marginal:
    return _lognormal(mean * math.exp(-(sigma**2) / 2), sigma)


# For each family, the sets of parameters that may describe it.
_FAMILIES: dict[str, dict[tuple[str, ...], Callable[..., Marginal]]] = {
    "uniform": {("low", "high"): lambda low, high: Marginal("uniform", low, high - low)},
    "normal": {("mean", "sd"): _normal, ("mu", "sigma"): _normal},
    "lognormal": {
        ("mu", "sigma"): lambda mu, sigma: _lognormal(math.exp(mu), sigma),
        ("median", "sigma"): _lognormal,
        ("mean", "sigma"): _lognormal_with_mean,
        ("mean", "sd"): lambda mean, sd: _lognormal_with_mean(mean, math.log1p((sd / mean) ** 2) ** 0.5),
    },
    "pareto": {
        ("alpha", "minimum"): lambda alpha, minimum: Marginal("pareto", 0, minimum, (alpha,)),
        ("alpha", "mean"): lambda alpha, mean: Marginal("pareto", 0, mean * (alpha - 1) / alpha, (alpha,)),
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


def read_marginal(spec: Any, where: str) -> Marginal:
    if not isinstance(spec, Mapping | str | list):
        return _normal(number(spec, where), 0)
    if not isinstance(spec, Mapping) or not isinstance(spec.get("distribution"), str):
        raise wrong(where, 'a table such as { distribution = "lognormal", median = 1, sigma = 0.5 }', spec)
    name = spec["distribution"].lower().replace("-", "")
    values = {key: number(value, f"{where}.{key}") for key, value in spec.items() if key != "distribution"}
    for form, build in _FAMILIES.get(name, {}).items():
        if set(form) == set(values):
            _check_ranges(name, values, where)
            try:
                return build(*(values[key] for key in form))
            except ArithmeticError:
                raise wrong(where, "values that keep the draws within 1e-308 to 1e308", values) from None
    return _from_scipy(name, values, where)


def _check_ranges(name: str, values: Mapping[str, float], where: str) -> None:
    for key, value in values.items():
        if key in ("sd", "sigma") and value < 0:
            raise wrong(f"{where}.{key}", "a number that is not negative", value)
        if key == "mean" and name == "lognormal" and value <= 0:
            raise wrong(f"{where}.mean", "a positive number (the mean of the logarithm is `mu`)", value)
        if key in ("median", "minimum", "alpha", "mean") and name != "normal":
            number(value, f"{where}.{key}", positive=True)
    if name == "uniform" and values["high"] < values["low"]:
        raise wrong(f"{where}.high", f"at least low = {values['low']:g}", values["high"])
    if name == "pareto" and "mean" in values and values["alpha"] <= 1:
        raise wrong(f"{where}.alpha", "more than 1, for the mean to exist", values["alpha"])


def _from_scipy(name: str, values: Mapping[str, float], where: str) -> Marginal:
    from scipy import stats

    families = {key: value for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)}
    if name not in (*_FAMILIES, *families):
        raise ScenarioError(
            f"{where}.distribution: {name!r} is not {listing(_FAMILIES)} or a continuous distribution "
            f"of scipy.stats{suggest(name, [*_FAMILIES, *families])}."
        )
    forms = [list(form) for form in _FAMILIES.get(name, {})]
    ways = [" and ".join(form) for form in forms]
    if name in families:
        shapes = (families[name].shapes or "").replace(",", " ").split()
        if set(values) - {"loc", "scale"} == set(shapes):
            loc = values.get("loc", 0.0)
            scale = values.get("scale", 1.0)
            marginal = Marginal(name, loc, scale, tuple(values[shape] for shape in shapes))
            with np.errstate(all="ignore"):
                if np.isnan(marginal.scipy.support()).any():
                    raise wrong(where, f"values that scipy.stats.{name} allows", values)
            return marginal
        forms.append([*shapes, "loc", "scale"])
        ways.append(f"SciPy's {listing([*shapes, 'loc (optional)', 'scale (optional)'])}")
    check_keys(values, where, dict.fromkeys(key for form in forms for key in form))
    raise ScenarioError(f"{where}: {name} takes {'; or '.join(ways)}. Given: {listing(values) or 'none'}.")
