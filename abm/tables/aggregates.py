"""The groups of countries that tables of countries list among their members."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm.tables.table import Table

GROUP = "World Bank aggregates"  # As a value in `where` or `exclude`, it stands for these codes.
_CODES = (
    "AFE AFW ARB CEB CSS EAP EAR EAS ECA ECS EMU EUU FCS HIC HPC IBD IBT IDA IDB IDX INX LAC LCN LDC LIC "
    "LMC LMY LTE MEA MIC MNA NAC OED OSS PRE PSS PST SAS SSA SSF SST TEA TEC TLA TMN TSA TSS UMC WLD"
)
WORLD_BANK = frozenset(_CODES.split())
_NAMES = re.compile(
    r"(?i)^\s*(?:World|OECD(?: members| - Total)?|Euro ?(?:area|zone)\b.*|European Union\b.*|E[AU]\d\d(?:_\d{4})?)\s*$"
)


def note_aggregates(table: Table, stubs: Sequence[int], keep: np.ndarray) -> list[str]:
    """A note if kept rows are such groups, by their text in one of the columns `stubs`."""
    worded = [j for j in stubs if table.handmade or pd.api.types.infer_dtype(table.column(j)) == "string"]
    columns = {j: table.column(j).astype("string[pyarrow]") for j in worded}
    found = [
        (j, hits, GROUP)
        for j, cells in columns.items()
        if (table.folded[j] == "country_code" or cells.isin(["WLD"]).any())
        and (hits := keep & cells.isin(WORLD_BANK).to_numpy(bool)).any()
    ] or [
        (j, hits, cells.iloc[hits.argmax()].strip())
        for j, cells in columns.items()
        if (hits := keep & cells.isin([*filter(_NAMES.search, cells.dropna().unique().tolist())]).to_numpy(bool)).any()
    ]
    return [
        f"{table.place(hits.argmax())} ({columns[j].iloc[hits.argmax()].strip()!r}) is a group of countries, and is "
        f"counted as a player{f', like {hits.sum() - 1:,} more' * bool(hits.sum() > 1)}. To leave such rows out, set "
        f'exclude = {{ "{table.header[j]}" = "{value}" }}.'
        for j, hits, value in found[:1]
        if table.is_file and not hits[keep].all()
    ]
