import re

import numpy as np
import pytest

import abm

PROVED, OPEN, VIOLATED = "proved", "not refuted", "violated"
PLAIN = {
    "horizon": 2,
    "utility": "log(c) - i**2",
    "consumer_output": "k",
    "capital_output": "0",
    "depreciation": "-k/2",
    "terminal_value": "a",
}
REST = " + log(c) - i**2"


def check(population=None, market=None, **economy):
    return abm.check(abm.Scenario(PLAIN | economy, {"a": [1], "k": [1]} | (population or {}), market))


def finding(report, hypothesis):
    return report.frame().drop_duplicates("hypothesis").set_index("hypothesis").loc[hypothesis]


def test_every_hypothesis_is_proved_for_the_papers_utility():
    report = abm.check("bequest")
    assert list(report.frame()) == ["group", "hypothesis", "verdict", "where"]
    assert set(report.frame().verdict) == {PROVED}
    assert finding(report, "F is non-decreasing in k")["where"] == "p ≥ 0"  # it falls with k where p < -10
    assert finding(report, "F is concave in k")["where"] == "everywhere"
    assert not report.singular_horizon and not report.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("utility", "verdict"),
    [
        ("c**0.3*a**0.7 - i**2/k", PROVED),  # both Hessians are singular
        ("c**0.3*a**0.71 - i**2", VIOLATED),
        ("log(c - 0.1*a) + a/(1 + a) + sqrt(a) - i**2", PROVED),
        ("(sqrt(c) + sqrt(a))**2 - i**2", PROVED),
        ("log(c) - abs(i)**1.5 - abs(i - 0.1*k)", PROVED),
        ("min(log(a), sqrt(k))" + REST, PROVED),
        ("max(log(a), sqrt(k))" + REST, VIOLATED),
        ("(a if a < 0.1 else 0.05 + a/2)" + REST, PROVED),
        ("(a if a < 0.1 else 2*a - 0.1)" + REST, VIOLATED),  # each piece is concave, but not the corner
        ("(a if a < 0.1 else 0.051 + a/2)" + REST, VIOLATED),  # a jump
        ("(1 if t < 1 else 2)*log(c) - i**2", PROVED),
        ("(1 if t < 1.9 else -1)*log(c) - i**2", VIOLATED),
        ("(-a**2 if a < 0 or a > 0 else -1)" + REST, VIOLATED),  # wrong at one point only
        ("log(exp(-a) + exp(-k))*(-1)" + REST, PROVED),
        ("max(a - 1e9, 0)**2" + REST, VIOLATED),
        ("-a**2 + 1e-30*a**4" + REST, OPEN),  # false, but only far outside the sampled region
    ],
)
def test_concavity(utility, verdict):
    assert finding(check(utility=utility), "u is concave").verdict == verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    ("economy", "hypothesis", "verdict", "text"),
    [
        ({"depreciation": "-k**2"}, "g is sub-linear in k", PROVED, ""),
        ({"depreciation": "-k**3"}, "g is sub-linear in k", VIOLATED, "as k → -∞"),
        ({"depreciation": "-k**3", "consumer_output": "sqrt(k)"}, "g is sub-linear in k", PROVED, "domain"),
        ({"depreciation": "abs(k)"}, "g is sub-linear in k", VIOLATED, "1 as k → ∞ but to -1"),
        ({"consumer_output": "k**1.001"}, "F is sub-linear in k", VIOLATED, "as k → ∞"),
        ({"consumer_output": "k*log(k)"}, "F is sub-linear in k", VIOLATED, "as k → ∞"),
        ({"consumer_output": "k**2.5/(1 + k**2)"}, "F is concave in k", VIOLATED, "chord"),
        ({"consumer_output": "k**1.5/(1 + k)"}, "F is sub-linear in k", PROVED, ""),
        ({"consumer_output": "k/p"}, "F is locally bounded", VIOLATED, "as p → 0"),
        ({"consumer_output": "k/p if p > 0 else 0"}, "F is locally bounded", VIOLATED, "as p → 0"),
        ({"consumer_output": "k*sin(k)"}, "F is sub-linear in k", OPEN, "axes"),
        ({"consumer_output": "k - k**2"}, "F is non-decreasing in k", VIOLATED, "falls"),
        ({"utility": "log(c) + log(a) + log(k) - i**2"}, "u obeys the growth bound", PROVED, ""),
        (
            {"utility": "log(c) + log(a) + log(k) - log(1 + i**2)"},
            "u obeys the growth bound",
            VIOLATED,
            "|i|",
        ),
        ({"utility": "2*c + a + log(k) - i**2"}, "u obeys the growth bound", VIOLATED, "at least 2"),
        ({"utility": "-exp(-c) - exp(-a) - exp(-k) - i**2"}, "u obeys the growth bound", PROVED, ""),
        ({"utility": "-exp(-c) - i**2"}, "u has slopes bounded by powers", VIOLATED, "every power"),
        ({"utility": "-c**2 - i**4"}, "u has slopes bounded by powers", PROVED, ""),
        ({"utility": "sqrt(c) - i**2"}, "u has slopes bounded by powers", VIOLATED, "as c → 0"),
        ({"utility": "-c**2 - abs(i)**1.5"}, "u is C¹ on the whole space", PROVED, ""),
        ({"utility": "-c**2 - abs(i - 0.3)"}, "u is C¹ on the whole space", VIOLATED, "by 2 at i = 0.3"),
        ({}, "u is C¹ on the whole space", VIOLATED, "undefined at c = -"),
        ({"bounds": {"c": [0.1, 5]}}, "u is C¹ on the whole space", PROVED, "0.1 ≤ c ≤ 5"),
        ({"bounds": {"c": [0, 5]}}, "u is C¹ on the whole space", VIOLATED, "c = 0"),
        ({"bounds": {"c": [0, 5]}}, "u is strictly concave in (c, i)", PROVED, ""),
        ({"utility": "c - i**2"}, "u is strictly concave in (c, i)", VIOLATED, "linear"),
        ({"utility": "-(c + i)**2"}, "u is strictly concave in (c, i)", VIOLATED, "linear"),
        ({"utility": "-(c + i)**2 - (c - 2*i)**2"}, "u is strictly concave in (c, i)", PROVED, ""),
        ({"utility": "-exp(-c) - i**4"}, "u is strictly concave in (c, i)", OPEN, "points"),
        ({"utility": "c - c**2 - i**2"}, "u is non-decreasing in c", VIOLATED, ""),
        ({"utility": "c - c**2 - i**2", "bounds": {"c": [0, 0.5]}}, "u is non-decreasing in c", PROVED, ""),
        ({"terminal_value": "log(a + k)"}, "φ is non-decreasing in k", PROVED, ""),
        ({"terminal_value": "a*k"}, "φ is concave", VIOLATED, "chord"),
    ],
)
def test_verdicts(economy, hypothesis, verdict, text):
    row = finding(check(**economy), hypothesis)
    assert row.verdict == verdict
    assert text in row["where"]


