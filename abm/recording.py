"""What the model's DataCollector records."""

from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import mesa
import numpy as np
import pandas as pd

from abm.agents import Player
from abm.market.iterate import Iterate
from abm.memory import recording_mode

if TYPE_CHECKING:
    from abm.model import GrowthModel

_PLAYER_COLUMNS = {"player": "index"} | {name: name for name in ("weight", "a", "k", "c", "i", "q_a", "q_k")}
_MODEL_COLUMNS = {
    "iteration": "iteration",
    "max_imbalance": "max_imbalance",
    "times": "market.times",
    "price": "market.price",
    "imbalance": "market.imbalance",
    "mean_a": "market._iterate.at_nodes.a",
    "mean_k": "market._iterate.at_nodes.k",
}


def _read(model: "GrowthModel", attribute: str) -> Any:
    return attrgetter(attribute)(model)


class Recorder(mesa.DataCollector):
    """Records the market at every iteration, and the players as the scenario's `record` asks."""

    def __init__(self, model: "GrowthModel") -> None:
        self._model, self._mode = model, recording_mode(model.setup)
        self._recorded: Iterate | None = None
        self._history: list[np.ndarray] = []  # for each iteration, the rows t, price and imbalance
        super().__init__(
            model_reporters={column: partial(_read, attribute=name) for column, name in _MODEL_COLUMNS.items()},
            agenttype_reporters=_player_reporters() if self._mode == "all" else None,
        )

    def _is_behind(self) -> bool:
        return self._recorded is not self._model.market._iterate

    def collect(self, model: "GrowthModel") -> None:
        market = model.market
        for column in self.model_vars.values():
            del column[len(self._history) :]  # what an interrupted call left behind
        super().collect(model)
        self._history.append(np.stack([market.times, market.price, market.imbalance]))
        self._recorded = market._iterate

    def get_agent_vars_dataframe(self) -> pd.DataFrame:
        """The players' frame."""
        return self.get_agenttype_vars_dataframe(Player)

    def get_agenttype_vars_dataframe(self, agent_type: type) -> pd.DataFrame:
        """With `record = "last"`, the players' frame is read from the current iterate when it is asked for."""
        if self._mode != "last":
            return super().get_agenttype_vars_dataframe(agent_type)
        collector = mesa.DataCollector(agenttype_reporters=_player_reporters())
        collector.collect(self._model)
        return collector.get_agenttype_vars_dataframe(agent_type)


def _player_reporters() -> dict[type, dict[str, Any]]:
    return {Player: {column: attrgetter(name) for column, name in _PLAYER_COLUMNS.items()}}
