"""The end of time: regular, singular or infinite. It says up to when accuracy is stated, and how errors count."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

Array = np.ndarray

# Where the solution is unbounded at T, accuracy is stated up to this share of the horizon before it.
MARGIN = 0.01
SLIGHT = 2.0**-30  # an extension that hardly shows, as a share of the horizon


@dataclass(frozen=True)
class Ending:
    """Time runs from `start` to `horizon`, where q = ∇φ."""

    start: float
    horizon: float
    extension: float = 0.0
    unbounded: bool = False
    endless: ClassVar[bool] = False

    @property
    def span(self) -> float:
        return self.horizon - self.start

    @property
    def end(self) -> float:
        """The last time at which accuracy is stated."""
        return self.horizon

    def importance(self, t: Array) -> Array:
        """The weight of an error at time t. It fades past `end`."""
        return np.ones_like(t)

    def defined(self, t: Array) -> Array:
        """Whether the solution has a value at time t."""
        return np.ones(np.shape(t), dtype=bool)

    def mesh(self, nodes: Array) -> Array:
        """These nodes, and any that every player needs besides."""
        return nodes

    def unsettled(self) -> "Ending":
        """The same, with nothing known of the time after `end`."""
        return self


@dataclass(frozen=True)
class Singular(Ending):
    """Goods are worth nothing at T, and the solution may be `unbounded` there.

    The players live on for a short `extension` δ, taken in one implicit step: q + δ q' = ∇φ at T.
    """

    @classmethod
    def slight(cls, ending: Ending) -> "Singular":
        """The same stretch of time, unbounded at T, with an extension that hardly shows."""
        return cls(ending.start, ending.horizon, SLIGHT * ending.span, unbounded=True)

    @property
    def end(self) -> float:
        return self.horizon - self.unbounded * MARGIN * self.span

    def importance(self, t: Array) -> Array:
        if not self.unbounded:
            return np.ones_like(t)
        return np.sqrt(np.clip((self.horizon - t + self.extension) / (MARGIN * self.span), 1e-8, 1))

    def defined(self, t: Array) -> Array:
        """Not at an unbounded horizon, nor so near it that the extension would show."""
        return (self.horizon - t > min(1000 * self.extension, MARGIN * self.span / 2)) | (not self.unbounded)

    def mesh(self, nodes: Array) -> Array:
        """If unbounded, two more nodes for each halving of the distance to T, until it is below the extension."""
        if not self.unbounded:
            return nodes
        closer = [nodes[-2]]
        while self.horizon - closer[-1] > self.extension:
            middle = (closer[-1] + self.horizon) / 2
            closer += [(closer[-1] + middle) / 2, middle]
        return np.union1d(nodes, closer)


@dataclass(frozen=True)
class Endless(Ending):
    """An infinite horizon, cut off at `horizon`. The second half only keeps the cut away from the first.

    `rate` is the lowest discount rate. Paths that have `settled` on confirmed trends have values after `end`.
    """

    rate: float = 0.0
    settled: bool = False
    endless: ClassVar[bool] = True

    @property
    def end(self) -> float:
        return self.start + self.span / 2

    def importance(self, t: Array) -> Array:
        """An error's effect fades backwards in time at about the rate of discount; half of that is relied on."""
        return np.clip(np.exp(np.minimum(-self.rate / 2 * (t - self.end), 0)), 1e-3, 1)

    def defined(self, t: Array) -> Array:
        return np.less_equal(t, self.end) | self.settled

    def unsettled(self) -> "Endless":
        return replace(self, settled=False)
