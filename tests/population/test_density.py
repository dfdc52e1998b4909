import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from abm.errors import ScenarioError
from abm.population.population import build_population

BOX = {"a": [0, 1], "k": [0, 2]}
LOGNORMAL = {"distribution": "lognormal", "mu": 0, "sigma": 0.5}
UNIFORM = {"distribution": "uniform", "low": 1, "high": 3}


def build(unit=1, **density):
    return build_population({"density": density, "unit": unit}, [], Path())


def test_a_polynomial_density_is_integrated_exactly_and_normalised():
    population = build(formula="7 * a * k^2", nodes=4, **BOX)  # That is, 3 a k² / 4.
    assert len(population) == 16 and population.notes == ()
    assert population.weight @ (population.a * population.k) == pytest.approx(2 / 3 * 3 / 2, rel=1e-13)
    density = pickle.loads(pickle.dumps(population)).density
    assert density(0.5, [1, 2.1, -1]) == pytest.approx([3 / 8, 0, 0], rel=1e-13)


def test_unit_rescales_the_nodes_and_the_density():
    population = build(formula="1e30 if a > 0 else 0", a=[0, 10], k=[0, 20], unit=10)
    assert population.weight @ population.k == pytest.approx(1)
    assert population.density([0.5, 1.5], 1) == pytest.approx([0.5, 0])


def test_nodes_without_mass_are_not_players():
    population = build(formula="1 if a > k else 0", **BOX)
    assert (population.a > population.k).all()


@pytest.mark.parametrize(
    "density",
    [
        {"formula": "exp(-200 * (a - 0.3)^2)", **BOX},
        {"a": {**LOGNORMAL, "sigma": 1.5}, "k": UNIFORM},
    ],
)
def test_a_note_says_when_more_nodes_are_needed(density):
    assert "does not resolve" in build(**density, nodes=8).notes[0]
    assert build(**density, nodes=60).notes == ()


def test_correlated_lognormals_have_their_moments_and_density():
    population = build(a=LOGNORMAL, k=LOGNORMAL, correlation=0.6)
    assert population.weight @ (population.a * population.k) == pytest.approx(np.exp(0.25 * 1.6), rel=1e-9)
    normal = stats.multivariate_normal(cov=[[0.25, 0.15], [0.15, 0.25]])
    density = pickle.loads(pickle.dumps(population.density))
    assert density([0.7, 0, -1], 2) == pytest.approx([normal.pdf(np.log([0.7, 2])) / 1.4, 0, 0], rel=1e-10)


def test_bounded_marginals_get_their_own_gauss_rule():
    population = build(a=UNIFORM, k={"distribution": "beta", "a": 0.5, "b": 3}, nodes=5)
    assert np.unique(population.a) == pytest.approx(2 + np.polynomial.legendre.leggauss(5)[0], rel=1e-9)
    assert population.weight @ population.k**9 == pytest.approx(stats.beta(0.5, 3).moment(9), rel=1e-7)


def test_correlated_uniforms_have_the_copulas_rank_correlation():
    population = build(a=UNIFORM, k=UNIFORM, correlation=0.5, nodes=30)
    covariance = population.weight @ ((population.a - 2) * (population.k - 2))
    assert 3 * covariance == pytest.approx(6 / np.pi * np.arcsin(0.25), rel=1e-8)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        ({"formula": "a - 0.001", **BOX}, "it is -.* at a = .* not negative"),
        ({"formula": "sqrt(a - 0.5)", **BOX}, "it is nan"),
        ({"formula": "0", **BOX}, "integral over the nodes is 0"),
        ({"formula": "a * t", **BOX}, "density.formula"),
        ({"formula": "1", **BOX, "a": [1, 0]}, "density.a: .*low below high"),
        ({"formula": "1", **BOX, "correlation": 0}, "density.correlation"),
        ({"formula": "1", **BOX, "nodes": 1000}, "from 1 to 200"),
        (BOX, "formula: missing"),
        ({"a": UNIFORM, "k": 1}, "density.k: .*some spread"),
        ({"a": UNIFORM, "k": {"distribution": "cauchy"}}, "finite mean"),
        ({"a": UNIFORM, "k": UNIFORM, "correlation": 1}, "no density"),
    ],
)
def test_bad_densities(density, message):
    with pytest.raises(ScenarioError, match=message):
        build(**density)
