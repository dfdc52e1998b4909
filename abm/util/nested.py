"""Changes to nested tables, as overrides make them."""

from collections.abc import Mapping
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Any

from abm.errors import ScenarioError

KeyPath = tuple[str, ...]


def assign(tables: Mapping[str, Any], path: KeyPath, value: Any, depth: int = 0) -> dict[str, Any]:
    """A copy with the value at `path`, or without that key if the value is None."""
    key = path[depth]
    if depth + 1 < len(path):
        inner = tables.get(key)
        if inner is None and value is None:
            return dict(tables)
        if not isinstance(inner, Mapping | None):
            raise ScenarioError(f"{'.'.join(path)}: {key} is not a table, so it has no keys; set it whole")
        value = assign(inner or {}, path, value, depth + 1)
    return {name: item for name, item in {**tables, key: value}.items() if name != key or item is not None}


def from_here(file: str | PathLike[str]) -> Path:
    """A path in an override starts at the working directory, not at the scenario file."""
    return Path(expanduser(file)).absolute()  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def with_file_from_here(table: Any) -> Any:
    if isinstance(table, Mapping) and isinstance(table.get("file"), str | PathLike):
        return {**table, "file": from_here(table["file"])}
    return table
