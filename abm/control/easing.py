"""Rounder versions of a problem with corners, by way of which its equilibrium is reached."""

from dataclasses import dataclass

LASTING = 4e-4  # the tether that a flat cost keeps, in a search that starts near its equilibrium


@dataclass(frozen=True)
class Easing:
    """Corners are rounded over about `rounding`, and investment pays a quadratic cost for leaving an anchor.

    The anchor is the player's own plan at the `stage` before, so that cost vanishes as the plans settle. Its relative
    size is the `tether`. It gives demand a finite slope where the true cost is flat or tiny.
    """

    rounding: float = 0.0
    tether: float = 0.0
    stage: int = 0
