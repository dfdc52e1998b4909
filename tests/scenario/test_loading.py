import pytest

from abm import ScenarioError, load_scenario
from abm.presets import FOLDER
from abm.util.text import parse_assignment

CLEAN = "# Économie à deux biens\n" + (FOLDER / "two-sector.toml").read_text("utf-8")


def load(tmp_path, content):
    (tmp_path / "mine.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(tmp_path / "mine.toml")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    assert load(tmp_path, CLEAN.replace("\n", line_end).encode(encoding)) == load_scenario("two-sector")


def test_text_pasted_from_a_document(tmp_path):
    pasted = CLEAN.replace(' = "-k/2"', "\u00a0= “−k/2”")
    assert load(tmp_path, pasted) == load_scenario("two-sector")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", r"no \[economy\] table"),
        (f"```toml\n{CLEAN}```", "Remove the ``` lines"),
        (CLEAN + "[markt]", "markt: unknown key .did you mean 'market'"),
        ("horizon = 1\n" + CLEAN, r"horizon: .* belongs in \[economy\]"),
        (CLEAN.replace("horizon", "horizn"), "economy.horizn: unknown key .did you mean 'horizon'"),
        (CLEAN.replace('"-k/2"', "-k/2"), r"(?s)line \d+.*depreciation = -k/2.*in quotes"),
        (CLEAN.replace("b = 0.4", "b = 0,4"), "decimal point"),
        (CLEAN.replace("b = 0.4", "δ = 0.4"), "non-English letters in quotes"),
        (CLEAN.replace('"u1(x)"', "u1(x)"), "key with brackets"),
        (CLEAN + 'file = "C:\\data\\x.csv"', "single quotes"),
        (CLEAN.replace("b = 0.4", '"é" = 0.4').encode("cp1252"), "save it as UTF-8"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x00", "not a text file"),
        ("x = " + "[" * 10_000, "nested too deeply"),
        ("x = " + "9" * 10_000, "not valid TOML"),
    ],
    ids=lambda value: ascii(value[-20:]),
)
def test_bad_file(tmp_path, content, message):
    with pytest.raises(ScenarioError, match=message):
        load(tmp_path, content)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("bequets", "neither a preset nor a file .did you mean 'bequest'"),
        ("mine", "did you mean 'mine.toml'"),
        ("", "neither a preset nor a file"),
        pytest.param("x" * 5000, "neither a preset nor a file", id="long"),
        (".", "this is a folder"),
        ({"economy": {}}, "not dict"),
    ],
)
def test_bad_source(source, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").touch()
    with pytest.raises(ScenarioError, match=message):
        load_scenario(source)


def test_a_results_folder_does_not_hide_the_preset(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paper").mkdir()
    assert load_scenario("paper").name == "paper"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2", 2),
        (" .5", 0.5),
        ("1e-8", 1e-8),
        ("newton", "newton"),
        ('"none"', "none"),
        ("None", None),
        ("[0, inf]", [0, float("inf")]),
        ("{ year = 2022 }", {"year": 2022}),
        ("1 if t >= 0 else 2", "1 if t >= 0 else 2"),
        ("1979-05-27", "1979-05-27"),
    ],
)
def test_assignment(text, value):
    assert parse_assignment(f"market.x={text}") == ("market.x", value)


@pytest.mark.parametrize("text", ["horizon", "=1", "horizon="])
def test_bad_assignment(text):
    with pytest.raises(ScenarioError, match="NAME=VALUE"):
        parse_assignment(text)
