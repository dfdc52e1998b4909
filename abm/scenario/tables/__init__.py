"""Players from a DataFrame or a file."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm.errors import ScenarioError
from abm.scenario.entries import OWN_COLUMNS, Draft, as_labels, check_size
from abm.scenario.tables.columns import match_columns
from abm.scenario.tables.table import Table

FILE_KEYS = ("columns", "where", "sheet", "decimal", "encoding", "separator", "drop_missing")


def from_frame(frame: pd.DataFrame, parameters: Sequence[str]) -> Draft:
    check_size(len(frame), "population")
    if not len(frame):
        raise ScenarioError("population: the DataFrame has no rows. A population needs at least one player.")
    table = Table("the DataFrame", [str(title) for title in frame.columns], lambda j: frame.iloc[:, j], None)
    found, notes = match_columns(table, [*OWN_COLUMNS, *parameters], {})
    columns = {
        name: as_labels(table.column(j).tolist())
        if name == "label"
        else pd.to_numeric(table.column(j), errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
        for name, j in found.items()
    }
    return Draft(columns, notes)
