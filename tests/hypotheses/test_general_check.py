"""Hypotheses of economies with one asset, or with further holdings, controls, prices and constraints."""

import numpy as np
import pytest

import abm

ONE_ASSET = {"horizon": 5, "utility": "log(c)", "income": "a**0.3", "terminal_value": "log(a)"}
STUDY = {"controls": ["s"], "holdings": {"h": "sqrt(s) - 0.1*h"}, "income": "a**0.3 + h - s"}
WORK = {"controls": ["l"], "utility": "log(c) - l**2"}
TAXED = {"income": "(1 - tau)*a**0.3", "prices": {"tau": "0.1 - tau*a**0.3"}}


def rows(**keys):
    economy = ONE_ASSET | keys
    players = {"a": [1, 2], "cap": [3, 5], **dict.fromkeys(economy.get("holdings", ()), 1.0)}
    report = abm.check(abm.Scenario(economy | {"parameters": {"cap": 1}}, players))
    return report.frame().drop_duplicates("hypothesis").set_index("hypothesis")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "hypothesis", "verdict", "text"),
    [
        ({}, "y is concave", "proved", ""),
        ({}, "u obeys the growth bound", "not judged", "two assets"),
        ({"income": "a**2"}, "y is concave", "violated", "from a ="),
        (STUDY, "h' is concave", "proved", ""),
        (STUDY, "u + y + h' is strictly concave in (c, s)", "proved", ""),
        (STUDY | {"income": "a**0.3 - h - s"}, "y is non-decreasing in h", "violated", "from h ="),
        (STUDY | {"holdings": {"h": "sqrt(s)*h"}}, "h' is concave", "violated", "h = "),
        ({"holdings": {"h": "c**2"}, "utility": "log(c) - h"}, "-(u) is non-decreasing in h", "proved", ""),
        ({"holdings": {"h": "c**2"}, "utility": "log(c) + h"}, "-(u) is non-decreasing in h", "violated", ""),
        ({"holdings": {"S": "1 - S"}, "income": "a**0.3*exp(-S**2)"}, "y is concave", "proved", ""),
        ({"holdings": {"S": "a - S"}, "income": "a**0.3*exp(-S**2)"}, "y is concave", "violated", "S = "),
        (WORK | {"income": "a**0.3 + l"}, "u + y is strictly concave in (c, l)", "proved", ""),
        (WORK | {"utility": "log(c) - l"}, "u is strictly concave in (c, l)", "violated", "linear from l ="),
        (TAXED, "y is concave", "violated", "tau = "),
        (TAXED | {"bounds": {"tau": [0, 1]}}, "y is concave", "proved", "0 ≤ tau ≤ 1"),
        ({"constraints": {"cash": "c <= sqrt(a)"}}, "the constraint cash is concave", "proved", ""),
        ({"constraints": {"cash": "c <= a**2"}}, "the constraint cash is concave", "violated", ""),
        ({"utility": "-(c - cap)**2", "bounds": {"c": [0, "cap/2"]}}, "u is non-decreasing in c", "proved", ""),
        ({"utility": "-(c - cap)**2", "bounds": {"c": [0, "cap"]}}, "u is non-decreasing in c", "not refuted", ""),
    ],
)
def test_verdicts(keys, hypothesis, verdict, text):
    row = rows(**keys).loc[hypothesis]
    assert row.verdict == verdict
    assert text in row["where"]


def test_the_papers_hypotheses_are_judged_only_of_its_own_variables():
    frame = abm.check("balanced-budget").frame().set_index("hypothesis")
    assert frame.verdict["g is sub-linear in k"] == "proved"
    assert frame.verdict["u obeys the growth bound"] == "not judged"
    assert "u uses l" in frame["where"]["u obeys the growth bound"]


def test_a_cap_on_total_consumption_is_the_setting_of_the_existence_theorem():
    report = abm.check("paper-budget")
    assert set(report.frame().verdict) == {"proved"}
    assert "does not cover" not in str(report)
    assert not report.singular_horizon
    assert "does not cover" in str(abm.check("paper-budget", holdings={"spent": "c**2"}))


@pytest.mark.parametrize(("keys", "singular"), [({}, False), ({"terminal_value": 0, "income": 1}, True)])
def test_a_singular_horizon_with_one_asset(keys, singular):
    scenario = abm.Scenario(ONE_ASSET | keys, {"a": [1]})
    assert abm.check(scenario).singular_horizon == singular
    assert not abm.check(scenario, bounds={"a": [0, np.inf]}).singular_horizon
