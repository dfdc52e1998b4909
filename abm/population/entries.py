"""What every kind of population shares: its keys, its limit, its labels, and the players before validation."""

from collections.abc import Sequence
from typing import Any

from abm.tables.draft import HOLDINGS as HOLDINGS
from abm.tables.draft import MAX_PLAYERS as MAX_PLAYERS
from abm.tables.draft import Density as Density
from abm.tables.draft import Draft as Draft
from abm.tables.draft import check_size as check_size
from abm.tables.draft import own_columns as own_columns
from abm.tables.labels import as_labels as as_labels


def sample_keys(holdings: Sequence[str]) -> tuple[str, ...]:
    """The keys of [population.sample], besides the parameters."""
    return "size", "seed", *holdings, "correlation", "method"


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


RATE = "discount_rate"
OWN_COLUMNS = own_columns(HOLDINGS)
SAMPLE_KEYS = sample_keys(HOLDINGS)
