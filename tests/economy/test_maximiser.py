"""The maximiser of h against brute force, with each utility written out again in NumPy."""

import numpy as np
import pytest

import abm
from abm.control.problem import pose
from abm.economy import quadratic

FUNCTIONS = {
    "u1(x)": "sqrt(x + 1/16) if x > 0 else 5/4 - (1 - x)**2",
    "satiated(x)": "5/4 - (1 - x)**2 if x > 0 else sqrt(x + 1/16)",
}


def u1(x):
    return np.where(x > 0, np.sqrt(x + 1 / 16), 5 / 4 - (1 - x) ** 2)


UTILITIES = {
    "u1(c) - i**2/2": lambda a, k, c, i: u1(c) - i**2 / 2,
    "satiated(c) - i**2/2": lambda a, k, c, i: np.where(c > 0, 5 / 4 - (1 - c) ** 2, np.sqrt(c + 1 / 16)) - i**2 / 2,
    "log(c) + c**0.3*a**0.2 - (i - 0.1*c)**2/2 - i**2/k": lambda a, k, c, i: (
        np.log(c) + c**0.3 * a**0.2 - (i - 0.1 * c) ** 2 / 2 - i**2 / k
    ),
    "u1(c - i**2/4) - i**2/2": lambda a, k, c, i: u1(c - i**2 / 4) - i**2 / 2,
    "-1/c - i**4 - i**2": lambda a, k, c, i: np.where(c > 0, -1 / c, np.nan) - i**4 - i**2,
    "-exp(-2*c) - i**4": lambda a, k, c, i: -np.exp(-2 * c) - i**4,
    "log(c) - abs(i)**1.5": lambda a, k, c, i: np.log(c) - np.abs(i) ** 1.5,
    "log(c) - abs(i)**3": lambda a, k, c, i: np.log(c) - np.abs(i) ** 3,
    "log(c - a/2) - exp(i) - exp(-i)": lambda a, k, c, i: np.log(c - a / 2) - 2 * np.cosh(i),
    # Corners
    "log(c) - i**2/2 - abs(i)": lambda a, k, c, i: np.log(c) - i**2 / 2 - np.abs(i),
    "log(c) - i**2 - max(0.1*k - i, 0)": lambda a, k, c, i: np.log(c) - i**2 - np.maximum(0.1 * k - i, 0),
    "(2*log(c) if c < 1 else log(c)) - i**2": lambda a, k, c, i: np.where(c < 1, 2, 1) * np.log(c) - i**2,
    "min(2*log(c), log(c)) - i**2": lambda a, k, c, i: np.where(c < 1, 2, 1) * np.log(c) - i**2,
    "log(c) + sqrt(c) - i**2 - i**4 - abs(i)": lambda a, k, c, i: np.log(c) + np.sqrt(c) - i**2 - i**4 - np.abs(i),
    "min(c**0.987654321, 12) + log(c) - i**2": lambda a, k, c, i: np.minimum(c**0.987654321, 12) + np.log(c) - i**2,
}
# Corners that are not recognised. A maximum that rests on one must come out as NaN, never as a wrong number.
HARD = {
    "log(c) - i**2 - max(i**2 - 0.01, 0)": lambda a, k, c, i: np.log(c) - i**2 - np.maximum(i**2 - 0.01, 0),
    "log(c) - (i - 0.1*c)**2 - abs(i)": lambda a, k, c, i: np.log(c) - (i - 0.1 * c) ** 2 - np.abs(i),
}
BOUNDS = {"free": {}, "bounded": {"c": [0.2, 1.5], "i": [-0.1, 0.4]}}


def problem_of(utility, bounds):
    economy = {"horizon": 1, "utility": utility, "functions": FUNCTIONS, "bounds": bounds}
    economy |= {"consumer_output": "k", "capital_output": "0", "depreciation": "0"}
    return pose(abm.Scenario(economy, {"a": [1], "k": [1]}))


def maximise(problem, y, p):
    return problem.hamiltonian.maximise(y, p, np.zeros(len(p)), problem.constants)


@np.errstate(all="ignore")
def brute_force(h, bounds):
    """The best point of a grid that closes in on it, again and again."""
    limits = np.array([bounds.get("c", [-30, 30]), bounds.get("i", [-30, 30])], dtype=float)
    window = limits
    for _ in range(19):
        c, i = np.meshgrid(*(np.linspace(*ends, 25) for ends in window))
        best = np.nanargmax(h(c, i))
        centre = np.array([[c.flat[best]], [i.flat[best]]])
        window = np.clip(centre + np.diff(window) * [-0.2, 0.2], limits[:, :1], limits[:, 1:])
    return centre.ravel()