def test_a_stated_violation_can_be_verified_by_hand():
    text = finding(check(consumer_output="k**2/(1 + k**2)"), "F is concave in k")["where"]
    gap, start, end = map(float, re.fullmatch(r"it lies (\S+) .* k = (\S+) to k = (\S+)", text).groups())
    k = np.array([start, (start + end) / 2, end])
    assert k**2 / (1 + k**2) @ [0.5, -1, 0.5] == pytest.approx(gap, rel=5e-3)


def test_a_price_floor_sets_the_range_of_prices():
    row = finding(check(market={"price_floor": -20}, capital_output="0.1*k"), "F is non-decreasing in k")
    assert row.verdict == VIOLATED
    assert float(re.search(r"p = (\S+)", row["where"])[1]) < -10


@pytest.mark.slow
def test_each_players_own_parameters_count():
    gamma = np.random.default_rng(0).uniform(0.5, 4, 5000)
    population = {"a": [1] * 5000, "k": [1] * 5000}
    utility = "c**(1 - gamma)/(1 - gamma) - i**2"
    assert finding(check(population | {"gamma": gamma}, utility=utility), "u is concave").verdict == PROVED
    gamma[1234] = -0.01
    row = finding(check(population | {"gamma": gamma}, utility=utility), "u is concave")
    assert row.verdict == VIOLATED
    assert "gamma = -0.01, for player 1234" in row["where"]


def test_values_that_no_player_has_refute_nothing():
    report = check({"a": [1, 1], "k": [1, 1], "b": [-2, 2]}, utility="(1 - b**2)*a**2" + REST)
    assert finding(report, "u is concave").verdict == PROVED


@pytest.mark.slow
@pytest.mark.parametrize(
    "utility",
    [
        "f(f(f(f(f(c))))) - i**2",
        "-(((c/9 + a/9 + k/9 + i/9)**70 - 1)**70 + 1)**2",
        "(12 if c > 1 else c)**0.987654321 - i**2",
        "exp(exp(exp(exp(exp(c*b) - 3) - 3))) - tanh(tanh(tanh(tanh(tanh(tanh(tanh(tanh(i))))))))",
        " + ".join(f"min(c, {n}*a + k)" for n in range(1, 20)),
        "log(b - 0.98 - c**2) + b**(900*c)",
    ],
)
def test_monstrous_formulas_get_a_report_and_no_false_proof(utility):
    functions = {"f(x)": "sqrt(x + 1) + sin(x)*b"}
    report = check(utility=utility, functions=functions, parameters={"b": 0.987654321})
    assert finding(report, "u is strictly concave in (c, i)").verdict != PROVED


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "overrides", "singular"),
    [
        ("paper-exact", {}, True),
        ("paper-exact", {"price_floor": 0}, True),  # consumption is still unbounded
        ("free-disposal", {}, False),
        ("free-disposal", {"terminal_value": "k"}, True),  # the price rises without limit
        ("bequest", {"terminal_value": "u1(k)"}, True),
    ],
)
def test_a_singular_horizon_is_foreseen(scenario, overrides, singular):
    report = abm.check(scenario, **overrides)
    assert report.singular_horizon == bool(report.warnings) == singular


