"""The players' plans as Parquet files, to the last bit: one file for each kind, and one that says whose is which."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from abm.control.answer import Answer, Group
from abm.control.following import Simulated
from abm.control.plans import Plans, batch_size, batches
from abm.control.problem import Problem
from abm.control.radau import Columns, Radau
from abm.control.radau_rule import POINTS
from abm.control.trajectories import Array, Hermite, Trajectories, offsets

_KINDS = {"paths": Hermite, "pieces": Radau, "followed": Simulated}
# Format 2 has a, k, c, i, q_a, q_k, in some files one work column, then di/dp, p, and the method's own.
_WITHOUT_WORK_COLUMN: dict[type, int] = {Radau: 13, Simulated: 14}  # values at a point
_FIRST_OF_FORMAT_2 = "y0"
_NEW_IN_FORMAT_4 = "costate_slopes 0 at 0"
# The last digits of a solution are as good as random, so more effort would not make a smaller file.
_QUICK = {"compression": "zstd", "compression_level": -1, "write_statistics": False}


def write_groups(plans: Plans, folder: Path) -> None:
    kinds = list(_KINDS.values())
    groups = plans.groups
    answers = {
        "nodes": plans.counts,
        "error": plans.error,
        "drift": plans.drift,
        "kind": plans.by_player(np.full(len(x.players), kinds.index(type(x.answer.paths)), np.int8) for x in groups),
    }
    write_columns(folder / "answers.parquet", answers)
    for name, kind in _KINDS.items():
        if (first := next((x.answer.paths for x in groups if type(x.answer.paths) is kind), None)) is None:
            continue
        values = list(plans.problem.variables.states) if kind is Hermite else _titles(plans.problem, first)
        schema = pa.schema([(column, pa.float64()) for column in ("t", *values)])
        packing = {"use_dictionary": ["t"], "use_byte_stream_split": values, **_QUICK}
        with (folder / f"{name}.parquet").open("wb") as file, parquet.ParquetWriter(file, schema, **packing) as out:
            for paths in (x.answer.paths for x in plans.unshared() if type(x.answer.paths) is kind):
                out.write_table(pa.table([paths.t, *paths.y.reshape(len(paths.y), -1).T], schema=schema))


def _titles(problem: Problem, plans: Trajectories) -> list[str]:
    """As in `controls 1 at 2`, for the second control at a cell's third point."""
    places = np.arange(plans.y.shape[2])
    at_point = [f"{part} {n}" for part, own in Columns.of(problem)._asdict().items() for n in range(len(places[own]))]
    return [f"{title} at {point}" for point in range(POINTS) for title in at_point]


def read_groups(folder: Path, problem: Problem) -> Iterator[Group]:
    """The players in today's batches, however they were grouped when saved, a batch in memory at a time."""
    answers = read_columns(folder / "answers.parquet")
    kinds = answers.get("kind", np.zeros(len(answers["nodes"]), dtype=int))  # format 1 has paths alone
    readers = {n: _Rows(folder / f"{name}.parquet") for n, name in enumerate(_KINDS) if (kinds == n).any()}
    for batch in batches(np.arange(len(kinds))):
        for n, kind in sorted(enumerate(_KINDS.values()), key=lambda x: x[1].__name__):
            for players in batches(batch[kinds[batch] == n], batch_size(kind)):
                rows = readers[n].take((starts := offsets(answers["nodes"][players]))[-1])
                y = rows[:, 1:] if kind is Hermite else rows[:, 1:].reshape(len(rows), POINTS, -1)
                paths = kind(starts, rows[:, 0].copy(), y.copy())
                if readers[n].is_format_2:
                    paths = _since_format_2(problem, paths)
                if kind is not Hermite and not readers[n].has_costate_slopes:
                    paths = _since_format_3(problem, paths)
                yield Group(players, Answer(paths, answers["error"][players], answers["drift"][players]))


def _since_format_2(problem: Problem, plans: Any) -> Radau:
    """Players then saw the means as announced. The interior-point method's own columns were only its warm start."""
    columns = Columns.of(problem)
    first = columns.solution.stop
    old = plans.y if plans.y.shape[2] == _WITHOUT_WORK_COLUMN[type(plans)] else np.delete(plans.y, first, axis=2)
    shape = old.shape[:2]
    paths = problem.announced(plans.times(problem))[..., : len(problem.variables.markets)]
    paths[..., 0] = old[..., first + 1]
    slopes = np.zeros((*shape, 2, paths.shape[2]))
    slopes[..., 1, 0] = old[..., first] * np.isin(plans.t, problem.announced.dates)[:, None]  # it applied only there
    own = np.empty((*shape, 0))
    if isinstance(plans, Simulated):  # the derivatives of c, then of i, by a, k and p
        rule = old[..., first + 2 :].reshape(*shape, 2, 3)
        slopes[..., 0] = rule[..., 2]
        own = rule[..., :2].reshape(*shape, -1)
    return plans.with_states(np.concatenate([old[..., :first], paths, slopes.reshape(*shape, -1), own], axis=2))


def _since_format_3(problem: Problem, plans: Any) -> Radau:
    """Costates then had no slopes, and meshes were fine enough to do without."""
    slopes = Columns.of(problem).costate_slopes
    return plans.with_states(np.insert(plans.y, [slopes.start] * (slopes.stop - slopes.start), 0.0, axis=2))


class _Rows:
    def __init__(self, path: Path) -> None:
        self.name = path.name
        self.blocks = self._blocks(path)
        with path.open("rb") as file:
            titles = parquet.read_schema(file).names
        self.is_format_2 = path.stem != "paths" and _FIRST_OF_FORMAT_2 in titles
        self.has_costate_slopes = _NEW_IN_FORMAT_4 in titles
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
