"""A continuous initial density ρ₀ as a population: the players are the nodes of a quadrature rule."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike
from scipy import linalg, special

from abm.economy import formulas
from abm.economy.parser import parse_formula
from abm.errors import ScenarioError
from abm.population.distributions import Marginal, correlate, read_correlation, read_marginal
from abm.population.entries import Density, Draft
from abm.util.checks import check_keys, number, whole, wrong

MAX_NODES = 200
_WHERE = "population.density"
_RESOLVED = 1e-5  # A larger error in the rule's moments earns a note.
_NEGLIGIBLE = 1e-12  # Nodes with a smaller share of the mass and of both holdings are left out.

_Rule = tuple[np.ndarray, np.ndarray]  # Nodes and weights on a line.
_Nodes = tuple[np.ndarray, np.ndarray, np.ndarray]  # a, k and weight.
_Range = tuple[float, float]


def discretise(spec: Any, unit: float) -> Draft:
    """The nodes are in the user's units, like all holdings in a Draft; its density is in the model's."""
    check_keys(spec, _WHERE, ("formula", "a", "k", "nodes", "correlation"), required=("a", "k"))
    count = whole(spec.get("nodes", 12), f"{_WHERE}.nodes", 1, MAX_NODES)
    build = _from_formula if "formula" in spec else _from_distributions
    (a, k, weight), density, error = build(spec, count)
    negligible = [part <= _NEGLIGIBLE * part.sum() for part in (weight, weight * abs(a), weight * abs(k))]
    keep = ~np.all(negligible, axis=0)
    notes = []
    if not error <= _RESOLVED:
        notes.append(
            f"With nodes = {count} the quadrature does not resolve the density: its mass, means or spreads "
            f"are off by {error:.1g}, and `accuracy` does not include that. Raise {_WHERE}.nodes."
        )
    columns = {"a": a[keep], "k": k[keep], "weight": weight[keep]}
    return Draft(columns, notes, density=_InUnits(density, unit))


@dataclass(frozen=True)
class _InUnits:
    density: Density
    unit: float

    def __call__(self, a: ArrayLike, k: ArrayLike) -> np.ndarray:
        a, k = np.broadcast_arrays(np.asarray(a, float), np.asarray(k, float))
        with np.errstate(all="ignore"):
            return self.unit**2 * self.density(a * self.unit, k * self.unit)


@dataclass(frozen=True)
class _Formula:
    """Holds the formula's text, since compiled functions cannot be pickled."""

    text: str
    a: _Range
    k: _Range
    mass: float = 1.0

    def __call__(self, a: np.ndarray, k: np.ndarray) -> np.ndarray:
        inside = (self.a[0] <= a) & (a <= self.a[1]) & (self.k[0] <= k) & (k <= self.k[1])
        return np.where(inside, np.maximum(_compiled(self.text)(a, k), 0) / self.mass, 0.0)

    def nodes(self, count: int, panels: int = 1) -> _Nodes:
        """Gauss-Legendre nodes on equal panels, with weights that sum to the formula's integral."""
        a, k, area = _product(_legendre(*self.a, count, panels), _legendre(*self.k, count, panels))
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(_compiled(self.text)(a, k), float), a.shape)
            rounding = 1e-14 * values.max(initial=0, where=np.isfinite(values))
            weight = area * np.maximum(values, 0)
            valid = np.isfinite(values) & (values >= -rounding)
            if not valid.all():
                n = valid.argmin()
                raise ScenarioError(
                    f"{_WHERE}.formula: it is {values[n]:.3g} at a = {a[n]:.6g}, k = {k[n]:.6g}. A density "
                    "must be finite and not negative: change the formula or narrow the ranges."
                )
            if not 0 < weight.sum() < np.inf:
                raise ScenarioError(
                    f"{_WHERE}.formula: its integral over the nodes is {weight.sum():g}. Fit the ranges of "
                    "a and k to where the density lives, rescale it, or raise `nodes`."
                )
        return a, k, weight


@lru_cache(maxsize=32)
def _compiled(text: str) -> Callable[..., np.ndarray]:
    expression = parse_formula(text, ("a", "k"), f"{_WHERE}.formula")
    huge = {x: sympy.Float(x, 17) for x in expression.atoms(sympy.Integer) if abs(x) > 2**53}  # For NumPy.
    return sympy.lambdify((formulas.a, formulas.k), expression.xreplace(huge), "numpy")


def _from_formula(spec: Mapping[str, Any], count: int) -> tuple[_Nodes, Density, float]:
    if "correlation" in spec:
        raise ScenarioError(f"{_WHERE}.correlation: a formula already fixes the correlation. Remove it.")
    if not isinstance(spec["formula"], str):
        raise wrong(f"{_WHERE}.formula", "a formula in a and k, in quotes", spec["formula"])
    formula = _Formula(spec["formula"], _range(spec["a"], f"{_WHERE}.a"), _range(spec["k"], f"{_WHERE}.k"))
    nodes, fine = formula.nodes(count), formula.nodes(8, panels=64)
    mass = fine[2].sum()
    errors = [_error(nodes[j], nodes[2], *_mean_and_sd(fine[j], fine[2])) for j in (0, 1)]
    return nodes, replace(formula, mass=mass), max(abs(nodes[2].sum() / mass - 1), *errors)