def test_the_report_reads_as_text_and_html():
    report = abm.check(abm.load_scenario("paper"), name="<b>")
    assert re.search(r"violated +u is non-decreasing in c: it falls", str(report))
    assert "Warning: The horizon is singular" in str(report)
    assert "&lt;b&gt;" in report._repr_html_() and "horizon is singular" in report._repr_html_()


def test_bad_input_is_refused():
    with pytest.raises(abm.ScenarioError, match="horizon"):
        abm.check("paper", horizon=-1)


AT_LEAST_0 = [0, np.inf]
MEAN = {"means": {"K": "k"}}


def series(*values):
    return {"series": {"z": {"t": list(range(len(values))), "values": values}}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("economy", "hypothesis", "verdict", "text"),
    [
        ({"depreciation": "-k**3"}, "g is concave in k", VIOLATED, "chord"),
        ({"depreciation": "-k**3", "bounds": {"k": AT_LEAST_0}}, "g is concave in k", PROVED, "k ≥ 0"),
        ({"utility": "a - a**2" + REST, "bounds": {"a": [0, 2]}}, "u is non-decreasing in a", VIOLATED, "falls"),
        ({"utility": "2*a - a**2" + REST, "bounds": {"a": [0, 1]}}, "u is non-decreasing in a", PROVED, "a ≤ 1"),
        ({"utility": "(sqrt(a) if a > 0 else 5)" + REST, "bounds": {"a": AT_LEAST_0}}, "u is concave", VIOLATED, ""),
        ({"income": "0.1*a - i**2/k"}, "F + y is concave", PROVED, ""),
        ({"income": "0.1*max(a, 0)"}, "F + y is concave", VIOLATED, "chord"),
        ({"income": "-2*k"}, "F + y is non-decreasing in k", VIOLATED, "falls"),
        ({"utility": "log(c)", "income": "-i**2"}, "u + y is strictly concave in (c, i)", PROVED, ""),
        ({"utility": "log(c)", "income": "-0.1*i"}, "u + y is strictly concave in (c, i)", VIOLATED, "linear"),
        ({"income": "i**2/2"}, "y is concave in (c, i)", VIOLATED, "chord"),  # h is convex in i where q_a > 2
        (MEAN | {"consumer_output": "K*k"}, "F is non-decreasing in k", VIOLATED, "K = -"),
        (MEAN | {"consumer_output": "K*sqrt(k)"}, "F is concave in k", PROVED, "K ≥ 0"),
        (series(1, 2, 0.5, -1) | {"consumer_output": "z*k"}, "F is non-decreasing in k", PROVED, "0.5 ≤ z ≤ 2"),
        (series(1, 2, -1e-9) | {"consumer_output": "z*k"}, "F is non-decreasing in k", VIOLATED, "z = -1e-09"),
        (series(0, 1, 2) | {"consumer_output": "(z - t + 0.1)*k"}, "F is non-decreasing in k", OPEN, ""),
        ({"consumer_output": "(9 - t)*k"}, "F is non-decreasing in k", PROVED, ""),
        (
            {"consumer_output": "(9 - t)*k", "horizon": np.inf, "discount_rate": 0.1},
            "F is non-decreasing in k",
            VIOLATED,
            "t = ",
        ),
        ({"capital_output": "k", "market": {"price": -0.5}}, "F is non-decreasing in k", PROVED, ""),
        ({"capital_output": "k", "market": {"price": "0.5 - t"}}, "F is non-decreasing in k", VIOLATED, "t = "),
    ],
)
def test_verdicts_beyond_the_paper(economy, hypothesis, verdict, text):
    row = finding(check(**economy), hypothesis)
    assert row.verdict == verdict
    assert text in row["where"]


@pytest.mark.slow
def test_the_report_says_what_the_paper_does_not_cover():
    def text(**overrides):
        return " ".join(str(abm.check("bequest", **overrides)).split())

    plain = text()
    assert "hypotheses are met" in plain and "Beyond the paper" not in plain
    given = text(price=1)
    assert "hypotheses are met" in given and "given price" in given
    assert "does not cover income" in text(income="0.01*a")
    assert "does not cover bounds on holdings" in (capped := text(bounds={"k": [0, 9]}))
    assert "if q_a and q_k are nowhere negative" in capped
    assert "does not cover an infinite horizon" in (endless := text(horizon=np.inf, discount_rate=0.1))
    assert "tends to 0" in endless and "φ" not in endless


def test_a_borrowing_limit_or_an_infinite_horizon_is_not_singular():
    assert abm.check("paper-exact").singular_horizon
    assert not abm.check("paper-exact", bounds={"a": AT_LEAST_0}).singular_horizon
    assert not abm.check("paper-exact", horizon=np.inf, discount_rate=0.1).singular_horizon


def test_at_a_given_price_only_unbounded_controls_are_singular():
    assert check(terminal_value=0, market={"price": 1}).singular_horizon
    assert not check(terminal_value=0, market={"price": 1}, bounds={"c": [0.1, 1]}).singular_horizon
