"""Players beside a saved scenario file. Their holdings are already divided by `unit`, which they remember."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abm.errors import ScenarioError
from abm.population.origin import Origin
from abm.population.players import Population

FILE = "population.parquet"
_KEY = b"mfg-growth.reading"


def metadata(population: Population) -> dict[bytes, bytes]:
    """What the saved file carries beside its columns."""
    return {_KEY: json.dumps(population.origin.detached().recipe).encode()}


def saved_origin(spec: Any, folder: Path) -> Origin | None:
    """The origin of the players, if `spec` names their saved file and there is anything to remember."""
    if not isinstance(spec, Mapping) or spec.get("file") != FILE:
        return None
    from pyarrow import ArrowException, parquet

    try:
        with (folder / FILE).open("rb") as file:
            carried = parquet.read_schema(file).metadata or {}
    except (OSError, ArrowException):
        return None  # The reader of tables says what is wrong.
    run = folder / "state/run.json"  # Results of format 1 may have it only here.
    if _KEY not in carried and not run.is_file():
        return None
    try:
        recipe = json.loads(carried[_KEY]) if _KEY in carried else json.loads(run.read_bytes()).get("reading", {})
        return Origin(dict(recipe)) if recipe else None
    except (OSError, ValueError, TypeError, AttributeError):
        damaged = folder / FILE if _KEY in carried else run
        raise ScenarioError(f"population: {damaged} is damaged, so the unit of the saved players is unknown.") from None