@pytest.mark.slow
@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize("utility", UTILITIES | HARD)
def test_the_maximiser_agrees_with_brute_force(utility, bounds):
    draw = np.random.default_rng(0)
    y, p = draw.uniform([0.5, 0.5, 0, -1], [2, 2, 1, 4], (12, 4)), draw.uniform(-0.5, 1.5, 12)
    y[:, 2] = np.geomspace(0.25, 5, 12)
    controls = maximise(problem_of(utility, BOUNDS[bounds]), y, p)
    assert np.isfinite(controls.c).sum() >= 4
    for (a, k, q_a, q_k), price, *found in zip(y, p, *controls.values):

        def h(c, i, a=a, k=k, q_a=q_a, net=q_k - price * q_a):
            return (UTILITIES | HARD)[utility](a, k, c, i) - q_a * c + net * i

        if utility not in HARD or not np.isnan(found).all():
            assert found == pytest.approx(brute_force(h, BOUNDS[bounds]), rel=1e-5, abs=1e-5)


def test_both_branches_of_u1_follow_the_exact_rule():
    q = np.array([0.01, 0.5, 1.999, 2, 2.001, 7])
    y = np.column_stack([np.ones((6, 2)), q, np.ones(6)])
    c = maximise(problem_of("u1(c) - i**2/2", {}), y, np.ones(6)).c
    assert c == pytest.approx(np.where(q <= 2, (4 - q**2) / (16 * q**2), (2 - q) / 2), abs=1e-12)


@pytest.mark.parametrize("utility", ["u1(c) - i**2/2", "log(c) + sqrt(c) - i**2", "c**2 - i**2"])
def test_there_is_no_maximiser_where_h_has_no_maximum(utility):
    y = np.array([[1, 1, -0.5, 1.0]])
    assert np.isnan(maximise(problem_of(utility, {}), y, np.ones(1)).c).all()


def test_coupled_controls_within_bounds_meet_the_optimality_conditions():
    """For a concave quadratic they are sufficient. W must give the maximiser's derivatives."""
    draw = np.random.default_rng(1)
    roots = draw.normal(size=(500, 5, 5))
    matrix = (roots @ roots.mT + 0.01 * np.eye(5)).transpose(1, 2, 0)
    gradient = 3 * draw.normal(size=(5, 500))
    low = np.array([[-1, -np.inf, 0, 0.3, -np.inf]]).T
    high = np.array([[1, 0.5, np.inf, 0.3, np.inf]]).T
    start = np.clip(draw.normal(size=(5, 500)), low, high)
    with np.errstate(all="ignore"):
        best, weights = quadratic.coupled(start, gradient, matrix, low, high)
        nudged = quadratic.coupled(start, gradient + 1e-8, matrix, low, high)[0]
    slope = gradient - np.einsum("ijn,jn->in", matrix, best - start)
    assert np.clip(best + slope, low, high) == pytest.approx(best, abs=1e-9)
    assert (nudged - best) / 1e-8 == pytest.approx(weights.sum(1), rel=1e-3, abs=1e-3)


def test_hours_and_consumption_that_are_not_separable():
    """u = c^(1/4) (1 - l)^(1/2), with the wage 2: c = 1 - l while l > 0, and else c = (4 q)^(-4/3)."""
    economy = {"horizon": 1, "controls": ["l"], "utility": "c**0.25*sqrt(1 - l)", "income": "2*l"}
    problem = pose(abm.Scenario(economy | {"bounds": {"l": [0, 1]}}, {"a": [1]}))
    q = np.array([0.05, 0.2, 0.3, 1, 4])
    c, hours = maximise(problem, np.column_stack([np.ones(5), q]), np.ones(5)).values
    assert c == pytest.approx(np.where(q > 0.25, (4 * q) ** -4.0, (4 * q) ** (-4 / 3)), rel=1e-9)
    assert hours == pytest.approx(np.maximum(1 - c, 0), abs=1e-12)


def test_a_further_control_is_found_between_bounds_on_which_it_is_undefined():
    economy = {"horizon": 1, "controls": ["v"], "utility": "log(c) + log(v - b) + 3*log(b + 4 - v)", "income": "0"}
    hamiltonian = pose(abm.Scenario(economy | {"parameters": {"b": -2}}, {"a": [1]})).hamiltonian
    constants = [0.0, -np.inf, np.inf, 20.0, 24.0, 20.0]
    best = hamiltonian.maximise(np.array([[1.0, 2.0]]), np.ones(1), np.zeros(1), constants)
    assert np.ravel(best.values) == pytest.approx([0.5, 21])


@pytest.mark.parametrize(
    "keys",
    [
        {"constraints": {"cash": "c <= 2*a"}},
        {"controls": ["l"], "income": "l", "bounds": {"l": [0, 1]}},
        {"prices": {"r": "1 - a"}, "income": "r*a"},
    ],
)
def test_constraints_linear_controls_and_markets_for_stocks_are_not_shot(keys):
    economy = {"horizon": 1, "utility": "log(c)", "income": "1", "terminal_value": "log(a)"}
    assert pose(abm.Scenario(economy, {"a": [1]})).smooth
    assert not pose(abm.Scenario(economy | keys, {"a": [1]})).smooth
