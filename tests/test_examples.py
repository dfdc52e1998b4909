"""The manual's worked pages run as printed, and the manual's links lead somewhere.

A page's fenced blocks are followed in order, in a folder with nothing but a copy of scenarios/:

    python      is run, in one namespace for the page
    sh          has its `mfg-growth` commands and scripts run; `make` and `pip` are left to .ci/run
    toml, csv   is saved under the name that ends the sentence before it, as in: Save this as `farm.toml`:
    text        is what the block before it prints, with ... for anything
"""

import doctest
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import abm
from abm.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:`(?P<file>[\w.-]+)`:\n\n)?^```(?P<kind>\w*)\n(?P<body>.*?)^```$", re.M | re.S)


def run_commands(script, monkeypatch):
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[0] in ("make", "pip", ".ci/run"):
            continue
        if words[0] == "python":
            runpy.run_path(words[1], run_name="__main__")
            continue
        assert words[0] == "mfg-growth", line
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as ending:
            main()
        assert not ending.value.code, line


def assert_shows(printed, shown):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(shown, printed, flags), f"{shown}\nis not\n\n{printed}"


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [target for target in targets if "://" not in target]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md", "docs/mesa.md", "docs/standard-models.md"])
def test_a_page_works_as_printed(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "scenarios", "scenarios")
    blocks = list(BLOCK.finditer((ROOT / name).read_text("utf-8")))
    assert "python" in {block["kind"] for block in blocks}
    namespace, printed = {}, ""
    for block in blocks:
        match block["kind"]:
            case "python":
                exec(compile(block["body"], name, "exec"), namespace)
            case "sh":
                run_commands(block["body"], monkeypatch)
            case "toml" | "csv":
                Path(block["file"]).write_text(block["body"], "utf-8")
            case "text":
                assert_shows(printed, block["body"])
            case _:
                pytest.fail(f"nothing tests this block:\n{block[0]}")
        printed = capsys.readouterr().out
    for scenario in tmp_path.glob("*.toml"):
        abm.load_scenario(scenario)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    broken = []
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(links(PAGES[0]))


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    members = [
        name
        for owner in (abm.GrowthModel, abm.Player, abm.Market, abm.Result, abm.Scenario)
        for name in (*vars(owner), *owner.__annotations__)
        if not name.startswith("_") and name != "observables"  # Mesa 3.5 adds this to every model's class
    ]
    assert not [name for name in (*abm.__all__, *members) if not re.search(rf"`{name}\b", page)]