def _range(value: Any, where: str) -> _Range:
    if isinstance(value, list) and len(value) == 2:
        low, high = (number(end, where) for end in value)
        if 0 < high - low < np.inf:
            return low, high
    raise wrong(where, "the formula's range [low, high], with low below high", value)


@dataclass(frozen=True)
class _Copula:
    a: Marginal
    k: Marginal
    correlation: float

    def __call__(self, a: np.ndarray, k: np.ndarray) -> np.ndarray:
        """f(a) g(k) times the bivariate normal density of the scores over the product of its marginals."""
        log, r = self.a.scipy.logpdf(a) + self.k.scipy.logpdf(k), self.correlation
        if r:
            x, y = self.a.scores(a), self.k.scores(k)
            log = log + (2 * r * x * y - r**2 * (x**2 + y**2)) / (2 * (1 - r**2)) - np.log(1 - r**2) / 2
        return np.exp(log)


def _from_distributions(spec: Mapping[str, Any], count: int) -> tuple[_Nodes, Density, float]:
    """Gauss-Hermite in the normal scores, but an independent bounded variable gets its own Gauss rule."""
    if isinstance(spec["a"], list) or isinstance(spec["k"], list):
        raise ScenarioError(f'{_WHERE}.formula: missing. Ranges of a and k need one, even if it is just "1".')
    correlation = read_correlation(spec, _WHERE)
    if abs(correlation) == 1:
        raise ScenarioError(f"{_WHERE}.correlation: at {correlation:g} there is no density. Use `sample`.")
    marginals = [read_marginal(spec[name], f"{_WHERE}.{name}") for name in "ak"]
    for name, marginal in zip("ak", marginals):
        if not (marginal.scale and marginal.has_mean()):
            raise ScenarioError(
                f"{_WHERE}.{name}: a density needs a distribution with some spread and a finite mean. "
                "Change it, or use `sample`."
            )
    hermite = special.roots_hermitenorm(count)
    if correlation:
        x, y, weight = _product(hermite, hermite)
        a, k = marginals[0].quantiles(x), marginals[1].quantiles(correlate(x, y, correlation))
    else:
        rules = [
            _gauss(m, count) if np.isfinite(m.scipy.support()).all() else (m.quantiles(hermite[0]), hermite[1])
            for m in marginals
        ]
        a, k, weight = _product(*rules)
    keep = (np.isfinite(a) & np.isfinite(k)) | (weight > _NEGLIGIBLE)  # Far tails can overflow.
    a, k, weight = a[keep], k[keep], weight[keep]
    errors = [_error(x, weight, *m.mean_and_sd()) for x, m in zip((a, k), marginals)]
    return (a, k, weight), _Copula(marginals[0], marginals[1], correlation), max(errors)


def _product(first: _Rule, second: _Rule) -> _Nodes:
    x, y = np.meshgrid(first[0], second[0], indexing="ij")
    return x.ravel(), y.ravel(), np.outer(first[1], second[1]).ravel()


def _legendre(low: float, high: float, count: int, panels: int) -> _Rule:
    x, weight = special.roots_legendre(count)
    width = (high - low) / panels
    return low + width * np.add.outer(np.arange(panels), (x + 1) / 2).ravel(), np.tile(width * weight / 2, panels)


def _gauss(marginal: Marginal, count: int) -> _Rule:
    """The Gauss rule of a distribution (Legendre's for a uniform, Jacobi's for a beta).

    Stieltjes' procedure on a fine discretisation gives the recurrence of its orthogonal polynomials,
    and the nodes are the eigenvalues of that recurrence's matrix (Golub and Welsch).
    """
    scores = np.linspace(-7, 7, 4001)
    x, current = marginal.quantiles(scores), np.exp(-(scores**2) / 4)
    current /= linalg.norm(current)
    previous, diagonal, beside = 0 * current, [], [0.0]
    for _ in range(count):
        diagonal.append(x @ current**2)
        following = (x - diagonal[-1]) * current - beside[-1] * previous
        beside.append(linalg.norm(following))
        previous, current = current, following / beside[-1]
    nodes, vectors = linalg.eigh_tridiagonal(diagonal, beside[1:-1])
    return nodes.clip(x[0], x[-1]), vectors[0] ** 2


def _mean_and_sd(x: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    mean = np.average(x, weights=weight)
    return mean, np.sqrt(np.average((x - mean) ** 2, weights=weight))


def _error(x: np.ndarray, weight: np.ndarray, mean: float, sd: float) -> float:
    """The rule's relative error in a variable's mean and, where it has one, standard deviation."""
    with np.errstate(all="ignore"):
        found_mean, found_sd = _mean_and_sd(x, weight)
        if not np.isfinite(sd):
            return abs(found_mean - mean) / np.average(abs(x), weights=weight)
        return np.maximum(abs(found_mean - mean), abs(found_sd - sd)) / np.hypot(mean, sd)
