from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import abm
from tests.results.economies import Thrifty, scenario

BUMP = {
    "formula": "((a - 0.5)*(1.5 - a)*(k - 0.5)*(1.5 - k))**4",
    "a": [0.5, 1.5],
    "k": [0.5, 1.5],
    "nodes": 3,
}


@cache
def solved(case):
    return abm.solve(case, population={"density": BUMP})


def linear_economy(horizon):
    """Deviations from the mean shrink by cosh(T - t)/cosh(T) in a, and by exp(-t/2) in k."""
    economy = {
        "horizon": horizon,
        "utility": "-((a - 1)**2 + (c - 1)**2 + i**2)/2",
        "terminal_value": "a",
        "consumer_output": "0",
        "capital_output": "0",
        "depreciation": "-k/2",
    }
    normal = {"distribution": "normal", "mean": 1, "sd": 0.2}
    population = {"density": {"a": normal, "k": normal, "nodes": 2}}
    return abm.solve(abm.Scenario(economy, population, {"initial_price": 0, "iterations": 0}))


def gauss(low, high, count):
    x, weight = special.roots_legendre(count)
    return low + (high - low) * (x + 1) / 2, weight * (high - low) / 2


def smooth_function(a, k, t):
    """ψ, and its derivatives by a, k and t."""
    wave = a + 2 * k - t
    return np.sin(wave) + a * k, np.cos(wave) + k, 2 * np.cos(wave) + a, -np.cos(wave)


def rate_of_change(result, a, k, t):
    """∂ψ/∂t + ∇ψ·(a', k') under the feedback controls, with the motion of `irreversible` written out."""
    (c, i), p = result.policy(a, k, t), result.price(t)
    _, by_a, by_k, by_t = smooth_function(a, k, t)
    return by_t + by_a * (np.sqrt(k) + 0.1 * p * k - c - p * i) + by_k * (i - 0.2 * k)


def test_a_normal_density_stays_normal_in_a_linear_economy():
    result, t = linear_economy(4), np.array([0, 1e-20, 0.3, 2, 4 - 1e-12, 4])
    x, y = np.random.default_rng(0).normal(1, 0.3, (2, 5, 1))
    by_a, by_k = np.cosh(4 - t) / np.cosh(4), np.exp(-t / 2)
    exact = stats.norm.pdf(x, 1, 0.2) * stats.norm.pdf(y, 1, 0.2) / (by_a * by_k)
    assert_allclose(result.density(1 + (x - 1) * by_a, y * by_k, t), exact, 1e-5)


@pytest.mark.slow
def test_a_density_too_narrow_to_resolve_is_not_a_number():
    result = linear_economy(60)
    with pytest.warns(abm.ConvergenceWarning, match="NaN at 1 of 2 points.*cannot be told apart"):
        early, late = result.density(1, np.exp([-1.5, -25]), [3, 50])
    assert early == pytest.approx(np.exp(4.5) / (2 * np.pi * 0.04), rel=1e-5)
    assert np.isnan(late)


@pytest.mark.slow
def test_mass_is_conserved_and_the_weak_form_holds():
    """∫ψ ρ at t = 0.3 less that at 0 is ∫∫ (∂ψ/∂t + ∇ψ·v) ρ, each by a rule on a fixed grid."""
    result, (times, weights) = solved("irreversible"), gauss(0, 0.3, 2)
    a, k, t = np.meshgrid(np.linspace(0.4, 1.7, 24), np.linspace(0.4, 1.6, 24), [0, *times, 0.3])
    mass = result.density(a, k, t) * (1.3 / 23) * (1.2 / 23)
    assert_allclose(mass.sum((0, 1)), 1, atol=1e-4)

    held, rate = (mass * smooth_function(a, k, t)[0]).sum((0, 1)), np.zeros(mass.shape)
    inside = (mass > 0) & np.isin(t, times)
    rate[inside] = rate_of_change(result, a[inside], k[inside], t[inside])
    assert held[-1] - held[0] == pytest.approx((mass * rate).sum((0, 1))[1:-1] @ weights, abs=1e-4)


