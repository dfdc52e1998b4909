"""What the model's DataCollector records. It only reads the model."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from functools import partial
from itertools import repeat
from operator import attrgetter, methodcaller
from types import FunctionType
from typing import TYPE_CHECKING, Any

import mesa
import numpy as np
import pandas as pd

from abm.agents import Player
from abm.economy.variables import Variables
from abm.errors import ScenarioError
from abm.simulation import mesa_versions
from abm.simulation.memory import recording_mode
from abm.util.checks import wrong

if TYPE_CHECKING:
    from abm.model import GrowthModel

Reporter = Callable[["GrowthModel"], Any]


class Recorder(mesa.DataCollector):
    """Records the market at every iteration, and the players as the scenario's `record` asks."""

    def __init__(self, model: "GrowthModel", model_reporters: Any = None, agent_reporters: Any = None) -> None:
        self._model = model
        self._mode = recording_mode(model.setup)
        self._tabled = -1  # the last iteration in the tables
        self._collected: np.ndarray | None = None  # the players' paths at the last call, if all calls keep them
        self._market_columns = _market_columns(model.roster.variables)
        ours: dict[str, Any] = {"player": attrgetter("index"), "weight": attrgetter("weight")}
        ours |= {name: methodcaller("path", name) for name in _path_names(model)}
        self._player_reporters = _with_theirs(ours, agent_reporters, "agent_reporters")
        super().__init__(
            model_reporters=_with_theirs(_model_reporters(model.roster.variables), model_reporters, "model_reporters"),
            agenttype_reporters={Player: self._player_reporters} if self._mode == "all" else None,
            tables={
                "market": ["iteration", "t", *self._market_columns],
                "players": ["iteration", "player", "t", *_path_names(model), "weight", "label"],
            },
        )
        self._validated = True  # Mesa's own check would call each reporter twice, and hide its error

    @property
    def tables(self) -> dict[str, dict[str, list]]:
        """Mesa's lists, which are filled when they are read: that takes longer than solving."""
        while self._due:
            table, columns = self._due.pop(0)
            for cells, values in zip(self._tables[table].values(), columns):
                cells += values.tolist()
        return self._tables

    @tables.setter
    def tables(self, tables: dict[str, dict[str, list]]) -> None:
        self._tables = tables
        self._due: list[tuple[str, list[np.ndarray]]] = []  # tables' names, with rows that they have yet to gain

    def collect(self, model: "GrowthModel") -> None:
        """Each call adds a row to the model's frame, but the tables hold each iteration once."""
        whole = min(map(len, self.model_vars.values()))
        for column in (*self.model_vars.values(), mesa_versions.collection_times(self)):
            del column[whole:]  # what an interrupted call left behind
        self._collected = paths = _paths(model) if self._mode == "all" else None
        super().collect(model)
        if model.iteration > self._tabled:
            players = [] if paths is None else [("players", _player_rows(model, paths))]
            self._due += [("market", _market_rows(model, self._market_columns)), *players]
            self._tabled = model.iteration

    def amend(self, status: str) -> None:
        """The run has ended with no new iterate."""
        self.model_vars["status"][-1:] = [str(status)] * bool(self.model_vars["status"])

    def get_agent_vars_dataframe(self) -> pd.DataFrame:
        """The players' frame."""
        return self.get_agenttype_vars_dataframe(Player)

    def get_agenttype_vars_dataframe(self, agent_type: type) -> pd.DataFrame:
        """With `record = "last"`, the players are read from the current iterate when they are asked for."""
        if self._mode == "none" or not issubclass(agent_type, Player):
            return super().get_agenttype_vars_dataframe(agent_type)
        if self._mode == "all":
            frame = super().get_agenttype_vars_dataframe(Player)
        else:
            columns = ["Step", "AgentID", *self._player_reporters]
            frame = pd.DataFrame.from_records(
                self._record_agenttype(self._model, Player), columns=columns, index=columns[:2]
            )
        if agent_type is Player:
            return frame
        chosen = [player.unique_id for player in self._model.roster.players if isinstance(player, agent_type)]
        return frame[frame.index.isin(chosen, level="AgentID")]

    def get_table_dataframe(self, table_name: str) -> pd.DataFrame:
        if table_name == "players" and self._mode == "last":
            return pd.DataFrame(dict(zip(self.tables["players"], _player_rows(self._model, _paths(self._model)))))
        return super().get_table_dataframe(table_name)

    def _record_agenttype(self, model: "GrowthModel", agent_type: type) -> Iterator[tuple]:
        """Mesa's own would leave out the players of subclasses, and read their paths one by one."""
        players = model.roster.players
        known = dict(zip(_path_names(model), _paths(model) if self._collected is None else self._collected))
        known["weight"] = model.setup.population.weight.tolist()
        columns = (known.get(name, map(report, players)) for name, report in self._player_reporters.items())
        return zip(repeat(mesa_versions.record_time(model)), (player.unique_id for player in players), *columns)


