"""One stage of a result, exactly: its scenario, its players, the price, and each player's mesh and states."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import tomli_w
from pyarrow import parquet

from abm.control.adaptive import Answer
from abm.control.engine import choose_engine
from abm.control.paths import Array, Paths, offsets
from abm.control.plans import BATCH, Plans
from abm.control.price import PricePath
from abm.control.problem import pose
from abm.market.status import Status
from abm.population import saved
from abm.population.entries import OWN_COLUMNS, Density
from abm.population.origin import Origin
from abm.population.players import Population
from abm.population.population import build_population
from abm.results.solution import Solution
from abm.results.stages import Carried
from abm.scenario import Scenario
from abm.scenario.scenario import tables
from abm.storage.summary import write_json
from abm.text import read_toml

Kind = TypeVar("Kind", bound=Solution)

_STATES = ("a", "k", "q_a", "q_k")
_MOST_LISTED = 1000  # players whose lists go in the scenario file itself


def write(result: Solution, folder: Path) -> None:
    (folder / "state").mkdir(parents=True)
    population, problem, batches = result.scenario.population, result.plans.problem, result.plans.batches
    text = tomli_w.dumps(tables(result.scenario, _population_table(population)))
    (folder / "scenario.toml").write_bytes(text.encode(errors="replace"))
    labels = {} if population.labels is None else {"label": _encodable(population.labels)}
    players = {"a": population.a, "k": population.k, "weight": population.weight}
    _write_columns(folder / saved.FILE, players | labels | population.parameters, saved.metadata(population))

    run = {
        "status": str(result.status),
        "message": result.message,
        "iterations": result.iterations,
        "accuracy": {name: repr(float(x)) for name, x in result.accuracy.items()},  # JSON has no infinity.
        "engine": result.engine,
        "grace": float(problem.grace),
        "unbounded": bool(problem.unbounded),
        "dates": [float(date) for date in problem.price.dates],
        "notes": population.notes,
        "dropped": population.dropped,
        "reading": population.origin.detached().recipe,
        "density": population.density is not None,
    }
    write_json(folder / "state/run.json", run)
    _write_columns(folder / "state/price.parquet", {"t": problem.price.nodes, "price": problem.price.values})
    _write_columns(folder / "state/history.parquet", dict(result.history()))
    answers = {"nodes": np.concatenate([batch.paths.counts for batch in batches])}
    for name in ("error", "drift", "rescued"):
        answers[name] = np.concatenate([getattr(batch, name) for batch in batches])
    _write_columns(folder / "state/answers.parquet", answers)

    schema = pa.schema([(name, pa.float64()) for name in ("t", *_STATES)])
    packing = {"compression": "zstd", "use_dictionary": ["t"], "use_byte_stream_split": list(_STATES)}
    with (
        (folder / "state/paths.parquet").open("wb") as file,
        parquet.ParquetWriter(file, schema, **packing) as out,
    ):
        for batch in batches:
            out.write_table(pa.table([batch.paths.t, *batch.paths.y.T], schema=schema))


def read(folder: Path, before: Solution | None, kind: type[Kind]) -> Kind:
    run = json.loads((folder / "state/run.json").read_bytes())
    scenario = _scenario(folder, run, before)
    problem, price = pose(scenario), _read_columns(folder / "state/price.parquet")
    problem = replace(
        problem,
        price=PricePath(price["t"], price["price"], problem.price.floor, tuple(run["dates"])),
        grace=run["grace"],
        unbounded=run["unbounded"],
    )
    engine_name = "shooting" if run["engine"] == "none" else run["engine"]
    engine = choose_engine(engine_name, len(problem), scenario.solver.threads)
    history = _read_columns(folder / "state/history.parquet")
    rows = np.stack([history["t"], history["price"], history["imbalance"]])
    return kind(
        scenario=scenario,
        status=Status(run["status"]),
        message=run["message"],
        iterations=run["iterations"],
        accuracy={name: float(error) for name, error in run["accuracy"].items()},
        engine=run["engine"],
        plans=Plans(problem, tuple(_answers(folder / "state")), engine),
        iterates=tuple(np.split(rows, np.flatnonzero(np.diff(history["iteration"])) + 1, axis=1)),
        before=before,
    )


def _population_table(population: Population) -> dict[str, Any]:
    """The table as the user gave it, if that is short and needs no other file."""
    spec = population.origin.recipe
    if not population.origin.rebuilds or "file" in spec:
        return {"file": saved.FILE}
    if len(population) > _MOST_LISTED and any(isinstance(x, list) for x in spec.values()):
        return {"file": saved.FILE}
    labels = {"label": population.labels.tolist()} if population.labels is not None else {}
    return _without_none(spec) | labels


def _without_none(value: Any) -> Any:
    """TOML has no None. An absent key means the same."""
    if isinstance(value, Mapping):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return value


def _encodable(labels: Array) -> pa.Array:
    return pa.array([label.encode(errors="replace") for label in labels], pa.string())


def _scenario(folder: Path, run: Mapping[str, Any], before: Solution | None) -> Scenario:
    """The players are the saved ones, even if today's libraries would draw another sample."""
    written, columns = read_toml(folder / "scenario.toml"), _read_columns(folder / saved.FILE)
    spec = None if "file" in written["population"] else written["population"]
    density: Density | None = None
    if run["density"] and before is not None:
        density = Carried(before, written["economy"]["start"])
    elif run["density"] and spec is not None:
        density = build_population(spec, (), folder).density
    population = Population(
        a=columns["a"],
        k=columns["k"],
        weight=columns["weight"],
        parameters={name: values for name, values in columns.items() if name not in OWN_COLUMNS},
        labels=columns.get("label"),
        notes=tuple(run["notes"]),
        dropped=run["dropped"],
        origin=Origin(run.get("reading", {})) if spec is None else Origin(spec, rebuilds=True),
        density=density,
    )
    return Scenario(written["economy"], population, written["market"], written["solver"], written["name"])


def _answers(folder: Path) -> Iterator[Answer]:
    """The players in today's batches, however they were grouped when saved, a batch in memory at a time."""
    players = _read_columns(folder / "answers.parquet")
    with (folder / "paths.parquet").open("rb") as file:
        blocks = parquet.ParquetFile(file).iter_batches(columns=["t", *_STATES])
        rows = np.empty((0, 5))
        for first in range(0, len(players["nodes"]), BATCH):
            part = {name: column[first : first + BATCH] for name, column in players.items()}
            starts = offsets(part["nodes"])
            while len(rows) < starts[-1]:
                if (block := next(blocks, None)) is None:
                    raise ValueError("paths.parquet has too few rows")
                rows = np.vstack([rows, np.column_stack(block.columns)])
            own, rows = rows[: starts[-1]], rows[starts[-1] :]
            paths = Paths(starts, own[:, 0].copy(), own[:, 1:].copy())
            yield Answer(paths, part["error"], part["drift"], part["rescued"])


def _write_columns(path: Path, columns: Mapping[str, Any], metadata: dict[bytes, bytes] | None = None) -> None:
    table = pa.table({name: pa.array(x, from_pandas=False) for name, x in columns.items()}, metadata=metadata)
    with path.open("wb") as file:
        parquet.write_table(table, file, compression="zstd")


def _read_columns(path: Path) -> dict[str, Array]:
    with path.open("rb") as file:
        table = parquet.ParquetFile(file).read()
    return {name: table[name].to_numpy().copy() for name in table.column_names}