def test_the_players_measure_obeys_the_weak_form():
    result, (times, weights) = abm.solve("irreversible"), gauss(0, 2, 80)
    ends, path = result.players([0, 2]), result.players(times)
    held = (ends.weight * smooth_function(ends.a, ends.k, ends.t)[0]).groupby(ends.t).sum()
    rate = (path.weight * rate_of_change(result, path.a, path.k, path.t)).groupby(path.t).sum()
    assert held[2] - held[0] == pytest.approx(rate @ weights, abs=2e-5)


def test_density_rises_as_the_area_between_neighbours_shrinks():
    """The area comes from four more players, who start around one of the nodes."""
    result = solved("irreversible")
    path = result.players([0.7, 2]).query("player == 2")
    start = result.scenario.population
    neighbours = np.array([start.a[2], start.k[2]]) + 5e-4 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    # Players of no weight leave the price as it is.
    crowd = {
        "a": [*start.a, *neighbours[:, 0]],
        "k": [*start.k, *neighbours[:, 1]],
        "weight": [*start.weight, 0, 0, 0, 0],
    }
    moved = abm.solve("irreversible", population=crowd, tolerance=1e-8).players([0.7, 2])[["a", "k"]]
    east, west, north, south = moved.to_numpy().reshape(-1, 2, 2)[-4:]
    area = np.linalg.det(np.stack([east - west, north - south], axis=1) / 1e-3)
    assert_allclose(result.density(path.a, path.k, path.t) * area, start.density(start.a[2], start.k[2]), 1e-4)


def test_nobody_is_outside_the_domain_or_where_no_path_leads():
    result = solved("irreversible")
    assert (result.density([-1, 1, 0.01, 30], [1, -1, 3, 1], [[1], [2]]) == 0).all()


def test_density_is_carried_through_a_surprise():
    result = solved("irreversible")
    path = result.players([0.5, 1, 1.5]).query("player == 3")
    points = path.a, path.k, path.t
    assert_allclose(result.surprise(1).density(*points), result.density(*points), 1e-4)


def test_a_finite_population_has_no_density():
    with pytest.raises(abm.ScenarioError, match=r"\[population.density\]"):
        abm.solve("irreversible", iterations=0).density(1, 1, 0)


def test_with_means_income_and_no_horizon():
    """Deviations from the mean shrink at the rate √(1 + ρ²/4) - ρ/2 in a, and by exp(-t/2) in k."""
    changes = {"horizon": np.inf, "discount_rate": 0.5, "terminal_value": "0", "income": "A", "means": {"A": "a"}}
    base = linear_economy(1).scenario.replace(utility="c + a/2 - ((a - 1)**2 + (c - 1)**2 + i**2)/2")
    result = abm.solve(abm.Scenario(base.economy.plain() | changes, base.population, {"price": 0}))
    t, x = np.array([0.5, 3]), np.array([[0.8], [1.1]])
    by_a, by_k = np.exp((0.25 - np.sqrt(1.0625)) * t), np.exp(-t / 2)
    exact = stats.norm.pdf(x, 1, 0.2) ** 2 / (by_a * by_k)
    assert_allclose(result.density(1 + (x - 1) * by_a, x * by_k, t), exact, 1e-5)
    with pytest.raises(abm.ScenarioError, match="where the solved stretch ends"):
        result.density(1, 0, np.inf)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "overrides", "cause"),
    [
        ("no debt", {}, "mass can gather on a bound"),
        ("means", {"player_class": Thrifty}, "follow a rule"),
        ("means", {"consumer_output": "min(k, 1)"}, "mass can gather on a kink"),
    ],
)
def test_a_density_that_cannot_be_traced_is_refused_after_the_start(name, overrides, cause):
    result = abm.solve(scenario(name), population={"density": BUMP | {"nodes": 2}}, **overrides)
    assert result.density(1, 1, 0) == pytest.approx((630 / 256) ** 2, rel=1e-4)
    for later in (result, result.surprise(2)):
        with pytest.raises(abm.ScenarioError, match=cause):
            later.density(1, 1, 3)
