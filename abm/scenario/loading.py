"""Finding a scenario by a preset's name or by a path."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abm import presets
from abm.errors import ScenarioError
from abm.scenario.classes import NeedsClasses
from abm.scenario.overrides import apply_overrides
from abm.scenario.scenario import Scenario
from abm.scenario.schema import misplaced_key
from abm.util.checks import suggest
from abm.util.text import read_toml

_TOP_KEYS = ("economy", "population", "market", "solver", "name", "classes")


def load_scenario(source: str | os.PathLike[str] | Scenario = "paper", /, **overrides: Any) -> Scenario:
    """The scenario in a preset, a TOML file or a `Scenario`, with overrides as in `Scenario.replace`.

    >>> load_scenario("two-sector", b=0.6, horizon=3).economy.parameters
    {'b': 0.6}
    """
    scenario = source.replace(**overrides) if isinstance(source, Scenario) else _read(_find(source), overrides)
    scenario.check_stocks()
    return scenario


def _read(path: Path, overrides: Mapping[str, Any]) -> Scenario:
    tables = read_toml(path)
    for key in tables:
        if key not in _TOP_KEYS:
            raise ScenarioError(f"{key}: {misplaced_key(key, _TOP_KEYS)}")
    if "economy" not in tables and "economy" not in overrides:
        raise ScenarioError(f"{path}: there is no [economy] table; `mfg-growth init` writes an example")
    classes = tables.pop("classes", None)
    scenario = Scenario(**apply_overrides({"name": path.stem, **tables}, overrides, path.absolute().parent))
    return scenario if classes is None else NeedsClasses(scenario, classes)


def _find(source: Any) -> Path:
    """A preset's name always means the preset; write ./paper for a file of that name."""
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(
            f"a scenario is a preset's name, a path or an abm.Scenario, not {type(source).__name__}; "
            "build one from tables with abm.Scenario(economy=..., population=...)"
        )
    known = {file.stem: file for file in presets.FOLDER.glob("*.toml")}
    if source in known:
        return known[str(source)]
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    if os.path.isdir(path) and source != "":  # noqa: PTH112 (Path.is_dir raises for too long a name)
        raise ScenarioError(f"{path}: this is a folder; give the path of a scenario file")
    if source != "" and os.path.exists(path):  # noqa: PTH110
        return path
    nearby = [str(file) for file in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []  # noqa: PTH112
    raise ScenarioError(
        f"{str(source)[:200]!r} is neither a preset nor a file{suggest(str(source), [*known, *nearby])}. "
        f"The presets are {', '.join(sorted(known))}"
    )
