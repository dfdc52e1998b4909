"""One stage of a result, exactly: its scenario, its players, the price, and each player's mesh and states."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import tomli_w

from abm.control.plans import Plans
from abm.control.problem import pose
from abm.control.responses import choose_engine
from abm.control.trajectories import Array
from abm.market.status import Status
from abm.population import saved
from abm.population.entries import Density, own_columns
from abm.population.origin import Origin
from abm.population.players import Population
from abm.population.population import build_population
from abm.results.cast import Cast, Role
from abm.results.tables import history
from abm.results.tabulated import Tabulated
from abm.results.transport import Carried
from abm.scenario import Scenario
from abm.scenario.scenario import tables
from abm.scenario.schema import Economy, validate
from abm.storage import endings
from abm.storage.plans import read_columns, read_groups, write_columns, write_groups
from abm.storage.summary import write_json
from abm.util.text import read_toml

Kind = TypeVar("Kind", bound=Tabulated)

_MARKS = "dates", "corners", "gaps"
_MOST_LISTED = 1000  # players whose lists go in the scenario file itself


def write(result: Tabulated, folder: Path) -> list[Path]:
    """Returns the files."""
    (folder / "state").mkdir(parents=True)
    population = result.scenario.population
    announced = result.plans.problem.announced
    classes = {"classes": result.cast.names()} if result.cast.names() else {}
    text = tomli_w.dumps(tables(result.scenario, _population_table(population)) | classes)
    (folder / "scenario.toml").write_bytes(text.encode(errors="replace"))
    labels = {} if population.labels is None else {"label": _encodable(population.labels)}
    players = {**population.holdings, "weight": population.weight, **labels, **population.parameters}
    write_columns(folder / saved.FILE, players, saved.metadata(population))

    run = {
        "status": str(result.status),
        "message": result.message,
        "iterations": result.iterations,
        "accuracy": {name: repr(float(x)) for name, x in result.accuracy.items()},  # JSON has no infinity.
        "engine": result.engine,
        "ending": endings.stored(result.timeline.ending),
        **{name: [float(t) for t in getattr(announced, name)] for name in _MARKS},
        "fallback": result.fallback,
        "methods": result.methods,
        "market_class": result.cast.market and result.cast.market.name,
        "player_classes": _by_class(result.cast),
        "notes": population.notes,
        "dropped": population.dropped,
        "reading": population.origin.detached().recipe,
        "density": population.density is not None,
    }
    write_json(folder / "state/run.json", run)
    others = {f"z{n}": values for n, values in enumerate(announced.values.T[1:])}
    write_columns(folder / "state/price.parquet", {"t": announced.nodes, "price": announced.values[:, 0]} | others)
    write_columns(folder / "state/history.parquet", dict(history(result.iterates, result.plans.problem.variables)))
    write_groups(result.plans, folder / "state")
    return [folder / "scenario.toml", folder / saved.FILE, *(folder / "state").iterdir()]


def _by_class(cast: Cast) -> dict[str, list[int]]:
    players: dict[str, list[int]] = {}
    for index, role in cast.players.items():
        players.setdefault(role.name, []).append(index)
    return players


def read(folder: Path, before: Kind | None, kind: type[Kind]) -> Kind:
    run = json.loads((folder / "state/run.json").read_bytes())
    scenario = _scenario(folder, run, before)
    problem = pose(scenario)
    nodes, *paths = read_columns(folder / "state/price.parquet").values()
    if "ending" not in run:
        run |= _since_format_1(run, nodes, folder)
    if "methods" not in run:
        run["methods"] = _methods_before_format_3(run, folder)
    marks = {name: tuple(run[name]) for name in _MARKS}
    announced = replace(problem.announced, nodes=nodes, values=np.column_stack(paths), **marks)  # type: ignore[arg-type]
    problem = replace(problem, announced=announced, ending=endings.restored(run["ending"]))
    players = {n: Role(name) for name, indices in run["player_classes"].items() for n in indices}
    engine_name = "shooting" if run["engine"] == "none" else run["engine"]
    engine = choose_engine(engine_name, len(problem), scenario.solver.threads)
    iteration, *rows = read_columns(folder / "state/history.parquet").values()
    return kind(
        scenario=scenario,
        status=Status(run["status"]),
        message=run["message"],
        iterations=run["iterations"],
        accuracy={name: float(error) for name, error in run["accuracy"].items()},
        engine=run["engine"],
        plans=Plans(problem, tuple(read_groups(folder / "state", problem)), engine),
        iterates=tuple(np.split(np.stack(rows), np.flatnonzero(np.diff(iteration)) + 1, axis=1)),
        fallback=run["fallback"],
        methods=run["methods"],
        cast=Cast(players, run["market_class"] and Role(run["market_class"])),
        before=before,
    )


def _since_format_1(run: Mapping[str, Any], nodes: Array, folder: Path) -> dict[str, Any]:
    """What later formats add to run.json, for a result of the first."""
    ending = {"start": float(nodes[0]), "horizon": float(nodes[-1]), "extension": run["grace"]}
    return {
        "ending": ending | {"kind": "singular" if run["grace"] else "regular", "unbounded": run["unbounded"]},
        "fallback": int(read_columns(folder / "state/answers.parquet")["rescued"].sum()),
        "corners": [],
        "gaps": [],
        "market_class": None,
        "player_classes": {},
    }


def _methods_before_format_3(run: Mapping[str, Any], folder: Path) -> dict[str, int]:
    """Who was solved how, from the kind of each stored plan. The engine says how the smooth ones were found."""
    if run["engine"] == "none":
        return {}
    answers = read_columns(folder / "state/answers.parquet")
    kinds = answers.get("kind", np.zeros(len(answers["nodes"]), dtype=int))
    methods = "shooting" if run["engine"] == "shooting" else "collocation", "interior point", "rule"
    return {method: int(count) for method, count in zip(methods, np.bincount(kinds)) if count}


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


def _scenario(folder: Path, run: Mapping[str, Any], before: Tabulated | None) -> Scenario:
    """The players are the saved ones, even if today's libraries would draw another sample."""
    written = read_toml(folder / "scenario.toml")
    columns = read_columns(folder / saved.FILE)
    spec = None if "file" in written["population"] else written["population"]
    holdings = validate(Economy, written["economy"], "economy").variables.holdings
    density: Density | None = None
    if run["density"] and before is not None:
        density = Carried(before, written["economy"]["start"])
    elif run["density"] and spec is not None:
        density = build_population(spec, (), folder, holdings=holdings).density
    population = Population(
        holdings={name: columns[name] for name in holdings},
        weight=columns["weight"],
        parameters={name: values for name, values in columns.items() if name not in own_columns(holdings)},
        labels=columns.get("label"),
        notes=tuple(run["notes"]),
        dropped=run["dropped"],
        origin=Origin(run.get("reading", {})) if spec is None else Origin(spec, rebuilds=True),
        density=density,
    )
    return Scenario(written["economy"], population, written["market"], written["solver"], written["name"])
