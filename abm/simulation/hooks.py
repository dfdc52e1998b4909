"""Calls to the methods that a user may override, with errors that name the class and the player."""

from collections.abc import Callable
from typing import Any

import numpy as np

from abm.control.answer import Group
from abm.control.choice import BrokenRule
from abm.control.failure import PlayerFailure
from abm.simulation.roster import Roster
from abm.util.clock import OutOfTime


class HookError(Exception):
    """A user's method is at fault, and no other price or start would mend it."""


def stepped(player: Any, roster: Roster) -> Group:
    """Have a player take its step, and return its new plan."""
    earlier, name = player.plan, type(player).__name__
    try:
        player.step()
    except BrokenRule as error:
        raise HookError(f"{name}.choose of {roster.locate(player.index)} {error}.") from error
    except Exception as error:
        if isinstance(error, PlayerFailure | OutOfTime) or type(player).step is roster.plain.step:
            raise
        raise HookError(f"{name}.step of {roster.locate(player.index)} {_raised(error)}") from error
    if player.plan is earlier:
        raise HookError(
            f"{name}.step left {roster.locate(player.index)} without a new plan. Call super().step() in it."
        )
    return Group(np.array([player.index]), player.plan.answer)


def next_price_of(hook: str, next_price: Callable[[], Any], times: np.ndarray) -> np.ndarray:
    """What the method named `hook` returns, once it is known to be a price at these times."""
    try:
        returned = next_price()
    except Exception as error:
        raise HookError(f"{hook} {_raised(error)}") from error
    wanted = f"It must return {len(times)} finite numbers, one for each of the market's `times`."
    try:
        price = np.array(returned).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise HookError(f"{hook} returned {repr(returned)[:80]}. {wanted}") from None
    if price.shape != times.shape:
        got = f"a price of length {len(price)}" if price.ndim == 1 else f"a price of shape {price.shape}"
        raise HookError(f"{hook} returned {got}. {wanted}")
    if not (finite := np.isfinite(price)).all():
        raise HookError(f"{hook} returned NaN or infinity at t = {times[~finite][0]:.4g}. {wanted}")
    return price


def _raised(error: Exception) -> str:
    return f"raised {type(error).__name__}: {error}."
