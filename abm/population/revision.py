"""The same players with other holdings, weights, labels, parameters or unit, and no second look at their source."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from abm.checks import number
from abm.errors import ScenarioError
from abm.population.entries import is_list
from abm.population.population import Population, build_population, without_parameters


def revise(players: Population, changes: Mapping[str, Any], parameters: Collection[str]) -> Population:
    """New holdings are in the economy's units, unless the changes hold a `unit` too."""
    players = without_parameters(players, players.parameters.keys() - {*parameters})
    for name, values in changes.items():
        if is_list(values) and len(values) != len(players):
            raise ScenarioError(
                f"population.{name}: {len(values):,} values for {len(players):,} players. Give one for each."
            )
    frame, reading = players.frame(), players._reading
    if "unit" in changes:
        frame[["a", "k"]] *= reading.get("unit", 1)
        unit = 1.0 if changes["unit"] is None else number(changes["unit"], "population.unit", positive=True)
        reading = reading | {"unit": unit}
    revised = build_population({**frame.to_dict("list"), **changes}, parameters, Path())
    return replace(
        players,
        a=revised.a,
        k=revised.k,
        weight=revised.weight,
        labels=revised.labels,
        parameters=revised.parameters,
        _spec=None,
        density=None,
        _reading=reading,
    )
