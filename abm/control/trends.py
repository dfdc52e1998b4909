"""The simplest law of motion that four equally spaced values of a path follow."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

Array = np.ndarray

SAMPLES = 4
_SLOWEST = 0.8  # the largest ratio of successive changes that counts as settling, when the changes may be mere noise


@dataclass(frozen=True)
class Trend:
    """z(s) = base + amplitude exp(rate s) + slope s, a time s after the last value. There is one for each entry.

    `misfit` is how far the values are from following it, relative to the path's size.
    """

    base: Array
    amplitude: Array
    rate: Array
    slope: Array
    misfit: Array

    @classmethod
    @np.errstate(all="ignore")
    def fit(cls, values: Array, step: float, size: Array, noise: float) -> "Trend":
        """Of `values` along the last axis, whose errors are up to `noise` times `size`.

        The first that fits of: a rest, a pure exponential or a line, an exponential with an offset. Noise can look like
        any of them, so growth is never read into a path that may be at rest. If none fits, it is a rest that misfits.
        """
        size = size + np.finfo(float).tiny
        rest = _rest(values, step, size)
        exponential = _exponential(values, step)
        line = _line(values, step, size)
        steady = exponential.unless(line.misfit < exponential.misfit, line)
        offset = _offset_exponential(values, step, size)
        trend = rest
        for other in (steady, offset):
            trend = trend.unless((trend.misfit > noise) & (other.misfit <= noise), other)
        return replace(trend, misfit=np.min([rest.misfit, steady.misfit, offset.misfit], axis=0))

    def __getitem__(self, index: Any) -> "Trend":
        return Trend(*(getattr(self, field.name)[index] for field in fields(self)))

    def unless(self, where: Array, other: "Trend") -> "Trend":
        """These trends, but the `other` ones in some places."""
        return Trend(*(np.where(where, getattr(other, x.name), getattr(self, x.name)) for x in fields(self)))

    @np.errstate(all="ignore")
    def resting_on(self, levels: Sequence[Array | float], slack: Array) -> "Trend":
        """With the nearest of these `levels`, such as 0 and the bounds, for a base that is within `slack` of it."""
        nearest = np.full(self.base.shape, np.inf)
        for level in levels:
            nearest = np.where(np.abs(self.base - level) < np.abs(self.base - nearest), level, nearest)
        is_near = np.abs(self.base - nearest) <= slack
        is_there = is_near & (self.rate < 0) & (np.abs(self.amplitude) <= slack)
        return replace(
            self, base=np.where(is_near, nearest, self.base), amplitude=np.where(is_there, 0, self.amplitude)
        )

    @np.errstate(all="ignore")
    def at(self, s: Array) -> Array:
        """The values at these times, which may be inf, along a new last axis."""
        base, amplitude, rate, slope = (x[..., None] for x in (self.base, self.amplitude, self.rate, self.slope))
        return base + np.where(amplitude == 0, 0, amplitude * np.exp(rate * s)) + np.where(slope == 0, 0, slope * s)

    @property
    def limit(self) -> Array:
        return self.at(np.array([np.inf]))[..., 0]

    @property
    def growth(self) -> Array:
        """The limit of z'/z. It is -inf for a path that stays at 0."""
        dominates = (self.amplitude != 0) & ((self.rate > 0) | (self.base == 0))
        return np.where(dominates, self.rate, np.where((self.base == 0) & (self.slope == 0), -np.inf, 0))

    @property
    def pace(self) -> Array:
        """The rate at which it grows without limit or shrinks to nothing, without its sign; else 0."""
        return np.abs(np.nan_to_num(self.growth, neginf=0))

    def without_transients(self) -> "Trend":
        """With the paths that tend to a number other than 0 already there."""
        return replace(self, amplitude=np.where(self.pace > 0, self.amplitude, 0))

    def derivative(self) -> "Trend":
        return replace(self, base=self.slope, amplitude=self.amplitude * self.rate, slope=np.zeros_like(self.slope))


def _trend(misfit: Array, base: Any = 0.0, amplitude: Any = 0.0, rate: Any = 0.0, slope: Any = 0.0) -> Trend:
    return Trend(*np.broadcast_arrays(base, amplitude, rate, slope, np.where(np.isnan(misfit), np.inf, misfit)))


def _aitken(values: Array) -> tuple[Array, Array]:
    """The ratio of the last two changes, and the sum of all later ones if it lasts."""
    earlier, later = np.moveaxis(np.diff(values[..., -3:]), -1, 0)
    ratio = later / earlier
    return ratio, later * ratio / (1 - ratio)


def _rest(values: Array, step: float, size: Array) -> Trend:
    last = values[..., -1]
    ratio, remainder = _aitken(values)
    settles = (ratio > 0) & (ratio < _SLOWEST)
    remainder = np.where(settles, remainder, 0)
    misfit = np.abs(last - values[..., -2] + remainder) / size
    return _trend(misfit, last + remainder, -remainder, np.where(settles, np.log(ratio) / step, 0))


def _exponential(values: Array, step: float) -> Trend:
    """The rate is that of the last step if a transient is still fading, and else of all three, which has less noise."""
    first, middle, last = np.moveaxis(np.log(values[..., 1:] / values[..., :-1]), -1, 0)
    is_steady = np.abs(middle - first) <= 2 * np.abs(last - middle)
    rate = np.where(is_steady, (first + middle + last) / 3, last) / step
    return _trend(np.abs(last - middle), amplitude=values[..., -1], rate=rate)


def _line(values: Array, step: float, size: Array) -> Trend:
    earlier, later = np.moveaxis(np.diff(values[..., -3:]), -1, 0)
    return _trend(np.abs(later - earlier) / size, values[..., -1], slope=later / step)


def _offset_exponential(values: Array, step: float, size: Array) -> Trend:
    """The first three values must foretell the last, and the same limit if there is one."""
    last = values[..., -1]
    ratio, remainder = _aitken(values)
    former_ratio, former_remainder = _aitken(values[..., :-1])
    surprise = (values[..., -2] - values[..., -3]) * (ratio - former_ratio)
    revision = np.where(ratio < 1, last + remainder - values[..., -2] - former_remainder, 0)
    misfit = np.where(ratio > 0, np.maximum(np.abs(surprise), np.abs(revision)) / size, np.inf)
    return _trend(misfit, last + remainder, -remainder, np.log(ratio) / step)