def _with_theirs(ours: dict[str, Any], theirs: Any, where: str) -> dict[str, Any]:
    """The user's reporters take any of Mesa's forms."""
    if theirs is None:
        return ours
    if not isinstance(theirs, Mapping):
        raise wrong(where, "a dictionary of functions by name", theirs)
    for name, reporter in theirs.items():
        if name in ours:
            raise ScenarioError(f"{where}: the frame has a column {name!r} already. Choose another name.")
        if not (callable(reporter) or isinstance(reporter, str | list)):
            raise wrong(f"{where}.{name}", "a function, or the name of an attribute", reporter)
    return ours | {name: partial(_report, x, f"{where}.{name}") for name, x in theirs.items()}


def _report(reporter: Any, where: str, subject: Any) -> Any:
    is_player = isinstance(subject, Player)
    try:
        return deepcopy(_of_player(reporter, subject) if is_player else _of_model(reporter, subject))
    except Exception as error:
        whose = f" for player {subject.index}, of class {type(subject).__name__}" if is_player else ""
        raise ScenarioError(f"{where}: it raised {type(error).__name__}{whose}: {error}") from error


def _of_player(reporter: Any, player: Player) -> Any:
    """An attribute that the player lacks is None, unless it is the name of a path."""
    if isinstance(reporter, str) and reporter in player.model.roster.path_names and not hasattr(player, reporter):
        return player.path(reporter)
    if isinstance(reporter, str):
        return _attribute_or_none(player, reporter)
    if isinstance(reporter, list):
        return reporter[0](player, *reporter[1])
    return reporter() if getattr(reporter, "__self__", None) is player else reporter(player)


def _of_model(reporter: Any, model: "GrowthModel") -> Any:
    """As in Mesa, an attribute must be there at first, and only a plain function is sure to be given the model."""
    if isinstance(reporter, str):
        return _attribute_or_none(model, reporter) if model.iteration else _read(model, reporter)
    if isinstance(reporter, list):
        return reporter[0](*reporter[1])
    if isinstance(reporter, FunctionType | partial | attrgetter) or _needs_an_argument(reporter):
        return reporter(model)
    return reporter()


def _attribute_or_none(subject: Any, path: str) -> Any:
    try:
        return attrgetter(path)(subject)
    except AttributeError:
        return None


def _needs_an_argument(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return True
    except ValueError:  # Some built-in methods state no signature.
        return not hasattr(function, "__self__")
    return False


def _read(model: "GrowthModel", attribute: str) -> Any:
    return attrgetter(attribute)(model)


def _price(model: "GrowthModel", last: bool) -> float:
    """At the start, or at the last time of stated accuracy."""
    problem = model.market.search.iterate.problem
    return float(problem.price(problem.ending.end if last else problem.ending.start))


def _mean(model: "GrowthModel", name: str) -> np.ndarray:
    if model.roster.variables.is_papers:
        return model.market.search.residuals.mean(name)
    plans = model.market.search.iterate.plans
    return plans.means(model.market.times, model.setup.population.weight)[plans.problem.fields.index(name)]


def _announced(model: "GrowthModel", name: str) -> np.ndarray:
    return (model.market.means | model.market.prices)[name]


def _market_columns(variables: Variables) -> dict[str, Reporter]:
    """Arrays over the market's `times`."""
    of_capital = ("price", "imbalance") * variables.has_capital
    return {
        **{name: partial(_read, attribute=f"market.{name}") for name in of_capital},
        **{f"mean_{name}": partial(_mean, name=name) for name in variables.held},
        **{name: partial(_announced, name=name) for name in (*variables.means, *variables.prices)},
    }


def _model_reporters(variables: Variables) -> dict[str, Reporter]:
    """The market's table has the announced means, and those of c and i, which this frame leaves out."""
    left_out = *variables.means, "mean_c", "mean_i"
    reporters: dict[str, Reporter] = {
        "iteration": partial(_read, attribute="iteration"),
        "max_imbalance": partial(_read, attribute="max_imbalance"),
        "times": partial(_read, attribute="market.times"),
        **{name: x for name, x in _market_columns(variables).items() if name not in left_out},
        "status": partial(_read, attribute="status.value"),
    }
    if variables.has_capital:
        reporters |= {"price_first": partial(_price, last=False), "price_last": partial(_price, last=True)}
    return reporters


def _market_rows(model: "GrowthModel", columns: Mapping[str, Reporter]) -> list[np.ndarray]:
    times = model.market.times
    return [np.full(len(times), model.iteration), times, *(read(model) for read in columns.values())]


def _player_rows(model: "GrowthModel", paths: np.ndarray) -> list[np.ndarray]:
    population = model.setup.population
    labels = np.full(len(population), None) if population.labels is None else population.labels
    player, t = (x.ravel() for x in np.meshgrid(np.arange(len(population)), model.market.times, indexing="ij"))
    values = paths.reshape(len(paths), -1).copy()
    return [np.full(t.size, model.iteration), player, t, *values, population.weight[player], labels[player]]


def _path_names(model: "GrowthModel") -> tuple[str, ...]:
    variables = model.roster.variables
    return *variables.held, *variables.costates


def _paths(model: "GrowthModel") -> np.ndarray:
    """By name, player and time."""
    return model.market.search.iterate.plans.sample(model.market.times, _path_names(model))
