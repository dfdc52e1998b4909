"""A continuous initial density ρ₀ as a population: the players are the nodes of a quadrature rule."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike
from scipy import linalg, special

from abm.economy import formulas
from abm.economy.parser import parse_formula
from abm.errors import ScenarioError
from abm.population.distributions import Marginal, correlate, read_correlation, read_marginal
from abm.population.entries import HOLDINGS, Density, Draft, check_size
from abm.util.checks import check_keys, number, whole, wrong

MAX_NODES = 200
MAX_DIMENSIONS = 4  # Beyond this, a product rule has more nodes than a sample of the same accuracy.
_WHERE = "population.density"
_RESOLVED = 1e-5  # A larger error in the rule's moments earns a note.
_NEGLIGIBLE = 1e-12  # Nodes with a smaller share of the mass and of every holding are left out.
_FINE_NODES = 2**18  # in the rule against which a formula's is checked
_FINE_ORDER = 8

_Rule = tuple[np.ndarray, np.ndarray]  # Nodes and weights on a line.
_Nodes = tuple[list[np.ndarray], np.ndarray]  # Each holding, and the weight.
_Range = tuple[float, float]


def discretise(spec: Any, unit: float, holdings: Sequence[str], needed: Sequence[str]) -> Draft:
    """The nodes are in the user's units, like all holdings in a Draft; its density is in the model's.

    If a holding is not among its variables, the players lie on a surface, and the Draft has no density.
    """
    check_keys(spec, _WHERE, ("formula", *holdings, "nodes", "correlation"), required=needed)
    names = tuple(name for name in holdings if name in spec)
    if not 0 < len(names) <= MAX_DIMENSIONS:
        raise ScenarioError(f"{_WHERE}: it is of {len(names)} holdings. Give 1 to {MAX_DIMENSIONS}, or use `sample`.")
    count = whole(spec.get("nodes", 12), f"{_WHERE}.nodes", 1, MAX_NODES)
    check_size(count ** len(names), f"{_WHERE}.nodes")
    build = _from_formula if "formula" in spec else _from_distributions
    (points, weight), density, error = build(spec, names, count)
    parts = [weight, *(weight * abs(x) for x in points)]
    keep = ~np.all([part <= _NEGLIGIBLE * part.sum() for part in parts], axis=0)
    notes = []
    if not error <= _RESOLVED:
        notes.append(
            f"With nodes = {count} the quadrature does not resolve the density: its mass, means or spreads "
            f"are off by {error:.1g}, and `accuracy` does not include that. Raise {_WHERE}.nodes."
        )
    columns = {name: x[keep] for name, x in zip(names, points)} | {"weight": weight[keep]}
    units = tuple(unit if name in HOLDINGS else 1.0 for name in names)
    return Draft(columns, notes, density=_InUnits(density, units) if len(names) == len(holdings) else None)


@dataclass(frozen=True)
class _InUnits:
    density: Density
    units: tuple[float, ...]

    def __call__(self, *holdings: ArrayLike) -> np.ndarray:
        points = np.broadcast_arrays(*(np.asarray(x, float) for x in holdings))
        with np.errstate(all="ignore"):
            return np.prod(self.units) * self.density(*(x * unit for x, unit in zip(points, self.units, strict=True)))


@dataclass(frozen=True)
class _Formula:
    """Holds the formula's text, since compiled functions cannot be pickled."""

    text: str
    names: tuple[str, ...]
    ranges: tuple[_Range, ...]
    mass: float = 1.0

    def __call__(self, *points: np.ndarray) -> np.ndarray:
        inside = np.all([(low <= x) & (x <= high) for x, (low, high) in zip(points, self.ranges)], axis=0)
        return np.where(inside, np.maximum(_compiled(self.text, self.names)(*points), 0) / self.mass, 0.0)

    def nodes(self, count: int, panels: int = 1) -> _Nodes:
        """Gauss-Legendre nodes on equal panels, with weights that sum to the formula's integral."""
        points, volume = _product([_legendre(*ends, count, panels) for ends in self.ranges])
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(_compiled(self.text, self.names)(*points), float), volume.shape)
            rounding = 1e-14 * values.max(initial=0, where=np.isfinite(values))
            weight = volume * np.maximum(values, 0)
            valid = np.isfinite(values) & (values >= -rounding)
            if not valid.all():
                n = valid.argmin()
                place = ", ".join(f"{name} = {x[n]:.6g}" for name, x in zip(self.names, points))
                raise ScenarioError(
                    f"{_WHERE}.formula: it is {values[n]:.3g} at {place}. A density "
                    "must be finite and not negative: change the formula or narrow the ranges."
                )
            if not 0 < weight.sum() < np.inf:
                raise ScenarioError(
                    f"{_WHERE}.formula: its integral over the nodes is {weight.sum():g}. Fit the ranges of "
                    f"{' and '.join(self.names)} to where the density lives, rescale it, or raise `nodes`."
                )
        return points, weight


