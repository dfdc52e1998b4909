"""Eurostat's bulk files pack several columns into the first, under a title such as `unit,geo\\TIME_PERIOD`."""

import re
from collections.abc import Sequence
from dataclasses import replace

from abm.tables.table import Body, Table


def with_dimensions(table: Table) -> Table:
    """The table with each of those as a further column, and with Eurostat's decimal points and flags."""
    if not (table.header and (title := re.fullmatch(r"(\w+(?:,\w+)*)\\\w+", table.header[0]))):
        return table
    names = title[1].split(",")
    width = len(table.header)

    def read(positions: Sequence[int]) -> Body:
        body = table.read(sorted({j if j < width else 0 for j in positions}))
        for j in positions:
            if j >= width:
                body.columns[j] = body.columns[0].astype(object).str.split(",").str.get(j - width)
        return body

    return replace(table, header=[*table.header, *names], read=read, points=True, flagged=True)
