"""The holdings and times at which a user asks for the value, the policy or the density."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from abm.control.trajectories import Array
from abm.errors import ScenarioError
from abm.results.solution import Solution
from abm.util.checks import listing, suggest

AtPoints = Callable[[Solution, Array], dict[str, Array]]  # from a stage and rows (*holdings, t) to values by name


def at_points(result: Solution, function: AtPoints, given: Sequence[Any], named: Mapping[str, Any]) -> dict[str, Any]:
    """A function's values in the shape of the user's arguments, each point under the stage that holds at its time."""
    rows, shape = _rows(result, _arguments(result, given, named))
    number = result.timeline.stage_at(rows[:, -1])
    values: dict[str, Array] = {}
    for n in np.unique(number) if len(rows) else [0]:
        for name, part in function(result.stages[n], rows[number == n]).items():
            values.setdefault(name, np.full(len(rows), np.nan))[number == n] = part
    return {name: x.reshape(shape)[()] for name, x in values.items()}


def _arguments(result: Solution, given: Sequence[Any], named: Mapping[str, Any]) -> dict[str, Any]:
    """By name: each holding, then t."""
    variables = result.scenario.formulas.variables
    positional = ("a", "k", "t") if variables.has_capital else ("a", "t")
    names = *variables.holdings, "t"
    usage = ", ".join([*positional, *(f"{name}=..." for name in names if name not in positional)])
    if len(given) > len(positional):
        raise ScenarioError(f"{len(given)} arguments have no name, where this economy takes ({usage})")
    arguments = dict(zip(positional, given))
    for name in named:
        if name not in names:
            raise ScenarioError(f"{name}: not a holding{suggest(name, names)}. This economy takes ({usage})")
        if name in arguments:
            raise ScenarioError(f"{name}: given twice. This economy takes ({usage})")
    arguments = {"t": result.timeline.starts[0], **arguments, **named}
    if missing := [name for name in names if name not in arguments]:
        raise ScenarioError(f"{listing(missing)}: missing. This economy takes ({usage})")
    return {name: arguments[name] for name in names}


def _rows(result: Solution, arguments: Mapping[str, Any]) -> tuple[Array, tuple[int, ...]]:
    """A row for each point, and the shape to which the arguments broadcast."""
    columns = [result.checked_times(x, "t") if name == "t" else _holding(x, name) for name, x in arguments.items()]
    try:
        shape = np.broadcast_shapes(*(column.shape for column in columns))
    except ValueError:
        shapes = ", ".join(str(column.shape) for column in columns)
        raise ScenarioError(f"{listing([*arguments][:-1])} and t: their shapes {shapes} do not broadcast") from None
    return np.column_stack([np.broadcast_to(column, shape).ravel() for column in columns]), shape


def _holding(values: Any, name: str) -> Array:
    try:
        array = np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ScenarioError(f"{name}: must be a number or an array of numbers") from None
    if not np.isfinite(array).all():
        raise ScenarioError(f"{name}: must be finite, not {array[~np.isfinite(array)][0]:g}")
    return array
