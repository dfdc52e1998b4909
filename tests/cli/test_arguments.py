from pathlib import Path

import pytest

from abm import ScenarioError
from abm.cli.arguments import overrides, varied
from abm.cli.folders import default_folder


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.2, .4,-1e-3", [0.2, 0.4, -0.001]),
        ("[0.2, 0.4]", [0.2, 0.4]),
        ("1:3,10", [1, 2, 3, 10]),
        ("0.1:0.5:5", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("4:-2:4", [4, 2, 0, -2]),
        ("newton,none", ["newton", None]),
        ("[0, 1],[0, 2]", [[0, 1], [0, 2]]),
        ("{a = 1, k = 2}", [{"a": 1, "k": 2}]),
        ("min(k, 1),k", ["min(k, 1)", "k"]),
        (r'"a,b.csv",C:\data\c.csv', ["a,b.csv", r"C:\data\c.csv"]),
    ],
)
def test_values(text, values):
    assert repr(varied([f"x={text}"])) == repr({"x": values})


@pytest.mark.parametrize("text", ["x", "x=", "=1", "x=1,,2", "x=3:1", "x=.5:2.5", "x=0:1:0.1", "x=0:1e99"])
def test_bad_values(text):
    with pytest.raises(ScenarioError, match="cannot read"):
        varied([text])


def test_a_name_is_given_once():
    with pytest.raises(ScenarioError, match="population: it is given twice"):
        overrides(["population=a.csv"], "b.csv")


@pytest.mark.parametrize(("name", "folder"), [("two-sector", "two-sector"), ("../a b", "a-b"), ("..", "scenario")])
def test_the_default_folder_is_under_results(name, folder):
    assert default_folder(name) == Path("results", folder)


def test_arithmetic_is_worked_out_unless_text_is_expected():
    texts = ["tau=1/3", "b=-2^-1", "sheet=2019/20", "where.wave=2019-20", "utility=1/3*c"]
    assert list(overrides(texts, None).values()) == [1 / 3, -0.5, "2019/20", "2019-20", "1/3*c"]
    assert varied(["tau=1/4,1/2"]) == {"tau": [0.25, 0.5]}
    with pytest.raises(ScenarioError, match="tau: the formula divides by zero"):
        overrides(["tau=1/0"], None)
