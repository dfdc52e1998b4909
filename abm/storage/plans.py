"""The players' plans as Parquet files, to the last bit: one file for each kind, and one that says whose is which."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from abm.control.answer import Answer, Group
from abm.control.following import Simulated
from abm.control.plans import Plans, batches
from abm.control.radau import ANCHOR, SHARES, Radau
from abm.control.trajectories import Array, Hermite, offsets

_KINDS = {"paths": Hermite, "pieces": Radau, "followed": Simulated}
# The number of values at a point, in those files of format 2 that have no `ANCHOR`.
_UNANCHORED: dict[type, int] = {Radau: 13, Simulated: 14}
_STATES = "a", "k", "q_a", "q_k"
# The last digits of a solution are as good as random, so more effort would not make a smaller file.
_QUICK = {"compression": "zstd", "compression_level": -1, "write_statistics": False}


def write_groups(plans: Plans, folder: Path) -> None:
    kinds, groups = list(_KINDS.values()), plans.groups
    answers = {
        "nodes": plans.by_player(x.answer.paths.counts for x in groups),
        "error": plans.error,
        "drift": plans.drift,
        "kind": plans.by_player(np.full(len(x.players), kinds.index(type(x.answer.paths)), np.int8) for x in groups),
    }
    write_columns(folder / "answers.parquet", answers)
    for name, kind in _KINDS.items():
        if not (curves := [x.answer.paths for x in groups if type(x.answer.paths) is kind]):
            continue
        values = list(_STATES) if kind is Hermite else [f"y{n}" for n in range(curves[0].y[0].size)]
        schema = pa.schema([(column, pa.float64()) for column in ("t", *values)])
        packing = {"use_dictionary": ["t"], "use_byte_stream_split": values, **_QUICK}
        with (folder / f"{name}.parquet").open("wb") as file, parquet.ParquetWriter(file, schema, **packing) as out:
            for paths in curves:
                out.write_table(pa.table([paths.t, *paths.y.reshape(len(paths.y), -1).T], schema=schema))


def read_groups(folder: Path) -> Iterator[Group]:
    """The players in today's batches, however they were grouped when saved, a batch in memory at a time."""
    answers = read_columns(folder / "answers.parquet")
    kinds = answers.get("kind", np.zeros(len(answers["nodes"]), dtype=int))  # format 1 has paths alone
    readers = {n: _Rows(folder / f"{name}.parquet") for n, name in enumerate(_KINDS) if (kinds == n).any()}
    for batch in batches(np.arange(len(kinds))):
        for n, kind in sorted(enumerate(_KINDS.values()), key=lambda x: x[1].__name__):
            if (players := batch[kinds[batch] == n]).size:
                rows = readers[n].take((starts := offsets(answers["nodes"][players]))[-1])
                y = rows[:, 1:] if kind is Hermite else rows[:, 1:].reshape(len(rows), len(SHARES), -1)
                if y.shape[-1] == _UNANCHORED.get(kind):
                    y = np.insert(y, ANCHOR, y[..., 3], axis=-1)
                paths = kind(starts, rows[:, 0].copy(), y.copy())
                yield Group(players, Answer(paths, answers["error"][players], answers["drift"][players]))


class _Rows:
    def __init__(self, path: Path) -> None:
        self.name, self.blocks = path.name, self._blocks(path)
        self.rows: list[Array] = []

    @staticmethod
    def _blocks(path: Path) -> Iterator[Array]:
        with path.open("rb") as file:
            yield from (np.column_stack(block.columns) for block in parquet.ParquetFile(file).iter_batches())

    def take(self, count: int) -> Array:
        while sum(map(len, self.rows)) < count:
            if (block := next(self.blocks, None)) is None:
                raise ValueError(f"{self.name} has too few rows")
            self.rows.append(block)
        rows = np.vstack(self.rows)
        self.rows = [rows[count:]]
        return rows[:count]


def write_columns(path: Path, columns: Mapping[str, Any], metadata: dict[bytes, bytes] | None = None) -> None:
    table = pa.table({name: pa.array(x, from_pandas=False) for name, x in columns.items()}, metadata=metadata)
    with path.open("wb") as file:
        parquet.write_table(table, file, compression="zstd", use_dictionary=False)


def read_columns(path: Path) -> dict[str, Array]:
    with path.open("rb") as file:
        table = parquet.ParquetFile(file).read()
    return {name: table[name].to_numpy().copy() for name in table.column_names}
