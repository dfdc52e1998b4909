"""The printed equations are those that are solved."""

import pytest
import sympy

import abm
from abm.scenario.equations import as_text, equations


@pytest.mark.parametrize(
    "formulas",
    [
        {"consumer_output": "k/2 - 1", "capital_output": "k - p", "depreciation": "-k/2 + 1", "income": "-a**2 - 1"},
        {"consumer_output": "0", "capital_output": "k/p", "depreciation": "-k if k > 2 else -1", "income": "0"},
        {"consumer_output": "1 if t < 1 else k", "capital_output": "1 if t < 1 else 2", "depreciation": "0"},
    ],
)
def test_signs_and_brackets(formulas):
    scenario = abm.load_scenario("bequest", **formulas)
    printed = dict(line.split("' = ") for line in equations(scenario)["subject to"] if "'" in line)
    read = abm.load_scenario("bequest", means={"A": printed["a"], "B": printed["k"]}).formulas.means
    parts = scenario.formulas
    a, k, c, i, p, t = sympy.symbols("a k c i p t", real=True)
    rates = parts.consumer_output + p * (parts.capital_output - i) - c + parts.income, i + parts.depreciation
    for point in ((0.3, 1.7, 0.4, 0.9, 1.3, 0.5), (1.1, 2.9, 0.2, -0.7, 0.6, 1.5)):
        values = dict(zip((a, k, c, i, p, t), point))
        assert [float(x.subs(values)) for x in read] == pytest.approx([float(x.subs(values)) for x in rates])


def test_every_key_is_shown():
    economy = {
        "horizon": 5,
        "discount_rate": 0.03,
        "controls": ["l"],
        "utility": "log(c) + v(l)",
        "income": "w*h*l + r*a",
        "terminal_value": "a + h",
        "holdings": {"h": "(1 - l)*h"},
        "prices": {"w": "1/w - h*l"},
        "means": {"H": "h"},
        "functions": {"v(x)": "log(1 - x)"},
        "parameters": {"r": 0.02, "twice": "2*r"},
        "bounds": {"a": ["-debt", float("inf")], "l": [0, 1]},
        "constraints": {"pledge": "a + twice*h >= 0"},
        "reports": {"rank": "h/H"},
    }
    scenario = abm.Scenario(economy, {"a": [1, 2], "h": 1, "debt": [0.5, 1]})
    assert as_text(scenario).splitlines() == [
        "each chooses    c, l",
        "to maximise     the integral of exp(-rho*t)*u from t = 0 to 5",
        "                plus exp(-rho*t)*(a + h) at t = 5",
        "                u = log(c) + v(l)",
        "                rho = 0.03, the discount_rate",
        "subject to      a' = w*h*l + r*a - c",
        "                h' = (1 - l)*h",
        "                a >= -debt",
        "                0 <= l <= 1",
        "                a + twice*h >= 0",
        "in equilibrium  w makes mean(1/w - h*l) = 0",
        "                H = mean(h)",
        "where           v(x) = log(1 - x)",
        "                debt in [0.5, 1], r = 0.02, twice = 2*r",
        "reported        rank = h/H",
        "players         2, a in [1, 2], h = 1",
    ]
