"""Players as their source gives them, before validation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from abm.errors import ScenarioError

MAX_PLAYERS = 20_000_000
HOLDINGS = ("a", "k")  # Those of the paper's economy.

Density = Callable[..., np.ndarray]  # Of an array for each holding.


@dataclass
class Draft:
    """A fresh array for each holding, and for any of weight, label and the parameters."""

    columns: dict[str, np.ndarray]
    notes: list[str] = field(default_factory=list)
    dropped: int = 0
    source: str | None = None
    rows: np.ndarray | None = None
    density: Density | None = None
    overview: str = ""  # Of a file: the rows that were kept, and each column with its range.


def own_columns(holdings: Sequence[str]) -> tuple[str, ...]:
    """What a player has besides its parameters."""
    return *holdings, "weight", "label"


def check_size(count: int, where: str) -> None:
    if count > MAX_PLAYERS:
        raise ScenarioError(f"{where}: {count:,} players are over the limit of {MAX_PLAYERS:,}. Use fewer.")