@lru_cache(maxsize=32)
def _compiled(text: str, names: tuple[str, ...]) -> Callable[..., np.ndarray]:
    expression = parse_formula(text, names, f"{_WHERE}.formula", holdings=names)
    huge = {x: sympy.Float(x, 17) for x in expression.atoms(sympy.Integer) if abs(x) > 2**53}  # For NumPy.
    return sympy.lambdify([formulas.holding(n) for n in range(len(names))], expression.xreplace(huge), "numpy")


def _from_formula(spec: Mapping[str, Any], names: tuple[str, ...], count: int) -> tuple[_Nodes, Density, float]:
    if "correlation" in spec:
        raise ScenarioError(f"{_WHERE}.correlation: a formula already fixes the correlation. Remove it.")
    if not isinstance(spec["formula"], str):
        raise wrong(f"{_WHERE}.formula", f"a formula in {' and '.join(names)}, in quotes", spec["formula"])
    formula = _Formula(spec["formula"], names, tuple(_range(spec[name], f"{_WHERE}.{name}") for name in names))
    points, weight = formula.nodes(count)
    fine_points, fine_weight = formula.nodes(_FINE_ORDER, panels=round(_FINE_NODES ** (1 / len(names)) / _FINE_ORDER))
    mass = fine_weight.sum()
    errors = [_error(x, weight, *_mean_and_sd(fine, fine_weight)) for x, fine in zip(points, fine_points)]
    return (points, weight), replace(formula, mass=mass), max(abs(weight.sum() / mass - 1), *errors)


def _range(value: Any, where: str) -> _Range:
    if isinstance(value, list) and len(value) == 2:
        low, high = (number(end, where) for end in value)
        if 0 < high - low < np.inf:
            return low, high
    raise wrong(where, "the formula's range [low, high], with low below high", value)


@dataclass(frozen=True)
class _Copula:
    marginals: tuple[Marginal, ...]
    correlation: float  # of the first two

    def __call__(self, *points: np.ndarray) -> np.ndarray:
        """f(a) g(k) ... times the bivariate normal density of two scores over the product of its marginals."""
        log = sum(marginal.scipy.logpdf(x) for marginal, x in zip(self.marginals, points))
        r = self.correlation
        if r:
            x, y = (self.marginals[n].scores(points[n]) for n in (0, 1))
            log = log + (2 * r * x * y - r**2 * (x**2 + y**2)) / (2 * (1 - r**2)) - np.log(1 - r**2) / 2
        return np.exp(log)


def _from_distributions(spec: Mapping[str, Any], names: tuple[str, ...], count: int) -> tuple[_Nodes, Density, float]:
    """Gauss-Hermite in the normal scores, but an independent bounded variable gets its own Gauss rule."""
    if any(isinstance(spec[name], list) for name in names):
        raise ScenarioError(
            f'{_WHERE}.formula: missing. Ranges of {" and ".join(names)} need one, even if it is just "1".'
        )
    correlation = read_correlation(spec, _WHERE)
    if abs(correlation) == 1:
        raise ScenarioError(f"{_WHERE}.correlation: at {correlation:g} there is no density. Use `sample`.")
    if correlation and len(names) < 2:
        raise ScenarioError(f"{_WHERE}.correlation: the density is not of two holdings. Remove it.")
    marginals = tuple(read_marginal(spec[name], f"{_WHERE}.{name}") for name in names)
    for name, marginal in zip(names, marginals):
        if not (marginal.scale and marginal.has_mean()):
            raise ScenarioError(
                f"{_WHERE}.{name}: a density needs a distribution with some spread and a finite mean. "
                "Change it, or use `sample`."
            )
    hermite = special.roots_hermitenorm(count)
    correlated = 2 if correlation else 0
    rules = [
        _gauss(m, count) if np.isfinite(m.scipy.support()).all() else (m.quantiles(hermite[0]), hermite[1])
        for m in marginals[correlated:]
    ]
    points, weight = _product([hermite] * correlated + rules)
    if correlation:
        x, y = points[:2]
        points[:2] = marginals[0].quantiles(x), marginals[1].quantiles(correlate(x, y, correlation))
    keep = np.isfinite(points).all(axis=0) | (weight > _NEGLIGIBLE)  # Far tails can overflow.
    points = [x[keep] for x in points]
    errors = [_error(x, weight[keep], *m.mean_and_sd()) for x, m in zip(points, marginals)]
    return (points, weight[keep]), _Copula(marginals, correlation), max(errors)


def _product(rules: Sequence[_Rule]) -> _Nodes:
    points = np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij")
    return [x.ravel() for x in points], reduce(np.multiply.outer, (weight for _, weight in rules)).ravel()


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
    x = marginal.quantiles(scores)
    current = np.exp(-(scores**2) / 4)
    current /= linalg.norm(current)
    previous = 0 * current
    diagonal = []
    beside = [0.0]
    for _ in range(count):
        diagonal.append(x @ current**2)
        following = (x - diagonal[-1]) * current - beside[-1] * previous
        beside.append(linalg.norm(following))
        previous = current
        current = following / beside[-1]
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
