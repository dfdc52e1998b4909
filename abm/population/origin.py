"""Where players came from: the keys that made them, and their file as it was read."""

import hashlib
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from abm import tables
from abm.errors import ScenarioError
from abm.population.entries import HOLDINGS, Draft, is_list, own_columns

_MOST_KEPT = 2**25  # bytes of a file that are kept in memory


@dataclass(frozen=True)
class Snapshot:
    """A file at one moment. A large one is known by its digest alone, as is any after pickling."""

    path: Path
    digest: bytes | None
    content: bytes | None = field(default=None, repr=False)

    @classmethod
    def of(cls, path: Path) -> "Snapshot":
        try:
            if path.stat().st_size <= _MOST_KEPT:
                content = path.read_bytes()
                return cls(path, hashlib.sha256(content).digest(), content)
            with path.open("rb") as file:
                return cls(path, hashlib.file_digest(file, "sha256").digest())
        except OSError:
            return cls(path, None)

    def __reduce__(self) -> tuple[type, tuple[Path, bytes | None]]:
        return Snapshot, (self.path, self.digest)

    @contextmanager
    def restored(self) -> Iterator[Path]:
        """A file with this name and content."""
        if Snapshot.of(self.path).digest == self.digest:
            yield self.path
        elif self.content is not None:
            with tempfile.TemporaryDirectory() as folder:
                copy = Path(folder, self.path.name)
                copy.write_bytes(self.content)
                yield copy
        else:
            raise ScenarioError(
                f"population: {self.path} has changed or gone since its players were read, and this change needs "
                "other rows or columns of it. To read it as it is now, give its path as `population` too."
            )


@dataclass(frozen=True)
class Extract:
    """The columns and rows that were asked of a file, before `unit` and any lists."""

    file: Snapshot
    options: Mapping[str, Any]
    titles: Mapping[str, str | None]  # Of each column that was looked for; None if it goes by its own name.
    draft: Draft


def extract(
    spec: Mapping[str, Any],
    parameters: Sequence[str],
    named: Mapping[str, str],
    listed: Collection[str],
    earlier: Extract | None,
    holdings: Sequence[str] = HOLDINGS,
) -> Extract:
    """Read the file, unless an `earlier` extract of it holds all that is wanted. Later edits to it are never seen."""
    options = {key: spec.get(key) for key in tables.FILE_KEYS}
    columns = options["columns"] if isinstance(options["columns"], Mapping) else {}
    titles = {x: named.get(x, columns.get(x)) for x in (*own_columns(holdings), *parameters) if x not in listed}
    if earlier is None:
        file = Snapshot.of(Path(spec["file"]))
        return Extract(file, options, titles, tables.from_file(spec, parameters, named, listed, holdings))
    has_holdings = all(name in earlier.draft.columns or name in listed for name in holdings)
    if has_holdings and _serves(earlier, options, titles):
        return earlier
    with earlier.file.restored() as path:
        draft = tables.from_file({**spec, "file": str(path)}, parameters, named, listed, holdings)
    return Extract(earlier.file, options, titles, draft)


def _serves(earlier: Extract, options: Mapping[str, Any], titles: Mapping[str, str | None]) -> bool:
    """Whether the request is the earlier one, less some columns."""
    before = earlier.options["columns"] or {}
    kept = {name: title for name, title in before.items() if name in titles or title is False}
    same = {**options, "columns": options["columns"] or {}} == {**earlier.options, "columns": kept}
    return same and all(name in earlier.titles and earlier.titles[name] == x for name, x in titles.items())


@dataclass(frozen=True)
class Origin:
    """`recipe` is the [population] table. If it no longer `rebuilds` the players, only its unit and options remain."""

    recipe: Mapping[str, Any] = field(default_factory=dict)
    rebuilds: bool = False
    extract: Extract | None = None
    ignored: frozenset[str] = frozenset()  # Parameters set for everybody, which a column must not undo.

    @property
    def unit(self) -> float:
        return self.recipe.get("unit", 1)

    @property
    def source(self) -> str:
        return Path(self.recipe.get("file", "")).name

    def detached(self) -> "Origin":
        """What still holds once the players are saved or changed: their unit, and how such a file is read."""
        if "file" in self.recipe:
            return Origin({key: x for key, x in self.recipe.items() if not is_list(x)} | {"file": self.source})
        return Origin({key: x for key, x in self.recipe.items() if key == "unit"})
