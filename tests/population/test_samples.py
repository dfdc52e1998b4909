from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from abm.errors import ScenarioError
from abm.population.population import build_population

LOGNORMAL = {"distribution": "lognormal", "mu": 0, "sigma": 0.5}


def draw(**sample):
    spec = {"sample": {"size": 4096, "a": LOGNORMAL, "k": LOGNORMAL, **sample}}
    return build_population(spec, ["gamma"], Path())


@pytest.mark.parametrize(
    ("name", "values", "mean", "sd"),
    [
        ("uniform", {"low": 1, "high": 4}, 2.5, 0.75**0.5),
        ("uniform", {"loc": 1, "scale": 3}, 2.5, 0.75**0.5),
        ("normal", {"mean": -1, "sd": 2}, -1, 2),
        ("lognormal", {"mu": 1, "sigma": 0.2}, np.exp(1.02), np.exp(1.02) * np.expm1(0.04) ** 0.5),
        (
            "lognormal",
            {"median": 2, "sigma": 0.2},
            2 * np.exp(0.02),
            2 * np.exp(0.02) * np.expm1(0.04) ** 0.5,
        ),
        ("lognormal", {"mean": 2, "sigma": 0.2}, 2, 2 * np.expm1(0.04) ** 0.5),
        ("lognormal", {"mean": 2, "sd": 0.5}, 2, 0.5),
        ("lognormal", {"mean": 2, "sigma": 0}, 2, 0),
        ("Pareto", {"alpha": 11, "minimum": 1}, 1.1, (11 / 900) ** 0.5),
        ("pareto", {"alpha": 11, "mean": 1.1}, 1.1, (11 / 900) ** 0.5),
        ("gamma", {"a": 4, "scale": 0.5}, 2, 1),
        pytest.param("exponnorm", {"K": 1}, 1, 2**0.5, marks=pytest.mark.slow),  # SciPy has no formula for quantiles.
    ],
)
def test_marginals_have_their_moments(name, values, mean, sd):
    a = draw(a={"distribution": name, **values}, method="sobol", size=2**15).a
    assert a.mean() == pytest.approx(mean, rel=1e-3)
    assert a.std() == pytest.approx(sd, rel=5e-3)


@pytest.mark.parametrize("method", ["random", "sobol", "halton"])
def test_the_copula_correlates_the_scores_and_keeps_the_marginals(method):
    gamma = {"distribution": "uniform", "low": 1, "high": 3}
    population = draw(correlation=-0.6, method=method, gamma=gamma, size=20_000)
    found = np.corrcoef([np.log(population.a), np.log(population.k), population.parameters["gamma"]])
    assert found[np.triu_indices(3, 1)] == pytest.approx([-0.6, 0, 0], abs=0.025)
    assert stats.kstest(population.k, stats.lognorm(0.5).cdf).pvalue > 0.01


@pytest.mark.parametrize("method", ["random", "sobol", "halton"])
def test_a_seed_fixes_the_draws_whatever_the_size(method):
    small, large = draw(method=method, size=10, seed=3), draw(method=method, size=100, seed=3)
    assert np.array_equal(small.k, large.k[:10])
    assert not np.array_equal(small.k, draw(method=method, size=10, seed=4).k)


def test_a_number_is_the_same_for_everybody():
    assert set(draw(k=2).k) == {2}


def test_an_infinite_mean_is_mentioned():
    assert "no finite mean" in draw(k={"distribution": "pareto", "alpha": 1, "minimum": 1}).notes[0]


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ({"size": 0}, "sample.size"),
        ({"size": 10**12}, "20,000,000"),
        ({"seed": -1}, "sample.seed"),
        ({"corelation": 0}, "did you mean 'correlation'"),
        ({"correlation": 1.1}, "from -1 to 1"),
        ({"method": "latin"}, "sobol"),
        ({"a": "normal"}, "sample.a: must be a table"),
        ({"a": {"distribution": "lognormall"}}, "did you mean 'lognormal'"),
        ({"a": {"distribution": "poisson", "mu": 1}}, "continuous"),
        ({"a": {"distribution": "normal", "mean": 1}}, "takes mean and sd"),
        ({"a": {"distribution": "normal", "mean": 1, "std": 1}}, "a.std: unknown key .did you mean 'sd'"),
        ({"a": {"distribution": "normal", "mean": 1, "sd": -1}}, "a.sd"),
        ({"a": {"distribution": "lognormal", "mean": 0, "sigma": 1}}, "`mu`"),
        ({"a": {"distribution": "lognormal", "mu": 1e4, "sigma": 1}}, "within"),
        ({"a": {"distribution": "lognormal", "mu": 0, "sigma": 1e4}}, "finite"),
        ({"a": {"distribution": "uniform", "low": 1, "high": 0}}, "a.high"),
        ({"a": {"distribution": "pareto", "alpha": 1, "mean": 1}}, "a.alpha"),
        ({"a": {"distribution": "beta", "a": -1, "b": 1}}, "scipy.stats.beta allows"),
    ],
)
def test_bad_samples(sample, message):
    with pytest.raises(ScenarioError, match=message):
        draw(**sample)
