"""Paths beyond the time for which they were solved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abm.control.ending import Array, Ending

Read = Callable[[Array], Array]  # from rising times to values, with time along the last axis

STEPS = 8  # a trend is read at the ends of the last two of so many equal steps
_DRIFT = 1e-4  # a relative change over one step below which a path that is not converging counts as level


@dataclass(frozen=True)
class Trend:
    """y(end + n step) = last + change (ratio + ratio² + ... + ratioⁿ): it tends to a limit, or grows steadily."""

    end: float
    step: float
    last: Array
    change: Array
    ratio: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, read: Read, ending: Ending, back: int = 0) -> "Trend":
        """The trend at the end of the stated stretch, or so many steps `back`."""
        step = (ending.end - ending.start) / STEPS
        end = ending.end - back * step
        first, middle, last = np.moveaxis(read(end - step * np.array([2.0, 1, 0])), -1, 0)
        change = last - middle
        ratio = change / (middle - first)
        level = ~(ratio > 0) | np.isinf(ratio) | ((ratio > 0.8) & (np.abs(change) < _DRIFT * (1 + np.abs(last))))
        return cls(end, step, last, np.where(level, 0, change), np.where(level, 0.5, ratio))

    @np.errstate(all="ignore")
    def at(self, times: Array) -> Array:
        n, ratio = (times - self.end) / self.step, self.ratio[..., None]
        total = np.where(np.abs(ratio - 1) < 1e-9, n, ratio * (ratio**n - 1) / (ratio - 1))
        total = np.where(np.isinf(n) & (ratio > 0.99), np.inf, total)  # as good as linear growth
        return self.last[..., None] + self.change[..., None] * total

    def growth(self) -> float:
        """The rate at which one path grows in the end. It is negative for one that decays to nothing."""
        limit = self.at(np.array([np.inf]))[0]
        if self.change == 0 or 1e-2 * abs(self.last) < abs(limit) < np.inf:
            return 0.0
        return float(np.log(self.ratio) / self.step)


def continued(read: Read, ending: Ending, times: Array) -> Array:
    """`read` at rising times, with NaN where the solution has no value and its trend after an endless stretch."""
    later = (times > ending.end) & ending.endless
    values = read(times[~later])
    if later.any():
        values = np.concatenate([values, Trend.of(read, ending).at(times[later])], axis=-1)
    values[..., ~ending.defined(times)] = np.nan
    return values


@np.errstate(all="ignore")
def carried(read: Read, old: Ending, new: Ending, times: Array) -> Array:
    """A guess at paths that end as `new` does, from those that end as `old` does.

    Finite horizons are stretched to fit. An endless one gains its extra time in the middle, during which each
    path keeps as much of its growth as has proved to last.
    """
    if (old.start, old.horizon) == (new.start, new.horizon) and not old.unbounded:
        return read(times)
    if not (old.endless and new.endless):
        return read(np.clip(old.start + (times - new.start) * ((old.end - old.start) / new.span), old.start, old.end))
    times = times - new.start + old.start
    waited = np.clip(times - old.end, 0, max(new.span - old.span, 0))
    rising, place = np.unique(np.clip(times - waited, old.start, old.horizon), return_inverse=True)
    step = old.span / 2 / STEPS
    marks = read(old.end - step * np.array([2.0, 1, 0]))
    before, after = np.moveaxis(np.log(marks[..., 1:] / marks[..., :-1]) / step, -1, 0)
    growth = np.nan_to_num(after * np.clip(after / before, 0, 1) ** STEPS, posinf=0, neginf=0)
    return read(rising)[..., place] * np.exp(np.clip(growth[..., None] * waited, -50, 50))
